//! Splitting and wrapping arrays as they arrive at an input.

use crate::Value;

/// The array depths that an input takes as they are: bit `n` for depth `n`, and the top bit for
/// all that are deeper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape(u64);

impl Shape {
    /// The shape of an input that takes every value as it is.
    pub const ANY: Shape = Shape(u64::MAX);

    /// Builds a shape from each alternative's depth, and whether that alternative takes deeper
    /// arrays too.
    pub(super) fn new(depths: impl Iterator<Item = (usize, bool)>) -> Shape {
        let bits = depths.map(|(depth, open)| if open { u64::MAX } else { 1 } << depth);
        Shape(bits.fold(0, |all, bits| all | bits))
    }

    /// Whether a quick test shows that `value` is queued as it is. If not, `offer` decides.
    #[inline]
    pub fn takes_unchanged(self, value: &Value) -> bool {
        match value {
            Value::Array(_) => self.0 | 1 == u64::MAX,
            _ => self.0 & 1 == 1,
        }
    }

    /// Calls `queue` with each value that an input of this shape queues when `value` arrives.
    pub fn offer(self, mut value: Value, queue: &mut impl FnMut(Value)) {
        let depth = depth_of(&value).min(63);
        let takes_arrays = self.0 > 1;
        let takes_shallower = self.0 & ((1 << depth) - 1) != 0;
        match value {
            Value::Null => queue(value),
            _ if self.0 >> depth & 1 == 1 => queue(value),
            Value::Array(ref array) if array.is_empty() && takes_arrays => queue(value),
            Value::Array(array) if takes_shallower => {
                array.into_vec().into_iter().for_each(|element| self.offer(element, queue));
            }
            _ => {
                for _ in 0..(self.0 >> depth).trailing_zeros() {
                    value = vec![value].into();
                }
                queue(value);
            }
        }
    }

    /// What an input of this shape queues when `value` arrives.
    pub fn apply(self, value: Value) -> Vec<Value> {
        let mut queued = Vec::new();
        self.offer(value, &mut |value| queued.push(value));
        queued
    }
}

/// Returns a value's array depth, which for an array is one more than that of its first element.
fn depth_of(value: &Value) -> usize {
    value.as_array().map_or(0, |array| 1 + array.first().map_or(0, depth_of))
}

#[cfg(test)]
mod tests {
    use crate::Value;
    use crate::types::Types;

    #[test]
    fn the_receiving_type_decides() {
        for (types, arrives, queued) in [
            ("", "[[1]]", "[[[1]]]"),
            ("number", "[1,[2],[[3]]]", "[1,2,3]"),
            ("number", "[]", "[]"),
            ("number", "[1,null]", "[1,null]"),
            ("array/number", "[[1,2],[3]]", "[[1,2],[3]]"),
            ("array/number", "5", "[[5]]"),
            ("array/number", "null", "[null]"),
            ("array/array/number", "5", "[[[5]]]"),
            ("array/array/number", "[]", "[[]]"),
            ("array/", "[[[1]]]", "[[[[1]]]]"),
            ("array/array/", "[1]", "[[[1]]]"),
            ("number|array/number", "[[1],[2]]", "[[1],[2]]"),
            ("object", r#"[{"a":[1]}]"#, r#"[{"a":[1]}]"#),
        ] {
            let shape = Types::parse(types.split('|')).unwrap().shape();
            let got = Value::from(shape.apply(Value::from_json(arrives).unwrap()));
            assert_eq!(got.to_string(), queued, "{arrives} at {types}");
        }
    }
}
