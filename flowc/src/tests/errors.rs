//! What refusals look like.

use insta::assert_snapshot;

use super::*;

#[test]
fn all_faults_come_at_once_and_none_echoes() {
    assert_snapshot!(
        root(
            r#"flow = "root"
descripton = "many faults"

[[process]]
source = "context://stdio/readline"

[[process]]
source = "lib://flowstdlib/math/mutliply"

[[process]]
source = "lib://flowstdlib/math/add"
inptu.i1 = { once = 1 }

[[process]]
source = "lib://flowstdlib/math/divide"

[[process]]
source = "lib://flowstdlib/math/sqrt"

[[process]]
source = "context://stdio/stdout"

[[connection]]
from = "readline/jsno"
to = ["multiply/i1", "add/i2"]

[[connection]]
from = "readline/string"
to = "divide/dividend"

[[connection]]
from = "add"
to = "sqtr"

[[connection]]
from = "multiply"
to = "stdout"
"#
        )
        .refusal()
    );
}

#[test]
fn faults_in_keys() {
    assert_snapshot!(
        root(
            r#"flow = 1
colour = "red"
[[input]]
name = "a"
type = ["number", "array/strng", "number/string"]
kind = "paramter"
[[input]]
name = "a"
[output]
name = "b"
[[process]]
alias = "p"
input.a = 5
input.b = { once = 1, always = 2 }
[[connection]]
from = "p"
"#
        )
        .refusal()
    );
}

#[test]
fn faults_in_routes() {
    let flow = filter()
        .process("add", ADD)
        .process("flip", "lib://flowstdlib/control/index_f")
        .once("vlaue", "1");
    let flow = flow.connect(
        "read/json > add add/i1/0 read//x, print > print, read/string/0 > print, add/i3 > print,
         flip/selected_valeu > print, output/x > input/x, input/x > nowhere",
    );
    assert_snapshot!(root(flow).refusal());
}

#[test]
fn faults_in_aliases() {
    let flow =
        filter().process("print", STDOUT).process("input", TO_JSON).connect("read > print input");
    assert_snapshot!(root(flow).refusal());
}

#[test]
fn faults_in_initializers() {
    let pick = Flow::new("pick").input("in").output("out").connect("input/in/5 > output");
    let flow = filter().process("a", ADD).always("i1", "[]").once("i2", "[1, 'two']");
    let flow = flow.process("b", ADD).always("i1", "1").process("pick", "pick").once("in", "[1]");
    let flow = flow.connect("a > b/i1, pick > b/i2, b > print");
    assert_snapshot!(root(flow).file("pick.toml", pick).refusal());
}

#[test]
fn faults_across_ports() {
    let sub = Flow::new("sub").input("text").input("unfed").output("idle").process("add", ADD);
    let sub = sub.connect("input/text > add/i1, input/unfed > add/i2, input/text/0 > add/i1");
    let flow = filter().process("sub", "sub").connect("read/string > sub/text, sub/idle > print");
    assert_snapshot!(root(flow).file("sub.toml", sub).refusal());
}

#[test]
fn a_cycle_of_bare_ports() {
    let wire = Flow::new("wire").input("in").output("out").connect("input > output");
    let flow = filter().process("a", "wire").process("b", "wire").connect("a > b, b > a print");
    assert_snapshot!(root(flow).file("wire.toml", wire).refusal());
}

#[test]
fn a_fault_in_a_definition_is_told_once_however_often_it_is_used() {
    let sub = Flow::new("sub").process("print", STDOUT);
    let flow = Flow::new("root").process("a", "sub").process("b", "./sub.toml");
    root(flow).file("sub.toml", sub).is_refused_for("`print` is neither connected nor initialized");
}

#[test]
fn a_flow_needs_an_effect() {
    root(Flow::new("root").process("read", READLINE)).is_refused_for("no effect on the outside");
}

#[test]
fn always_must_be_alone() {
    let wire = Flow::new("wire").input("in").output("out").connect("input > output");
    let flow =
        filter().once("default", "1").process("w", "wire").always("in", "2").connect("w > print");
    root(flow).file("wire.toml", wire).is_refused_for("also initialized");
    root(
        filter()
            .process("tap", TAP)
            .once("data", "1")
            .once("default", "1")
            .once("control", "true")
            .connect("tap > print"),
    )
    .is_refused_for("initialized twice");
}

#[test]
fn only_so_many_errors_are_drawn() {
    let flow = (0..60).fold(Flow::new("root"), |flow, n| flow.process(&format!("p{n}"), STDOUT));
    let said = root(flow).refusal();
    assert_eq!(said.matches("error: ").count(), 50);
    assert!(said.ends_with("only the first 50 of 60 errors are shown"), "{said}");
}

#[test]
fn a_long_line_is_cut_but_its_column_is_true() {
    let padding = "é".repeat(5000);
    let text = format!(
        r#"{{"flow": "root", "docs": "{padding}", "procss": [], "description": "{padding}"}}"#
    );
    assert_snapshot!(Memory::default().file("root.json", text).refusal());
}

#[test]
fn the_users_text_cannot_steer_the_terminal() {
    let text = "flow: root\nprocess: [{source: \"\\e[2Jx\"}]\n\"\\e[31m\": 1\n";
    let said = Memory::default().file("root.yaml", text).refusal();
    assert!(said.contains(r"\u{1b}[2Jx") && !said.contains('\x1b'), "{said}");
    assert!(!root("flow = \x1b[2J").refusal().contains('\x1b'));
}

#[test]
fn a_newcomers_slips_are_told_what_was_meant() {
    let adding = |from: &str| {
        let flow = filter().process("add", ADD).always("i2", "1");
        root(flow.connect(&format!("{from} > add/i1, add > print")))
    };
    for from in ["read", "read/string", "read.json"] {
        adding(from).is_refused_for("did you mean `read/json`?");
    }
    let flow = filter().process("add", "lib://math/add").connect("read/json > add/i1, add > print");
    root(flow).is_refused_for("did you mean `lib://flowstdlib/math/add`?");
    root(
        r#"format = 1
functions = []"#,
    )
    .is_refused_for("this is a manifest");

    let flow = filter().process("mine", "mine").connect("read/json > mine print");
    let demo = Flow::new("demo").process("print", STDOUT).once("default", "1");
    root(flow).file("mine/root.toml", demo).is_refused_for("a function there is `FOLDER/NAME`");
}
