//! Damaged manifests and modules give one clear error before anything runs.

use std::path::Path;

use flowr::{ErrorKind, Options, Runner, Submission};
use serde_json::{Value, json};

use crate::support::Flow;

/// Every feature of the first format. It must keep running in every later release.
fn first_format() -> Flow {
    Flow::copy_of(Path::new("tests/fixtures/format-1"))
}

fn edited(edit: impl FnOnce(&mut Value)) -> Flow {
    let flow = first_format();
    let mut manifest = serde_json::from_str(&flow.read("manifest.json")).unwrap();
    edit(&mut manifest);
    flow.file("manifest.json", manifest.to_string())
}

#[track_caller]
fn assert_refused(flow: &Flow, words: &str) {
    let outcome = flow.run("", "3\n");
    outcome.failed("", &["error: cannot load manifest.json", words]);
    assert_eq!(outcome.stderr.lines().count(), 1);
}

#[test]
fn the_first_format_still_runs() {
    let flow = first_format();
    flow.prints(&flow.read("test.stdin"), &flow.read("expected.stdout"));
}

#[test]
fn the_second_format_still_runs() {
    for fixture in ["tests/fixtures/format-2", "tests/fixtures/format-2-steps"] {
        let flow = Flow::copy_of(fixture.as_ref());
        flow.prints(&flow.read("test.stdin"), &flow.read("expected.stdout"));
    }
}

#[test]
fn a_damaged_file_is_refused() {
    assert_refused(&Flow::empty(), "no such file");
    let text = first_format().read("manifest.json");
    assert_refused(&first_format().file("manifest.json", &text[..text.len() / 2]), "at line");
    assert_refused(
        &first_format().file("manifest.json", "[".repeat(100_000)),
        "not a valid manifest",
    );
    assert_refused(&edited(|it| *it = json!({"format": 99, "novel": 1})), "format version 99");
}

#[test]
fn an_edit_that_breaks_the_graph_is_refused() {
    assert_refused(
        &edited(|it| it["connections"][0]["to"] = json!(999)),
        "connection 0 names function 999",
    );
    assert_refused(
        &edited(|it| it["connections"] = json!([])),
        "neither connected nor initialized",
    );
    assert_refused(&edited(|it| it["gates"] = json!([])), "no entry in `gates`");
    assert_refused(
        &edited(|it| it["functions"][0]["implementation"] = json!({"library": "x"})),
        "lib://flowstdlib/x",
    );
    assert_refused(
        &edited(|it| it["functions"][0]["inputs"][0]["name"] = json!("x")),
        "ports are not those",
    );
}

#[test]
fn a_missing_changed_or_distant_module_is_refused() {
    let flow = first_format().file("square.wat", "(module");
    assert_refused(&flow, "`square.wat`: it has changed");
    std::fs::remove_file(flow.path("square.wat")).unwrap();
    assert_refused(&flow, "No such file");
    let text = first_format().read("manifest.json").replace("\"square.wat\"", "\"../square.wat\"");
    assert_refused(&first_format().file("manifest.json", text), "below the manifest's folder");
}

pub(crate) fn pointers(value: &Value, at: &str, found: &mut Vec<String>) {
    found.push(at.into());
    for (key, field) in value.as_object().into_iter().flatten() {
        pointers(field, &format!("{at}/{key}"), found);
    }
    for (index, element) in value.as_array().into_iter().flatten().enumerate() {
        pointers(element, &format!("{at}/{index}"), found);
    }
}

#[test]
fn no_edit_of_a_single_field_causes_a_panic() {
    let flow = first_format();
    let original: Value = serde_json::from_str(&flow.read("manifest.json")).unwrap();
    let mut places = Vec::new();
    pointers(&original, "", &mut places);
    let mut options = Options::default();
    options.max_memory = 100_000;
    let runner = Runner::new(options);
    let mut refused = 0;
    for place in &places {
        for other in
            [json!(0), json!(2), json!(64), json!(u64::MAX), json!([]), json!("gate"), json!(null)]
        {
            let mut manifest = original.clone();
            *manifest.pointer_mut(place).unwrap() = other;
            std::fs::write(flow.path("manifest.json"), manifest.to_string()).unwrap();
            // An edit can make a valid flow that prints for ever, and a full buffer ends that.
            let mut output = [0; 100];
            let submission =
                Submission::new(flow.path("")).stdin_bytes("[2]\n").stdout(&mut output[..]);
            let outcome = runner.run(submission.stderr(std::io::sink()));
            refused += usize::from(outcome.is_err_and(|error| error.kind() == ErrorKind::Load));
        }
    }
    assert!(refused > places.len() * 4);
}
