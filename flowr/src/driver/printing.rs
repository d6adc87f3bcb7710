//! Shows what guests print, on standard error and in the order of their jobs.

use std::fmt::Write;

use flowcore::units::show_size;

use super::Driver;
use crate::batch::{Batch, PRINT_BYTES};
use crate::context::WriteError;
use crate::messages;

/// What one function has printed so far.
#[derive(Default)]
pub(super) struct Tally {
    bytes: usize,
    has_shown_start: bool,
}

impl Driver<'_, '_> {
    /// Shows what the jobs of the first `rows` rows have printed, unless it has been shown.
    #[cold]
    pub(super) fn show_printed(
        &mut self,
        batch: &mut Batch,
        rows: usize,
    ) -> Result<(), WriteError> {
        let function = &self.program.manifest.functions[batch.function];
        let tally = self.printing.entry(batch.function).or_default();
        let (was_within_limit, mut lines) = (tally.bytes <= PRINT_BYTES, String::new());
        for printed in batch.results.printed.extract_if(.., |it| it.row < rows) {
            if printed.is_from_start && std::mem::replace(&mut tally.has_shown_start, true) {
                continue;
            }
            tally.bytes = tally.bytes.saturating_add(printed.text.len());
            if tally.bytes <= PRINT_BYTES {
                for line in self.secrets.mask_text(&printed.text).lines() {
                    let _ = writeln!(lines, "[{}] {}", function.process_path(), harmless(line));
                }
            }
        }
        let has_passed_limit = was_within_limit && tally.bytes > PRINT_BYTES;
        if let Some(lines) = lines.strip_suffix('\n') {
            self.context.tell(lines)?;
        }
        if has_passed_limit {
            let (name, limit) = (messages::name(function), show_size(PRINT_BYTES as u64));
            self.context.warn(&format!("{name} has printed {limit}, so no more of it is shown"))?;
        }
        Ok(())
    }
}

/// Escapes the characters that would command a terminal.
fn harmless(line: &str) -> String {
    let mut shown = String::with_capacity(line.len());
    for character in line.chars() {
        match character.is_control() && character != '\t' {
            true => shown.extend(character.escape_default()),
            false => shown.push(character),
        }
    }
    shown
}
