//! Splits MessagePack into scalars and the heads of containers.

use rmp::Marker;

use crate::error::Error;

#[derive(Clone, Copy)]
pub(crate) enum Token<'a> {
    Null,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Float(f64),
    Text(&'a [u8]),
    Array(usize),
    Map(usize),
}

/// Reads the next token. The commonest forms are decoded inline, without a call.
#[inline(always)]
pub(crate) fn read<'a>(input: &mut &'a [u8]) -> Result<Token<'a>, Error> {
    let [first] = fixed(input)?;
    match first {
        ..0x80 => Ok(Token::Unsigned(first.into())),
        0x90..0xa0 => Ok(Token::Array(usize::from(first & 0x0f))),
        0xa0..0xc0 => text(input, usize::from(first & 0x1f)),
        _ => read_after(first, input),
    }
}

/// Takes an integer from 0 to 2^32 - 1, if one is next. It is faster than making a token of it.
#[inline(always)]
pub(crate) fn small_integer(input: &mut &[u8]) -> Option<u32> {
    let (n, rest) = match **input {
        [n @ ..0x80, ref rest @ ..] | [0xcc, n, ref rest @ ..] => (n.into(), rest),
        [0xcd, a, b, ref rest @ ..] => (u16::from_be_bytes([a, b]).into(), rest),
        [0xce, a, b, c, d, ref rest @ ..] => (u32::from_be_bytes([a, b, c, d]), rest),
        _ => return None,
    };
    *input = rest;
    Some(n)
}

fn read_after<'a>(first: u8, input: &mut &'a [u8]) -> Result<Token<'a>, Error> {
    macro_rules! next {
        ($number:ty) => {
            <$number>::from_be_bytes(fixed(input)?)
        };
    }
    let length = match Marker::from_u8(first) {
        Marker::Str8 => next!(u8).into(),
        Marker::Str16 => next!(u16).into(),
        Marker::Str32 => next!(u32) as usize,
        marker => {
            return Ok(match marker {
                Marker::Null => Token::Null,
                Marker::False => Token::Bool(false),
                Marker::True => Token::Bool(true),
                Marker::U8 => Token::Unsigned(next!(u8).into()),
                Marker::U16 => Token::Unsigned(next!(u16).into()),
                Marker::U32 => Token::Unsigned(next!(u32).into()),
                Marker::U64 => Token::Unsigned(next!(u64)),
                Marker::FixNeg(n) => Token::Signed(n.into()),
                Marker::I8 => Token::Signed(next!(i8).into()),
                Marker::I16 => Token::Signed(next!(i16).into()),
                Marker::I32 => Token::Signed(next!(i32).into()),
                Marker::I64 => Token::Signed(next!(i64)),
                Marker::F32 => Token::Float(next!(f32).into()),
                Marker::F64 => Token::Float(next!(f64)),
                Marker::Array16 => Token::Array(next!(u16).into()),
                Marker::Array32 => Token::Array(next!(u32) as usize),
                Marker::FixMap(length) => Token::Map(length.into()),
                Marker::Map16 => Token::Map(next!(u16).into()),
                Marker::Map32 => Token::Map(next!(u32) as usize),
                _ => return Err(Error::malformed()),
            });
        }
    };
    text(input, length)
}

/// Passes over one whole value.
pub(crate) fn skip(input: &mut &[u8]) -> Result<(), Error> {
    let mut left = 1_u64;
    while left > 0 {
        left += match read(input)? {
            Token::Array(length) => length as u64,
            Token::Map(length) => 2 * length as u64,
            _ => 0,
        };
        left -= 1;
    }
    Ok(())
}

/// Adds the key at the front of `entry` to the route of an error in its value.
#[cold]
pub(crate) fn within_entry(error: Error, mut entry: &[u8]) -> Error {
    match read(&mut entry) {
        Ok(Token::Text(key)) => error.within(&utf8(key).unwrap_or_default()),
        Ok(Token::Unsigned(key)) => error.within(&key),
        Ok(Token::Signed(key)) => error.within(&key),
        _ => error,
    }
}

#[inline]
pub(crate) fn utf8(bytes: &[u8]) -> Result<&str, Error> {
    // Most strings are short keys, for which the full check is slow to start.
    if bytes.is_ascii() {
        // SAFETY: ASCII is valid UTF-8.
        return Ok(unsafe { std::str::from_utf8_unchecked(bytes) });
    }
    std::str::from_utf8(bytes).map_err(|_| Error::malformed())
}

#[inline]
fn text<'a>(input: &mut &'a [u8], length: usize) -> Result<Token<'a>, Error> {
    input.split_off(..length).map(Token::Text).ok_or_else(Error::malformed)
}

#[inline]
fn fixed<const N: usize>(input: &mut &[u8]) -> Result<[u8; N], Error> {
    let (bytes, rest) = input.split_first_chunk().ok_or_else(Error::malformed)?;
    *input = rest;
    Ok(*bytes)
}
