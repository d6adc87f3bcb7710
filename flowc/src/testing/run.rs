//! One run of `flowr`, in a working folder of its own and within limits.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{io, thread};

use flowcore::manifest::FILE_NAME;
use flowcore::trace::MISMATCH;
use flowcore::units::{show_duration, show_size};
use tempfile::TempDir;

use super::case::{Case, STDIN, contents};
use crate::error::Error;
use crate::runner;

/// The most that a run may print, or trace. An endless flow would otherwise fill the disk.
const MAX_OUTPUT_BYTES: u64 = 256 << 20;
const POLL: Duration = Duration::from_millis(2);
const TRACE: &str = "trace.jsonl";
const OUTPUTS: [&str; 3] = ["stdout", "stderr", TRACE];

pub(super) struct Run {
    scratch: TempDir,
    /// The exit status, or why there is none.
    pub(super) status: Result<i32, String>,
    pub(super) stdout: Vec<u8>,
    pub(super) stderr: String,
}

/// What all the runs of one test share.
pub(super) struct Runner<'a> {
    pub(super) case: &'a Case,
    /// The folder that holds the manifest and its modules.
    pub(super) compiled: &'a Path,
    pub(super) options: Vec<String>,
    pub(super) args: Vec<String>,
    pub(super) timeout: Duration,
}

impl Runner<'_> {
    pub(super) fn run(&self, schedule: &[String], traces: bool) -> Result<Run, String> {
        let fault = |cause| format!("cannot run it in a scratch folder: {cause}");
        let scratch = tempfile::tempdir().map_err(fault)?;
        let path = |name| scratch.path().join(name);
        let work = path("work");
        copy(&self.case.folder, &work).and_then(|()| copy(self.compiled, &work)).map_err(fault)?;
        // What an earlier run by hand has left must not pass for this run's work.
        for name in self.case.expected_files()? {
            let _ = fs::remove_file(work.join(name));
        }
        let mut command = runner::command();
        command.current_dir(&work).args(&self.options).args(schedule);
        if traces {
            command.arg("--trace").arg(path(TRACE));
        }
        command.arg(FILE_NAME).args(&self.args);
        command.stdin(File::open(work.join(STDIN)).map_or(Stdio::null(), Stdio::from));
        command.stdout(File::create(path("stdout")).map_err(fault)?);
        command.stderr(File::create(path("stderr")).map_err(fault)?);
        let mut child =
            command.spawn().map_err(|cause| Error::of(runner::cannot_start(cause)).to_string())?;
        let status = self.wait(&mut child, scratch.path());
        if status.is_err() {
            child.kill().and_then(|()| child.wait()).map_err(fault)?;
        }
        let status = status.and_then(|it| it.code().ok_or(format!("flowr ended with {it}")));
        let stdout = fs::read(path("stdout")).map_err(fault)?;
        let stderr =
            String::from_utf8_lossy(&fs::read(path("stderr")).map_err(fault)?).into_owned();
        // Such a run says nothing of the flow, so it neither passes as a failure nor is blessed.
        let mismatch = stderr.find(&format!("error: {MISMATCH}")).filter(|_| self.case.has_trace());
        let status = mismatch.map_or(status, |start| {
            let told = stderr[start..].trim_start_matches("error: ").trim_end();
            Err(format!(
                "{told}
if the change is meant, `flowc test --record` records it again"
            ))
        });
        Ok(Run { scratch, status, stdout, stderr })
    }

    fn wait(&self, child: &mut Child, scratch: &Path) -> Result<ExitStatus, String> {
        let started = Instant::now();
        let size = |name| fs::metadata(scratch.join(name)).map_or(0, |it| it.len());
        loop {
            if let Some(status) = child.try_wait().map_err(|cause| cause.to_string())? {
                return Ok(status);
            } else if started.elapsed() > self.timeout {
                let limit = show_duration(self.timeout);
                return Err(format!("it did not end within {limit}; `--timeout` allows more"));
            } else if OUTPUTS.into_iter().any(|name| size(name) > MAX_OUTPUT_BYTES) {
                return Err(format!("it printed more than {}", show_size(MAX_OUTPUT_BYTES)));
            }
            thread::sleep(POLL);
        }
    }
}

impl Run {
    pub(super) fn written(&self, name: &Path) -> Option<Vec<u8>> {
        fs::read(self.scratch.path().join("work").join(name)).ok()
    }

    pub(super) fn trace(&self) -> PathBuf {
        self.scratch.path().join(TRACE)
    }
}

/// Copies a folder's files. The copies can be written, whatever the originals allow.
fn copy(from: &Path, to: &Path) -> io::Result<()> {
    let (files, folders) = contents(from)?;
    folders.iter().try_for_each(|folder| fs::create_dir_all(to.join(folder)))?;
    files.iter().try_for_each(|name| {
        let source = from.join(name);
        let named = |cause| io::Error::other(format!("`{}`: {cause}", source.display()));
        io::copy(&mut File::open(&source).map_err(named)?, &mut File::create(to.join(name))?)
            .map(drop)
    })
}
