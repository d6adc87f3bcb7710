//! Decoding text as users save it: UTF-8 with or without a byte-order mark, or UTF-16 with one.

/// Why some bytes are not text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotText {
    /// The bytes are not valid UTF-8, most often because they are in a legacy code page.
    #[error("not valid UTF-8 text; save it as UTF-8")]
    Utf8,
    /// The UTF-16 has a lone surrogate, or ends in half a unit.
    #[error("not valid UTF-16 text; save it as UTF-8")]
    Utf16,
    /// There are zero bytes where only a wide encoding has them.
    #[error("UTF-32, or UTF-16 with no byte-order mark; save it as UTF-8")]
    Wide,
}

/// Bytes that are not text, and where they are.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is {cause}")]
pub struct TextError {
    /// The line of the fault, counted from 1.
    pub line: usize,
    /// What is wrong there.
    pub cause: NotText,
}

/// Decodes a whole file. Line ends are left as they are.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let (mut decoder, mut text) = (Decoder::default(), String::new());
    match decoder.push(bytes, &mut text).and_then(|()| decoder.finish()) {
        Ok(()) => Ok(text),
        Err(cause) => Err(TextError { line: text.matches('\n').count() + 1, cause }),
    }
}

#[derive(Clone, Copy, Debug)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

/// Decodes a stream that arrives in pieces of any size.
#[derive(Debug, Default)]
pub struct Decoder {
    encoding: Option<Encoding>,
    /// The start of a character, or of a byte-order mark, whose end has not come yet. After a fault
    /// in UTF-8, it holds all the bytes that have come since.
    unfinished: Vec<u8>,
    is_skipping_line: bool,
}

impl Decoder {
    /// Appends the text of `bytes` to `text`. On an error, all before the fault has been appended.
    pub fn push(&mut self, bytes: &[u8], text: &mut String) -> Result<(), NotText> {
        let mut joined = std::mem::take(&mut self.unfinished);
        let mut bytes = if joined.is_empty() {
            bytes
        } else {
            joined.extend_from_slice(bytes);
            &joined
        };
        if self.is_skipping_line {
            let end = bytes.iter().position(|byte| *byte == b'\n');
            (bytes, self.is_skipping_line) =
                (end.map_or(&[][..], |end| &bytes[end + 1..]), end.is_none());
        }
        if self.encoding.is_none() {
            (self.encoding, bytes) = match bytes {
                [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err(NotText::Wide),
                [(1..), 0, (1..), 0, ..] | [0, (1..), 0, (1..), ..] => return Err(NotText::Wide),
                [0xEF, 0xBB, 0xBF, rest @ ..] => (Some(Encoding::Utf8), rest),
                [0xFF, 0xFE, rest @ ..] => (Some(Encoding::Utf16(u16::from_le_bytes)), rest),
                [0xFE, 0xFF, rest @ ..] => (Some(Encoding::Utf16(u16::from_be_bytes)), rest),
                [] | [0xEF | 0xFE | 0xFF] | [0xEF, 0xBB] => (None, bytes),
                _ => (Some(Encoding::Utf8), bytes),
            };
        }
        let before = text.len();
        let used = match self.encoding {
            None => 0,
            Some(Encoding::Utf8) => push_utf8(bytes, text)
                .inspect_err(|_| self.unfinished = bytes[text.len() - before..].to_vec())?,
            Some(Encoding::Utf16(unit)) => push_utf16(bytes, unit, text)?,
        };
        self.unfinished = bytes[used..].to_vec();
        Ok(())
    }

    /// After a fault in UTF-8, drops the rest of that line so that the next `push` can go on.
    pub fn skip_line(&mut self) {
        self.is_skipping_line = true;
    }

    /// Checks that the stream did not end inside a character.
    pub fn finish(&self) -> Result<(), NotText> {
        match self.encoding {
            _ if self.unfinished.is_empty() => Ok(()),
            Some(Encoding::Utf16(_)) => Err(NotText::Utf16),
            _ => Err(NotText::Utf8),
        }
    }
}

fn push_utf8(bytes: &[u8], text: &mut String) -> Result<usize, NotText> {
    match std::str::from_utf8(bytes) {
        Ok(valid) => {
            text.push_str(valid);
            Ok(bytes.len())
        }
        Err(error) => {
            let used = push_utf8(&bytes[..error.valid_up_to()], text)?;
            if error.error_len().is_some() { Err(NotText::Utf8) } else { Ok(used) }
        }
    }
}

fn push_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16, text: &mut String) -> Result<usize, NotText> {
    let (mut pairs, _) = bytes.as_chunks::<2>();
    if let [whole @ .., last] = pairs
        && (0xD800..0xDC00).contains(&unit(*last))
    {
        pairs = whole;
    }
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| NotText::Utf16)?);
    }
    Ok(pairs.len() * 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "Zoë\r\n🦀 end";

    fn utf16(bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        format!("\u{feff}{TEXT}").encode_utf16().flat_map(bytes).collect()
    }

    #[test]
    fn every_encoding_gives_the_same_text_in_pieces_of_any_size() {
        let marked = format!("\u{feff}{TEXT}").into_bytes();
        for bytes in [TEXT.into(), marked, utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            for size in 1..=bytes.len() {
                let (mut decoder, mut text) = (Decoder::default(), String::new());
                bytes.chunks(size).for_each(|piece| decoder.push(piece, &mut text).unwrap());
                assert_eq!((decoder.finish(), &*text), (Ok(()), TEXT));
            }
        }
    }

    #[test]
    fn an_error_names_the_line() {
        let error = |line, cause| Err(TextError { line, cause });
        assert_eq!(decode(b"one\ntw\xE9\nthree"), error(2, NotText::Utf8));
        assert_eq!(decode(b"one\n\n\xE2\x82"), error(3, NotText::Utf8));
        assert_eq!(decode(&utf16(u16::to_le_bytes)[..15]), error(2, NotText::Utf16));
        assert_eq!(decode(&utf16(u16::to_le_bytes)[2..]), error(1, NotText::Wide));
    }
}
