//! Writes rows as the lines of a file.

use flowcore::Value;
use flowcore::{Failure, Object, Text};

use super::numbers;
use crate::input;

/// Writes one file by the rules of `csv/write`.
#[derive(Clone)]
pub struct CsvWriter {
    format: Format,
    /// Each name is both a key and its value, so this is also the row of the header.
    columns: Object,
}

impl CsvWriter {
    /// Starts a file. `delimiter` is an ASCII character.
    pub fn new(delimiter: u8, formulas: bool) -> CsvWriter {
        let format = Format { delimiter: delimiter.into(), formulas };
        CsvWriter { format, columns: Object::default() }
    }

    /// Sets the columns of a file whose header is already written.
    pub fn set_columns<N: Into<Text>>(&mut self, names: impl IntoIterator<Item = N>) {
        self.columns = columns(names.into_iter().map(Into::into));
    }

    /// Whether the columns are known, so that no header will be written.
    pub fn has_columns(&self) -> bool {
        !self.columns.is_empty()
    }

    /// Appends the header, if there are no columns yet, and then the row. Each ends in LF. A
    /// failure appends nothing.
    pub fn write(&mut self, row: &Object, out: &mut String) -> Result<(), Failure> {
        if !self.has_columns() && !row.is_empty() {
            self.columns = columns(row.iter().map(|(name, _)| name.clone()));
            out.extend([&self.format.line(&self.columns, &self.columns)?, "\n"]);
        }
        out.extend([&self.format.line(row, &self.columns)?, "\n"]);
        Ok(())
    }
}

fn columns(names: impl Iterator<Item = Text>) -> Object {
    names.map(|name| (name.clone(), name.into())).collect()
}

/// Whether a spreadsheet reads the text as a number, and not as a formula.
fn is_number(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or_default();
    numbers::plain(text).is_some()
        || digits.starts_with(|c: char| c.is_ascii_digit())
            && digits.chars().all(|c| c.is_ascii_digit() || c == ',' || c == '.')
}

#[derive(Clone)]
pub(super) struct Format {
    pub delimiter: char,
    pub formulas: bool,
}

impl Format {
    pub(super) fn line(&self, row: &Object, columns: &Object) -> Result<String, Failure> {
        if let Some((name, _)) = row.iter().find(|(name, _)| columns.get(name).is_none()) {
            let cause =
                format!("the field `{name:.60}` has no column: the first row sets the header");
            return Err(Failure::new(cause));
        }
        let mut line = String::new();
        for (index, (name, _)) in columns.iter().enumerate() {
            if index > 0 {
                line.push(self.delimiter);
            }
            if let Some(spelling) = row.spelling(name) {
                self.cell(spelling, &mut line);
            } else if let Some(value) = row.get(name).filter(|value| !value.is_null()) {
                // `135.0` and `135` are equal, so a column of sums must not show both.
                let whole = value.as_i64().map(Value::from);
                self.cell(&input::as_text(whole.as_ref().unwrap_or(value)), &mut line);
            }
        }
        // A reader passes over a line of only delimiters, and may take a `|` for the delimiter of a
        // file that shows no other.
        if line.chars().all(|c| c == self.delimiter) {
            line.insert_str(0, "\"\"");
        } else if columns.len() == 1 && line.contains('|') && !line.starts_with('"') {
            line = format!("\"{line}\"");
        }
        Ok(line)
    }

    fn cell(&self, text: &str, line: &mut String) {
        let is_formula = text.starts_with(['\t', '\r'])
            || text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number(text);
        // A spreadsheet may split at another delimiter than ours, and find a formula after it.
        let is_quoted = text.contains([self.delimiter, ',', ';', '\t', '"', '\r', '\n'])
            || text.trim() != text
            || text.starts_with('\u{feff}');
        let quote = if is_quoted { "\"" } else { "" };
        let mark = if is_formula && !self.formulas { "'" } else { "" };
        line.extend([quote, mark, &text.replace('"', "\"\""), quote]);
    }
}
