//! JSON, base64, hex, URL encoding and SHA-256. The bytes of a string are its UTF-8.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use flowcore::{Failure, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sha2::{Digest, Sha256};

use crate::call::{Call, Returned};
use crate::error::shown;

/// All but the unreserved characters of RFC 3986.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Reads the first argument, and pays for a result of `growth` times its size.
fn source<'a>(call: &mut Call<'a>, growth: usize) -> Result<&'a str, Failure> {
    let text = call.text(0)?;
    call.budget.build(text.len().saturating_mul(growth))?;
    Ok(text)
}

fn decoded(call: &Call, bytes: Option<Vec<u8>>, form: &str) -> Returned {
    let text = String::from_utf8(bytes.ok_or_else(|| call.needs(form, 0))?);
    text.map(Value::from).map_err(|_| call.needs("the encoding of UTF-8 text", 0))
}

pub(crate) fn json_decode(call: &mut Call) -> Returned {
    let text = source(call, 1)?;
    let slots = text.bytes().map(|byte| match byte {
        b'[' | b'{' => 8,
        b',' | b':' => 1,
        _ => 0,
    });
    call.budget.build_elements(slots.fold(0, usize::saturating_add))?;
    Value::from_json(text).map_err(|cause| {
        Failure::new(format!("cannot read {} as JSON: {cause}", shown(&call.arguments[0])))
    })
}

pub(crate) fn base64_encode(call: &mut Call) -> Returned {
    Ok(STANDARD.encode(source(call, 2)?).into())
}

/// Takes the standard and the URL-safe alphabet, with or without padding and line breaks.
pub(crate) fn base64_decode(call: &mut Call) -> Returned {
    let text = source(call, 2)?.trim_end().trim_end_matches('=');
    let standard = text.bytes().filter_map(|byte| match byte {
        b'\r' | b'\n' => None,
        b'-' => Some(b'+'),
        b'_' => Some(b'/'),
        _ => Some(byte),
    });
    decoded(call, STANDARD_NO_PAD.decode(Vec::from_iter(standard)).ok(), "base64")
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let digit = |n: u8| char::from(b"0123456789abcdef"[usize::from(n)]);
    bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}

fn hex_byte(pair: &[u8]) -> Option<u8> {
    let digit = |index: usize| char::from(*pair.get(index)?).to_digit(16);
    Some((digit(0)? * 16 + digit(1)?) as u8)
}

pub(crate) fn hex_encode(call: &mut Call) -> Returned {
    Ok(hex(source(call, 2)?.as_bytes()).into())
}

pub(crate) fn hex_decode(call: &mut Call) -> Returned {
    let bytes = source(call, 1)?.as_bytes().chunks(2).map(hex_byte).collect();
    decoded(call, bytes, "pairs of hex digits")
}

pub(crate) fn url_encode(call: &mut Call) -> Returned {
    Ok(utf8_percent_encode(source(call, 3)?, RESERVED).to_string().into())
}

pub(crate) fn url_decode(call: &mut Call) -> Returned {
    let text = source(call, 1)?;
    let is_valid = text.split('%').skip(1).all(|rest| hex_byte(rest.as_bytes()).is_some());
    let bytes = is_valid.then(|| percent_decode_str(text).collect());
    decoded(call, bytes, "two hex digits after each `%`")
}

pub(crate) fn sha256(call: &mut Call) -> Returned {
    let text = call.text(0)?;
    call.budget.spend(8 + text.len() / 8)?;
    call.budget.build(64)?;
    Ok(hex(&Sha256::digest(text)).into())
}
