//! Writing files whole, and telling their contents apart.

use std::fmt::Display;
use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::diagnostic::Diagnostic;

/// The SHA-256 hash of `bytes`, in lower-case hexadecimal.
pub(crate) fn sha256(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(crate) fn unwritable(path: &Path, cause: impl Display) -> Diagnostic {
    Diagnostic::new(format!("cannot write `{}`: {cause}", path.display()))
}

pub(crate) fn unreadable(name: impl Display, cause: impl Display) -> Diagnostic {
    Diagnostic::new(format!("cannot read `{name}`: {cause}"))
}

/// Makes the folder that `path` will lie in, and gives it.
pub(crate) fn make_parent(path: &Path) -> io::Result<PathBuf> {
    let folder: PathBuf = Path::new(".").join(path.parent().unwrap_or(path)).components().collect();
    fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// Replaces a file atomically, and gives the new file, still open.
pub(crate) fn replace(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&fs::File>) -> io::Result<()>,
) -> Result<fs::File, Diagnostic> {
    let attempt = || {
        let folder = make_parent(path)?;
        // Unlike a default temporary file, this one gets the permissions of any other.
        let draft = tempfile::Builder::new().make_in(folder, |path| fs::File::create_new(path))?;
        let mut writer = BufWriter::new(draft.as_file());
        fill(&mut writer)?;
        writer.into_inner().map_err(io::IntoInnerError::into_error)?;
        draft.persist(path).map_err(io::Error::from)
    };
    attempt().map_err(|cause| unwritable(path, cause))
}

/// Leaves a file alone if it already holds `bytes`, so that its time stays too.
pub(crate) fn update(path: &Path, bytes: impl AsRef<[u8]>) -> Result<(), Diagnostic> {
    let bytes = bytes.as_ref();
    let is_alike = |old: fs::Metadata| old.is_file() && old.len() == bytes.len() as u64;
    if fs::metadata(path).is_ok_and(is_alike) && fs::read(path).is_ok_and(|old| old == bytes) {
        return Ok(());
    }
    replace(path, |file| file.write_all(bytes)).map(drop)
}

/// Writes to standard output. A closed pipe is no error.
pub(crate) fn print(text: &str) -> Result<(), Diagnostic> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Diagnostic::new(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}
