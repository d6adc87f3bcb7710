//! Runs one job for a test, and checks what every job must keep to.

use flowcore::signature::Given;
use flowcore::{Native, Notes, Outputs, SlotMap, Value};

/// Runs a job and describes its result, as `name=JSON …` or `fails: CAUSE`.
pub(crate) fn describe(native: &Native, inputs: &[Value]) -> String {
    let signature = &native.signature;
    let job = format!("{} of {}", signature.path, Value::from(inputs.to_vec()).shortened(200));
    assert_eq!(inputs.len(), signature.inputs.len(), "{job}");
    let (mut taken, mut row) = (inputs.to_vec(), vec![None; signature.outputs.len()]);
    let (slots, mut notes) = (SlotMap::identity(), Notes::default());
    if let Err(cause) = (native.run)(&mut taken, &mut Outputs::new(&mut row, &slots, &mut notes)) {
        assert!(taken == inputs, "{job} failed after it changed its inputs");
        return format!("fails: {cause}");
    }
    let well_typed =
        signature.inputs.iter().zip(inputs).all(|(port, value)| port.parsed_types().admits(value));
    let mut words = Vec::new();
    for (port, value) in signature.outputs.iter().zip(row) {
        let Some(value) = value else {
            let is_excused = port.given != Given::Always
                || notes.warning.is_some()
                || inputs.iter().any(Value::is_null);
            assert!(is_excused, "{job} gave no `{}`, against its signature", port.name);
            continue;
        };
        assert!(
            !value.is_null() || port.may_be_null || inputs.iter().any(holds_null),
            "{job} gave null on `{}`, against its signature",
            port.name
        );
        assert!(
            !well_typed || port.parsed_types().admits(&value),
            "{job} gave {value} on `{}`",
            port.name
        );
        assert!(value.as_f64().is_none_or(f64::is_finite), "{job} is not finite");
        let equals = if port.name.is_empty() { "" } else { "=" };
        words.push(format!("{}{equals}{value}", port.name));
    }
    words.extend(notes.warning.map(|_| "warns".into()));
    words.extend(notes.remark.map(|text| format!("remarks: {text}")));
    words.extend(notes.complete.then(|| "completes".into()));
    words.join(" ")
}

fn holds_null(value: &Value) -> bool {
    match value {
        Value::Array(array) => array.iter().any(holds_null),
        Value::Object(object) => object.iter().any(|(_, field)| holds_null(field)),
        other => other.is_null(),
    }
}

/// Asserts the result of a job whose inputs are JSON values with commas between them.
#[track_caller]
pub(crate) fn check(native: &Native, inputs: &str, expected: &str) {
    assert_eq!(describe(native, &values(inputs)), expected, "from {inputs}");
}

/// Asserts that a job is refused for the size of its result.
#[track_caller]
pub(crate) fn check_too_large(native: &Native, inputs: &[Value]) {
    let result = describe(native, inputs);
    assert!(result.ends_with("the limit for one value is 1GiB"), "{result:.200}");
}

/// Parses JSON values with commas between them.
pub(crate) fn values(text: &str) -> Vec<Value> {
    Value::from_json(&format!("[{text}]")).unwrap().as_array().unwrap().to_vec()
}

/// An array that counts as 600MiB, but shares nearly all of it.
pub(crate) fn large_array() -> Value {
    vec![Value::from("x".repeat(1 << 20)); 600].into()
}

/// Asserts that a job gives the array or string at `input` on `output` without copying it.
#[track_caller]
pub(crate) fn check_in_place(native: &Native, inputs: &str, input: usize, output: usize) {
    let address = |value: &Value| match value {
        Value::String(text) => text.as_ptr().addr(),
        _ => value.as_array().unwrap().as_ptr().addr(),
    };
    let mut inputs = values(inputs);
    let before = address(&inputs[input]);
    let mut row = vec![None; native.signature.outputs.len()];
    let (slots, mut notes) = (SlotMap::identity(), Notes::default());
    (native.run)(&mut inputs, &mut Outputs::new(&mut row, &slots, &mut notes)).unwrap();
    assert_eq!(address(row[output].as_ref().unwrap()), before);
}
