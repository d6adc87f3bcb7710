//! Runs a shell command on a real terminal, through `script`.

use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::support::{Flow, wait};

pub(crate) struct Terminal(Child);

impl Terminal {
    /// In the flow's folder, with `flowr` on the path.
    pub(crate) fn start(flow: &Flow, command: &str) -> Terminal {
        let binaries = Path::new(env!("CARGO_BIN_EXE_flowr")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
        let mut script = Command::new("timeout");
        script.args([
            "120",
            "script",
            "-qec",
            &format!("stty cols 120 rows 40; {command}"),
            "/dev/null",
        ]);
        script.current_dir(flow.path("")).env("PATH", path).env("TERM", "xterm");
        Terminal(script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap())
    }

    pub(crate) fn type_text(&mut self, text: &str) {
        self.0.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    pub(crate) fn await_text(&mut self, text: &str) {
        let (mut seen, mut byte) = (Vec::new(), [0]);
        while !seen.ends_with(text.as_bytes()) {
            let read = self.0.stdout.as_mut().unwrap().read_exact(&mut byte);
            assert!(read.is_ok(), "no {text:?} in {:?}", String::from_utf8_lossy(&seen));
            seen.push(byte[0]);
        }
    }

    pub(crate) fn status(mut self) -> Option<i32> {
        wait(&mut self.0).code()
    }
}
