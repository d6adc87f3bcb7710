//! Keeps in a trace how the numbers that a step has read were written, such as `19.90`.

use flowcore::{Object, Value};

/// Returns an object of the same shape that has only the spellings, or `None` if there are none.
pub(super) fn of(value: &Value) -> Option<Value> {
    let spelled = value.as_object()?.spelled().filter_map(|(name, field, spelling)| {
        Some((name.clone(), spelling.cloned().map(Value::from).or_else(|| of(field))?))
    });
    Some(Object::from_iter(spelled)).filter(|it| !it.is_empty()).map(Value::from)
}

/// Puts back what `of` gave.
pub(crate) fn restore(value: Value, spellings: Option<&Value>) -> Value {
    let Some((fields, spellings)) = value.as_object().zip(spellings.and_then(Value::as_object))
    else {
        return value;
    };
    let fields = fields.iter().map(|(name, field)| match spellings.get(name) {
        Some(Value::String(spelling)) => (name.clone(), field.clone(), Some(spelling.clone())),
        inner => (name.clone(), restore(field.clone(), inner), None),
    });
    Object::with_spellings(fields).into()
}
