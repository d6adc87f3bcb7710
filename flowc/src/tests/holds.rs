//! Where `hold` ends up, and what it refuses.

use super::*;

const FOLD: &str = "lib://flowstdlib/data/fold";
const SEQUENCE: &str = "lib://flowstdlib/math/sequence";
/// These flows feed every input from one reader, which draws this warning.
const STREAM: &str = "is held, but it gets a stream";

fn held(files: &Memory) -> Vec<String> {
    let manifest = files.manifest_despite(STREAM);
    let mut names = Vec::new();
    for (index, function) in manifest.functions.iter().enumerate() {
        let inputs = (0..function.inputs.len()).filter(|input| function.inputs[*input].hold);
        names.extend(inputs.map(|input| input_name(&manifest, index, input)));
    }
    names
}

fn adder(hold: &str) -> Flow {
    filter().process("add", ADD).with(&format!("hold = {hold}"))
}

/// The start of a sub-flow with the inputs `x` and `base`.
fn part() -> Flow {
    Flow::new("part").input("x").input("base").output("out").process("add", ADD)
}

/// A root that feeds both inputs of the sub-flow, and holds `base`.
fn holding_base(part: Flow) -> Memory {
    let flow = filter().process("part", "part").with("hold = 'base'");
    root(flow.connect("read/json > part/x part/base, part > print")).file("part.toml", part)
}

#[test]
fn a_function_holds_the_inputs_that_are_named() {
    let wired = |flow: Flow| root(flow.connect("read/json > add/i1 add/i2, add > print"));
    assert_eq!(held(&wired(adder("['i2']"))), ["add.i2"]);
    assert_eq!(held(&wired(adder("'default'"))), ["add.i1"]);
    assert!(held(&wired(adder("[]"))).is_empty());
    let once = adder("'i2'").once("i2", "3").connect("read/json > add/i1, add > print");
    assert_eq!(held(&root(once)), ["add.i2"]);
    wired(adder("'i22'")).is_refused_for("did you mean `i2`?");
    wired(adder("true")).is_refused_for("expected a string, found a boolean");
}

#[test]
fn a_constant_or_a_loop_cannot_be_held() {
    let wired = |flow: Flow| root(flow.connect("read/json > add/i1, add > print"));
    wired(adder("'i2'").always("i2", "3")).is_refused_for("`i2` has `always`");
    let looped = adder("'i2'").once("i2", "3");
    wired(looped.clone().connect("add/i2 > add/i2")).is_refused_for("feeds it back");
    let wire = Flow::new("wire").input("in").output("out").connect("input > output");
    wired(looped.process("wire", "wire").connect("add > wire, wire > add/i2"))
        .file("wire.toml", wire)
        .is_refused_for("feeds it back");
    let fold = filter().process("fold", FOLD).always("step", "'value'").with("hold = 'initial'");
    let fold = fold.connect("read/json > fold/value, fold > print");
    root(fold.clone()).is_refused_for("`initial` has `always`");
    root(fold.connect("fold > fold/initial")).is_refused_for("feeds it back");
    let prompt = Flow::new("root").process("read", READLINE).with("hold = 'prompt'");
    root(prompt.process("print", STDOUT).connect("read/json > print"))
        .is_refused_for("nothing sends to it");
}

#[test]
fn something_must_pace_the_process() {
    let both = adder("['i1', 'i2']").connect("read/json > add/i1 add/i2, add > print");
    root(both).is_refused_for("would run for ever");
    let other = adder("'i1'").always("i2", "1").connect("read/json > add/i1, add > print");
    root(other).is_refused_for("would run for ever");
    let count = filter().process("count", SEQUENCE).with("hold = ['start', 'limit']");
    let count = count.always("step", "1").connect("read/json > count/start count/limit");
    root(count.connect("count/number > print")).is_refused_for("would run for ever");

    let source = |source: &str| {
        let flow = Flow::new("root").process("in", source).with("hold = 'default'");
        root(flow.once("default", "'1s'").process("print", STDOUT).connect("in > print"))
    };
    assert_eq!(held(&source(READLINE)), ["in.prompt"]);
    assert_eq!(held(&source("context://time/tick")), ["in.interval"]);
    source("context://file/read_lines").is_refused_for("would run for ever");
}

#[test]
fn a_parameter_is_held_at_the_gate() {
    let count = filter().process("count", SEQUENCE).with("hold = 'start'").always("step", "1");
    let count = count.connect("read/json > count/start count/limit, count/number > print");
    assert_eq!(held(&root(count)), ["count.start"]);
    // The stream paces the calls, though the gate has no queued input.
    let fold = filter().process("fold", FOLD).always("step", "'value'").with("hold = 'initial'");
    let fold = fold.connect("read/json > fold/value fold/initial, fold > print");
    assert!(held(&root(fold)).contains(&"fold.initial".into()));
}

#[test]
fn a_stream_port_holds_what_it_feeds_and_gets_no_gate() {
    let direct = part().connect("input/x > add/i1, input/base/0 > add/i2, add > output");
    assert_eq!(held(&holding_base(direct.clone())), ["part/add.i2"]);
    assert!(holding_base(direct.clone()).manifest_despite(STREAM).gates.is_empty());
    holding_base(direct.connect("input/x > add/i2"))
        .is_refused_for("leads to `part/add/i2`, which has another feed");
}

#[test]
fn a_function_of_held_ports_alone_runs_once_and_its_results_are_held() {
    let chain = part().process("twice", ADD).process("next", ADD).always("i2", "1");
    let chain = chain.connect("input/base > twice/i1 twice/i2, twice > next/i1, next > add/i2");
    let chain = chain.connect("input/x > add/i1, add > output");
    assert_eq!(held(&holding_base(chain.clone())), ["part/add.i2"]);
    holding_base(chain.clone().connect("input/x > add/i2")).is_refused_for("has another feed");
    // The root's `print` gets one more value, and is not held.
    assert_eq!(held(&holding_base(chain.connect("next > output"))), ["part/add.i2"]);
}

#[test]
fn an_effect_or_a_gate_of_held_ports_alone_runs_once() {
    let flow = part().always("i2", "1").process("log", STDOUT).process("count", SEQUENCE);
    let flow = flow.always("start", "1").always("step", "1");
    let flow = flow.connect("input/base > log count/limit, input/x > add/i1");
    let held = held(&holding_base(flow.connect("add > output, count/number > output")));
    assert!(held.iter().all(|name| name.starts_with("part/count/")), "{held:?}");
}

#[test]
fn an_always_from_outside_takes_the_place_of_a_hold_inside() {
    let inner = part().with("hold = 'i2'");
    let inner = inner.connect("input/x > add/i1, input/base > add/i2, add > output");
    let given = |value| {
        let flow = filter().process("part", "part").always("base", value);
        root(flow.connect("read/json > part/x, part > print")).file("part.toml", inner.clone())
    };
    assert!(held(&given("3")).is_empty());
    assert_eq!(initializers(&given("3").manifest()), ["part/add.i2 always 3"]);
    given("[3, 4]").is_refused_for("gives it 2 values");
}

#[test]
fn with_each_a_held_input_serves_every_array() {
    let wired = |hold| {
        root(adder(hold).with("each = 'i1'").connect("read/json > add/i1 add/i2, add > print"))
    };
    assert!(held(&wired("'i2'")).contains(&"add/(each).i2".into()));
    wired("'default'").is_refused_for("the input of `each`");
}
