//! Names the crates that make a module import JavaScript through `wasm-bindgen`.

use std::fs;
use std::path::Path;

use toml::{Table, Value};
use wasmparser::{Parser, Payload};

use crate::diagnostic::Diagnostic;

/// The crates that make the imports, on behalf of others.
const BRIDGES: [&str; 4] = ["wasm-bindgen", "js-sys", "web-sys", "wasm-bindgen-futures"];

/// What stops each well-known crate from using them.
const REMEDIES: [(&str, &str); 5] = [
    (
        "chrono",
        "turn off its feature `wasmbind`, with `default-features = false, features = [\"std\"]`",
    ),
    ("getrandom", "turn off its feature `wasm_js`, or `js` in version 0.2"),
    ("jiff", "turn off its feature `js`"),
    ("time", "turn off its feature `wasm-bindgen`"),
    ("uuid", "turn off its feature `js`"),
];

/// Fails if the `module` has such imports. `built` names the crates of the `lock_file` that went in.
pub(super) fn refuse(
    module: &[u8],
    lock_file: &Path,
    built: &[String],
    shown: &str,
) -> Result<(), Diagnostic> {
    let has_imports =
        Parser::new(0).parse_all(module).map_while(Result::ok).any(|payload| match payload {
            Payload::ImportSection(section) => section
                .into_imports()
                .map_while(Result::ok)
                .any(|import| import.module.starts_with("__wbindgen")),
            _ => false,
        });
    if !has_imports {
        return Ok(());
    }
    let lock: Table =
        fs::read_to_string(lock_file).ok().and_then(|text| text.parse().ok()).unwrap_or_default();
    let packages = lock.get("package").and_then(Value::as_array).into_iter().flatten();
    let culprits = packages.filter_map(|package| {
        let name = package.get("name")?.as_str()?;
        let mut needed = package.get("dependencies")?.as_array()?.iter().filter_map(Value::as_str);
        let uses_bridge = needed.any(|it| BRIDGES.contains(&it.split(' ').next().unwrap_or(it)));
        (uses_bridge && !BRIDGES.contains(&name) && built.contains(&name.replace('-', "_")))
            .then_some(name)
    });
    let advice = Vec::from_iter(culprits.map(|name| {
        let remedy = REMEDIES.iter().find(|(known, _)| *known == name);
        let remedy =
            remedy.map_or("turn off its feature for browsers, often called `js`", |it| it.1);
        format!("`{name}` brings it in: {remedy}")
    }));
    let error = Diagnostic::new(format!(
        "`{shown}` needs JavaScript through `wasm-bindgen`, and a function has none"
    ));
    Err(if advice.is_empty() { error } else { error.help(advice.join("; ")) })
}
