//! Dot products that are exact for whole numbers.

use flowcore::{Failure, Number, Value};

use crate::number::{finite, is_wide, narrow};

/// A row or column, unpacked once so that many products can use it.
pub(super) struct Vector {
    floats: Vec<f64>,
    /// Present if every number is whole.
    wholes: Option<Vec<i128>>,
    wide: bool,
}

impl Vector {
    /// From values that are known to be numbers.
    pub(super) fn new<'a>(values: impl Iterator<Item = &'a Value> + Clone) -> Vector {
        let numbers = values.filter_map(Value::as_number);
        let wholes: Option<Vec<_>> = numbers.clone().map(Number::whole).collect();
        let wide = wholes.iter().flatten().copied().any(is_wide);
        Vector { floats: numbers.map(Number::to_f64).collect(), wholes, wide }
    }

    /// An integer if both vectors are whole, and otherwise a float. `None` is an overflow.
    pub(super) fn dot(&self, other: &Vector) -> Result<Option<Value>, Failure> {
        let (Some(a), Some(b)) = (&self.wholes, &other.wholes) else {
            let pairs = self.floats.iter().zip(&other.floats);
            return finite(pairs.fold(0.0, |sum, (a, b)| sum + a * b)).map(Some);
        };
        let wide = self.wide || other.wide;
        let sum = a.iter().zip(b).try_fold(0i128, |sum, (&a, &b)| {
            // Two i64 multiply in one instruction, and cannot overflow.
            let product =
                if wide { a.checked_mul(b)? } else { i128::from(a as i64) * i128::from(b as i64) };
            sum.checked_add(product)
        });
        Ok(sum.and_then(|sum| narrow(sum, wide)))
    }
}
