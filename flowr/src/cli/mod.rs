//! The `flowr` command. It is public only so that the binary can call it.

mod arguments;
mod signals;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use log::{Level, LevelFilter};

use crate::control::Control;
use crate::{Error, ErrorKind, Runner, Submission};
use arguments::Arguments;

/// Runs the command with the process's arguments.
pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    start_logging(arguments.verbosity);
    let options = arguments.options();
    if let Some(seed) = options.seed() {
        log::info!("the seed is {seed}");
    }
    let control = Control::new();
    let signalled = signals::watch(control.clone())
        .inspect_err(|error| log::warn!("an interrupt will not flush the output: {error}"))
        .unwrap_or_default();

    let submission = Submission::new(&arguments.flow[0]).args(&arguments.flow[1..]);
    let outcome =
        Runner::new(options).run_under(submission, &control).and_then(|(metrics, outcome)| {
            if arguments.metrics {
                tell(metrics);
            }
            outcome
        });
    let status = outcome.map_or_else(|error| report(&error), |()| 0);
    signalled.get().copied().unwrap_or(status).into()
}

/// Returns the exit status.
fn report(error: &Error) -> u8 {
    if let ErrorKind::Exit(status) = error.kind() {
        return status;
    }
    tell(format_args!("error: {error}"));
    1
}

/// Unlike `eprintln!`, does not panic when standard error is closed.
fn tell(message: impl Display) {
    io::stderr().write_all(format!("{message}\n").as_bytes()).ok();
}

fn start_logging(verbosity: Option<LevelFilter>) {
    let mut logger = env_logger::Builder::new();
    logger.filter_level(LevelFilter::Warn).parse_default_env();
    if let Some(level) = verbosity {
        logger.filter_module("flowr", level);
    }
    logger
        .format(|out, record| writeln!(out, "{}: {}", label(record.level()), record.args()))
        .init();
}

fn label(level: Level) -> String {
    if level == Level::Warn { "warning".into() } else { level.as_str().to_lowercase() }
}
