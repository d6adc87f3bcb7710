//! What happens to files when a run begins and when it ends.

use flowcore::Value;

use super::line_files::Mode;
use super::originals::Ending;
use super::sink::WriteError;
use super::{Context, ContextFunction};

/// What is known of an input before the run begins.
pub(crate) struct Known {
    /// The values that it gets without waiting for any other work.
    pub values: Vec<Value>,
    /// Whether it gets no others.
    pub is_all: bool,
}

impl Known {
    fn constant(&self) -> Option<&Value> {
        self.values.first().filter(|_| self.is_all && self.values.len() == 1)
    }
}

impl Context<'_> {
    /// Returns one of the flow's arguments, as `args/get` numbers them.
    pub(crate) fn argument(&self, index: usize) -> Option<&str> {
        self.args.get(index).map(String::as_str)
    }

    /// Notes the files that a function will read or write, as far as its inputs show.
    pub(crate) fn announce_files(
        &mut self,
        function: ContextFunction,
        inputs: &[Known],
        is_delayed: bool,
    ) {
        use ContextFunction::{FileRead, ImageRead, ReadJsonFile, ReadLines, WriteLines};
        match function {
            // A read that is delayed may be meant for what the run writes meanwhile.
            FileRead | ImageRead | ReadJsonFile | ReadLines if !is_delayed => {
                let names = inputs[0].values.iter().filter_map(Value::as_str);
                for path in names.filter_map(|name| self.scope.readable(name).ok()) {
                    self.originals.announce_read(&path);
                }
            }
            WriteLines => {
                let mode = match inputs.get(2) {
                    None => Some(Mode::Truncate),
                    Some(mode) => mode.constant().and_then(|it| Mode::new(Some(it)).ok()),
                };
                if let Some((name, mode)) = inputs[0].constant().and_then(Value::as_str).zip(mode) {
                    self.written.announce(name, mode);
                }
            }
            _ => {}
        }
    }

    /// Whether some file is to be replaced only if the run succeeds.
    pub(crate) fn is_replacing_files(&self) -> bool {
        self.originals.has_changes()
    }

    /// Leaves the files as this ending asks. It comes after `finish`, when the outcome is final.
    pub(crate) fn settle_files(&mut self, ending: Ending) -> Result<(), WriteError> {
        let unwritten = match ending {
            Ending::Succeeded => {
                // A flow that exits before it writes a line has not meant to empty its input.
                let spares_inputs = self.exit_status.is_some();
                self.written.write_unused(&self.scope, &mut self.originals, spares_inputs)
            }
            _ => Ok(Vec::new()),
        };
        let unchanged =
            self.originals.settle(if unwritten.is_ok() { ending } else { Ending::Failed })?;
        for cause in unwritten? {
            self.warn(&format!("there were no lines to write, and {cause}"))?;
        }
        let how = if ending == Ending::Failed { "failed" } else { "was cut short" };
        match &unchanged[..] {
            [] => Ok(()),
            [name] => self.warn(&format!("`{name}` is left as it was, because the run {how}")),
            [name, others @ ..] => self.warn(&format!(
                "`{name}` and {} more are left as they were, because the run {how}",
                others.len()
            )),
        }
    }
}
