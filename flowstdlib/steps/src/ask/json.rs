//! Short ways to build and to read the JSON of requests, answers and states.

use flowcore::{Object, Value};

/// Builds an object from `"key": value` pairs.
macro_rules! object {
    ($($key:literal: $value:expr),* $(,)?) => {
        flowcore::Value::from(flowcore::Object::from_iter([$(($key, flowcore::Value::from($value))),*]))
    };
}
pub(super) use object;

static NULL: Value = Value::Null;

/// Reads fields. One that is missing or of another kind counts as empty.
pub(super) trait Fields {
    fn at(&self, key: &str) -> &Value;

    fn text(&self, key: &str) -> &str {
        self.at(key).as_str().unwrap_or_default()
    }

    fn list(&self, key: &str) -> &[Value] {
        self.at(key).as_array().map_or(&[], |list| list)
    }

    fn count(&self, key: &str) -> u64 {
        self.at(key).as_u64().unwrap_or_default()
    }

    fn flag(&self, key: &str) -> bool {
        self.at(key).as_bool().unwrap_or_default()
    }

    fn has(&self, key: &str) -> bool {
        !self.at(key).is_null()
    }

    fn fields(&self, key: &str) -> Object {
        self.at(key).as_object().cloned().unwrap_or_default()
    }
}

impl Fields for Value {
    fn at(&self, key: &str) -> &Value {
        self.as_object().and_then(|object| object.get(key)).unwrap_or(&NULL)
    }
}

/// Sets a field of a value that is an object.
pub(super) fn set(object: &mut Value, key: &str, value: impl Into<Value>) {
    if let Value::Object(object) = object {
        object.insert(key, value.into());
    }
}
