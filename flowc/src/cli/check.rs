//! `flowc check`: reports errors and warnings, and neither builds nor writes anything.

use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueEnum};

use crate::compile::on_large_stack;
use crate::diagnostic::{Report, printable};
use crate::error::Error;
use crate::options::Options;
use crate::source::{Disk, library_folder};
use crate::{disk, library, pipeline};

#[derive(Args)]
pub(super) struct Request {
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
    pub(super) fn run(&self, options: Options) -> Result<ExitCode, Error> {
        let library_dirs = flowcore::folders::library_path(&options.library_dirs);
        let options = Options { library_dirs, reviews: true, ..options };
        let mut report = on_large_stack(|| {
            let (files, mut report) = (Disk::with_network(&options.network), Report::default());
            match library_folder(&self.flow, &files) {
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
                report.show();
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
