//! `flowc test`: runs flows in scratch folders, and compares what they do with what is expected.

mod case;
mod compare;
mod race;
mod record;
mod run;
mod trial;

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;

use self::trial::{Trial, Verdict};
use crate::diagnostic::{Diagnostic, harmless, printable};
use crate::disk;
use crate::options::Options;
use crate::runner::RunnerFlags;

#[derive(Args)]
pub(crate) struct Request {
    /// Folders to search for flows that have expected output
    #[arg(default_value = ".", value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Rewrite the expected output and status with what each flow does
    #[arg(long)]
    bless: bool,
    /// Run each flow against the outside world, and keep its answers as test.trace
    #[arg(long)]
    record: bool,
    /// Also run N random schedules, with small capacities and --isolate
    #[arg(long, value_name = "N", default_value_t = 0)]
    shuffle: u32,
    /// The seed of the first random schedule [default: a random one]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The longest that one run may take
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = flowcore::units::parse_duration)]
    timeout: Duration,
    #[command(flatten)]
    passed_on: RunnerFlags,
}

impl Request {
    pub(crate) fn run(&self, options: Options) -> Result<ExitCode, Diagnostic> {
        let cases = case::find(&self.folders)?;
        let seed = self.seed.unwrap_or_else(|| RandomState::new().hash_one(()) % 1_000_000);
        let mut failed = 0;
        for case in &cases {
            let mut options = options.clone();
            options.library_dirs.extend(case.enclosing_library());
            let verdict = Trial { request: self, options: &options, case, seed }.run();
            let (word, details) = match verdict {
                Ok(Verdict::Passed) => ("ok", String::new()),
                Ok(Verdict::Blessed) => ("blessed", String::new()),
                Ok(Verdict::Recorded) => ("recorded", String::new()),
                Err(fault) => {
                    failed += 1;
                    let lines = fault.lines().map(|line| format!("  {}\n", harmless(line)));
                    ("FAILED", lines.collect())
                }
            };
            let name = printable(&case.folder.to_string_lossy());
            disk::print(&format!("{word} {name}\n{details}"))?;
        }
        disk::print(&format!("{} passed, {failed} failed\n", cases.len() - failed))?;
        if cases.is_empty() {
            return Err(Diagnostic::new("no test was found").help(
                "put an `expected.stdout` beside a `root.toml`; `--bless` fills in an empty one",
            ));
        }
        Ok(ExitCode::from(u8::from(failed > 0)))
    }
}
