//! Reads and parses a manifest.

use std::io;
use std::path::Path;

use flowcore::limits::MANIFEST_BYTES;
use flowcore::manifest::{FORMAT, Manifest};
use serde::Deserialize;

use crate::limited_read::read_limited;

pub(crate) fn read_manifest(path: &Path) -> Result<Manifest, String> {
    if path.extension().is_some_and(|end| ["toml", "yaml", "yml"].iter().any(|it| end == *it)) {
        return Err(
            "this is a definition, not a manifest; `flowc run` compiles and runs one".into()
        );
    }
    let bytes = read_limited(path, MANIFEST_BYTES).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => "there is no such file; `flowc` makes it from a flow".into(),
        _ => error.to_string(),
    })?;
    parse_manifest(&flowcore::text::decode(&bytes).map_err(|error| error.to_string())?)
}

fn parse_manifest(text: &str) -> Result<Manifest, String> {
    #[derive(Deserialize)]
    struct Version {
        format: u64,
    }

    let mut parser = serde_json::Deserializer::from_str(text);
    // Only values can nest, and they enforce their own depth limit.
    parser.disable_recursion_limit();
    let parsed = Manifest::deserialize(&mut parser).and_then(|whole| parser.end().map(|()| whole));
    // A newer format need not parse as ours, and its version explains more than a parse error.
    let format = match &parsed {
        Ok(manifest) => Some(manifest.format.into()),
        Err(_) => serde_json::from_str::<Version>(text).ok().map(|version| version.format),
    };
    match format {
        Some(0) => Err("there is no format version 0".into()),
        Some(format) if format > FORMAT.into() => Err(format!(
            "it has format version {format}, and this flowr reads up to {FORMAT}; \
             upgrade flowr, or compile the flow again"
        )),
        _ => parsed.map_err(|error| format!("not a valid manifest: {error}")),
    }
}
