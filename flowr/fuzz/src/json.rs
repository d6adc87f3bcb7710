//! JSON agrees with `serde_json`, keeps the digits of integers, and survives being printed.

use std::collections::BTreeMap;

use flowcore::Value;
use serde_json::value::RawValue;

pub fn check(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    // `serde_json` gives a key that starts so a meaning of its own.
    if text.contains("$serde_json") {
        return;
    }
    let theirs = serde_json::from_str::<serde_json::Value>(text);
    let Ok(ours) = Value::from_json(text) else {
        return assert!(theirs.is_err(), "JSON was refused");
    };
    match theirs {
        Ok(_) => agrees(&ours, serde_json::from_str(text).unwrap()),
        // Only deep nesting and half a surrogate pair are taken beyond what it takes.
        Err(error) => {
            serde_json::from_str::<&RawValue>(text).expect("what is not JSON was accepted");
            let is_deep = error.to_string().contains("recursion limit");
            assert!(is_deep || text.contains("\\ud") || text.contains("\\uD"), "{error}");
        }
    }
    let printed = ours.to_string();
    let again = Value::from_json(&printed).unwrap();
    assert_eq!(again, ours);
    assert_eq!(again.to_string(), printed);
}

fn agrees(ours: &Value, theirs: &RawValue) {
    let text = theirs.get();
    if let Some(array) = ours.as_array() {
        let elements: Vec<&RawValue> = serde_json::from_str(text).unwrap();
        assert_eq!(array.len(), elements.len());
        array.iter().zip(elements).for_each(|(ours, theirs)| agrees(ours, theirs));
    } else if let Some(object) = ours.as_object() {
        let fields: BTreeMap<String, &RawValue> = serde_json::from_str(text).unwrap();
        assert_eq!(object.len(), fields.len());
        fields.iter().for_each(|(key, theirs)| agrees(object.get(key).unwrap(), theirs));
    } else if text != "-0" && text.bytes().all(|byte| byte == b'-' || byte.is_ascii_digit()) {
        assert_eq!(ours.to_string(), text);
    } else {
        let scalar: serde_json::Value = serde_json::from_str(text).unwrap();
        assert_eq!(ours.to_string(), scalar.to_string());
    }
}
