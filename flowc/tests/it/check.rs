//! `flowc check`.

use serde_json::{Value, json};

use super::*;

/// A flow with `readline`, `stdout` and an `add` that has these keys. A connection is `from>to`.
fn adding(keys: &str, connections: &str) -> String {
    let mut flow = format!(
        "flow = 'f'\n[[process]]\nsource = 'lib://flowstdlib/math/add'\n{keys}\n\
         [[process]]\nsource = 'context://stdio/readline'\n[[process]]\nsource = 'context://stdio/stdout'\n"
    );
    for (from, to) in connections.split(' ').map(|it| it.split_once('>').unwrap()) {
        flow += &format!("[[connection]]\nfrom = '{from}'\nto = '{to}'\n");
    }
    flow
}

fn checked(home: &TempDir, args: &[&str], status: i32) -> Value {
    serde_json::from_str(&answers(flowc(home, &["check", "--format=json"]).args(args), status))
        .unwrap()
}

fn messages(report: &Value) -> Vec<&str> {
    report["diagnostics"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["message"].as_str().unwrap())
        .collect()
}

#[test]
fn each_classic_mistake_is_told_and_its_fix_is_not() {
    let one = &["`add/i2` gets one value, but `add/i1` gets a stream"][..];
    let args = "[[process]]\nsource = 'context://args/get'";
    let sequence = "input.i2.once = 1\n[[process]]\nsource = 'lib://flowstdlib/math/sequence'\n\
                    input = { start.once = 1, step.once = 1, limit.once = 9 }";
    for (keys, connections, expected) in [
        ("input.i2.once = 1", "readline/json>add/i1", one),
        ("input.i2.always = 1", "readline/json>add/i1", &[]),
        (args, "readline/json>add/i1 get/json/1>add/i2", one),
        (args, "readline/json>add/i1 get/json/1>add/i2 add/i2>add/i2", &[]),
        (args, "readline/json>add/i1 get/json>add/i2", &[]),
        (sequence, "sequence/number>add/i1", one),
        (sequence, "sequence/last>add/i1", &[]),
        ("input = { i1.once = 0, i2.once = 1 }", "add>add/i1", one),
        ("", "readline/json>add/i1 add>add/i2", &["nothing starts the loop through `add/i2`"]),
        ("input.i2.once = 0", "readline/json>add/i1 add>add/i2", &[]),
        (
            "input.i2.always = 1",
            "readline/json>add/i1 add>add/i1",
            &["a stream seeds the loop at `add/i1`"],
        ),
    ] {
        let home = folder(&[("root.toml", &adding(keys, &format!("{connections} add>stdout")))]);
        assert_eq!(messages(&checked(&home, &[], 0)), expected, "{keys} {connections}");
        assert_eq!(names(&home, "."), ["root.toml"]);
        let said = ends(&mut flowc(&home, &[]), 0);
        let warnings = said.lines().filter_map(|line| line.strip_prefix("warning: "));
        assert_eq!(Vec::from_iter(warnings), expected);
    }
}

#[test]
fn only_a_total_that_needs_a_null_needs_the_end_of_its_lines() {
    let unended = &["nothing ends the stream that this gathers"][..];
    let gatherer = |name: &str, keys: &str| {
        format!(
            "input.i2.always = 1\n[[process]]\nalias = 'it'\nsource = 'lib://flowstdlib/data/{name}'\n{keys}"
        )
    };
    let step = "input.step.always = 'total + value'";
    let max = gatherer("max", "input.partial.once = 0");
    for (keys, connections, expected) in [
        (gatherer("count_by_key", ""), "add>it it>stdout", &[][..]),
        (gatherer("fold", step), "add>it/value it>stdout", &[]),
        (
            gatherer("fold_by_key", &format!("{step}\ninput.key.always = 'value'")),
            "add>it/value it>stdout",
            &[],
        ),
        (max.clone(), "add>it/value it/partial>it/partial it/result>stdout", unended),
        (max, "add>it/value it/partial>it/partial it/partial>stdout", &[]),
    ] {
        for (end, expected) in [("", expected), (" readline/eof>add/i1", &[])] {
            let flow = adding(&keys, &format!("readline/json>add/i1 {connections}{end}"));
            let home = folder(&[("root.toml", &flow)]);
            assert_eq!(messages(&checked(&home, &[], 0)), expected, "{flow}");
        }
    }
}

#[test]
fn a_sub_flow_is_checked_as_if_it_were_used() {
    let flow = |connections| {
        adding("[[input]]\nname = 'n'\n[[output]]", connections)
            .replace("[[process]]\nsource = 'context://stdio/readline'\n", "")
            .replace("[[process]]\nsource = 'context://stdio/stdout'\n", "")
    };
    let good = flow("input/n>add/i1 input/n>add/i2 add>output");
    let stuck = flow("input/n>add/i1 add>add/i2 add>output");
    let home = folder(&[("good.toml", &good), ("root.toml", &good), ("stuck.toml", &stuck)]);
    assert_eq!(messages(&checked(&home, &["good"], 0)), [""; 0]);
    assert_eq!(
        messages(&checked(&home, &["stuck"], 0)),
        ["nothing starts the loop through `add/i2`"]
    );
    assert!(messages(&checked(&home, &[], 1)).contains(&"this flow has no effect on the outside"));
    assert!(ends(&mut flowc(&home, &["good"]), 1).contains("so it is a sub-flow"));
}

#[test]
fn every_way_to_compile_shows_the_warnings() {
    let stuck = adding("", "readline/json>add/i1 add>add/i2 add>stdout");
    let home = folder(&[
        ("flow/root.toml", &stuck),
        ("flow/expected.stdout", ""),
        ("library/lib.toml", "name = 'sums'\nversion = '1.0.0'"),
        ("library/src/stuck.toml", &stuck),
    ]);
    let warning = "warning: nothing starts the loop through `add/i2`";
    for args in
        [&["flow"][..], &["run", "flow"], &["test", "flow"], &["graph", "flow"], &["library"]]
    {
        let said = ends(&mut flowc(&home, args), 0);
        assert_eq!(said.matches(warning).count(), 1, "{args:?}: {said}");
    }
    let compiled = flowc::compile(&home.path().join("flow"), &flowc::Options::default()).unwrap();
    assert!(compiled.warnings().starts_with(warning));
}

#[test]
fn json_gives_the_place_and_the_help() {
    let home = folder(&[("root.toml", &format!("{HELLO}alais = 'é'\n"))]);
    let error = json!({
        "severity": "error", "message": "unknown key `alais` in a process", "label": null,
        "file": "root.toml", "line": 5, "column": 1, "end": { "line": 5, "column": 6 },
        "help": ["did you mean `alias`?"], "related": [],
    });
    let expected = json!({ "format": 1, "errors": 1, "warnings": 0, "diagnostics": [error] });
    assert_eq!(checked(&home, &[], 1), expected);
    assert_eq!(checked(&home, &["missing"], 1)["diagnostics"][0]["file"], Value::Null);
}

#[test]
fn modules_are_checked_and_rust_is_only_looked_for() {
    let rust = FUNCTION.replace(".wat", ".rs");
    let home = folder(&[
        ("rust.toml", &calling("r")),
        ("r.toml", &rust),
        ("wasm.toml", &calling("w")),
        ("w.toml", FUNCTION),
        ("same.wat", "(module"),
    ]);
    assert_eq!(checked(&home, &["wasm"], 1)["errors"], 1);
    assert_eq!(checked(&home, &["rust"], 1)["errors"], 1);
    fs::write(home.path().join("same.rs"), "not Rust").unwrap();
    assert_eq!(checked(&home, &["rust"], 0)["errors"], 0);
}

#[test]
fn a_library_is_checked_as_if_its_inputs_were_fed() {
    let flow = |connections| {
        adding("[[input]]\nname = 'n'", connections)
            .replace("[[process]]\nsource = 'context://stdio/readline'\n", "")
    };
    let home = folder(&[
        ("lib.toml", "name = 'sums'\nversion = '1.0.0'"),
        ("src/good.toml", &flow("input/n>add/i1 input/n>add/i2 add>add/i2 add>stdout")),
        ("src/stuck.toml", &flow("input/n>add/i1 add>add/i2 add>stdout")),
    ]);
    let expected = [
        "nothing starts the loop through `add/i2`",
        "sub-flow `f`: parameters `n`; streams none",
        "sub-flow `f`: parameters none; streams `n`",
    ];
    assert_eq!(messages(&checked(&home, &["--explain"], 0)), expected);
    assert_eq!(names(&home, "."), ["lib.toml", "src"]);
}

#[test]
fn the_projects_own_flows_raise_no_false_alarm() {
    let home = folder(&[]);
    let mut flows =
        [files_below(&project("samples")), files_below(&project("flowr/tests/cases"))].concat();
    flows.retain(|file| file.ends_with("root.toml") || file.ends_with("lib.toml"));
    assert!(flows.len() > 50);
    let (mut lone_values, mut gaps) = (Vec::new(), Vec::new());
    for flow in &flows {
        let printed = flowc(&home, &["check", "--format=json"]).arg(flow).output().unwrap().stdout;
        let report: Value = serde_json::from_slice(&printed).unwrap();
        let name = flow.parent().unwrap().file_name().unwrap();
        match messages(&report)[..] {
            _ if report["warnings"] == 0 => {}
            [message] if message.contains("gets one value") => lone_values.push(name),
            [message] if message.contains("out of step") => gaps.push(name),
            [message] if name == "ports-share-a-name" => {
                assert!(message.contains("could mean"), "{message}")
            }
            _ => panic!("{}: {report:#}", flow.display()),
        }
    }
    // Each of these has a `once` beside a stream.
    assert_eq!(lone_values, ["dead-end-source", "each-take", "stranded-values"]);
    // Each of these pairs parts of JSON lines, and is not strict.
    assert_eq!(gaps, ["calls-in-order", "each-repeats", "one-value-left", "wasm-numbers"]);
}

#[test]
fn the_built_in_flows_raise_none_either() {
    let home = folder(&[]);
    for flow in flowstdlib::FLOWS {
        let definition: Value = toml::from_str(flow.definition)
            .unwrap_or_else(|_| serde_json::from_str(flow.definition).unwrap());
        let mut connections = vec![json!({ "from": "readline/json", "to": [] })];
        let inputs = definition["input"].as_array().unwrap().iter();
        connections[0]["to"] =
            inputs.map(|it| format!("it/{}", it["name"].as_str().unwrap())).collect();
        connections.push(json!({ "from": "readline/eof", "to": connections[0]["to"] }));
        let output = definition["output"][0]["name"].as_str().map(|name| format!("it/{name}"));
        connections.push(json!({ "from": output.unwrap_or("it".into()), "to": "stdout" }));
        let processes = json!([
            { "source": "context://stdio/readline" },
            { "source": "context://stdio/stdout" },
            { "source": format!("lib://flowstdlib/{}", flow.path), "alias": "it" },
        ]);
        let root = json!({ "flow": "user", "process": processes, "connection": connections });
        fs::write(home.path().join("root.json"), root.to_string()).unwrap();
        assert_eq!(messages(&checked(&home, &[], 0)), [""; 0], "{}", flow.path);
    }
}

#[test]
fn a_sleep_that_leads_nowhere_gets_a_warning() {
    let flow = "flow = 'nap'\nprocess = [\n\
        { source = 'context://time/sleep', input.value.once = 1, input.duration.always = '1s' },\n\
        { source = 'context://stdio/stdout', input.default.once = 'done' },\n]";
    let home = folder(&[("root.toml", flow)]);
    let report = checked(&home, &[], 0);
    assert!(messages(&report)[0].starts_with("`sleep` never waits"), "{report}");
}
