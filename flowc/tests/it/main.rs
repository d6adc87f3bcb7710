//! The `flowc` command, on real files and servers.

mod command;
mod http;

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use tempfile::TempDir;

const HELLO: &str = "flow = 'hello'\n[[process]]\nsource = 'context://stdio/stdout'\ninput.default = { once = 1 }\n";
const FUNCTION: &str = "function = 'same'\nsource = 'same.wat'\n[[input]]\n[[output]]\n";
const MODULE: &str = r#"(module (func (export "same") (param i64) (result i64) local.get 0))"#;

/// A flow that prints what the function at `source` makes of 1.
fn calling(source: &str) -> String {
    format!(
        "{HELLO}[[process]]\nsource = '{source}'\ninput.default = {{ once = 1 }}\n\
         [[connection]]\nfrom = 'same'\nto = 'stdout'\n"
    )
}

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn flowc(folder: &TempDir, args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flowc"));
    command.current_dir(folder).args(args).env("HOME", folder.path());
    command.env_remove("FLOW_LIB_PATH").env("NO_PROXY", "*");
    command
}

/// Checks the exit status, and gives standard error.
#[track_caller]
fn ends(command: &mut Command, status: i32) -> String {
    let Output { status: real, stderr, .. } = command.output().unwrap();
    let said = String::from_utf8(stderr).unwrap();
    assert_eq!(real.code(), Some(status), "{said}");
    said
}

fn read(folder: &TempDir, name: impl AsRef<Path>) -> String {
    fs::read_to_string(folder.path().join(name)).unwrap()
}

fn manifest(folder: &TempDir, name: &str) -> flowcore::manifest::Manifest {
    serde_json::from_str(&read(folder, name)).unwrap()
}

/// The module of the second function, by its path in the manifest `name`.
fn module(folder: &TempDir, name: &str) -> String {
    match &manifest(folder, name).functions[1].implementation {
        flowcore::manifest::Implementation::Wasm(wasm) => {
            read(folder, Path::new(name).with_file_name(&wasm.module))
        }
        other => panic!("{other:?} is not WASM"),
    }
}
