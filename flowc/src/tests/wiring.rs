//! Routes, initializers and pruning.

use super::*;

fn wire(connections: &str) -> Flow {
    Flow::new("wire").input("in").output("out").connect(connections)
}

#[test]
fn every_form_of_route() {
    let flow = filter().process("add", ADD).process("parse", TO_JSON).connect(
        "read > print, /read/json/user/0/ > add/i1 add/i2, add > print/default, add/i2 > print,
         read/string > parse, parse/name > print, parse/input:default > print",
    );
    let expected = [
        "read:* > print",
        "read:json/user/0 > add.i1",
        "read:json/user/0 > add.i2",
        "read:string > parse",
        "add > print",
        "add.i2 > print",
        "parse/name > print",
        "parse > print",
    ];
    let manifest = root(flow).manifest();
    assert_eq!(connections(&manifest), expected);
    assert_eq!(manifest.connections[4].sends, Sends::Output(0));
    assert_eq!(manifest.connections[7].sends, Sends::Input(0));
}

#[test]
fn connections_keep_their_order_through_ports_and_join_their_routes() {
    let flow = filter().process("w", "wire").connect(
        "read/json/a > print, read/json/b > w/in, w/input:in/tap > print, w/out/d > print, read/json/z > print",
    );
    let manifest =
        root(flow).file("wire.toml", wire("input/in/c > output, input/in > output")).manifest();
    let routes: Vec<_> = manifest.connections.iter().map(|one| one.route.join("/")).collect();
    assert_eq!(routes, ["a", "b/c/d", "b/d", "b/tap", "z"]);
}

#[test]
fn initializers_pass_through_routes_and_collect() {
    let inner = Flow::new("wire").input("in").with("value = { once = [7, 8] }").output("out");
    let inner =
        inner.with("value = { once = 9 }").connect("input/in/1 > output, input/in/5 > output");
    let flow = Flow::new("root").process("a", "wire").once("in", "[1, 2]").process("b", "wire");
    let flow = flow.process("print", STDOUT).once("default", "0").connect("a > print, b > print");
    let expected = [0, 2, 9, 8, 9].map(|value| format!("print once {value}"));
    assert_eq!(initializers(&root(flow).file("wire.toml", inner).manifest()), expected);
}

#[test]
fn an_optional_input_holds_its_default_only_when_unfed() {
    let prompt = |flow: Flow| {
        root(flow.connect("read > print")).manifest_despite("nothing starts the loop").functions[0]
            .inputs[0]
            .clone()
    };
    assert_eq!(prompt(filter()).always, Some("".into()));
    assert_eq!(prompt(filter().connect("read/string > read")).always, None);
}

#[test]
fn the_root_flows_inputs_are_fed_by_their_values() {
    let flow = |value| {
        let flow = Flow::new("root").input("n").with(value).with("kind = 'parameter'");
        root(flow.process("print", STDOUT).connect("input/n > print"))
    };
    let manifest = flow("value = { constant = 3 }").manifest();
    assert_eq!(initializers(&manifest), ["print always 3"]);
    assert_eq!(manifest.gates, []);
    flow("").is_refused_for("nothing feeds `input/n`");
}

#[test]
fn the_null_that_ends_a_stream_may_meet_a_route() {
    let flow = filter().process("w", "wire").connect("read/eof > w, read/json > w, w > print");
    assert_eq!(
        root(flow).file("wire.toml", wire("input/in/0 > output")).manifest().connections.len(),
        2
    );
}

#[test]
fn what_reaches_no_context_function_is_removed_with_one_warning() {
    let idle = Flow::new("idle").input("in").process("a", TO_JSON).process("b", TO_JSON);
    let flow =
        Flow::new("root").process("idle", "idle").process("count", "lib://flowstdlib/math/range");
    let flow = flow.once("range", "[1, 3]").process("read", READLINE).process("print", STDOUT);
    let files = root(flow.connect("read/string > idle, count > print"));
    let files = files.file("idle.toml", idle.connect("input > a, a > b"));
    let (output, said) = files.build(".", &Options::default());
    insta::assert_snapshot!(said);
    let manifest = output.unwrap().manifest;
    assert!(manifest.functions.iter().all(|function| !function.path.starts_with("idle")));
    assert!(manifest.functions.iter().any(|function| function.path == "read"));
    assert_eq!(manifest.functions[manifest.gates[0].function].path, "count");
    assert!(connections(&manifest).iter().all(|line| line.starts_with("count")));
}

#[test]
fn every_library_flow_compiles() {
    for library_flow in flowstdlib::FLOWS {
        let source = format!("lib://flowstdlib/{}", library_flow.path);
        let flow = filter().process("it", &source).connect("read > print");
        let (_, said) = root(flow).build(".", &Options::default());
        // It lacks values for its inputs, and must lack nothing else.
        let mut errors = said.lines().filter(|line| line.starts_with(['e', 'w']));
        assert!(said.contains("the input `it"), "{said}");
        assert!(errors.all(|line| line.contains("the input `it")), "{said}");
    }
}
