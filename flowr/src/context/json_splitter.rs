//! Finds where each value ends in a stream of JSON, without parsing it.

use flowcore::Value;
use flowcore::limits::VALUE_DEPTH;

/// What the unread text starts with. Each length is in bytes.
#[derive(Debug, PartialEq)]
pub(super) enum Piece {
    /// Text to pass over.
    Gap(usize),
    /// The text of one value, which may or may not parse.
    Value(usize),
    /// A value whose end cannot be found. This much of it shows the fault.
    Broken(usize),
    /// A comma in an array that has no element before or after it.
    StrayComma,
    /// The array cannot be read any further, for this reason.
    BrokenArray(&'static str),
    /// The text is used up, or its last value is not whole yet.
    Nothing,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    TopLevel,
    /// After the `[` of an array whose elements are the values.
    ArrayStart,
    AfterElement,
    AfterComma,
    /// In a line of a broken value. If that has brackets, this is the column where it began, and
    /// lines that are indented further belong to it.
    BrokenLine(Option<usize>),
    /// At the start of a line that may belong to the broken value that began at this column.
    AfterBrokenLine(usize),
}

#[derive(Default)]
pub(super) struct Splitter {
    place: Place,
    /// Whether a top-level array is one value, rather than a stream of elements.
    keeps_arrays: bool,
    arrays_opened: usize,
    /// Whether the open array has had no comma, line end or JSON value yet, so that it may be a line
    /// of other text, such as `[2024-03-01 12:00] started`.
    may_be_text: bool,
    scan: Scan,
}

/// How far the search for the end of a value has come.
#[derive(Default)]
struct Scan {
    offset: usize,
    /// The brackets that are open.
    brackets: Vec<u8>,
    is_in_string: bool,
    /// The last byte outside a string that was not white space.
    last: u8,
}

impl Splitter {
    pub(super) fn new(keeps_arrays: bool) -> Splitter {
        Splitter { keeps_arrays, ..Splitter::default() }
    }

    pub(super) fn arrays_opened(&self) -> usize {
        self.arrays_opened
    }

    pub(super) fn is_between_values(&self) -> bool {
        self.place == Place::TopLevel && self.scan.offset == 0
    }

    pub(super) fn is_in_array(&self) -> bool {
        matches!(self.place, Place::ArrayStart | Place::AfterElement | Place::AfterComma)
    }

    /// Looks at the unread text. The caller drops a gap or a value from it before the next call.
    pub(super) fn next(&mut self, text: &str, is_last: bool) -> Piece {
        let Some(&first) = text.as_bytes().first() else {
            return if is_last && self.is_in_array() { CUT_OFF } else { Piece::Nothing };
        };
        let gap = text.len() - text.trim_start_matches(is_separator).len();
        let (place, piece) = match (self.place, first) {
            (Place::BrokenLine(column), _) => match text.find('\n') {
                Some(end) => {
                    (column.map_or(Place::TopLevel, Place::AfterBrokenLine), Piece::Gap(end + 1))
                }
                None => return Piece::Gap(text.len()),
            },
            (Place::AfterBrokenLine(column), _) => after_broken_line(text, column, is_last),
            _ if gap > 0 => {
                self.may_be_text = self.may_be_text && !text[..gap].contains('\n');
                return Piece::Gap(gap);
            }
            (Place::TopLevel, b'[') if !self.keeps_arrays => {
                self.arrays_opened += 1;
                self.may_be_text = true;
                (Place::ArrayStart, Piece::Gap(1))
            }
            (Place::ArrayStart | Place::AfterElement, b']') => (Place::TopLevel, Piece::Gap(1)),
            (Place::AfterElement, b',') => (Place::AfterComma, Piece::Gap(1)),
            // The stray word has been reported, and stands for its line.
            (Place::AfterElement, _) if self.may_be_text => {
                self.arrays_opened -= 1;
                (Place::BrokenLine(None), Piece::Gap(0))
            }
            (Place::AfterElement, _) => {
                return Piece::BrokenArray("an element is followed by neither `,` nor `]`");
            }
            (Place::ArrayStart | Place::AfterComma, b',' | b']') => {
                (Place::AfterElement, Piece::StrayComma)
            }
            _ => return self.value(text, is_last),
        };
        self.may_be_text &= place == Place::ArrayStart;
        self.place = place;
        piece
    }

    /// Gives up the value that began at this column, and looks for the next on a later line.
    pub(super) fn pass_over(&mut self, first_byte: Option<u8>, column: usize) {
        self.scan.reset();
        if !matches!(self.place, Place::AfterBrokenLine(_) | Place::BrokenLine(_)) {
            self.place =
                Place::BrokenLine(matches!(first_byte, Some(b'{' | b'[')).then_some(column));
        }
    }

    /// Notes that the rest of a line that is being passed over has been dropped from the text.
    pub(super) fn end_line(&mut self) {
        if let Place::BrokenLine(column) = self.place {
            self.place = column.map_or(Place::TopLevel, Place::AfterBrokenLine);
        }
    }

    /// Forgets the search so far, because something else has read from the text.
    pub(super) fn restart_value(&mut self) {
        self.scan.reset();
    }

    fn value(&mut self, text: &str, is_last: bool) -> Piece {
        let bytes = text.as_bytes();
        let is_word = !matches!(bytes[0], b'{' | b'[' | b'"');
        let found = if is_word { self.scan.word(bytes) } else { self.scan.delimited(bytes) };
        let piece = match found {
            Some(piece) => piece,
            None if !is_last => return Piece::Nothing,
            None if self.is_in_array() && is_word => CUT_OFF,
            None if is_word => Piece::Value(bytes.len()),
            None => Piece::Broken(bytes.len()),
        };
        self.scan.reset();
        if self.is_in_array() {
            self.place = Place::AfterElement;
            self.may_be_text = self.may_be_text
                && is_word
                && matches!(piece, Piece::Value(end) if Value::from_json(&text[..end]).is_err());
        }
        piece
    }
}

const CUT_OFF: Piece = Piece::BrokenArray("the text ends before its `]`");

/// Besides white space, values may be set apart by the record separator of RFC 7464, and by the
/// marks that joined files bring with them: a byte-order mark and the end-of-file mark of DOS.
fn is_separator(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n' | '\r' | '\x1E' | '\x1A' | '\u{feff}')
}

/// Decides whether a line is more of the broken value that began at `column`.
fn after_broken_line(text: &str, column: usize, is_last: bool) -> (Place, Piece) {
    let rest = text.trim_start_matches([' ', '\t']);
    let indent = text.len() - rest.len();
    let (line, is_whole) = rest.split_once('\n').map_or((rest, is_last), |(line, _)| (line, true));
    let belongs = (Place::BrokenLine(Some(column)), Piece::Gap(0));
    match line.as_bytes().first() {
        _ if indent > column => belongs,
        None | Some(b'"') if !is_whole => (Place::AfterBrokenLine(column), Piece::Nothing),
        None | Some(b'\r' | b',') => belongs,
        Some(b'"') if line.contains("\":") => belongs,
        Some(b'}' | b']') => (Place::TopLevel, Piece::Gap(indent + 1)),
        Some(_) => (Place::TopLevel, Piece::Gap(0)),
    }
}

impl Scan {
    fn reset(&mut self) {
        self.brackets.clear();
        (self.offset, self.is_in_string) = (0, false);
    }

    /// Finds the end of a number, `true`, `false` or `null`, or of whatever stands in their place.
    fn word(&mut self, bytes: &[u8]) -> Option<Piece> {
        let from = self.offset.max(1);
        self.offset = bytes.len();
        let ends_word = |byte: &u8| *byte <= b' ' || b",[]{}\"".contains(byte);
        Some(Piece::Value(from + bytes.get(from..)?.iter().position(ends_word)?))
    }

    /// Finds the end of a string, an array or an object. It notices the faults that a line which
    /// was cut short leaves, so that such a line does not swallow the rest of the stream.
    fn delimited(&mut self, bytes: &[u8]) -> Option<Piece> {
        loop {
            if self.is_in_string {
                let rest = bytes.get(self.offset..)?;
                let Some(at) = memchr::memchr3(b'"', b'\\', b'\n', rest) else {
                    self.offset = bytes.len();
                    return None;
                };
                self.offset += at;
                match rest[at..] {
                    [b'"', ..] => self.is_in_string = false,
                    [b'\n', ..] => return Some(Piece::Broken(self.offset + 1)),
                    [_] => return None,
                    [_, b'"' | b'\\', ..] => self.offset += 1,
                    _ => {}
                }
                self.offset += 1;
            } else {
                let byte = *bytes.get(self.offset)?;
                self.offset += 1;
                if !self.accept(byte) {
                    return Some(Piece::Broken(self.offset));
                }
            }
            if self.brackets.is_empty() && !self.is_in_string {
                return Some(Piece::Value(self.offset));
            }
        }
    }

    /// Takes a byte that is outside any string. Returns false if it is a bracket out of place.
    fn accept(&mut self, byte: u8) -> bool {
        match byte {
            b' ' | b'\t' | b'\n' | b'\r' => return true,
            b'"' => self.is_in_string = true,
            b'{' | b'[' => {
                let fits = matches!(
                    (self.brackets.last(), self.last),
                    (None, _) | (Some(b'{'), b':') | (Some(b'['), b'[' | b',')
                );
                if !fits || self.brackets.len() == VALUE_DEPTH {
                    return false;
                }
                self.brackets.push(byte);
            }
            b'}' | b']' => {
                let opening = if byte == b'}' { b'{' } else { b'[' };
                if self.brackets.pop() != Some(opening) {
                    return false;
                }
            }
            _ => {}
        }
        self.last = byte;
        true
    }
}
