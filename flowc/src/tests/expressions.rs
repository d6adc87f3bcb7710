//! `when`, `expr`, and the expressions in initializers.

use flowcore::manifest::Implementation;
use insta::assert_snapshot;

use super::*;

const SWITCH: &str = "lib://flowstdlib/control/switch";

/// Prints the field `n` of its input, if that is more than 1.
fn picky() -> Flow {
    let flow = Flow::new("picky").input("in").process("print", STDOUT);
    flow.connect("input/in/n > print").with("when = 'value > 1'")
}

#[test]
fn conditions_gather_through_ports() {
    let flow = Flow::new("root").process("read", READLINE).process("picky", "picky");
    let flow = flow.connect("read/json/order > picky").with("when = 'value.paid'");
    let manifest = root(flow).file("picky.toml", picky()).manifest();
    let conditions = manifest.connections[0].conditions.iter();
    assert_eq!(
        Vec::from_iter(conditions.map(|one| (&*one.when, one.steps, &*one.position))),
        [("value.paid", 1, "root.toml:11:8"), ("value > 1", 2, "picky.toml:10:8")]
    );
}

#[test]
fn an_initializer_is_tested_while_compiling() {
    let given = |value| {
        let flow = Flow::new("root").process("picky", "picky").once("in", value);
        root(flow).file("picky.toml", picky())
    };
    assert_eq!(initializers(&given("{ n = 2 }").manifest()), ["picky/print once 2"]);
    given("{ n = 1 }").is_refused_for("does not get past the `when` on the way to `print`");
    given("{ n = 'two' }").is_refused_for("this `when` cannot test an initializer");
}

#[test]
fn the_variables_of_an_expr_are_its_inputs() {
    let flow = filter().with("[[process]]\nexpr = 'price * count + price'").always("count", "2");
    let manifest = root(flow.connect("read/json > expr/price, expr/total > print")).manifest();
    let expr = &manifest.functions[2];
    assert_eq!(expr.implementation, Implementation::Expr("price * count + price".into()));
    assert_eq!(Vec::from_iter(expr.inputs.iter().map(|input| &input.name)), ["price", "count"]);
    assert_eq!(connections(&manifest), ["read:json > expr.price", "expr/total > print"]);
    root(filter().with("expr = 'x'")).is_refused_for("`source` or `expr`, not both");
}

#[test]
fn the_default_of_a_switch_is_a_case_and_not_its_first_input() {
    let flow = filter().process("switch", SWITCH).always("cases", "{ big = 'value > 9' }");
    let flow = flow.connect("read/json > switch/value, switch/big > print, switch/default > print");
    assert_eq!(
        connections(&root(flow).manifest())[1..],
        ["switch/big > print", "switch/default > print"]
    );
}

#[test]
fn faults_in_expressions() {
    let flow = filter().with("[[process]]\nexpr = 'price * * 2'");
    let flow = flow.with("[[process]]\nalias = 'constant'\nexpr = '1 + 2'");
    let flow = flow.process("switch", SWITCH).always("cases", "{ big = 'valu > 9' }");
    let flow = flow.process("other", SWITCH).always("cases", "{ all = 'true' }");
    let flow = flow.connect("read/json > expr/price switch/value other/value, switch/bgi > print");
    let flow = flow.connect("read/json > print").with(r#"when = "value == \"a\" || total > 1""#);
    assert_snapshot!(root(flow).refusal());
}
