//! The functions that read and write whole files, and `write_lines`.

use std::collections::{HashMap, HashSet};
use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use flowcore::limits::{VALUE_BYTES, check_value_size};
use flowcore::{Failure, Outputs, Value};

use super::input::string_input;
use super::reader::cannot_read;
use super::scope::Scope;
use super::sink::{Sink, WriteError, cannot_write};
use crate::limited_read::read_limited;
use crate::source::FileId;

const BYTES: usize = 0;
const STRING: usize = 1;
const PATH: usize = 2;

/// How many files `write_lines` keeps open. It is well under any system's limit.
const MAX_OPEN_FILES: usize = 128;

pub(super) fn read_file(scope: &Scope, name: &str) -> Result<Vec<u8>, Failure> {
    read_limited(&scope.readable(name)?, VALUE_BYTES)
        .map_err(|error| cannot_read(&format!("`{name}`"), &error))
}

pub(super) fn file_read(
    scope: &Scope,
    inputs: &[Value],
    outputs: &mut Outputs,
) -> Result<(), Failure> {
    let name = string_input(&inputs[0], "path")?;
    let bytes = read_file(scope, name)?;
    if outputs.wants(STRING) {
        match flowcore::text::decode(&bytes) {
            Ok(text) => outputs.set(STRING, text),
            // If only the text is connected, giving nothing would lose the file silently.
            Err(error) if !outputs.wants(BYTES) => {
                return Err(Failure::new(format!("in `{name}`, {error}")));
            }
            Err(_) => {}
        }
    }
    if outputs.wants(BYTES) {
        check_value_size(bytes.len() as u128 * size_of::<Value>() as u128)?;
        outputs.set(BYTES, Value::from_iter(bytes));
    }
    outputs.set(PATH, inputs[0].clone());
    Ok(())
}

pub(super) fn file_write(scope: &Scope, inputs: &[Value]) -> Result<(), Failure> {
    let name = string_input(&inputs[0], "filename")?;
    let Some(elements) = inputs[1].as_array() else { return Ok(()) };
    let bytes = elements.iter().enumerate().map(|(index, element)| {
        element.as_u64().and_then(|byte| u8::try_from(byte).ok()).ok_or_else(|| {
            let element = element.shortened(40);
            Failure::new(format!(
                "element {index} of `bytes` is {element}, not a whole number from 0 to 255"
            ))
        })
    });
    let bytes: Vec<u8> = bytes.collect::<Result<_, _>>()?;
    replace(name, &scope.writable(name)?, &bytes).map_err(Failure::new)
}

/// Replaces a file atomically, so that a reader sees either all of the old contents or all of the
/// new.
pub(super) fn replace(name: &str, path: &Path, bytes: &[u8]) -> Result<(), String> {
    let write = || {
        let old = path.metadata().ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return std::fs::write(path, bytes);
        }
        let mut builder = tempfile::Builder::new();
        builder.permissions(Permissions::from_mode(0o666));
        let mut file = builder.tempfile_in(path.parent().unwrap_or(path))?;
        if let Some(old) = old {
            file.as_file().set_permissions(old.permissions())?;
        }
        file.as_file_mut().write_all(bytes)?;
        file.persist(path).map(drop).map_err(io::Error::from)
    };
    write().map_err(|error| cannot_write(&format!("`{name}`"), &error))
}

/// The files of `write_lines`.
#[derive(Default)]
pub(super) struct LineFiles {
    /// The index in `open` for each spelling of a name that has been used since the files were last
    /// closed.
    places: HashMap<String, usize>,
    open: Vec<(PathBuf, Sink<'static>)>,
    emptied: HashSet<PathBuf>,
}

impl LineFiles {
    /// Writes one line. The inner error fails the job. The outer one fails the run, because it may
    /// concern earlier lines.
    pub(super) fn write(
        &mut self,
        scope: &Scope,
        inputs: &[Value],
        is_being_read: impl Fn(FileId) -> bool,
    ) -> Result<Result<(), Failure>, WriteError> {
        let known = inputs[0].as_str().and_then(|name| self.places.get(name).copied());
        if known.is_none() && self.places.len() >= MAX_OPEN_FILES {
            self.close()?;
        }
        match known.map_or_else(|| self.open(scope, &inputs[0], is_being_read), Ok) {
            Ok(place) => self.open[place].1.print(&inputs[1]).map(Ok),
            Err(cause) => Ok(Err(cause)),
        }
    }

    fn open(
        &mut self,
        scope: &Scope,
        name: &Value,
        is_being_read: impl Fn(FileId) -> bool,
    ) -> Result<usize, Failure> {
        let name = string_input(name, "filename")?;
        let path = scope.writable(name)?;
        let place =
            self.open.iter().position(|(other, _)| *other == path).unwrap_or(self.open.len());
        if place == self.open.len() {
            let (label, is_first) = (format!("`{name}`"), !self.emptied.contains(&path));
            if FileId::of(&path).is_some_and(is_being_read) {
                return Err(Failure::new(format!(
                    "cannot write {label}: the run is still reading it"
                )));
            }
            let file = File::options()
                .create(true)
                .write(true)
                .truncate(is_first)
                .append(!is_first)
                .open(&path);
            let file = file.map_err(|error| Failure::new(cannot_write(&label, &error)))?;
            self.emptied.insert(path.clone());
            self.open.push((path, Sink::new(label, Box::new(file))));
        }
        self.places.insert(name.into(), place);
        Ok(place)
    }

    /// Flushes every file, even if one fails.
    pub(super) fn flush(&mut self) -> Result<(), WriteError> {
        self.open.iter_mut().map(|(_, sink)| sink.flush()).fold(Ok(()), Result::and)
    }

    pub(super) fn close(&mut self) -> Result<(), WriteError> {
        let flushed = self.flush();
        self.open.clear();
        self.places.clear();
        flushed
    }
}
