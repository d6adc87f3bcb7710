//! Routes that could mean an input or a part of the result, and the spelling for each meaning.

use insta::assert_snapshot;

use super::*;

const HTTP: &str = "context://net/http";

fn expression(text: &str) -> Flow {
    filter().with(&format!("[[process]]\nalias = 'p'\nexpr = {text:?}"))
}

fn sum() -> Flow {
    expression("{'total': total + n}").once("total", "0").connect("read/json > p/n")
}

fn strict(flow: Flow) -> Flow {
    Flow(format!("strict = true\n{}", flow.0))
}

fn is_warned_of(files: &Memory) -> bool {
    let (output, said) = files.build(".", &Options::default());
    assert!(output.is_some(), "{said}");
    said.contains("could mean either")
}

/// What is sent to `print`.
fn printed(flow: Flow) -> Vec<String> {
    let lines = connections(&root(strict(flow)).manifest()).into_iter();
    lines.filter_map(|line| line.strip_suffix(" > print").map(String::from)).collect()
}

#[test]
fn the_warning_gives_both_spellings_and_the_meaning_stays() {
    let flow = sum().process("http", HTTP).connect("read/string > http/url");
    let flow = flow.connect("p/total > print, http/headers/etag > print");
    let (output, said) = root(flow).build(".", &Options::default());
    assert_snapshot!(said);
    let sent = connections(&output.unwrap().manifest);
    assert_eq!(sent[2..], ["p.total > print", "http:headers/etag > print"]);
}

#[test]
fn a_strict_root_refuses_it_in_a_sub_flow_too() {
    root(strict(sum().connect("p/total > print"))).is_refused_for("`p/total` could mean either");
    root(strict(Flow::new("root").process("part", "part")))
        .file("part.toml", sum().connect("p/total > print"))
        .is_refused_for("`p/total` could mean either");
}

#[test]
fn each_meaning_has_a_spelling() {
    let flow = sum().connect("p/input:total > print, p/output:total/0 > print p/input:total");
    assert_eq!(printed(flow), ["p.total", "p/total/0"]);
    let http = filter().process("http", HTTP).connect("read/string > http/url");
    let flow = http.clone().connect("http/input:headers/a > print, http/output:headers/a > print");
    assert_eq!(printed(flow), ["http.headers/a", "http:headers/a"]);
    root(http.clone().connect("http/input:header > print")).is_refused_for("mean `headers`?");
    root(http.clone().connect("http/output:url > print")).is_refused_for("no output `url`");
    root(http.connect("read/json > http/output:json print")).is_refused_for("cannot end at");
}

#[test]
fn the_spellings_work_with_each() {
    let http = filter().process("http", HTTP).with("each = 'url'");
    let http = http.connect("read/json > http/input:url http/input:headers");
    let flow = http.clone().connect("http/input:headers > print, http/output:headers/0 > print");
    let sent = printed(flow);
    assert!(sent.len() == 2 && sent[0] == "read:json" && sent[1].ends_with("/0"), "{sent:?}");
    assert!(is_warned_of(&root(http.connect("http/headers > print"))));
}

#[test]
fn an_expression_is_judged_by_what_it_can_give() {
    let warns =
        |text| is_warned_of(&root(expression(text).connect("read/json > p/a, p/a > print")));
    for text in ["a", "a.b", "a[0]", "{'a': a + 1}", "{a: 1}", "a > 0 ? {'a': a} : 0"] {
        assert!(warns(text), "{text}");
    }
    for text in ["a + '/x'", "[a]", "size(a)", "{'b': a}", "{'a': a, 'b': 1}", "a > 0 ? 1 : a * 2"]
    {
        assert!(!warns(text), "{text}");
    }
}

#[test]
fn a_number_an_echo_and_a_next_state_raise_no_alarm() {
    let warns = |source: &str, inputs: &str, route: &str| {
        let flow = filter().process("p", source);
        is_warned_of(&root(flow.connect(&format!("read/json > {inputs}, p/{route} > print"))))
    };
    let library = |path| format!("lib://flowstdlib/{path}");
    assert!(warns(TAP, "p/data p/control", "data"));
    assert!(!warns(ADD, "p/i1 p/i2", "i2"));
    assert!(!warns("context://file/file_read", "p/path", "path"));
    assert!(!warns(&library("data/array_get"), "p/array p/index", "array"));
    assert!(!warns(&library("data/accumulate"), "p/values p/partial p/chunk_size", "partial"));
    assert!(!warns(&library("control/switch"), "p/value p/cases", "default"));
}

#[test]
fn a_sub_flows_output_differs_from_its_input_unless_it_is_a_wire() {
    let warns = |route: &str| {
        let part = Flow::new("part").input("x").output("x").connect(&format!("{route} > output/x"));
        let flow = filter().process("p", "part").connect("read/json > p/x, p/x > print");
        is_warned_of(&root(flow).file("part.toml", part))
    };
    assert!(warns("input/x/0") && !warns("input/x"));
}
