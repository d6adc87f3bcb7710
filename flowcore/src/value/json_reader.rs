//! Reads the wanted parts of a JSON value.

use serde::de::IgnoredAny;

use super::{Projection, Value};

impl Value {
    /// Parses the one value at the start of `text` into `into`, and returns how many bytes it took.
    /// Line breaks within the value are white space like any other. `None` leaves the matter to
    /// `from_json`, and leaves any value in `into`.
    #[doc(hidden)]
    pub fn read_json(text: &str, projection: &Projection, into: &mut Value) -> Option<usize> {
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
        values.next()?.ok()?;
        let length = values.byte_offset();
        *into = projection.apply(&Value::from_json(&text[..length]).ok()?);
        Some(length)
    }
}
