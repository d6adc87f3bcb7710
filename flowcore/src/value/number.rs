//! Exact comparison between integers and floats.

use std::cmp::Ordering;

/// Any JSON number, widened so that i64 and u64 are one case.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    /// An integer within `i64::MIN..=u64::MAX`.
    Int(i128),
    /// A finite float.
    Float(f64),
}

const TWO_TO_THE_63: f64 = 9_223_372_036_854_775_808.0;

impl Number {
    /// The number as an integer, if it is whole and within `i64::MIN..=u64::MAX`.
    #[inline]
    pub fn whole(self) -> Option<i128> {
        match self {
            Number::Int(n) => Some(n),
            Number::Float(n) => {
                let fits = (-TWO_TO_THE_63..2.0 * TWO_TO_THE_63).contains(&n);
                (fits && n.fract() == 0.0).then_some(n as i128)
            }
        }
    }

    /// The nearest float.
    #[inline]
    pub fn to_f64(self) -> f64 {
        match self {
            // Converting from 128 bits is a slow library call.
            Number::Int(n) if n < 0 => n as i64 as f64,
            Number::Int(n) => n as u64 as f64,
            Number::Float(n) => n,
        }
    }
}

fn compare_mixed(int: i128, float: f64) -> Ordering {
    let fraction = 0.0.partial_cmp(&float.fract()).unwrap_or(Ordering::Equal);
    int.cmp(&(float as i128)).then(fraction)
}

impl Ord for Number {
    #[inline]
    fn cmp(&self, other: &Number) -> Ordering {
        match (*self, *other) {
            (Number::Int(a), Number::Int(b)) => a.cmp(&b),
            (Number::Float(a), Number::Float(b)) => a.partial_cmp(&b).unwrap_or(Ordering::Equal),
            (Number::Int(a), Number::Float(b)) => compare_mixed(a, b),
            (Number::Float(a), Number::Int(b)) => compare_mixed(b, a).reverse(),
        }
    }
}

impl PartialOrd for Number {
    #[inline]
    fn partial_cmp(&self, other: &Number) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    #[inline]
    fn eq(&self, other: &Number) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Number {}

#[cfg(test)]
mod tests {
    use super::Number::{Float, Int};

    #[test]
    fn integers_and_floats_compare_exactly() {
        assert!(Int((1 << 53) + 1) > Float((1u64 << 53) as f64));
        assert!(Int(u64::MAX.into()) < Float(u64::MAX as f64));
        assert!(Int(-1) > Float(-1.5) && Int(1) < Float(1.5));
        assert!(Int(i64::MIN.into()) > Float(-1e300));
        assert_eq!(Int(0), Float(-0.0));
    }

    #[test]
    fn only_floats_in_the_integer_range_are_whole() {
        assert_eq!(Float(2.0).whole(), Some(2));
        assert_eq!(Float(2.5).whole(), None);
        assert_eq!(Float(1e30).whole(), None);
    }
}
