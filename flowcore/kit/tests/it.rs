//! Jobs from their bytes to their results, with rmp-serde as the other side.

use std::collections::BTreeMap;

use flowkit::Run;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const ONE_OUTPUT: u64 = 1;
const TWO_OUTPUTS: u64 = 0b11;

/// The result of one job, as the JSON array of its flags and what follows them.
macro_rules! run {
    ($function:expr, $inputs:tt) => {
        run!($function, $inputs, ONE_OUTPUT)
    };
    ($function:expr, $inputs:tt, $wanted:expr) => {{
        let function = $function;
        result_of(json!($inputs), flowkit::__job!(function, $wanted))
    }};
}

fn result_of(inputs: Value, job: impl FnOnce(&mut &[u8], &mut Vec<u8>)) -> Value {
    let bytes = [rmp_serde::to_vec(&inputs).unwrap(), b"next job".to_vec()].concat();
    let (mut input, mut output) = (&bytes[..], b"earlier".to_vec());
    job(&mut input, &mut output);
    assert_eq!(input, b"next job");
    let mut rest = output.strip_prefix(b"earlier").unwrap();
    let next = || (!rest.is_empty()).then(|| rmp_serde::from_read::<_, Value>(&mut rest).unwrap());
    std::iter::from_fn(next).collect()
}

fn same<T>(value: T) -> T {
    value
}

#[derive(Deserialize, Serialize)]
struct Order {
    id: u64,
    note: Option<String>,
    shapes: Vec<Shape>,
}

#[derive(Deserialize, Serialize)]
enum Shape {
    Dot,
    Circle(f64),
    Line(i8, i8),
    Square { side: u8 },
}

#[test]
fn every_format_of_every_value_comes_back() {
    let edges = (0..64).flat_map(|bits| [json!(u64::MAX >> bits), json!(i64::MIN >> bits)]);
    let sized = [0, 15, 16, 31, 32, 255, 256, 65_535, 65_536].map(|length| {
        let object: BTreeMap<_, _> = (0..length).map(|key| (key, key)).collect();
        json!(["x".repeat(length), vec![true; length], object])
    });
    for value in edges.chain(sized).chain([json!([null, false, 2.0, -0.5, "é"]), json!(null)]) {
        assert_eq!(run!(same::<Value>, [value]), json!([1, value]));
    }
}

#[test]
fn numbers_fit_by_value() {
    assert_eq!(run!(same::<u8>, [2.0]), json!([1, 2]));
    assert_eq!(run!(same::<i64>, [i64::MIN as f64]), json!([1, i64::MIN]));
    assert_eq!(run!(same::<i128>, [u64::MAX]), json!([1, u64::MAX]));
    assert_eq!(run!(same::<f64>, [-3]), json!([1, -3.0]));
    assert_eq!(run!(same::<f32>, [0.5]), json!([1, 0.5]));
    let entries = |map: BTreeMap<i8, u8>| Vec::from_iter(map);
    assert_eq!(run!(entries, [{"-1": 2.0, "7": 0}]), json!([1, [[-1, 2], [7, 0]]]));
}

#[test]
fn a_number_that_does_not_fit_fails() {
    let refused = |cause: &str| json!([2, format!("argument 1: expected {cause}")]);
    assert_eq!(run!(same::<u8>, [256]), refused("u8, found 256"));
    assert_eq!(run!(same::<u8>, [-1.0]), refused("u8, found -1"));
    assert_eq!(run!(same::<u8>, ["1"]), refused("u8, found a string"));
    assert_eq!(run!(same::<u8>, [null]), refused("u8, found null"));
    assert_eq!(run!(same::<i32>, [2.5]), refused("i32, found a number with a fraction"));
    let outside = |name| refused(&format!("{name}, found a number outside its range"));
    assert_eq!(run!(same::<u64>, [u64::MAX as f64]), outside("u64"));
    assert_eq!(run!(same::<f32>, [1e300]), outside("f32"));
}

#[test]
fn structs_and_enums_have_the_shapes_of_serde_json() {
    let shapes = json!(["Dot", {"Circle": 0.5}, {"Line": [-1, 1]}, {"Square": {"side": 2}}]);
    assert_eq!(
        run!(same::<Order>, [{"unknown": [{"a": [1]}, 2], "id": 7, "shapes": shapes}]),
        json!([1, {"id": 7, "note": null, "shapes": shapes}])
    );
}

#[test]
fn a_wrong_input_is_named() {
    let second = |_: bool, order: Order| order.id;
    assert_eq!(
        run!(second, [true, {"shapes": ["Dot", {"Square": {"side": []}}], "id": 1}]),
        json!([2, "argument 2, at `shapes/1/Square/side`: expected u8, found an array"])
    );
    assert_eq!(run!(second, [true, {}]), json!([2, "argument 2: missing field `id`"]));
    assert_eq!(
        run!(second, [true]),
        json!([2, "its definition has 1 input(s), but the Rust function takes 2"])
    );
    assert_eq!(
        run!(same::<(u8, u8)>, [[1, 2, 3]]),
        json!([2, "argument 1: expected 2 element(s), found 3"])
    );
}

#[test]
fn arguments_may_borrow_be_null_and_be_many() {
    fn or<'a>(text: Option<&'a str>, other: &'a str) -> &'a str {
        text.unwrap_or(other)
    }
    assert_eq!(run!(or, [null, "b"]), json!([1, "b"]));
    assert_eq!(run!(or, ["a", "b"]), json!([1, "a"]));
    #[rustfmt::skip]
    let ends = |a: u8, _: u8, _: u8, _: u8, _: u8, _: u8, _: u8, _: u8,
        _: u8, _: u8, _: u8, _: u8, _: u8, _: u8, _: u8, z: u8| [a, z];
    assert_eq!(run!(ends, [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 16]), json!([1, [1, 16]]));
}

#[test]
fn what_is_returned_sets_the_flags() {
    assert_eq!(run!(same::<Option<u8>>, [null]), json!([0]));
    assert_eq!(run!(same::<()>, [null]), json!([1, null]));
    assert_eq!(run!(Some::<Option<u8>>, [null]), json!([1, null]));
    assert_eq!(run!(Run::<u8>::Again, [5]), json!([1, 5]));
    assert_eq!(run!(Run::<u8>::Last, [5]), json!([9, 5]));
    assert_eq!(run!(Run::<Option<u8>>::Last, [null]), json!([8]));
    assert_eq!(run!(|n: u8| Some(Run::Last(n)), [5]), json!([9, 5]));
    assert_eq!(run!(Ok::<Option<u8>, String>, [null]), json!([0]));
    assert_eq!(run!(str::parse::<u8>, ["x"]), json!([2, "invalid digit found in string"]));
}

#[test]
fn none_is_absent_only_as_one_of_several_outputs() {
    #[derive(Serialize)]
    struct Outputs {
        absent: Option<u8>,
        null: Option<Option<u8>>,
        order: Order,
    }
    let order = || Order { id: 1, note: None, shapes: Vec::new() };
    let outputs = |(): ()| Some(Outputs { absent: None, null: Some(None), order: order() });
    let order = json!({"id": 1, "note": null, "shapes": []});
    assert_eq!(run!(outputs, [null], TWO_OUTPUTS), json!([1, {"null": null, "order": order}]));
    assert_eq!(run!(outputs, [null]), json!([1, {"absent": null, "null": null, "order": order}]));
}

#[test]
fn a_length_may_differ_from_the_one_announced() {
    #[derive(Deserialize, Serialize)]
    struct Flat {
        #[serde(flatten)]
        fields: BTreeMap<String, Option<u8>>,
    }
    let mut fields: BTreeMap<_, _> = (0..20).map(|key| (key, None)).collect();
    fields.insert(7, Some(1));
    assert_eq!(run!(same::<Flat>, [fields]), json!([1, fields]));
    let outputs = same::<BTreeMap<String, Option<u8>>>;
    assert_eq!(run!(outputs, [fields], TWO_OUTPUTS), json!([1, {"7": 1}]));
}

#[test]
fn an_output_that_is_no_json_value_fails() {
    let refused = |cause: &str| json!([2, format!("its output{cause}")]);
    let roots = |n: f64| BTreeMap::from([("roots", [1.0, n.sqrt()])]);
    assert_eq!(run!(roots, [-1]), refused(", at `roots/1`: a number is NaN"));
    assert_eq!(run!(|n: i128| n - 1, [i64::MIN]), refused(": an integer needs more than 64 bits"));
    assert_eq!(
        run!(|key: bool| BTreeMap::from([(key, 1)]), [true]),
        refused(": a map's key must be a string or an integer")
    );
    assert_eq!(
        run!(|n: u8| [Run::Last(n)], [1]),
        refused(", at `0`: `Run::Last` must hold the whole output, not a part of it")
    );
    assert_eq!(
        run!(|n: u8| Some(Err::<u8, u8>(n)), [1]),
        refused(": `Result` must be outermost, as in `Result<Option<T>, E>`")
    );
}
