//! The warnings about streams: totals, held inputs, and inputs that fall out of step.

use super::*;

const FOLD: &str = "lib://flowstdlib/data/fold";

/// A flow with `read` and `print`, after these keys of the root.
fn reading(keys: &str) -> Flow {
    Flow::new("f").with(keys).process("read", READLINE).process("print", STDOUT)
}

impl Flow {
    fn calculating(self, alias: &str, text: &str) -> Flow {
        self.with(&format!("[[process]]\nalias = {alias:?}\nexpr = {text:?}"))
    }

    fn library(self, alias: &str, path: &str) -> Flow {
        self.process(alias, &format!("lib://flowstdlib/{path}"))
    }

    /// Adds one connection with a condition.
    fn connect_if(self, connection: &str, when: &str) -> Flow {
        self.connect(connection).with(&format!("when = {when:?}"))
    }
}

/// Checks that the flow compiles, with one warning that has all of `words`, or none if that is empty.
#[track_caller]
fn warns(files: impl Into<Memory>, words: &[&str]) {
    let (output, said) = files.into().build(".", &Options::default());
    let warnings = said.lines().filter(|line| line.starts_with("warning")).count();
    assert!(output.is_some() && warnings == usize::from(!words.is_empty()), "{said}");
    assert!(words.iter().all(|words| said.contains(words)), "{said}");
}

impl From<Flow> for Memory {
    fn from(flow: Flow) -> Memory {
        root(flow)
    }
}

const UNENDED: &[&str] = &["nothing ends the stream", "use `data/fold`"];

fn maximum(flow: Flow) -> Flow {
    let flow = flow.library("max", "data/max").once("partial", "0");
    flow.connect("max/partial > max/partial, max/result > print")
}

#[test]
fn only_a_written_null_may_end_a_stream() {
    for (text, input, expected) in [
        ("annulled + 1", "annulled", UNENDED),
        ("n + size('null')", "n", UNENDED),
        ("n == null ? 0 : n", "n", UNENDED),
        ("n < 0 ? null : n", "n", &[]),
    ] {
        let flow = maximum(reading("")).calculating("e", text);
        warns(flow.connect(&format!("read/json > e/{input}, e > max/value")), expected);
    }
}

#[test]
fn a_condition_or_a_route_on_the_way_must_let_the_end_through() {
    let flow = maximum(reading("")).library("same", "text/trim").library("size", "data/info");
    let flow = flow.connect("read/string > same, read/eof > same, same > size");
    warns(flow.clone().connect_if("size/rows > max/value", "value > 1"), UNENDED);
    warns(flow.connect_if("size/rows > max/value", "value == null || value > 1"), &[]);
    let flow = maximum(reading("")).library("switch", "control/switch");
    let flow = flow.always("cases", "{ big = 'value > 1' }").connect("read/json > switch/value");
    let ended = flow.clone().connect("read/eof > switch/value");
    warns(flow.connect("switch/big > max/value"), UNENDED);
    warns(ended.clone().connect("switch/big > max/value"), &[]);
    warns(ended.connect("switch/big/price > max/value"), UNENDED);
}

#[test]
fn accumulate_needs_a_null_only_if_it_has_no_chunk_size() {
    for (size, expected) in [("always = 0", UNENDED), ("always = 2", &[])] {
        let flow = reading("").library("all", "data/accumulate").once("partial", "[]");
        let flow = flow.with(&format!("input.chunk_size = {{ {size} }}"));
        warns(
            flow.connect("read/json > all/values, all/partial > all/partial, all/chunk > print"),
            expected,
        );
    }
}

#[test]
fn a_count_has_no_null_either() {
    let flow = maximum(Flow::new("f").process("print", STDOUT)).library("range", "math/range");
    warns(flow.once("range", "[1, 9]").connect("range/number > max/value"), UNENDED);
}

#[test]
fn a_total_is_one_value_and_is_to_be_held() {
    let share = |keys: &str| {
        let flow = reading("").process("sum", FOLD).always("step", "'total + value'");
        let flow = flow.calculating("share", "n / all").with(keys);
        flow.connect("read/json > sum/value share/n, sum > share/all, share > print")
    };
    let advice = &["`share/all` gets one value", r#"add `hold = ["all"]`"#];
    warns(share(""), advice);
    warns(share("").connect("read/eof > sum/value"), advice);
    warns(share("hold = ['all']"), &[]);
    warns(share("hold = ['n']"), &["`share/n` is held, but it gets a stream"]);
    // Each null gives another total.
    let flush = share("").calculating("flush", "line == '' ? null : 0");
    warns(flush.connect("read/string > flush/line, flush > sum/value"), &[]);
}

const OUT_OF_STEP: &str = "`pair/a` and `pair/b` can fall out of step";

fn pairing(keys: &str) -> Flow {
    reading(keys).calculating("pair", "[a, b]").connect("pair > print")
}

#[test]
fn fields_of_a_record_fall_out_of_step_unless_the_flow_is_strict() {
    let fields = "read/json/k > pair/a, read/json/v > pair/b";
    insta::assert_snapshot!(root(pairing("").connect(fields)).build(".", &Options::default()).1);
    warns(pairing("strict = true").connect(fields), &[]);
    warns(pairing("").connect("read/json/k > pair/a pair/b"), &[]);
}

#[test]
fn each_kind_of_drop_is_named() {
    let whole = || pairing("").connect("read/json > pair/a");
    warns(whole().connect("read/string > pair/b"), &[OUT_OF_STEP, "`read` reads is not JSON"]);
    warns(
        whole().connect_if("read/json > pair/b", "value > 1"),
        &[OUT_OF_STEP, "`when` at root.toml:"],
    );
    let through = |flow: Flow| flow.connect("read/json > e/n, e > pair/b");
    warns(through(whole().calculating("e", "n + 1")), &[]);
    let skipping = whole().calculating("e", "n + 1").with("on_error = 'skip'");
    warns(through(skipping), &[OUT_OF_STEP, "when `e` fails"]);
    let tap = whole().process("tap", TAP).connect("read/json > tap/data tap/control, tap > pair/b");
    warns(tap, &[OUT_OF_STEP, "only when `control` is true"]);
    let switch = whole().library("s", "control/switch").always("cases", "{ big = 'value > 1' }");
    warns(
        switch.connect("read/json > s/value, s/big > pair/b"),
        &[OUT_OF_STEP, "`s/big` is missing"],
    );
}

#[test]
fn a_gap_is_followed_through_functions_and_told_once() {
    let flow =
        reading("").library("compare", "math/compare").always("right", "500").process("tap", TAP);
    let flow = flow.connect(
        "read/json/status > compare/left, read/json > tap/data, compare/gte > tap/control",
    );
    let flow = flow
        .calculating("pair", "[a, b]")
        .connect("tap > pair/a, read/json > pair/b, pair > print");
    warns(flow, &["`tap/data` and `tap/control`", "`read/json/status` is missing"]);
}

#[test]
fn the_same_test_on_both_ways_keeps_them_in_step() {
    let both = |second| {
        let flow = pairing("").calculating("e", "n + 1").connect("e > pair/b");
        flow.connect_if("read/json > pair/a", "value > 1").connect_if("read/json > e/n", second)
    };
    warns(both("value > 1"), &[]);
    warns(both("value > 2"), &[OUT_OF_STEP]);
    let taps = |second| {
        let flow = pairing("")
            .calculating("big", "n > 1")
            .process("tap", TAP)
            .library("route", "control/route");
        let flow =
            flow.connect("read/json > big/n tap/data route/data, big > tap/control route/control");
        flow.connect(&format!("tap > pair/a, route/{second} > pair/b"))
    };
    warns(taps("true"), &[]);
    warns(taps("false"), &[OUT_OF_STEP]);
}

#[test]
fn parts_that_are_always_there_drop_nothing() {
    for (text, expected) in [("{'k': n, 'v': 1}", &[][..]), ("n.inner", &[OUT_OF_STEP])] {
        let flow = pairing("").calculating("e", text);
        warns(flow.connect("read/json > e/n, e/k > pair/a, e/v > pair/b"), expected);
    }
    let rows = pairing("").library("csv", "csv/read");
    warns(rows.connect("read/string > csv/line, csv/k > pair/a, csv/v > pair/b"), &[]);
    let whole = Flow::new("f").process("read", "context://stdio/stdin").process("print", STDOUT);
    let whole = whole.calculating("pair", "[a, b]");
    warns(whole.connect("read/json/k > pair/a, read/json/v > pair/b, pair > print"), &[]);
}

#[test]
fn state_and_held_inputs_are_not_paired() {
    let sum = reading("").process("add", ADD).once("i2", "0");
    warns(sum.connect("read/json/n > add/i1, add > add/i2 print"), &[]);
    let held = reading("").calculating("pair", "[a, b]").with("hold = ['b']");
    let held = held.connect("read/json > pair/a, pair > print");
    warns(held.connect_if("read/json > pair/b", "value == 0"), &[]);
}

#[test]
fn parameters_are_paired_at_the_gate_and_afresh_in_each_call() {
    let parameter = |flow: Flow, name| flow.input(name).with("kind = 'parameter'");
    let inner = parameter(parameter(Flow::new("pair"), "a"), "b").output("out").process("add", ADD);
    let inner = inner.connect("input/a/x > add/i1, input/b/y > add/i2, add > output/out");
    let using = |connections| {
        let flow = reading("").process("pair", "pair").connect("pair/out > print");
        root(flow.connect(connections)).file("pair.toml", inner.clone())
    };
    warns(using("read/json > pair/a pair/b"), &[]);
    warns(using("read/json/k > pair/a, read/json/v > pair/b"), &[OUT_OF_STEP]);
}
