//! Steps as the tools show them: `flowc run -e`, the schema, `flowc doc`, and the instruments of a run.

use serde_json::Value;

use super::schema::validate;
use super::*;

const BRANCHING: &str = r#"flow = "branching"
step = [
  { read = "json", from = "data" },
  { if = "n > 1", then = [{ totals = { n = "sum(n) * 10" } }], when = "n > 0" },
  { call = "context://time/sleep", with = { value = "n", duration = 0 } },
]"#;

fn run_steps(home: &TempDir, steps: &[&str]) -> Command {
    let mut command = flowc(home, &["run"]);
    command.args(steps.iter().flat_map(|step| ["-e", step]));
    command.env("XDG_CACHE_HOME", home.path().join("cache"));
    command
}

#[test]
fn steps_on_the_command_line_write_no_file() {
    let home = folder(&[("a.json", "[1, 2, 3]"), ("same.toml", FUNCTION), ("same.wat", MODULE)]);
    let before = files_below(home.path());
    let steps = ["read='json'", " { filter = 'this > 1' } ", "sort='this',\ndescending=true"];
    assert_eq!(prints(run_steps(&home, &steps).arg("a.json")), "3\n2\n");
    assert_eq!(files_below(home.path()), before);

    assert_eq!(prints(&mut run_steps(&home, &["map=7", "call='same'"])), "7\n");
    assert_eq!(names(&home, "."), ["a.json", "cache", "same.toml", "same.wat"]);
    assert_eq!(names(&home, "cache/flow/steps"), ["modules"]);
}

#[test]
fn a_fault_in_such_a_step_has_its_place() {
    let home = folder(&[]);
    for (step, told) in [
        ("filter='\"é\" + nope(1)'", "nope(1)'\n  |               ^^^^\n"),
        ("fitler='true'", "2 | fitler='true'\n  | ^^^^^^\n"),
        ("filter=n > 1", "with text in quotes"),
        ("filter='open", " --> -e:2:"),
        ("", "this step is empty"),
        ("{ take = 1 } x", "invalid TOML"),
        ("fail='stop'", "step `fail` failed: stop\n  --> -e:2:1"),
    ] {
        let said = ends(&mut run_steps(&home, &["map='1'", step]), 1);
        assert!(said.contains(told), "{said}");
    }
    ends(run_steps(&home, &["read='json'"]).args(["a.json", "-e", "take=1"]), 2);
    ends(run_steps(&home, &["take=1"]).arg("-g"), 2);
    ends(&mut flowc(&home, &["run"]), 2);
}

#[test]
fn yaml_and_json_hold_steps_too() {
    let yaml = "flow: f\noption:\n  min: {default: 1}\nstep:\n  - map: '[1, 2, 3]'\n  - flatten: this\n  \
                - if: this > option.min\n    then:\n      - map: {n: this, big: true}\n    else: []\n  - take: 2\n";
    let json = r#"{"flow": "f", "option": {"min": {"default": 1}}, "step": [{"map": "[1, 2, 3]"}, {"flatten": "this"},
        {"if": "this > option.min", "then": [{"map": {"n": "this", "big": true}}]}, {"take": 2}]}"#;
    let home = folder(&[
        ("f.yaml", yaml),
        ("f.json", json),
        ("bad.yaml", "flow: f\nstep:\n  - filter: nope(1)\n"),
    ]);
    for file in ["f.yaml", "f.json"] {
        assert_eq!(prints(&mut flowc(&home, &["run", file])), "1\n{\"n\":2,\"big\":true}\n");
        assert_eq!(prints(&mut flowc(&home, &["run", file, "--min=2"])), "1\n2\n");
    }
    assert!(ends(&mut flowc(&home, &["bad.yaml"]), 1).contains("bad.yaml:3:13"));
}

#[test]
fn every_step_is_listed_with_an_example_that_is_valid() {
    let home = folder(&[]);
    let list = prints(&mut flowc(&home, &["doc", "steps"]));
    assert!(prints(&mut flowc(&home, &["doc"])).starts_with(&list) && list.lines().count() > 25);
    let model = "model.m = { api = 'openai', name = 'n' }";
    let flows = list.lines().map(|line| {
        let explained = prints(&mut flowc(&home, &["doc", line.split(' ').nth(1).unwrap()]));
        let example = explained.lines().find(|line| line.starts_with("{ ")).unwrap();
        let flow = format!("flow = 'f'\n{model}\nstep = [{{ read = 'json' }}, {example}]");
        fs::write(home.path().join("root.toml"), &flow).unwrap();
        assert_eq!(ends(&mut flowc(&home, &["check"]), 0), "", "{flow}");
        toml::from_str::<Value>(&flow).unwrap()
    });
    validate(&Vec::from_iter(flows)).unwrap();
    assert!(ends(&mut flowc(&home, &["doc", "distnct"]), 1).contains("did you mean `distinct`?"));
}

#[test]
fn the_schema_accepts_the_cases_of_steps_and_rejects_slips() {
    let cases = files_below(&project("flowr/tests/cases"));
    let cases = cases.iter().filter(|file| {
        file.to_string_lossy().contains("/steps-")
            && file.extension().is_some_and(|it| it == "toml")
    });
    let cases = cases.map(|file| toml::from_str(&fs::read_to_string(file).unwrap()).unwrap());
    let cases: Vec<Value> = cases.collect();
    assert!(cases.len() > 10);
    validate(&cases).unwrap();
    for slip in [
        "step = [{ fitler = 'a' }]",
        "step = [{ try = [{ read = 'cvs' }] }]",
        "step = [{ take = 1, into = 'a' }]",
        "step = [{ take = 1 }]\nprocess = []",
        "option.a = { defualt = 1 }",
    ] {
        let flow = toml::from_str(&format!("flow = 'f'\n{slip}")).unwrap();
        assert!(validate(&[flow]).is_err(), "{slip}");
    }
}

#[test]
fn the_instruments_show_steps_and_nothing_that_was_added_for_them() {
    let script = "break if\ncontinue\nfunctions\nwhy print\ndelete\nbreak if/then/totals/n\ncontinue\ndelete\nstep 100";
    let home =
        folder(&[("root.toml", BRANCHING), ("data", "{\"n\":1} {\"n\":2}"), ("script", script)]);
    ends(&mut flowc(&home, &[]), 0);
    let flowr = Path::new(env!("CARGO_BIN_EXE_flowc")).with_file_name("flowr");
    let run = |args: &[&str]| ends(at_home(&home, flowr.to_str().unwrap()).args(args).arg("."), 0);

    let debugged = run(&["--debug-script=script"]);
    for words in ["breakpoint 1: step if", "if(record = {\"n\":1})", "breakpoint 2: 20 at"] {
        assert!(debugged.contains(words), "{debugged}");
    }
    let metrics = run(&["--metrics", "--report=report.html", "--trace=trace"]);
    assert!(metrics.starts_with("step ") && metrics.contains("\nif/then/totals "), "{metrics}");
    let report = read(&home, "report.html");
    assert!(report.contains("<h2>Steps</h2>"));
    for text in [debugged, metrics, report] {
        assert!(!text.contains("/(") && !text.contains("\"record\""), "{text}");
    }
    assert!(read(&home, "trace").contains("\"step\":\"if\",\"function\":\"if/(when)\""));
    assert_eq!(run(&["--replay=trace"]), "");
}
