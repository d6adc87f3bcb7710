//! What all the steps that use a model share: its queue, its rate, and the run's tokens.

use std::time::{Duration, Instant};

use super::*;
use crate::support::{finish, lines, signal};

const ASK: &str = "{ ask = '{{ this }}', model = 'openai' },";

#[test]
fn steps_share_a_models_places_and_use_them_all() {
    let scene = Scene::new(json!({"from-openai": [{"meet": 20, "delay": 0.01}]}));
    let scene = scene.steps("openai.max_parallel = 20", &ASK.repeat(2));
    scene.flow.run(NET, lines(0..100)).succeeded(&lines(0..100));
    assert_eq!(scene.requests().last().unwrap()["peak"], 20);
}

#[test]
fn steps_share_a_models_rate() {
    let scene = Scene::new(json!({}))
        .steps("openai.rate = '1/h'\nopenai.max_wait = '10ms'", &ASK.repeat(2));
    scene.run("", &["a"]).failed("", &["step `ask-2` failed", "its queue stayed full for 10ms"]);
    assert_eq!(scene.requests().len(), 1);

    let (scene, start) = (Scene::new(json!({})).steps("openai.rate = '10/s'", ASK), Instant::now());
    scene.flow.run(NET, lines(0..5)).succeeded(&lines(0..5));
    assert!(start.elapsed() >= Duration::from_millis(400));
}

#[test]
fn a_full_queue_overflows_to_the_next_model() {
    // The first model answers only once the second has a request too.
    let scene = Scene::new(
        json!({"from-openai": [{"meet": 2, "text": "near"}], "from-anthropic": [{"text": "far"}]}),
    );
    let head = "openai.max_parallel = 1\nopenai.max_wait = '20ms'";
    let outcome =
        scene.steps(head, &format!("{{ ask = 'Hi', model = {APIS:?} }}")).run("", &["a", "b"]);
    assert_eq!(outcome.stdout, "near\nfar\n");
    outcome.said(&["its queue stayed full"]);
}

#[test]
fn a_request_that_waits_is_not_sent_once_it_is_not_needed() {
    let scene =
        Scene::new(json!({})).steps("openai.rate = '1/h'", &format!("{ASK} {{ take = 1 }}"));
    scene.run("", &["a", "b", "c"]).succeeded("a\n");
    assert_eq!(scene.requests().len(), 1);

    let scene = scene.steps("openai.rate = '1/h'", ASK).file("input", "1 2 3");
    let mut child = scene.flow.command(NET).arg("input").spawn().unwrap();
    let first = BufReader::new(child.stdout.as_mut().unwrap()).lines().next();
    assert_eq!(first.unwrap().unwrap(), "1");
    signal(&child, "INT");
    assert!(!finish(child, b"").stderr.contains("failed"));
    assert_eq!(scene.requests().len(), 2);
}

#[test]
fn a_run_cannot_pass_its_tokens_and_succeed() {
    let ask = "{ ask = '{{ this }}', model = 'openai', max_parallel = 1 }";
    let mut scene = Scene::new(json!({"mute": [{"usage": false}]}));
    let caught = format!("{{ try = [{ask}], catch = [{{ map = '0' }}], max_parallel = 1 }}");
    for (limit, steps, printed, requests, words) in [
        (
            30,
            ask,
            "a\nb\n",
            2,
            "spent 30 tokens, and `max_tokens_total` is 30, which leaves too few",
        ),
        (20, ask, "a\n", 2, "spent 30 tokens, and `max_tokens_total` is 20"),
        (20, &caught, "a\n0\n0\n", 2, "error: the run has spent 30 tokens"),
    ] {
        scene =
            scene.steps(&format!("max_tokens_total = {limit}"), steps).file("requests.jsonl", "");
        scene.run("--trace t", &["a", "b", "c"]).failed(printed, &[words]);
        assert_eq!(scene.requests().len(), requests);
        scene.flow.run("--replay t", "").failed(printed, &[words]);
    }
    scene = scene.steps("max_tokens_total = 45", ask);
    scene.run("", &["a", "b", "c"]).succeeded("a\nb\nc\n");
    scene.run("", &[&"long ".repeat(100)]).failed("", &["has spent 0 tokens"]);
    scene.run("", &["mute"]).failed("", &["reports no tokens"]);
}

#[test]
fn a_killed_run_goes_on_with_its_conversation_and_its_tokens() {
    let call = json!({"calls": [["add", {"i1": 20, "i2": 22}]]});
    let scene = Scene::new(json!({"go": [call, {"delay": 600}, {}]})).file("input", "\"go\"");
    let steps = "{ ask = '{{ this }}', model = 'openai', tools = ['lib://flowstdlib/math/add'], full = true }";
    let scene = scene.steps("", steps);
    let start =
        || scene.flow.command(&format!("{NET} --checkpoint state")).arg("input").spawn().unwrap();
    let mut child = start();
    while scene.requests().len() < 2 {
        assert!(child.try_wait().unwrap().is_none(), "{:?}", finish(child, b""));
        std::thread::sleep(Duration::from_millis(5));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let full = printed(&finish(start(), b""));
    assert_eq!((&full["answer"], &full["tokens"]["input"]), (&json!("42"), &json!(20)));
    let bodies = scene.bodies();
    assert!(bodies.len() == 3 && bodies[1] == bodies[2], "{bodies:?}");
}
