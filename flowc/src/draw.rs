//! `flowc graph` and `-g`.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use flowcore::manifest::Manifest;

use crate::compile::on_large_stack;
use crate::diagnostic::{Diagnostic, Report};
use crate::error::Error;
use crate::options::Options;
use crate::source::{Disk, library_folder};
use crate::{disk, pipeline};

/// What `-g` writes beside the manifest.
const FILE_NAME: &str = "graph.svg";

#[derive(Args)]
pub(crate) struct Request {
    /// A definition file, a folder that holds one, or a URL
    #[arg(default_value = ".")]
    flow: PathBuf,
    /// Write this file, not standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// [default: by the file's extension, or svg]
    #[arg(long)]
    format: Option<Format>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Svg,
    #[value(alias = "gv")]
    Dot,
    #[value(alias = "mmd")]
    Mermaid,
}

impl Request {
    /// Draws the flow, and gives its warnings.
    pub(crate) fn run(&self, options: Options) -> Result<Report, Error> {
        let output = self.output.as_deref();
        let format = self.format.or_else(|| output.map_or(Some(Format::Svg), Format::of));
        let format = format.unwrap_or_else(|| {
            let message = "cannot tell the format from the name after `-o`: end it in .svg, .dot, \
                           .gv, .mmd or .mermaid, or pass `--format`\n";
            clap::Error::raw(clap::error::ErrorKind::InvalidValue, message).exit()
        });
        refuse_library(&self.flow)?;
        let library_dirs = flowcore::folders::library_path(&options.library_dirs);
        let options = Options {
            library_dirs,
            skips_modules: true,
            network: options.network,
            ..Options::default()
        };
        on_large_stack(|| {
            let mut report = Report::default();
            let files = Disk::with_network(&options.network);
            let built = pipeline::build(&self.flow, &options, &files, &mut report);
            let written = built.map(|built| write(&format.draw(&built.manifest)?, output));
            match written.and_then(|written| report.diagnostics.accept(written)) {
                Some(()) => Ok(report),
                None => Err(Error(Box::new(report))),
            }
        })
    }
}

impl Format {
    fn of(file: &Path) -> Option<Format> {
        Format::from_str(file.extension()?.to_str()?, true).ok()
    }

    fn draw(self, manifest: &Manifest) -> Result<String, Diagnostic> {
        match self {
            Format::Svg => {
                flowdraw::svg(manifest, None).map_err(|it| Diagnostic::new(it.to_string()))
            }
            Format::Dot => Ok(flowdraw::dot(manifest)),
            Format::Mermaid => Ok(flowdraw::mermaid(manifest)),
        }
    }
}

pub(crate) fn refuse_library(flow: &Path) -> Result<(), Error> {
    library_folder(flow, &Disk::new()).map_or(Ok(()), |_| {
        let error =
            Diagnostic::new(format!("`{}` is a library, which has no graph", flow.display()));
        Err(Error::of(error.help("draw a flow that uses it")))
    })
}

/// Draws the manifest that was just written.
pub(crate) fn beside(manifest_path: &Path) -> Result<(), Diagnostic> {
    let unreadable = |cause: io::Error| disk::unreadable(manifest_path.display(), cause);
    let text = fs::read(manifest_path).map_err(unreadable)?;
    let mut json = serde_json::Deserializer::from_slice(&text);
    // The compiler has bounded the depth of its initializers.
    json.disable_recursion_limit();
    let manifest =
        serde::Deserialize::deserialize(&mut json).map_err(|it| unreadable(it.into()))?;
    disk::update(&manifest_path.with_file_name(FILE_NAME), Format::Svg.draw(&manifest)?)
}

fn write(picture: &str, file: Option<&Path>) -> Result<(), Diagnostic> {
    let is_special = |file: &Path| fs::symlink_metadata(file).is_ok_and(|it| !it.is_file());
    match file {
        // A link, a pipe or a device is written through, not replaced.
        Some(file) if is_special(file) => {
            fs::write(file, picture).map_err(|cause| disk::unwritable(file, cause))
        }
        Some(file) => disk::update(file, picture),
        None => disk::print(picture),
    }
}
