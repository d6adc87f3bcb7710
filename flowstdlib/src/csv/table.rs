//! Reads a file one line at a time, holding only its header and an unfinished record.

use std::collections::BTreeSet;

use flowcore::{Array, Failure, Object, Text, Value};

use super::cells::{self, Fault};
use super::numbers::{self, Style};
use crate::input;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// A quote that is never closed must not swallow an endless input.
const RECORD_BYTES: usize = 16 << 20;

pub(super) struct Options {
    delimiter: Option<u8>,
    numbers: Style,
}

impl Options {
    pub(super) fn new(delimiter: &Value, style: &Value) -> Result<Options, Failure> {
        Ok(Options {
            delimiter: input::prepared(delimiter, "delimiter", super::delimiter)?,
            numbers: input::prepared(style, "numbers", numbers::style)?,
        })
    }
}

#[derive(Default)]
pub(super) struct Table {
    lines: u64,
    /// The line that the current record starts on.
    start: u64,
    delimiter: Option<u8>,
    /// Null, then the names, or the reason why they were refused.
    header: Value,
    /// The lines of a record whose quote is open.
    unfinished: Text,
}

impl Table {
    /// From what `save` gave. Anything else is the start of a file.
    pub(super) fn restore(saved: Value) -> Table {
        let Value::Array(saved) = saved else { return Table::default() };
        let Ok([lines, start, delimiter, header, Value::String(unfinished)]) =
            <[Value; 5]>::try_from(saved.into_vec())
        else {
            return Table::default();
        };
        Table {
            lines: lines.as_u64().unwrap_or(0),
            start: start.as_u64().unwrap_or(0),
            delimiter: delimiter
                .as_u64()
                .and_then(|byte| byte.try_into().ok())
                .filter(u8::is_ascii),
            header,
            unfinished,
        }
    }

    pub(super) fn save(self) -> Value {
        let delimiter = self.delimiter.map_or(Value::Null, Value::from);
        vec![self.lines.into(), self.start.into(), delimiter, self.header, self.unfinished.into()]
            .into()
    }

    /// The row that this line completes, if any. Reading can go on after a failure.
    pub(super) fn line(
        &mut self,
        line: &str,
        options: &Options,
    ) -> Result<Option<Object>, Failure> {
        self.lines += 1;
        self.delimiter = options.delimiter.or(self.delimiter);
        let outcome = if self.unfinished.is_empty() {
            self.start = self.lines;
            self.record(line.trim_start_matches('\u{feff}'), options)
        } else {
            self.resume(line, options)
        };
        outcome.map_err(|cause| {
            if self.header.is_null() {
                self.header = format!("the header on line {} could not be read", self.start).into();
            }
            Failure::new(format!("line {}: {cause}", self.start))
        })
    }

    /// Ends the file.
    pub(super) fn finish(self) -> Result<(), Failure> {
        if self.unfinished.is_empty() {
            return Ok(());
        }
        Err(Failure::new(format!("line {}: a quote is opened and never closed", self.start)))
    }

    fn resume(&mut self, line: &str, options: &Options) -> Result<Option<Object>, String> {
        let mut record = std::mem::take(&mut self.unfinished);
        if record.len() + line.len() > RECORD_BYTES {
            return Err("a quote is still open after the limit of 16MiB for a row".into());
        }
        record.push_str("\n");
        record.push_str(line);
        // Looking at the new line alone keeps a long cell linear.
        let alone = format!("\"{line}");
        let is_open = |delimiter: &u8| cells::split(&alone, *delimiter) == Err(Fault::Open);
        if self.delimiter.as_ref().map_or_else(|| DELIMITERS.iter().any(is_open), is_open) {
            self.unfinished = record;
            return Ok(None);
        }
        self.record(&record, options)
    }

    fn record(&mut self, text: &str, options: &Options) -> Result<Option<Object>, String> {
        if self.header.is_null()
            && let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter] =
                *text.trim_matches('"').as_bytes()
        {
            self.delimiter = Some(delimiter);
            return Ok(None);
        }
        let delimiter = if self.delimiter.is_some() { self.delimiter } else { detect(text)? };
        let cells = match cells::split(text, delimiter.unwrap_or(b',')) {
            Ok(cells) => cells,
            Err(Fault::Open) => {
                self.unfinished = text.into();
                return Ok(None);
            }
            Err(Fault::StrayQuote(cell)) => {
                return Err(format!(
                    "cell {cell} goes on after its closing quote; write a quote within quotes twice"
                ));
            }
            Err(Fault::LoneReturn) => {
                return Err(
                    "a carriage return stands alone; save the file with LF or CRLF line ends"
                        .into(),
                );
            }
        };
        let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { return Ok(None) };
        match &self.header {
            Value::Array(names) => row(names, cells, last + 1, delimiter, options).map(Some),
            Value::Null => {
                self.delimiter = delimiter;
                self.header = header(&cells[..=last])?;
                Ok(None)
            }
            refusal => Err(input::as_text(refusal).into()),
        }
    }
}

/// The delimiter that gives the most cells, or `None` for a single cell.
fn detect(text: &str) -> Result<Option<u8>, String> {
    let mut counts = DELIMITERS.map(|delimiter| match cells::split(text, delimiter) {
        Ok(cells) => (cells.len(), delimiter),
        Err(Fault::Open) => (usize::MAX, delimiter),
        Err(_) => (0, delimiter),
    });
    counts.sort_unstable();
    match counts {
        [.., (..=1, _)] => Ok(None),
        [.., (second, a), (most, b)] if second == most && most != usize::MAX => Err(format!(
            "the delimiter could be {:?} or {:?}; set `delimiter`",
            char::from(a),
            char::from(b)
        )),
        [.., (_, delimiter)] => Ok(Some(delimiter)),
    }
}

fn header(names: &[Text]) -> Result<Value, String> {
    let mut seen = BTreeSet::new();
    match names.iter().find(|name| !seen.insert(*name)) {
        Some(name) if name.is_empty() => Err("several columns of the header have no name".into()),
        Some(name) => Err(format!("the header has the column `{name:.60}` twice")),
        None => Ok(names.iter().cloned().collect()),
    }
}

/// The cells after the first `filled` are empty.
fn row(
    names: &Array,
    cells: Vec<Text>,
    filled: usize,
    delimiter: Option<u8>,
    options: &Options,
) -> Result<Object, String> {
    if cells.len() < names.len() || filled > names.len() {
        let hint = if names.len() == 1 {
            "; remove any title above the header, or set `delimiter`"
        } else {
            ""
        };
        let (found, columns, names) = (cells.len(), names.len(), Value::from(names.clone()));
        return Err(format!(
            "the row has {found} cell{}, but the header {} has {columns}{hint}",
            if found == 1 { "" } else { "s" },
            names.shortened(80)
        ));
    }
    // Semicolons are the mark of the countries that write thousands with a point.
    if delimiter == Some(b';')
        && options.numbers == Style::Plain
        && let Some(cell) =
            cells.iter().find(|cell| numbers::is_ambiguous(cell.trim_start_matches('\u{2212}')))
    {
        return Err(format!(
            r#"the point in {cell} could mark decimals or thousands; set `numbers` to "1,234.5" or "1.234,5""#
        ));
    }
    let names = names.iter().map(|name| input::key(name).unwrap_or_default());
    Ok(names.zip(cells.into_iter().map(|cell| options.numbers.read(cell))).collect())
}
