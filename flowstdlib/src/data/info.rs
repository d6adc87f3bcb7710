//! The type and size of a value.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::types::Kind;
use flowcore::{Failure, Native, Outputs, Value};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/info",
        doc: "The type of a value as definitions write it, as deep as its elements agree, and its \
              size in rows × columns: a number or boolean is 1 × 1, a string or array 1 × its \
              length, an array of arrays its length × that of its first row, an object its keys × \
              2, and null 0 × 0.",
        inputs: &[port("", "")],
        outputs: &[port("type", "string"), port("rows", "number"), port("columns", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const TYPE: usize = 0;
const ROWS: usize = 1;
const COLUMNS: usize = 2;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let value = &inputs[0];
    let (rows, columns) = match value {
        Value::Null => (0, 0),
        Value::String(text) => (1, text.chars().count()),
        Value::Array(array) => match array.first() {
            Some(Value::Array(row)) => (array.len(), row.len()),
            _ => (1, array.len()),
        },
        Value::Object(object) if !object.is_number() => (object.len(), 2),
        _ => (1, 1),
    };
    if outputs.wants(TYPE) {
        outputs.set(TYPE, type_of(value));
    }
    outputs.set(ROWS, rows);
    outputs.set(COLUMNS, columns);
    Ok(())
}

fn type_of(value: &Value) -> String {
    let mut names = Vec::new();
    let mut level = vec![value];
    while let Some(kind) = shared_kind(&level) {
        names.push(kind.name());
        let elements =
            level.iter().filter_map(|value| value.as_array()).flat_map(|array| array.iter());
        let fields =
            level.iter().filter_map(|value| value.as_object()).flat_map(|object| object.iter());
        level = elements.chain(fields.map(|(_, field)| field)).collect();
    }
    names.join("/")
}

/// The one kind of these values. Null fits every type, so it counts only when it is alone.
fn shared_kind(values: &[&Value]) -> Option<Kind> {
    let mut kinds = values.iter().filter(|value| !value.is_null()).map(|value| Kind::of(value));
    match kinds.next() {
        Some(first) => kinds.all(|kind| kind == first).then_some(first),
        None => values.first().map(|_| Kind::Null),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn measures_every_kind() {
        check(&FUNCTION, "null", r#"type="null" rows=0 columns=0"#);
        check(&FUNCTION, "true", r#"type="boolean" rows=1 columns=1"#);
        check(&FUNCTION, r#""Zoë""#, r#"type="string" rows=1 columns=3"#);
        check(&FUNCTION, "[]", r#"type="array" rows=1 columns=0"#);
        check(&FUNCTION, "[[1,2,3],[4,5,6]]", r#"type="array/array/number" rows=2 columns=3"#);
        check(&FUNCTION, r#"{"a":"b"}"#, r#"type="object/string" rows=1 columns=2"#);
    }

    #[test]
    fn the_type_holds_for_every_element() {
        check(&FUNCTION, "[1,true]", r#"type="array" rows=1 columns=2"#);
        check(&FUNCTION, "[null,1]", r#"type="array/number" rows=1 columns=2"#);
    }
}
