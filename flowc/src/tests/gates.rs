//! Parameters, bodies and stream inputs.

use super::*;

/// A sub-flow with the inputs `a` and `b`.
fn sub() -> Flow {
    Flow::new("sub").input("a").input("b").output("out")
}

fn using(sub: Flow) -> Memory {
    let flow = filter().process("sub", "sub").connect("read/json > sub/a sub/b, sub/out > print");
    let lanes = Flow::new("lanes").input("a").input("b").output("a").output("b");
    root(flow)
        .file("sub.toml", sub)
        .file("lanes.toml", lanes.clone().connect("input/a > output/a, input/b > output/b"))
        .file("merge.toml", lanes.connect("input/a > output/a, input/b > output/a"))
        .file("sum.toml", sum())
}

/// Adds up `b`, starting from `a`.
fn sum() -> Flow {
    sub().process("add", ADD).connect("input/a > add/i1, input/b > add/i2, add > add/i1 output")
}

/// Each as `path(parameters) body | stream inputs`.
fn gates(manifest: &Manifest) -> Vec<String> {
    let lines = manifest.gates.iter().map(|gate| {
        let function = &manifest.functions[gate.function];
        let parameters: Vec<_> = function.inputs.iter().map(|input| &*input.name).collect();
        let body: Vec<_> =
            gate.body.iter().map(|index| &*manifest.functions[*index].path).collect();
        let streams = gate
            .stream_inputs
            .iter()
            .map(|(f, input)| format!(" {}", input_name(manifest, *f, *input)));
        let streams: String = streams.collect();
        format!("{}({}) {} |{streams}", function.path, parameters.join(" "), body.join(" "))
    });
    lines.collect()
}

#[track_caller]
fn assert_gates(sub: Flow, expected: &[&str]) {
    assert_eq!(gates(&using(sub).manifest()), expected);
}

#[test]
fn an_input_that_seeds_a_loop_is_a_parameter() {
    let manifest = using(sum()).manifest();
    assert_eq!(gates(&manifest), ["sub(a) sub/add | sub/add.i2"]);
    assert_eq!(
        connections(&manifest)[..3],
        ["read:json > sub.a", "read:json > sub/add.i2", "sub.a > sub/add.i1"]
    );
}

#[test]
fn with_no_loop_there_is_no_gate() {
    assert_gates(
        sub().process("add", ADD).connect("input/a > add/i1, input/b > add/i2, add > output"),
        &[],
    );
}

#[test]
fn a_seed_may_pass_functions_before_the_loop_and_a_stream_has_its_own_side() {
    let flow = sub().process("seed", TO_JSON).process("side", TO_JSON).process("add", ADD);
    let flow = flow.connect(
        "input/a > seed, seed > add/i1, input/b > side, side > add/i2, add > add/i1 output",
    );
    assert_gates(flow, &["sub(a) sub/seed sub/add | sub/add.i2"]);
}

#[test]
fn a_seed_does_not_pass_a_function_that_is_after_a_loop() {
    let flow = sub().process("first", ADD).always("i2", "1").process("after", ADD);
    let flow = flow.process("second", ADD).always("i2", "1").connect(
        "input/a > first/i1, first > first/i1 after/i1, input/b > after/i2, after > second/i1,
         second > second/i1 output",
    );
    assert_gates(flow, &["sub(a) sub/first sub/after sub/second | sub/after.i2"]);
}

#[test]
fn a_nested_flows_loop_does_not_count_but_a_loop_around_it_does() {
    let flow =
        sub().process("sum", "sum").connect("input/a > sum/a, input/b > sum/b, sum > output");
    assert_gates(flow.clone(), &["sub/sum(a) sub/sum/add | sub/sum/add.i2"]);
    assert_gates(
        flow.connect("sum > sum/a"),
        &["sub(a) sub/sum sub/sum/add | sub/sum/add.i2", "sub/sum(a) sub/sum/add | sub/sum/add.i2"],
    );
}

#[test]
fn nested_wiring_neither_invents_nor_hides_a_loop() {
    let flow = |wiring| sub().process("w", wiring).process("add", ADD).connect("input/b > add/i2");
    assert_gates(
        flow("lanes").connect("input/a > w/a add/i1, w/a > add/i1, add > w/b, w/b > output"),
        &[],
    );
    assert_gates(
        flow("merge").connect("input/a > w/a, w/output:a > add/i1, add > w/b output"),
        &["sub(a) sub/add | sub/add.i2"],
    );
}

#[test]
fn a_seed_may_meet_its_loop_inside_a_nested_flow() {
    let step = sub()
        .process("add", ADD)
        .always("i2", "1")
        .connect("input/a > add/i1, input/b > add/i1, add > output");
    let flow = sub().process("step", "step").connect("input/a > step/a, step > step/b output");
    assert_eq!(gates(&using(flow).file("step.toml", step).manifest()), ["sub(a) sub/step/add |"]);
}

#[test]
fn kind_overrides_what_is_inferred() {
    let text = sum().0.replace("name = \"a\"", "name = 'a'\nkind = 'stream'");
    assert_gates(Flow(text.clone()), &[]);
    let text = text.replace("name = \"b\"", "name = 'b'\nkind = 'parameter'");
    assert_gates(Flow(text), &["sub(b) sub/add | sub/add.i1"]);
}

#[test]
fn a_source_inside_is_on_the_stream_side() {
    let flow = sub().process("lines", READLINE).process("add", ADD);
    let flow = flow.connect("input/a > add/i1, lines/json > add/i2, add > add/i1 output");
    assert_gates(flow, &["sub(a) sub/add | sub/add.i2"]);
}

#[test]
fn a_value_that_leaves_and_comes_back_is_a_stream() {
    let flow = filter().process("sub", "sum").connect("read/json > sub/a, sub > sub/b print");
    assert_eq!(
        gates(&root(flow).file("sum.toml", sum()).manifest_despite("nothing starts the loop")),
        ["sub(a) sub/add | sub/add.i2"]
    );
}

#[test]
fn a_nested_body_goes_where_its_gate_goes() {
    let outer = |feed: Flow| {
        feed.process("own", "sum").always("b", "1").connect("input/a > own/a, own > own/a output")
    };
    let in_body =
        outer(sub().process("sum", "sum").once("a", "0").connect("input/b > sum/b, sum > output"));
    let expected = "sub(a) sub/sum sub/sum/add sub/own sub/own/add | sub/sum/add.i2";
    assert_eq!(gates(&using(in_body).manifest())[0], expected);
    let on_side = outer(
        sub().process("sum", "sum").always("b", "1").connect("input/b > sum/a, sum > output"),
    );
    assert_eq!(gates(&using(on_side).manifest())[0], "sub(a) sub/own sub/own/add |");
}

#[test]
fn a_once_belongs_to_the_innermost_gate_around_where_it_is_written() {
    let inner = Flow(sum().0.replace("math/add\"", "math/add\"\ninput.i2 = { once = 1 }"));
    let middle = Flow::new("middle").input("n").with("kind = 'parameter'").output("out");
    let middle = middle
        .process("sum", "sum")
        .once("a", "2")
        .once("b", "3")
        .connect("input > sum/b, sum > output");
    let flow = filter().process("mid", "middle").once("n", "4").connect("mid > print");
    let manifest = root(flow).file("middle.toml", middle).file("sum.toml", inner).manifest();
    let expected = [
        "mid.n once 4",
        "mid/sum.a once 2 @mid",
        "mid/sum/add.i2 once 1 @mid/sum",
        "mid/sum/add.i2 once 3 @mid",
    ];
    assert_eq!(initializers(&manifest), expected);
}

#[test]
fn a_gate_stays_for_a_body_that_it_sends_nothing() {
    let greet = Flow::new("greet")
        .input("go")
        .with("kind = 'parameter'")
        .process("say", STDOUT)
        .once("default", "1");
    let flow = Flow::new("root")
        .process("read", READLINE)
        .process("greet", "greet")
        .connect("read/json > greet");
    assert_eq!(gates(&root(flow).file("greet.toml", greet).manifest()), ["greet(go) greet/say |"]);
}

#[test]
fn types_are_checked_through_a_gate() {
    let flow =
        |feed: Flow| root(feed.always("b", "1").connect("sum > print")).file("sum.toml", sum());
    flow(filter().connect("read/string > sum/a").process("sum", "sum"))
        .is_refused_for("takes number, but is sent string");
    flow(filter().process("sum", "sum").once("a", "'x'"))
        .is_refused_for("takes number, but is given \"x\"");
}
