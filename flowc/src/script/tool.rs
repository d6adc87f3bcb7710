//! Installs and runs the tools that scripts are built with.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::build::{self, Progress};
use crate::diagnostic::Diagnostic;
use crate::disk::{sha256, unwritable};

/// Gives the folder `name` in a language's `cache`, for these `ingredients`. If there is none yet,
/// `fill` makes it while `title` is shown. The folder appears only when it is whole.
pub(super) fn cached_folder(
    cache: &Path,
    name: &str,
    ingredients: &[&str],
    (title, is_shown): (&str, bool),
    fill: impl FnOnce(&Path) -> Result<(), Diagnostic>,
) -> Result<PathBuf, Diagnostic> {
    let folder = cache.join(format!("{name}-{}", &sha256(ingredients.join("\0"))[..16]));
    if folder.is_dir() {
        return Ok(folder);
    }
    let progress = Progress::titled(title, is_shown);
    let _lock = build::lock(cache, &progress)?;
    if !folder.is_dir() {
        // What an interrupted build has left goes first.
        let draft = cache.join("draft");
        let _ = fs::remove_dir_all(&draft);
        fs::create_dir(&draft).map_err(|cause| unwritable(&draft, cause))?;
        fill(&draft)?;
        fs::rename(&draft, &folder).map_err(|cause| unwritable(&folder, cause))?;
    }
    Ok(folder)
}

/// Runs a tool in order to do `purpose`, and gives its standard output. `need` says what to install
/// if the tool is missing.
pub(super) fn run(command: &mut Command, purpose: &str, need: &str) -> Result<Vec<u8>, Diagnostic> {
    log::info!("running {command:?}");
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.stdin(Stdio::null()).output().map_err(|cause| {
        let error = Diagnostic::new(format!("cannot run `{program}` to {purpose}: {cause}"));
        if cause.kind() == ErrorKind::NotFound { error.help(need) } else { error }
    })?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    let said = String::from_utf8_lossy(&output.stderr);
    Err(match said.trim() {
        "" => {
            Diagnostic::new(format!("cannot {purpose}: `{program}` ended with {}", output.status))
        }
        said if said.contains("No module named pip") => {
            Diagnostic::new(format!("cannot {purpose}: {said}")).help(need)
        }
        said => Diagnostic::new(format!("cannot {purpose}")).quoting(said.into()),
    })
}
