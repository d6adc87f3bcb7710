//! MessagePack survives a round trip, and the decoders of `flowcore` and `flowkit` agree.

use std::collections::BTreeMap;

use flowcore::limits::VALUE_DEPTH;
use flowcore::{Packer, Unpacker, Value};
use flowkit::__private::{Infallible, call, reply};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

fn pack(value: &Value, keeps_digits: bool) -> Vec<u8> {
    let mut packer = Packer::default().keeping_digits(keeps_digits);
    packer.value(value);
    std::mem::take(packer.bytes())
}

/// Reads bytes that hold one value and nothing else.
fn unpack(bytes: &[u8]) -> Value {
    let mut unpacker = Unpacker::new(bytes);
    let value = unpacker.value().unwrap();
    assert!(unpacker.rest.is_empty());
    value
}

pub fn check_core(bytes: &[u8]) {
    let mut unpacker = Unpacker::new(bytes);
    let Ok(mut value) = unpacker.value() else { return };
    let used = bytes.len() - unpacker.rest.len();
    assert!(Unpacker::new(&bytes[..used - 1]).value().is_err());
    let packed = pack(&value, true);
    let again = unpack(&packed);
    assert_eq!(again.to_string(), value.to_string());
    assert_eq!(pack(&again, true), packed);
    if value.nesting() <= VALUE_DEPTH {
        assert_eq!(Value::from_json(&value.to_string()).unwrap(), value);
    }
    let plain = unpack(&pack(&value, false));
    value.round_big_integers();
    assert_eq!(plain.to_string(), value.to_string());
}

/// An argument that takes each of the decoder's typed paths.
#[derive(Debug, Deserialize, PartialEq, Serialize)]
enum Typed {
    A,
    B(u8, i64, u64),
    C(Vec<Option<f64>>),
    D(BTreeMap<i32, String>),
    E { a: bool, b: Option<char>, c: Option<i16> },
}

/// Decodes the only argument of a job.
fn argument<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let job = [&[0x91], bytes].concat();
    call(|it: T| it, &mut &job[..]).ok().map(|it| Infallible::into_result(it).ok().unwrap())
}

/// Encodes the only output of a job.
fn output(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    reply(Ok(value), 1, &mut bytes);
    assert_eq!(bytes.remove(0), 1, "the job gave no output");
    bytes
}

pub fn check_kit(bytes: &[u8]) {
    let core = Unpacker::new(bytes).value().ok();
    if let Some(value) = argument::<Value>(bytes) {
        assert_eq!(Some(value.to_string()), core.as_ref().map(Value::to_string));
        assert!(argument::<IgnoredAny>(bytes).is_some());
    }
    let _ = argument::<Typed>(bytes);
    let Some(mut core) = core.filter(|value| value.nesting() <= VALUE_DEPTH) else { return };
    core.round_big_integers();
    let packed = pack(&core, false);
    let value = argument::<Value>(&packed).expect("the kit refused what the host sends");
    assert_eq!(unpack(&output(&value)).to_string(), core.to_string());
    if let Some(typed) = argument::<Typed>(&packed) {
        if let Ok(expected) = serde_json::from_str::<Typed>(&core.to_string()) {
            assert_eq!(typed, expected);
        }
        assert_eq!(argument(&output(&typed)), Some(typed));
    }
}
