//! Arithmetic and comparison that stay exact, shared by every function that counts or sums.

use std::cmp::Ordering;

use flowcore::{Failure, Number, OVERFLOW, Outputs, Value};

use crate::input;

#[derive(Clone, Copy)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
}

impl Operator {
    /// The whole job of a function with the inputs `i1` and `i2` and one output.
    #[inline(always)]
    pub(crate) fn run(self, inputs: &[Value], outputs: &mut Outputs) -> Result<(), Failure> {
        if let [Value::Int(a), Value::Int(b)] = *inputs {
            let result = match self {
                Operator::Add => a.checked_add(b),
                Operator::Subtract => a.checked_sub(b),
                Operator::Multiply => a.checked_mul(b),
            };
            if let Some(result) = result {
                outputs.set(0, result);
                return Ok(());
            }
        }
        self.run_on_any(&inputs[0], &inputs[1], outputs)
    }

    #[inline(never)]
    fn run_on_any(self, i1: &Value, i2: &Value, outputs: &mut Outputs) -> Result<(), Failure> {
        let result = if i1.is_null() || i2.is_null() {
            Some(Value::Null)
        } else {
            self.apply(input::number(i1, "i1")?, input::number(i2, "i2")?)?
        };
        set_or_warn(outputs, 0, result);
        Ok(())
    }

    /// An integer if both numbers are whole, and otherwise a float. `None` is an overflow.
    pub(crate) fn apply(self, a: Number, b: Number) -> Result<Option<Value>, Failure> {
        if let (Some(a), Some(b)) = (a.whole(), b.whole()) {
            let result = match self {
                Operator::Add => a.checked_add(b),
                Operator::Subtract => a.checked_sub(b),
                Operator::Multiply => a.checked_mul(b),
            };
            return Ok(result.and_then(|result| narrow(result, is_wide(a) || is_wide(b))));
        }
        let (a, b) = (a.to_f64(), b.to_f64());
        let result = match self {
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply => a * b,
        };
        finite(result).map(Some)
    }
}

/// Whether an integer is above i64.
pub(crate) fn is_wide(n: i128) -> bool {
    n > i64::MAX.into()
}

/// An integer result, if it fits i64, or u64 when it comes from `wide` operands.
pub(crate) fn narrow(n: i128, wide: bool) -> Option<Value> {
    match i64::try_from(n) {
        Ok(n) => Some(n.into()),
        Err(_) => u64::try_from(n).ok().filter(|_| wide).map(Value::from),
    }
}

/// An integer that lies between two that came from values, and so fits one.
pub(crate) fn integer(n: i128) -> Value {
    if n < 0 { (n as i64).into() } else { (n as u64).into() }
}

/// A float result. JSON has no infinity or NaN, so those fail.
#[inline]
pub(crate) fn finite(n: f64) -> Result<Value, Failure> {
    if n.is_finite() {
        Ok(Value::Float(n))
    } else {
        Err(Failure::new("the result is not a finite number"))
    }
}

/// One more than a number. `None` is an overflow.
#[inline]
pub(crate) fn successor(value: &Value, name: &str) -> Result<Option<Value>, Failure> {
    match *value {
        Value::Int(n) => Ok(n.checked_add(1).map(Value::Int)),
        _ => Operator::Add.apply(input::number(value, name)?, Number::Int(1)),
    }
}

/// Gives a result, or warns that it overflowed.
#[inline]
pub(crate) fn set_or_warn(outputs: &mut Outputs, output: usize, result: Option<Value>) {
    match result {
        Some(value) => outputs.set(output, value),
        None => outputs.warn(OVERFLOW),
    }
}

/// Compares the inputs `left` and `right` exactly.
#[inline]
pub(crate) fn order(left: &Value, right: &Value) -> Result<Ordering, Failure> {
    match (left, right) {
        (Value::Int(left), Value::Int(right)) => Ok(left.cmp(right)),
        _ => order_of_any(left, right),
    }
}

#[inline(never)]
fn order_of_any(left: &Value, right: &Value) -> Result<Ordering, Failure> {
    left.compare_numbers(right).ok_or_else(|| match left.as_number() {
        None => input::wrong("left", "a number", left),
        Some(_) => input::wrong("right", "a number", right),
    })
}

/// The whole job of a function from one float to another.
#[inline]
pub(crate) fn map_float(
    inputs: &[Value],
    outputs: &mut Outputs,
    function: impl FnOnce(f64) -> f64,
) -> Result<(), Failure> {
    outputs.set(0, finite(function(input::float(&inputs[0], "")?))?);
    Ok(())
}
