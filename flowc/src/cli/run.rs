//! `flowc run`.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use clap::error::ErrorKind;

use super::{Flags, build};
use crate::compile::compile_steps;
use crate::diagnostic::Diagnostic;
use crate::error::Error;
use crate::runner::{self, RunnerFlags};
use crate::source::{Disk, library_folder};

#[derive(Args)]
pub(super) struct Request {
    /// The flow, unless -e gives its steps. Everything after it belongs to the flow
    #[arg(required_unless_present = "steps", trailing_var_arg = true, value_names = ["FLOW", "ARGS"], num_args = 1..)]
    flow_and_args: Vec<OsString>,
    /// Run this step, such as 'filter="n > 1"', with no definition file; may be repeated
    #[arg(short = 'e', long = "step", value_name = "STEP")]
    steps: Vec<String>,
    #[command(flatten)]
    passed_on: RunnerFlags,
    /// Do not show how far a long read has got
    #[arg(long)]
    no_progress: bool,
    /// Keep the run in this folder, so that after a kill the same command goes on where it stopped
    #[arg(long, value_name = "DIR")]
    checkpoint: Option<PathBuf>,
    /// Have a run that has failed send its job again, in spite of `at_most_once`
    #[arg(long, requires = "checkpoint")]
    resend: bool,
}

impl Request {
    pub(super) fn run(&self, flags: &Flags) -> Result<ExitCode, Error> {
        let (path, file) =
            if self.steps.is_empty() { self.build_flow(flags) } else { self.build_steps(flags) }?;
        let args = &self.flow_and_args[usize::from(self.steps.is_empty())..];
        let mut runner = runner::command();
        runner.args(self.passed_on.words(&flags.network()));
        runner.args(self.no_progress.then_some("--no-progress"));
        runner.args(self.checkpoint.iter().map(|it| runner::path_option("checkpoint", it)));
        runner.args(self.resend.then_some("--resend"));
        runner.args(flags.for_runner());
        runner::run_manifest(runner, &path, file.as_ref(), args).map_err(Error::of)
    }

    fn build_flow(&self, flags: &Flags) -> Result<(PathBuf, Option<File>), Error> {
        let flow = Path::new(&self.flow_and_args[0]);
        if library_folder(flow, &Disk::new()).is_some() {
            let error =
                Diagnostic::new(format!("`{}` is a library, which cannot be run", flow.display()));
            return Err(Error::of(error.help("leave out `run` to compile it")));
        }
        let compiled = build(flow, flags)?;
        Ok((compiled.manifest_path().into(), compiled.manifest_file))
    }

    fn build_steps(&self, flags: &Flags) -> Result<(PathBuf, Option<File>), Error> {
        let is_a_step = |word: &OsString| {
            let word = word.as_encoded_bytes();
            word.starts_with(b"-e") || word.starts_with(b"--step")
        };
        if flags.graphs || flags.output.is_some() {
            refuse("`-e` writes no file, so it goes with neither `-o` nor `-g`");
        } else if self.flow_and_args.iter().skip(1).any(is_a_step) {
            refuse("every `-e` comes before the flow's arguments");
        }
        let compiled = compile_steps(&self.steps, &flags.options())?;
        compiled.report.show();
        Ok((compiled.manifest_path().into(), compiled.manifest_file))
    }
}

fn refuse(message: &str) -> ! {
    clap::Error::raw(ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}
