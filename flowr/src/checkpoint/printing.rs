//! Prints a run's committed output once, across any number of processes.
//!
//! A mark before and after each write says how far the output has got. If a kill falls between the
//! two, a file shows how much arrived. A pipe or a terminal does not, so the user is told.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::stderr::tell;

const MARKS: &str = "printed";
const UNCONFIRMED: &str = "unconfirmed.txt";
/// A pipe takes this much whole or not at all.
const PIPE_BYTES: usize = 4096;
/// Stands for the length of standard output where that is not a file.
const NO_FILE: u64 = u64::MAX;

#[derive(Debug, thiserror::Error)]
pub(super) enum PrintError {
    #[error("standard output is closed")]
    Closed,
    #[error("cannot write standard output: {0}")]
    Failed(#[from] io::Error),
}

pub(super) struct Printer {
    stdout: File,
    marks: File,
    unconfirmed: PathBuf,
    /// The output up to `printed` has arrived, and that up to `begun` may have.
    printed: u64,
    begun: u64,
}

impl Printer {
    pub(super) fn open(folder: &Path) -> io::Result<Printer> {
        let stdout = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let mut options = File::options();
        let marks = options.read(true).write(true).create(true).open(folder.join(MARKS))?;
        let mut bytes = [[0; 8]; 3];
        marks.read_at(bytes.as_flattened_mut(), 0)?;
        let [printed, begun, old_length] = bytes.map(u64::from_le_bytes);
        let unconfirmed = folder.join(UNCONFIRMED);
        let mut printer = Printer { stdout, marks, unconfirmed, printed, begun };
        match printer.length() {
            NO_FILE => return Ok(printer),
            // The shell has emptied the file, as `>` does.
            0 => printer.printed = 0,
            _ if old_length == NO_FILE => return Ok(printer),
            length => printer.printed += length.saturating_sub(old_length).min(begun - printed),
        }
        printer.begun = printer.printed;
        printer.mark().map(|()| printer)
    }

    fn length(&self) -> u64 {
        self.stdout.metadata().ok().filter(|it| it.is_file()).map_or(NO_FILE, |file| file.len())
    }

    pub(super) fn is_to_a_file(&self) -> bool {
        self.length() != NO_FILE
    }

    /// Where the output begins that has not surely arrived.
    pub(super) fn first_needed(&self) -> u64 {
        self.printed
    }

    /// Prints what is new of the output from `start` on.
    pub(super) fn print(&mut self, start: u64, text: &[u8]) -> Result<(), PrintError> {
        if start > self.printed {
            tell(format_args!("warning: the first {start} bytes of the output are no longer kept"));
        }
        let after = |mark: u64| &text[(mark.saturating_sub(start) as usize).min(text.len())..];
        let (unsure, mut new) = (after(self.printed), after(self.begun));
        if unsure.len() > new.len() {
            std::fs::write(&self.unconfirmed, &unsure[..unsure.len() - new.len()])?;
            tell(format_args!(
                "warning: the run was cut off as it printed, so some lines may have been lost; \
                 they are in {}",
                self.unconfirmed.display()
            ));
        }
        let end = start + text.len() as u64;
        self.printed = self.printed.max(end - new.len() as u64);
        while !new.is_empty() {
            let line_end = memchr::memrchr(b'\n', &new[..new.len().min(PIPE_BYTES)]);
            let length = line_end.filter(|_| !self.is_to_a_file()).map_or(new.len(), |at| at + 1);
            let lines = new.split_off(..length).unwrap_or_default();
            self.begun = self.printed + length as u64;
            self.mark()?;
            match self.stdout.write_all(lines) {
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                    self.begun = self.printed;
                    self.mark()?;
                    return Err(PrintError::Closed);
                }
                outcome => outcome?,
            }
            self.printed = self.begun;
        }
        self.begun = self.begun.max(self.printed);
        if !unsure.is_empty() && self.is_to_a_file() {
            self.stdout.sync_data()?;
        }
        Ok(self.mark()?)
    }

    fn mark(&self) -> io::Result<()> {
        let marks = [self.printed, self.begun, self.length()].map(u64::to_le_bytes);
        self.marks.write_all_at(marks.as_flattened(), 0)
    }
}
