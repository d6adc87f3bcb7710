//! Runs cargo, and makes sense of what it says.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::{env, fs};

use serde::Deserialize;

use super::kit;
use super::stage::Stage;
use crate::build::Progress;
use crate::diagnostic::Diagnostic;
use crate::disk::{self, unreadable};

const TARGET: &str = "wasm32-unknown-unknown";
const COMMAND_VARIABLE: &str = "FLOW_WASM_CARGO";
const INSTALL_RUST: &str =
    "curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y";

/// The build settings are the same for every function, so that their dependencies are built once.
pub(super) const PROFILE: [(&str, &str); 6] = [
    ("CARGO_PROFILE_RELEASE_OPT_LEVEL", "3"),
    ("CARGO_PROFILE_RELEASE_LTO", "true"),
    ("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "1"),
    ("CARGO_PROFILE_RELEASE_PANIC", "abort"),
    ("CARGO_PROFILE_RELEASE_STRIP", "true"),
    ("CARGO_PROFILE_RELEASE_DEBUG", "false"),
];

/// Rust has no stable way to see what `println!` writes, so the kit uses the one that Rust's test
/// harness does. This setting allows that in the kit's crate alone.
const ALLOW_CAPTURE: &str = "env.RUSTC_BOOTSTRAP='flowkit'";
const CAPTURE_FLAG: &str = "--cfg=flowkit_captures";

pub(super) struct Built {
    pub(super) module: PathBuf,
    /// Every local file that went into the module.
    pub(super) sources: Vec<PathBuf>,
    /// The names of the crates that were compiled or found ready.
    pub(super) crates: Vec<String>,
    pub(super) warnings: String,
}

/// Cargo's message about a crate that is ready.
#[derive(Deserialize)]
struct Artifact {
    target: Target,
    filenames: Vec<PathBuf>,
}

#[derive(Deserialize)]
struct Target {
    name: String,
}

/// Runs cargo in the author's `folder`, so that the configuration and toolchain file there apply.
/// `captures` says whether the kit is to collect what the function prints.
pub(super) fn build(
    stage: &Stage,
    manifest: &Path,
    folder: &Path,
    shown: &str,
    progress: &Progress,
    captures: bool,
) -> Result<Built, Diagnostic> {
    let named = env::var_os(COMMAND_VARIABLE).filter(|command| !command.is_empty());
    let program = PathBuf::from(named.clone().unwrap_or("cargo".into()));
    let absolute = std::path::absolute(&program).ok().filter(|_| program.components().count() > 1);
    let mut command = Command::new(absolute.as_ref().unwrap_or(&program));
    command.args(["build", "--release", "--target", TARGET, "--manifest-path"]).arg(manifest);
    command.arg("--target-dir").arg(stage.cache.join("target"));
    command.args(["--quiet", "--color", "never", "--message-format", "json-render-diagnostics"]);
    command.args(["--config", ALLOW_CAPTURE]);
    command
        .current_dir(folder)
        .envs(PROFILE)
        .env("CARGO_ENCODED_RUSTFLAGS", flags(stage, captures)?);
    log::info!("running {command:?}");

    let mut crates = Vec::new();
    let (status, module, said) = run(command, progress, &mut crates).map_err(|cause| {
        let error = Diagnostic::new(format!(
            "cannot run `{}` to build `{shown}`: {cause}",
            program.display()
        ));
        match (named, cause.kind()) {
            (Some(_), _) => error.help(format!("{COMMAND_VARIABLE} names that command")),
            (None, ErrorKind::NotFound) => {
                error.help(format!("install Rust with: {INSTALL_RUST} --target {TARGET}"))
            }
            (None, _) => error,
        }
    })?;
    let said = stage.crates.iter().fold(said, |said, one| {
        let (rewritten, original) =
            (one.rewritten.to_string_lossy(), one.original.to_string_lossy());
        let staged_folder = rewritten.trim_end_matches("Cargo.toml").trim_end_matches(['/', '\\']);
        said.replace(&*rewritten, &original).replace(staged_folder, &one.folder.to_string_lossy())
    });
    let Some(module) = module.filter(|_| status.success()) else {
        if captures && said.contains("output_capture") {
            let built = build(stage, manifest, folder, shown, progress, false)?;
            let note = "this Rust cannot capture printing, so what the function prints is lost";
            return Ok(Built { warnings: format!("{note}\n{}", built.warnings), ..built });
        }
        return Err(failure(shown, status, said));
    };
    let list = module.with_extension("d");
    let list = fs::read_to_string(&list).map_err(|cause| unreadable(list.display(), cause))?;
    let sources = sources(&list).into_iter().map(|source| folder.join(source)).collect();
    Ok(Built { module, sources, crates, warnings: said })
}

/// Runs cargo, and gives its status, the last module that it made, and its standard error.
fn run(
    mut command: Command,
    progress: &Progress,
    crates: &mut Vec<String>,
) -> io::Result<(ExitStatus, Option<PathBuf>, String)> {
    let mut errors = tempfile::tempfile()?;
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(errors.try_clone()?);
    let mut child = command.spawn()?;
    let mut module = None;
    let lines = child.stdout.take().into_iter().flat_map(|out| BufReader::new(out).split(b'\n'));
    for line in lines.map_while(Result::ok) {
        let Ok(Artifact { target, filenames }) = serde_json::from_slice(&line) else { continue };
        progress.compiled(&target.name);
        crates.push(target.name);
        let is_module = |file: &PathBuf| file.extension().is_some_and(|end| end == "wasm");
        module = filenames.into_iter().find(is_module).or(module);
    }
    let (status, mut said) = (child.wait()?, Vec::new());
    errors.rewind()?;
    errors.read_to_end(&mut said)?;
    Ok((status, module, String::from_utf8_lossy(&said).trim().into()))
}

/// Keeps this machine's folders out of the module, but not out of Rust's errors. The flags differ
/// between functions, so they go in a file: cargo builds everything again when it sees other flags.
fn flags(stage: &Stage, captures: bool) -> Result<OsString, Diagnostic> {
    let cargo_home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let cargo_home = cargo_home.or_else(|| Some(env::home_dir()?.join(".cargo")));
    let mut aliases = vec![(stage.cache, "cache")];
    aliases.extend(cargo_home.as_deref().map(|home| (home, "cargo")));
    aliases.extend(stage.kit.as_deref().map(|folder| (folder, kit::NAME)));
    aliases.extend(stage.crates.iter().map(|one| (&*one.folder, &*one.alias)));
    // Rust uses the last remapping that fits a path.
    aliases.sort_by_key(|(folder, _)| folder.components().count());
    let flags = aliases
        .iter()
        .map(|(folder, alias)| format!("--remap-path-prefix={}={alias}", folder.display()));
    let flags =
        flags.filter(|flag| !flag.contains('\n')).chain(["--remap-path-scope=object".into()]);
    let flags = flags.chain(captures.then(|| CAPTURE_FLAG.into()));
    let path = stage.cache.join("flags");
    disk::update(&path, Vec::from_iter(flags).join("\n"))?;
    Ok(OsString::from_iter(["@".as_ref(), path.as_os_str()]))
}

fn failure(shown: &str, status: ExitStatus, said: String) -> Diagnostic {
    let add_target = format!("rustup target add {TARGET}");
    let known = [
        (
            "target may not be installed",
            format!("Rust lacks the target {TARGET}"),
            add_target.clone(),
        ),
        (
            "rustup default stable",
            "rustup has no default toolchain".into(),
            format!("rustup default stable && {add_target}"),
        ),
        (
            "Unrecognized option: 'remap-path-scope'",
            format!("it needs Rust {}", env!("CARGO_PKG_RUST_VERSION")),
            "rustup update".into(),
        ),
    ];
    let cannot = |cause: &str| Diagnostic::new(format!("cannot build `{shown}`{cause}"));
    match known.iter().find(|(sign, ..)| said.contains(sign)) {
        Some((_, cause, remedy)) => cannot(&format!(": {cause}")).help(format!("run `{remedy}`")),
        None if said.is_empty() => cannot(&format!(": cargo made no module ({status})")),
        None if said.contains("could not compile `getrandom`") => cannot("").quoting(said).help(
            "`getrandom` has no source of randomness here: turn off the default features of the crate that needs it, such as `rand`, and seed a generator from an input",
        ),
        None => cannot("").quoting(said),
    }
}

/// The prerequisites of a rule in the syntax of make.
fn sources(rule: &str) -> Vec<String> {
    let words = rule.replace("\\ ", "\0");
    let words = words.split([' ', '\n', '\r']).skip(1).filter(|word| !word.is_empty());
    words.map(|word| word.replace('\0', " ")).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_source_may_have_spaces_in_its_path() {
        assert_eq!(super::sources("/a\\ b/f.wasm: /c:\\ d/e.rs /f.rs\n"), ["/c: d/e.rs", "/f.rs"]);
    }
}
