//! Finds the header among the first records of a file.
//!
//! The first record is the header unless it looks like a title, a comment or metadata, and a later
//! one makes a better header. Rows are held back only while that is in doubt.

use super::cells;
use super::numbers::Style;
use super::record::{self, Record};

/// How many rows may follow what could be a title before it counts as the header.
const ROWS_AFTER_TITLE: usize = 5;
/// How many may follow what could be the start of a block of metadata.
const ROWS_AFTER_METADATA: usize = 20;

/// Metadata often starts with one of these words. Columns do too, so a word only raises a doubt.
const METADATA_WORDS: [&str; 8] =
    ["account", "created", "export", "generated", "period", "report", "source", "title"];

/// Returns which record is the header, or `None` if more must be seen. With `is_all`, no more come.
pub(super) fn find(records: &[Record], is_all: bool) -> Option<usize> {
    let (mut best, mut rows) = (0, 0);
    for (at, record) in records.iter().enumerate().skip(1) {
        if at == best + 1 && is_surely_header(&records[best], record, best > 0) {
            return Some(best);
        }
        let next = records.get(at + 1);
        let is_confirmed = match next {
            Some(_) => record.fits_next,
            None => is_all && (record.follows_gap || records[best].is_set_apart()),
        };
        let has_preamble = best > 0 || records[0].may_be_preamble() || record.follows_gap;
        if is_confirmed
            && has_preamble
            && record.could_be_header()
            && records[..at].iter().rev().all(|above| outranks(record, next, above))
        {
            (best, rows) = (at, 0);
        } else if !record.is_comment() {
            rows += 1;
        }
    }
    let header = records.get(best)?;
    let is_title = header.cells.len() == 1 && !header.is_comment() || best > 0;
    let patience =
        if is_title && header.fits_next { ROWS_AFTER_TITLE } else { ROWS_AFTER_METADATA };
    (is_all || rows > patience).then_some(best)
}

/// Whether a record and its first row leave no doubt.
fn is_surely_header(header: &Record, row: &Record, follows_preamble: bool) -> bool {
    let starts_with_data = row.cells.first().is_some_and(|cell| starts_with_digit(cell));
    let stands_alone = row.follows_gap && !header.follows_gap;
    let is_plain = match header.filled() {
        _ if header.is_comment() => false,
        0 | 1 if cells::width(&header.cells) <= 1 => {
            let is_one_word = !header.text.trim().contains(' ') && !header.is_metadata();
            row.cells.len() == 1 && (is_one_word || Style::Plain.is_number(&row.cells[0]))
        }
        _ if header.is_prose() => row.is_prose() || !row.could_be_header(),
        0..=2 => {
            let is_doubtful = header.is_metadata()
                || header.is_padded()
                || follows_preamble && !header.follows_gap;
            starts_with_data || !is_doubtful && !stands_alone
        }
        _ => !(header.is_metadata() && stands_alone),
    };
    header.fits_next && is_plain
}

/// Whether `header`, with its first `row`, shows that a record `above` it is no part of the table.
fn outranks(header: &Record, row: Option<&Record>, above: &Record) -> bool {
    let (width, width_above) = (cells::width(&header.cells), cells::width(&above.cells));
    let is_set_off = header.follows_gap && row.is_none_or(|row| !row.follows_gap);
    if above.is_comment() {
        return true;
    }
    if width == 1 {
        return is_set_off
            && above.filled() == 1
            && above.text.contains(' ')
            && !header.text.contains(' ');
    }
    if width_above < width && above.filled() <= 2 {
        // `Smith, John` is a cell of a single column that lacks its quotes.
        return !header.is_prose() || is_set_off || above.is_set_apart();
    }
    let has_data = |record: &Record| record.cells.iter().any(|cell| starts_with_digit(cell));
    let is_sentence = above.is_prose() && !header.is_prose();
    let is_like_table = width_above == width && above.delimiter == header.delimiter;
    above.has_label()
        || is_sentence && (is_set_off || !is_like_table || row.is_some_and(has_data))
        || is_set_off && (!is_like_table || above.is_metadata() && has_data(above))
}

fn starts_with_digit(cell: &str) -> bool {
    cell.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
}

impl Record<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// Whether it ends in empty cells, as a spreadsheet saves a row that is shorter than the table.
    fn is_padded(&self) -> bool {
        cells::width(&self.cells) < self.cells.len()
    }

    fn is_prose(&self) -> bool {
        self.filled() > 1 && self.delimiter.is_some_and(|it| record::is_punctuation(&self.text, it))
    }

    /// Whether it starts with `#`, and is not a header such as `#,name` or `#id,name`.
    fn is_comment(&self) -> bool {
        let Some(rest) = self.text.trim_start_matches('"').strip_prefix('#') else { return false };
        match self.filled() {
            0 | 1 => rest.starts_with([' ', '#']) || !self.fits_next,
            _ => !self.fits_next || rest.starts_with([' ', '#']) && self.is_prose(),
        }
    }

    /// Whether it is like `Date:,2024-03-01`.
    fn has_label(&self) -> bool {
        matches!(&self.cells[..], [key, value, ..] if key.ends_with(':') && !value.ends_with(':'))
    }

    fn is_metadata(&self) -> bool {
        let key = self.cells.first().map(|key| key.to_lowercase()).unwrap_or_default();
        self.has_label()
            || !key.contains('_') && METADATA_WORDS.iter().any(|word| key.starts_with(word))
            || self.filled() == 2 && !self.could_be_header()
    }

    fn is_set_apart(&self) -> bool {
        self.is_comment() || self.is_padded() && self.filled() <= 2
    }

    fn may_be_preamble(&self) -> bool {
        self.filled() <= 1 || self.is_set_apart() || self.is_prose() || self.is_metadata()
    }

    /// Whether its cells could be names. Years can be, and in a wide table so can dates.
    fn could_be_header(&self) -> bool {
        let is_name = |(index, cell): (usize, &flowcore::Text)| {
            !starts_with_digit(cell)
                || cell.parse().is_ok_and(|year: u16| (1900..2200).contains(&year))
                || index > 0 && self.filled() > 2 && !Style::Auto.is_number(cell)
        };
        self.filled() > 0
            && !self.has_label()
            && !self.is_comment()
            && self.cells.iter().enumerate().all(is_name)
    }
}
