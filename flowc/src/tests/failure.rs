//! Failure policies, and the connections that carry failures.

use flowcore::manifest::{OnError, Retry};
use insta::assert_snapshot;

use super::*;

const FAIL: &str = "outcome = 'fail'";
const ALWAYS: &str = "outcome = 'always'";
const SQRT: &str = "lib://flowstdlib/math/sqrt";

fn policies(manifest: &Manifest) -> Vec<(&str, OnError)> {
    let functions = manifest.functions.iter();
    functions.filter_map(|one| Some((one.path.as_str(), one.settings.on_error?))).collect()
}

#[test]
fn a_fail_connection_handles_the_failure_even_if_it_is_pruned() {
    let flow = filter().process("root", SQRT).with("on_error = 'skip'").process("idle", TO_JSON);
    let flow = flow.connect("read/json > root, root > print, root/error > idle").with(FAIL);
    let manifest = root(flow).build(".", &Options::default()).0.unwrap().manifest;
    assert_eq!(connections(&manifest), ["read:json > root", "root > print"]);
    assert_eq!(policies(&manifest), [("root", OnError::Handled)]);
}

#[test]
fn an_always_connection_is_two_and_either_may_fit() {
    let inner = Flow::new("inner").input("in").process("take", "take").connect("input/in > take");
    let inner = inner.process("print", STDOUT).connect("take > print");
    let flow = filter().process("add", ADD).always("i2", "1").process("inner", "inner");
    let flow = flow.connect("read/json > add/i1 print, add > inner").with(ALWAYS);
    let taking = |kind: &str| {
        let take =
            format!("function='take'\nsource='host://take'\n[[input]]\ntype='{kind}'\n[[output]]");
        root(flow.clone()).file("inner.toml", inner.clone()).file("take.toml", take)
    };
    for kind in ["number", "object"] {
        let all = connections(&taking(kind).manifest());
        assert_eq!(all[2..4], ["add > inner/take", "add! > inner/take"]);
    }
    taking("string").is_refused_for("takes string, but is sent number");
}

#[test]
fn a_sub_flow_gives_the_failures_that_are_not_handled_inside() {
    let inner = Flow::new("inner").input("in").output("out").process("plain", SQRT);
    let inner = inner.process("stops", SQRT).with("on_error = 'stop'");
    let inner = inner.connect("input/in > plain stops, plain > output/out, stops > output/out");
    let outer = Flow::new("outer").input("in").output("out").process("deep", "inner");
    let outer = outer.process("quiet", "inner").with("on_error = 'skip'").process("own", SQRT);
    let outer = outer.connect("input/in > deep quiet own, deep > output/out, quiet > output/out");
    let outer = outer.connect("own > output/out").with(FAIL);
    let flow = filter().process("o", "outer").with("on_error = 'skip'");
    let flow = flow.connect("read/json > o, o > print, o/inputs/default > print").with(FAIL);
    let manifest = root(flow).file("outer.toml", outer).file("inner.toml", inner).manifest();
    let mut failures = connections(&manifest);
    failures.retain(|line| line.contains('!'));
    assert_eq!(
        failures,
        [
            "o/deep/plain!/inputs/default > print",
            "o/deep/stops!/inputs/default > print",
            "o/quiet/stops!/inputs/default > print",
            "o/own! > print"
        ]
    );
    let mut unhandled = policies(&manifest);
    unhandled.retain(|(_, policy)| *policy != OnError::Handled);
    assert_eq!(unhandled, [("o/quiet/plain", OnError::Skip)]);
}

#[test]
fn a_built_in_flow_fails_and_waits_as_one_function() {
    let flow = filter().process("range", "lib://flowstdlib/math/range").with("delay = '1s'");
    let flow = flow.connect("read/json > range, range > print, range/error > print").with(FAIL);
    let manifest = root(flow).manifest();
    let all = connections(&manifest);
    for line in ["range/bounds!/error > print", "range/advance!/error > print"] {
        assert!(all.iter().any(|one| one == line), "{all:?}");
    }
    let delayed = manifest.functions.iter().filter(|one| one.settings.delay_micros.is_some());
    assert_eq!(Vec::from_iter(delayed.map(|one| &one.path)), ["range/advance"]);
}

#[test]
fn a_gate_leaves_a_wrong_kind_to_the_function_that_may_fail() {
    let types = |keys: &str| {
        let flow = filter().process("count", "lib://flowstdlib/math/sequence").with(keys);
        let flow = flow.always("start", "1").always("step", "1");
        let manifest =
            root(flow.connect("read/json > count/limit, count/number > print")).manifest();
        manifest.functions[2].inputs[1].types.clone()
    };
    let (strict, lenient) = (types(""), types("on_error = 'skip'"));
    assert!(!strict.admits(&"text".into()) && lenient.admits(&"text".into()));
    assert_eq!(strict.shape(), lenient.shape());
}

#[test]
fn a_failure_that_is_fed_back_is_a_loop() {
    let inner = Flow::new("inner").input("in").output("out").process("root", SQRT);
    let inner = inner.connect("input/in > root, root > output/out");
    let gates = |to: &str| {
        let outer = Flow::new("outer").input("in").output("out").process("try", "inner");
        let outer =
            outer.connect(&format!("input/in > try, try > output/out, try/attempts > {to}"));
        let flow = filter().process("outer", "outer").connect("read/json > outer, outer > print");
        let files = root(flow).file("outer.toml", outer.with(FAIL));
        files.file("inner.toml", inner.clone()).manifest().gates.len()
    };
    assert_eq!((gates("output/out"), gates("try")), (0, 1));
}

#[test]
fn absent_fields_of_retry_take_defaults_that_give_way() {
    let retry = |fields: &str| {
        let flow = filter().with(&format!("retry = {{ {fields} }}")).connect("read > print");
        root(flow).manifest().functions[1].settings.retry.unwrap()
    };
    assert_eq!(retry("max = 5, jitter = 0"), Retry { max: 5, jitter: 0.0, ..Retry::default() });
    assert_eq!(retry("initial_delay = '1min'").max_delay_micros, 60_000_000);
    assert_eq!(retry("max_delay = '1ms'").initial_delay_micros, 1000);
}

#[test]
fn faults_in_policies() {
    let keys = "on_error = 'skp'\nmax_parallel = 0\ndelay = 5\nretry.max = -1\nretry.jiter = 2\n\
                retry.multiplier = 0.5\nretry.initial_delay = '2s'\nretry.max_delay = '1s'";
    let flow = filter().with(keys).connect("read > print").with("outcome = 'failure'");
    assert_snapshot!(root(flow).refusal());
}

#[test]
fn faults_in_fail_connections() {
    let inner = Flow::new("inner").input("in").process("print", STDOUT).with("on_error = 'skip'");
    let inner = inner.connect("input/in > print, input/in > print").with(FAIL);
    let mut flow = filter().process("add", ADD).process("inner", "inner").process("log", STDOUT);
    flow = flow.connect("read/json > add/i1 add/i2 inner");
    for wrong in ["add/eror > print", "add/inputs/i3 > print", "add/error > add/i1", "inner > log"]
    {
        flow = flow.connect(wrong).with(FAIL);
    }
    assert_snapshot!(root(flow).file("inner.toml", inner).refusal());
}
