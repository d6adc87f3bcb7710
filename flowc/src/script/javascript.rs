//! JavaScript: QuickJS as the interpreter, and esbuild to join a function with what it imports.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use super::tool::{cached_folder, run};
use super::{Build, WIT};
use crate::build::{self, Progress, Record, key};
use crate::diagnostic::Diagnostic;
use crate::disk::{self, unreadable, unwritable};

const PACKAGES: [&str; 2] = ["componentize-qjs@0.5.0", "esbuild@0.28.2"];
const NEED: &str = "JavaScript functions need Node 18 or later, with npm; `-p` uses modules that are already built";
const FILES: [(&str, &str); 3] = [
    ("script.wit", WIT),
    ("javascript.js", include_str!("runtime/javascript.js")),
    ("bundle.mjs", include_str!("runtime/bundle.mjs")),
];
const INTERPRETER: &str = "interpreter.wasm";

/// Gives the interpreter and the program.
pub(super) fn build(build: &Build) -> Result<(Vec<u8>, Vec<u8>), Diagnostic> {
    let cache = build::cache("javascript")?;
    let toolchain = toolchain(&cache, build.shows_progress)?;
    let folder = cache.join("functions").join(key(&[build.source]));
    let recipe = toolchain.display().to_string();
    let program = match Record::current_module(&folder, &recipe) {
        Some(program) => program,
        None => {
            let started = SystemTime::now();
            let (program, inputs) = bundle(build, &toolchain)?;
            Record::write(&folder, recipe, &program, inputs, started)?;
            program
        }
    };
    let path = toolchain.join(INTERPRETER);
    Ok((fs::read(&path).map_err(|cause| unreadable(path.display(), cause))?, program))
}

/// Installs the tools and builds the interpreter, unless that has been done. Gives their folder.
fn toolchain(cache: &Path, shows_progress: bool) -> Result<PathBuf, Diagnostic> {
    let title = format!("installing {} in {}, once", PACKAGES.join(" and "), cache.display());
    let ingredients = [&PACKAGES[..], &FILES.map(|(_, text)| text)].concat();
    cached_folder(cache, "toolchain", &ingredients, (&title, shows_progress), |folder| {
        FILES.iter().try_for_each(|(name, text)| disk::update(&folder.join(name), text))?;
        disk::update(&folder.join("package.json"), "{}")?;
        let mut npm = Command::new("npm");
        npm.args([
            "install",
            "--ignore-scripts",
            "--no-audit",
            "--no-fund",
            "--no-update-notifier",
            "--include=optional",
        ]);
        run(npm.args(PACKAGES).current_dir(folder), "install the JavaScript toolchain", NEED)?;
        let mut node = Command::new("node");
        node.args([
            "node_modules/componentize-qjs/bin/componentize-qjs",
            "--sync",
            "--wit",
            FILES[0].0,
        ]);
        node.args(["--js", FILES[1].0, "--output", INTERPRETER]).current_dir(folder);
        run(&mut node, "build the JavaScript interpreter", NEED).map(drop)
    })
}

/// Gives the program, and the paths that it depends on.
fn bundle(build: &Build, toolchain: &Path) -> Result<(Vec<u8>, Vec<PathBuf>), Diagnostic> {
    let _progress = Progress::start(build.shown, build.shows_progress);
    let output =
        tempfile::NamedTempFile::new().map_err(|cause| unwritable(&std::env::temp_dir(), cause))?;
    let names =
        build.outline.0.iter().map(|function| &function.export).filter(|name| *name != "default");
    let mut node = Command::new("node");
    node.arg(toolchain.join(FILES[2].0)).arg(build.source).arg(output.path()).args(names);
    let listed = run(&mut node, &format!("build `{}`", build.shown), NEED)?;
    let mut inputs: Vec<PathBuf> = serde_json::from_slice(&listed)
        .map_err(|cause| unreadable("esbuild's list of files", cause))?;
    // The nearest `package.json` says how a file is read, and which file an import means.
    let folders = inputs.iter().flat_map(|file| file.ancestors().skip(1));
    inputs.extend(Vec::from_iter(folders.map(|folder| folder.join("package.json"))));
    inputs.sort();
    inputs.dedup();
    inputs.push(build.source.into());
    Ok((
        fs::read(output.path()).map_err(|cause| unreadable(output.path().display(), cause))?,
        inputs,
    ))
}
