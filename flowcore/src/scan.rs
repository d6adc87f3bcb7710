//! What the quick parsers share: searching eight bytes at a time, and reading decimal digits.
//!
//! Cells and keys are short, so these inlined searches end before a call of `memchr` would start.

const ONES: u64 = u64::from_ne_bytes([1; 8]);
const HIGH_BITS: u64 = ONES << 7;

/// A float holds any integer of this many digits exactly.
pub const EXACT_DIGITS: usize = 15;

/// Marks the bytes of `word` that are below `limit`, which is at most 128. Only the lowest mark is
/// sure to be right.
#[inline(always)]
pub fn below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(ONES * u64::from(limit)) & !word & HIGH_BITS
}

/// Marks the bytes of `word` that equal `byte`. Only the lowest mark is sure to be right.
#[inline(always)]
pub fn equal(word: u64, byte: u8) -> u64 {
    below(word ^ (ONES * u64::from(byte)), 1)
}

/// The offset of the first byte from `from` on that `marks` marks, or else the length of `bytes`.
#[inline(always)]
pub fn find(bytes: &[u8], mut from: usize, marks: impl Fn(u64) -> u64) -> usize {
    let first = |word| marks(word).trailing_zeros() as usize / 8;
    while let Some(chunk) = bytes.get(from..).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*chunk);
        if marks(word) != 0 {
            return from + first(word);
        }
        from += 8;
    }
    let rest = bytes.get(from..).unwrap_or_default();
    let word = rest.iter().rev().fold(0, |word, byte| word << 8 | u64::from(*byte));
    (from + first(word)).min(bytes.len())
}

/// Appends the digits from `at` on to `number`, which may wrap. Returns it and where they end.
#[inline(always)]
pub fn digits(bytes: &[u8], mut at: usize, mut number: u64) -> (u64, usize) {
    while let Some(digit @ 0..10) = bytes.get(at).map(|byte| byte.wrapping_sub(b'0')) {
        number = number.wrapping_mul(10).wrapping_add(digit.into());
        at += 1;
    }
    (number, at)
}

/// The float nearest to `digits` with its last `places` after the point. Neither may pass
/// `EXACT_DIGITS` digits: then both sides of the division are exact, so it rounds correctly.
#[inline(always)]
pub fn decimal(digits: u64, places: usize) -> f64 {
    const POWERS: [f64; EXACT_DIGITS + 1] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    digits as i64 as f64 / POWERS[places]
}

/// Whether two strings of bytes are equal. Short ones are compared without a call.
#[inline(always)]
pub fn same(a: &[u8], b: &[u8]) -> bool {
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    a.len() == b.len()
        && match a.len() {
            0..2 => a.first() == b.first(),
            2..4 => same_ends::<2>(a, b),
            4..8 => same_ends::<4>(a, b),
            8..=16 => same_ends::<8>(a, b),
            _ => a == b,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_odd_byte_is_found_at_any_place() {
        for length in 0..40 {
            let plain = vec![b'-'; length];
            assert_eq!(find(&plain, 0, |word| equal(word, b',') | below(word, 14)), length);
            assert!(same(&plain, &plain.clone()));
            for at in 0..length {
                let mut odd = plain.clone();
                odd[at] = b',';
                assert_eq!(find(&odd, at / 2, |word| equal(word, b',')), at);
                assert!(!same(&plain, &odd) && !same(&plain, &plain[..at]));
            }
        }
    }
}
