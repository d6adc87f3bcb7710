//! Writes small flows into scratch folders, compiles them and runs them.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::sketch::definition;

/// Options under which a flow with no racing senders must print the same.
pub(crate) const SCHEDULES: [&str; 6] = [
    "",
    "--threads 1",
    "--threads 8",
    "--queue 1",
    "--strategy random --seed 1",
    "--strategy random --seed 2 --queue 2",
];

/// Turns a hang into a failure. The longest wait is for an unoptimized `flowr` to compile the
/// Python interpreter, which takes about a minute.
pub(crate) const PATIENCE: Duration = Duration::from_secs(300);

pub(crate) struct Flow {
    folder: TempDir,
}

#[derive(Debug)]
pub(crate) struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Flow {
    pub(crate) fn empty() -> Flow {
        Flow { folder: tempfile::tempdir().unwrap() }
    }

    /// Compiles a root flow, written as for [`definition`].
    pub(crate) fn new(sketch: &str) -> Flow {
        Flow::empty().root(sketch)
    }

    pub(crate) fn root(self, sketch: &str) -> Flow {
        let flow = self.file("root.toml", format!("flow = 'test'\n{}", definition(sketch)));
        flow.compile().unwrap_or_else(|error| panic!("{error}"));
        flow
    }

    pub(crate) fn sub_flow(self, name: &str, ports: &str, sketch: &str) -> Flow {
        self.file(
            &format!("{name}.toml"),
            format!("flow = {name:?}\n{ports}\n{}", definition(sketch)),
        )
    }

    /// Adds a function with these inputs and outputs, and the fields of its module.
    pub(crate) fn wasm(self, name: &str, inputs: &[&str], outputs: &[&str], fields: &str) -> Flow {
        let ports = |kind, names: &[&str]| {
            String::from_iter(names.iter().map(|name| format!("[[{kind}]]\nname = {name:?}\n")))
        };
        let ports = ports("input", inputs) + &ports("output", outputs);
        self.file(
            &format!("{name}.toml"),
            format!("function = {name:?}\nsource = '{name}.wat'\n{ports}"),
        )
        .file(&format!("{name}.wat"), format!("(module {fields})"))
    }

    pub(crate) fn file(self, name: &str, contents: impl AsRef<[u8]>) -> Flow {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub(crate) fn copy_of(folder: &Path) -> Flow {
        files_below(folder).iter().fold(Flow::empty(), |flow, file| {
            flow.file(
                file.strip_prefix(folder).unwrap().to_str().unwrap(),
                std::fs::read(file).unwrap(),
            )
        })
    }

    pub(crate) fn compile(&self) -> Result<(), String> {
        flowc::compile(self.folder.path(), &flowc::Options::default())
            .map(drop)
            .map_err(|error| error.to_string())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `flowr OPTIONS manifest.json`, in the flow's folder, with every stream piped.
    pub(crate) fn command(&self, options: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_flowr"));
        command.current_dir(&self.folder).args(options.split_whitespace()).arg("manifest.json");
        for variable in ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"] {
            command.env_remove(variable).env_remove(variable.to_lowercase());
        }
        command
            .env_remove("RUST_LOG")
            .env("XDG_CACHE_HOME", concat!(env!("CARGO_TARGET_TMPDIR"), "/cache"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, options: &str, stdin: impl AsRef<[u8]>) -> Outcome {
        finish(self.command(options).spawn().unwrap(), stdin.as_ref())
    }

    pub(crate) fn run_with_args(&self, options: &str, args: &[&str]) -> Outcome {
        finish(self.command(options).args(args).spawn().unwrap(), b"")
    }

    /// Under every schedule, and with nothing on standard error.
    #[track_caller]
    pub(crate) fn prints(&self, stdin: &str, expected: &str) {
        for schedule in SCHEDULES {
            self.run(schedule, stdin).succeeded(expected);
        }
    }
}

impl Outcome {
    #[track_caller]
    pub(crate) fn succeeded(&self, stdout: &str) {
        assert_eq!((self.status, &*self.stdout, &*self.stderr), (Some(0), stdout, ""));
    }

    #[track_caller]
    pub(crate) fn failed(&self, stdout: &str, words: &[&str]) {
        assert_eq!((self.status, &*self.stdout), (Some(1), stdout), "{}", self.stderr);
        self.said(words);
    }

    #[track_caller]
    pub(crate) fn said(&self, words: &[&str]) {
        for word in words {
            assert!(self.stderr.contains(word), "no {word:?} in: {}", self.stderr);
        }
    }
}

/// Feeds and drains whichever of the child's pipes are left, and waits for it.
pub(crate) fn finish(mut child: Child, stdin: &[u8]) -> Outcome {
    fn drain(pipe: Option<impl Read>) -> String {
        pipe.map_or_else(String::new, |pipe| std::io::read_to_string(pipe).unwrap())
    }

    let (input, stdout, stderr) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    std::thread::scope(|scope| {
        // The flow may end without reading it all.
        scope.spawn(|| input.map(|mut input| input.write_all(stdin)));
        let (stdout, stderr) = (scope.spawn(|| drain(stdout)), scope.spawn(|| drain(stderr)));
        let status = wait(&mut child).code();
        Outcome { status, stdout: stdout.join().unwrap(), stderr: stderr.join().unwrap() }
    })
}

pub(crate) fn wait(child: &mut Child) -> ExitStatus {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(status) = child.try_wait().unwrap() {
            return status;
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    child.kill().unwrap();
    panic!("the process did not end");
}

pub(crate) fn signal(child: &Child, name: &str) {
    let script = format!("kill -{name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

pub(crate) fn files_below(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<PathBuf> = entries
        .flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] })
        .collect();
    files.sort();
    files
}

/// One line for each.
pub(crate) fn lines(items: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    items.into_iter().map(|item| format!("{item}\n")).collect()
}
