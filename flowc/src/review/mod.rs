//! `flowc check`: what the compiler refuses, and what it accepts but is seldom meant.

mod amounts;
mod endings;
mod loops;
mod mistakes;
mod net;
mod notes;

use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueEnum};

use self::amounts::Amounts;
use self::net::Net;
pub(crate) use self::notes::note_parameters;
use crate::check::Checked;
use crate::diagnostic::{Report, printable};
use crate::flatten::{Flat, check_alone};
use crate::source::Disk;
use crate::{Error, Options, cli, disk, library, on_large_stack, pipeline};

#[derive(Args)]
pub(crate) struct Request {
    /// A definition file, a folder that holds one, a URL, or a library's folder
    #[arg(default_value = ".")]
    flow: PathBuf,
    /// Text goes to standard error, and JSON to standard output
    #[arg(long, default_value = "text")]
    format: Format,
    /// Also list each sub-flow's parameters, and each input where senders can race
    #[arg(long)]
    explain: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Request {
    pub(crate) fn run(&self, options: Options) -> Result<ExitCode, Error> {
        let library_dirs = flowcore::folders::library_path(&options.library_dirs);
        let options = Options { library_dirs, reviews: true, ..options };
        let mut report = on_large_stack(|| {
            let (files, mut report) = (Disk::new(), Report::default());
            match library::folder(&self.flow, &files) {
                Some(folder) => drop(library::build(&folder, &options, &files, &mut report)),
                None => drop(pipeline::build(&self.flow, &options, &files, &mut report)),
            }
            Ok(report)
        })?;
        if !self.explain {
            report.notes.clear();
        }
        let text = match self.format {
            Format::Json => format!("{}\n", report.json()),
            Format::Text => {
                cli::show(&report);
                list_notes(&report)
            }
        };
        disk::print(&text).map_err(Error::of)?;
        Ok(ExitCode::from(u8::from(report.diagnostics.has_errors())))
    }
}

fn list_notes(report: &Report) -> String {
    let mut text = String::new();
    for (span, note) in &report.notes {
        let file = report.sources.file(span.file);
        let (line, column) = file.line_and_column(span.range().start);
        let _ = writeln!(text, "{}:{line}:{column}: {}", printable(file.shown()), printable(note));
    }
    text
}

/// Reviews a whole program.
pub(crate) fn root(checked: &Checked, flat: &Flat, report: &mut Report) {
    let (net, amounts) = common(flat, report);
    mistakes::streams_that_seed(&net, &amounts, &mut report.diagnostics);
    note_parameters(&checked.flows[..checked.flows.len() - 1], report);
}

/// Reviews a flow whose user is unknown.
pub(crate) fn part(checked: &Checked, flow: usize, report: &mut Report) {
    if let Some(flat) = check_alone(checked, flow, report)
        && !report.diagnostics.has_errors()
    {
        common(&flat, report);
    }
}

fn common<'a>(flat: &'a Flat, report: &mut Report) -> (Net<'a>, Amounts) {
    let net = Net::new(flat);
    let amounts = Amounts::of(&net);
    loops::unstarted(&net, &mut report.diagnostics);
    mistakes::one_beside_stream(&net, &amounts, &mut report.diagnostics);
    endings::unended(&net, &mut report.diagnostics);
    notes::note_races(&net, &amounts, report);
    (net, amounts)
}
