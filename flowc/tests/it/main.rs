//! The `flowc` command, on real files and servers.

mod check;
mod command;
mod components;
mod doc;
mod graph;
mod http;
mod library;
mod links;
mod recorded;
mod rust;
mod scaffold;
mod schema;
mod scripts;
mod served;
mod service;
mod steps;
mod testing;
#[path = "../../../flowr/tests/it/tls.rs"]
mod tls;
mod tutorial;
mod wasi;

use std::path::Path;
use std::process::{Command, Output};
use std::{env, fs};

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

/// A flow that gives each JSON line to `source`, whose process has these further `settings`.
fn piping(source: &str, settings: &str) -> String {
    format!(
        "flow = 'pipe'\nconnection = [{{ from = 'readline/json', to = 'f/default' }}, {{ from = 'f', to = 'stdout' }}]\n\
         [[process]]\nsource = 'context://stdio/readline'\n[[process]]\nsource = 'context://stdio/stdout'\n\
         [[process]]\nsource = '{source}'\nalias = 'f'\n{settings}\n"
    )
}

/// Runs the compiled flow in `folder`, with each word of `input` as a line. Gives the exit status,
/// standard output with spaces for line ends, and standard error.
fn feed(folder: &TempDir, options: &str, input: &str) -> (i32, String, String) {
    let path = folder.path().join("input");
    fs::write(&path, input.replace(' ', "\n")).unwrap();
    let flowr = Path::new(env!("CARGO_BIN_EXE_flowc")).with_file_name("flowr");
    let mut command = at_home(folder, flowr.to_str().unwrap());
    command
        .args(options.split_whitespace())
        .arg("manifest.json")
        .stdin(fs::File::open(path).unwrap());
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (status.code().unwrap(), stdout.trim_end().replace('\n', " "), stderr)
}

/// Compiles the flow of `piping`, beside these files.
#[track_caller]
fn compiled(source: &str, settings: &str, files: &[(&str, &str)]) -> TempDir {
    let home = folder(&[files, &[("root.toml", &piping(source, settings))]].concat());
    ends(&mut flowc(&home, &[]), 0);
    home
}

/// Checks that the flow prints `expected` for `input`, and says nothing.
#[track_caller]
fn gives(folder: &TempDir, input: &str, expected: &str) {
    assert_eq!(feed(folder, "", input), (0, expected.into(), String::new()));
}

/// Checks that the flow fails on `input`, with a message that has `words` in it.
#[track_caller]
fn fails(folder: &TempDir, input: &str, words: &str) {
    let (status, _, said) = feed(folder, "", input);
    assert!(
        status == 1 && said.contains(words),
        "{input} gave {status} and no {words:?} in: {said}"
    );
}

/// The numbers from 1 to `last`, as input for `feed`.
fn counting(last: usize) -> String {
    Vec::from_iter((1..=last).map(|n| n.to_string())).join(" ")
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
    let mut command = at_home(folder, env!("CARGO_BIN_EXE_flowc"));
    command.args(args);
    command
}

/// Runs in `folder`, which is also its home. The toolchain is the account's, and all tests share
/// one cache, so that what they have in common is built once.
fn at_home(folder: &TempDir, program: &str) -> Command {
    let mut command = Command::new(program);
    for (variable, default) in [
        ("CARGO_HOME", ".cargo"),
        ("RUSTUP_HOME", ".rustup"),
        ("PYENV_ROOT", ".pyenv"),
        ("PIP_CONFIG_FILE", ".config/pip/pip.conf"),
        ("npm_config_userconfig", ".npmrc"),
        ("npm_config_cache", ".npm"),
    ] {
        let default = env::home_dir().unwrap().join(default);
        command.env(variable, env::var_os(variable).unwrap_or(default.into()));
    }
    command.current_dir(folder).env("HOME", folder.path()).env_remove("FLOW_LIB_PATH");
    command.env("XDG_CACHE_HOME", Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"));
    command.env("npm_config_update_notifier", "false").env("npm_config_audit", "false");
    command.env("NO_PROXY", "127.0.0.1,localhost");
    command
}

/// Gives the standard output of a command that needs `flowr`, and must succeed.
#[track_caller]
fn prints(command: &mut Command) -> String {
    let flowr = Path::new(env!("CARGO_BIN_EXE_flowc")).with_file_name("flowr");
    assert!(flowr.is_file(), "there is no flowr beside flowc: run `cargo test --workspace`");
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// What is in the folder `name`, sorted.
fn names(folder: &TempDir, name: &str) -> Vec<String> {
    let entries = fs::read_dir(folder.path().join(name)).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// Checks the exit status, and gives standard error.
#[track_caller]
fn ends(command: &mut Command, status: i32) -> String {
    let Output { status: real, stderr, .. } = command.output().unwrap();
    let said = String::from_utf8(stderr).unwrap();
    assert_eq!(real.code(), Some(status), "{said}");
    said
}

/// Checks the exit status, and gives standard output.
#[track_caller]
fn answers(command: &mut Command, status: i32) -> String {
    let Output { status: real, stdout, stderr } = command.output().unwrap();
    let printed = String::from_utf8(stdout).unwrap();
    assert_eq!(real.code(), Some(status), "{printed}{}", String::from_utf8_lossy(&stderr));
    printed
}

fn project(path: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

fn files_below(folder: &Path) -> Vec<std::path::PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = entries
        .flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] })
        .collect();
    files.sort();
    files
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
