//! Strings that are inline when short and shared when long.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use ecow::EcoBytes;

use crate::scan;

/// A string that is copied only when it is changed while shared.
// The bytes are always UTF-8, and their order is that of the strings.
#[derive(Clone, Default, Eq, PartialOrd, Ord)]
pub struct Text(EcoBytes);

impl Text {
    /// Appends text, in place if nothing else shares this string.
    pub fn push_str(&mut self, more: &str) {
        self.0.extend_from_slice(more.as_bytes());
    }

    #[inline]
    pub(super) fn is_inline(&self) -> bool {
        self.0.is_inline()
    }

    #[inline]
    pub(super) fn heap_bytes(&self) -> usize {
        match self.0.len() {
            0..=EcoBytes::INLINE_LIMIT => 0,
            length => length,
        }
    }
}

impl Deref for Text {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        // SAFETY: only `from` and `push_str` write the bytes, and each adds all of a `str`.
        unsafe { str::from_utf8_unchecked(self.0.as_slice()) }
    }
}

impl Borrow<str> for Text {
    fn borrow(&self) -> &str {
        self
    }
}

impl PartialEq for Text {
    #[inline]
    fn eq(&self, other: &Text) -> bool {
        scan::same(&self.0, &other.0)
    }
}

impl Hash for Text {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

/// Up to 15 bytes with zeros after them. A copy of varying length would go through memory, and the
/// processor would stall on reading it back.
#[inline(always)]
fn padded(bytes: &[u8]) -> [u8; 16] {
    let length = bytes.len();
    let (low, high) = if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        (u64::from_le_bytes(*first), u64::from_le_bytes(*last) >> (8 * (15 - length)) >> 8)
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let (first, last) = (u32::from_le_bytes(*first), u32::from_le_bytes(*last));
        (u64::from(first) | u64::from(last) << (8 * (length - 4)), 0)
    } else if length > 0 {
        let placed = |at: usize| u64::from(bytes[at]) << (8 * at);
        (placed(0) | placed(length / 2) | placed(length - 1), 0)
    } else {
        (0, 0)
    };
    (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
}

#[inline(never)]
fn long(text: &str) -> EcoBytes {
    let mut bytes = EcoBytes::with_capacity(text.len());
    bytes.extend_from_slice(text.as_bytes());
    bytes
}

impl From<&str> for Text {
    #[inline(always)]
    fn from(text: &str) -> Text {
        if text.len() > 15 {
            return Text(long(text));
        }
        let mut bytes = EcoBytes::inline(&padded(text.as_bytes())[..15]);
        bytes.truncate(text.len());
        Text(bytes)
    }
}

impl From<String> for Text {
    fn from(text: String) -> Text {
        text.as_str().into()
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Text").field(&&**self).finish()
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&**self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_of_every_length_is_kept_and_can_grow() {
        let all = "abcdefghijklmnopqrstuvwxyz";
        for length in 0..all.len() {
            let mut text = Text::from(&all[..length]);
            assert_eq!(&*text, &all[..length]);
            text.push_str("é");
            assert_eq!(*text, format!("{}é", &all[..length]));
        }
    }
}
