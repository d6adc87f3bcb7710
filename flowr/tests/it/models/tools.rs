//! Agents: how tools are described and called, and how the loop ends.

use super::*;
use crate::support::SCHEDULES;

const SHARE: &str = "flow = 'share'\ndescription = 'Shares it out.'\n\
    step = [{ set = { each = 'total / people' } }, { map = 'each' }]";
const TOOLS: &str = "tools = ['share.toml', 'lib://flowstdlib/math/add']";

fn agent(script: Value, models: &[&str], keys: &str) -> Scene {
    Scene::new(script).file("share.toml", SHARE).asks(models, &format!("{TOOLS}, {keys}"))
}

#[test]
fn every_call_gets_its_result_or_its_failure() {
    for api in APIS {
        let calls = json!([
            ["share", {"total": 12, "people": 4}],
            ["share", {"total": 12, "people": 0}],
            ["add", "{\"i1\": 1,"],
            ["add", {"i1": "one", "i2": 2}],
            ["divide", {}],
            ["add", {"i1": 1, "i2": 2}],
        ]);
        let rounds =
            SCHEDULES.map(|_| [json!({"calls": calls, "id": ""}), json!({"text": "Done."})]);
        let scene = agent(json!({"go": rounds.concat()}), &[api], "full = true");
        for schedule in SCHEDULES {
            let outcome = scene.run(&format!("{schedule} --trace t --metrics"), &["go"]);
            let full = printed(&outcome);
            assert_eq!((&full["answer"], &full["model"]), (&json!("Done."), &json!(api)));
            assert_eq!(full["tokens"], json!({"input": 20, "output": 10}));
            assert_eq!([&full["calls"][0]["result"], &full["calls"][5]["result"]], [3, 3]);
            outcome.said(&["warning: a call of the tool `share` failed, and the model is told"]);
            assert_eq!(counter(&outcome, "failures/tool/add"), Some(2));
        }
        assert_eq!(printed(&scene.flow.run("--replay t", ""))["answer"], "Done.");
        let sent = scene.bodies().pop().unwrap()["messages"].to_string();
        let mut rest = &sent[..];
        for words in
            ["\"3\"", "divisor is zero", "not a JSON object", "at /i1", "no tool `divide`", "\"3\""]
        {
            rest = rest.split_once(words).unwrap_or_else(|| panic!("{words}: {sent}")).1;
        }
        assert_eq!(sent.contains("\"signature\":\"c2ln\""), api == "anthropic");
    }
}

#[test]
fn a_tool_is_described_by_its_own_ports_and_words() {
    let graph = "flow = 'count up'\ndescription = 'Counts.'\n\
        input = [{ name = 'to', type = 'number' }]\noutput = [{}]\n\
        process = [{ source = 'lib://flowstdlib/math/sequence', input.start.once = 1, input.step.once = 1 }]\n\
        connection = [{ from = 'input/to', to = 'sequence/limit' }, { from = 'sequence/number', to = 'output' }]";
    let calls =
        json!([["count_up", {"to": 3}], ["count_up", {"to": 0}], ["hide", {"value": "a@b.io"}]]);
    let tools = "tools = ['share.toml', 'graph.toml', \
        { source = 'lib://flowstdlib/text/redact', name = 'hide', description = 'Hides.' }], full = true";
    let scene = Scene::new(json!({"go": [{"calls": calls}, {}]}));
    let scene =
        scene.file("share.toml", SHARE).file("graph.toml", graph).asks(&["anthropic"], tools);
    let calls = printed(&scene.run("", &["go"]))["calls"].clone();
    assert_eq!([&calls[0]["result"], &calls[1]["result"]], [&json!([1, 2, 3]), &json!([])]);
    assert_eq!(calls[2]["result"]["value"], "[EMAIL_1]");
    let tool = |name, description, properties, required| {
        json!({"name": name, "description": description, "input_schema": {"type": "object",
            "properties": properties, "required": required, "additionalProperties": false}})
    };
    let strings = json!({"type": "array", "items": {"type": "string"}, "default": []});
    assert_eq!(
        scene.bodies()[0]["tools"],
        json!([
            tool("share", "Shares it out.", json!({"total": {}, "people": {}}), json!([])),
            tool("count_up", "Counts.", json!({"to": {"type": "number"}}), json!(["to"])),
            tool(
                "hide",
                "Hides.",
                json!({"value": {}, "patterns": strings, "secrets": strings}),
                json!(["value"])
            ),
        ])
    );
}

#[test]
fn the_calls_of_one_answer_overlap_and_may_ask_too() {
    let script = json!({
        "go": [{"calls": [["expert", {"q": "sub 1"}], ["expert", {"q": "sub 2"}]]}, {}],
        "sub": [{"meet": 2}],
    });
    let expert =
        "flow = 'expert'\ndescription = 'Knows.'\nstep = [{ ask = '{{ q }}', model = 'openai' }]";
    let scene = Scene::new(script).file("expert.toml", expert);
    scene
        .asks(&["anthropic"], "tools = ['expert.toml']")
        .run("", &["go"])
        .succeeded("sub 1 sub 2\n");
}

#[test]
fn a_tool_has_no_more_access_than_the_run() {
    let script = json!({"go": [{"calls": [["run", {"program": "touch", "args": ["made"]}]]}, {}]});
    let scene = Scene::new(script).asks(&["openai"], "tools = ['context://process/run']");
    let outcome = scene.run("", &["go"]);
    assert!(outcome.stdout.contains("running programs is closed"), "{outcome:?}");
    assert!(!scene.flow.path("made").exists());
}

#[test]
fn the_loop_ends_at_a_stop_or_after_its_rounds() {
    let share = |people| json!({"calls": [["share", {"total": 6, "people": people}]]});
    let add = json!({"calls": [["add", {"i1": 1, "i2": 1}]]});
    let cut = json!({"calls": share(2)["calls"], "end": "cut"});
    let script = json!({"go": [share(0), share(1), share(2)], "loop": [add], "cut": [cut]});
    let scene = agent(script, &["openai"], "stop = 'share', max_rounds = 3, schema.maximum = 5");
    assert_eq!(printed(&scene.run("", &["go"])), 3);
    scene.run("", &["loop"]).failed("", &["still calls tools in round 3 (`max_rounds`)"]);
    assert_eq!(scene.requests().len(), 6);
    scene.run("", &["cut"]).failed("", &["was cut off"]);
}

#[test]
fn another_api_takes_over_without_running_a_tool_again() {
    for models in [APIS, ["anthropic", "openai"]] {
        let first = json!([{"calls": [["add", {"i1": 20, "i2": 22}]]}, {"status": 400}]);
        let scene = agent(json!({format!("from-{}", models[0]): first}), &models, "full = true");
        let full = printed(&scene.run("", &["go"]));
        assert_eq!([&full["answer"], &full["model"]], ["42", models[1]]);
        assert_eq!(full["calls"].as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_retry_of_the_run_asks_again_and_calls_no_tool_again() {
    for api in APIS {
        let calls = json!({"calls": [["note", {"text": "once"}]]});
        let script = json!({"go": [calls, {"status": 400}, {"end": "cut"}, {"text": "Done."}]});
        let note = "flow = 'note'\ndescription = 'Notes it.'\n\
            step = [{ write = 'lines', text = '{{ text }}', to = 'notes', append = true }]";
        let scene =
            Scene::new(script).file("note.toml", note).asks(&[api], "tools = ['note.toml']");
        let run = || scene.run("--checkpoint state", &["a", "go", "b"]);
        run().failed("a\n", &["step `ask` failed", "400", "record = \"go\""]);
        run().failed("", &["cut off"]);
        let last = run();
        assert_eq!((last.status, &*last.stdout), (Some(0), "Done.\nb\n"), "{}", last.stderr);
        assert_eq!((&*scene.flow.read("notes"), scene.requests().len()), ("once\n", 6));
    }
}

#[test]
fn an_answer_that_claims_a_call_and_has_none_is_a_failure() {
    let choice = |reason, calls| {
        let message = json!({"role": "assistant", "content": "Let me look.", "tool_calls": calls});
        json!({"choices": [{"finish_reason": reason, "message": message}]})
    };
    let text = json!([{"type": "text", "text": "Let me look."}]);
    for (api, raw) in [
        ("openai", choice("tool_calls", json!(null))),
        ("openai", choice("stop", json!({"id": "a"}))),
        ("anthropic", json!({"content": text, "stop_reason": "tool_use"})),
    ] {
        let scene = agent(json!({"go": [{"raw": raw}]}), &[api], "");
        scene.run("", &["go"]).failed("", &["gave no call that can be read"]);
    }
}

#[test]
fn a_message_that_cuts_or_escapes_private_text_does_not_leak_it() {
    let look = "flow = 'look'\ndescription = 'Looks.'\nstep = [\
        { map = { pad = \"'abcdefghijklmnopqrstuvwxyz'\", mail = \"'johanna.smith@secretcorp.com'\" } }, \
        { map = 'phone' }]";
    let replies =
        json!([{"calls": [["look", {}]]}, {"text": "{\"a\": \"[PRIVATE_1]\"}"}, {"text": "{}"}]);
    let keys = "tools = ['look.toml'], redact = [\"O'Brien\"], \
        schema = { type = 'object', properties.a = { type = 'string', pattern = '^z' } }";
    let scene = Scene::new(json!({"go": replies})).file("look.toml", look).asks(&["openai"], keys);
    assert_eq!(printed(&scene.run("", &["go O'Brien"])), json!({}));
    let sent = scene.bodies().pop().unwrap().to_string();
    assert!(sent.contains("no field `phone`") && sent.contains("'[PRIVATE_1]' does not"), "{sent}");
    assert!(!sent.contains("johanna") && !sent.contains("Brien"), "{sent}");
}
