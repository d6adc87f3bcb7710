//! The servers that the runner starts for models with a `command`.

use std::time::{Duration, Instant};

use super::*;
use crate::support::{PATIENCE, lines};

const RUN: &str = "--allow-run sh";

/// A flow with a model for each letter. Each is served by a child of its command, as many real
/// ones are, and notes in `starts` that it has been started.
fn served(script: Value, models: &str, steps: &str) -> Flow {
    let model = |name| {
        let script = format!("echo {name} >> starts; python3 {SERVER} script.json $0; true");
        format!(
            "model.{name} = {{ api = 'openai', command = ['sh', '-c', '{script}', '{{{{ port }}}}'] }}\n"
        )
    };
    let models = String::from_iter(models.chars().map(model));
    let text = format!("flow = 'test'\n{models}step = [{{ read = 'json' }}, {steps}]");
    let flow = Flow::empty().file("script.json", script.to_string()).file("root.toml", text);
    flow.compile().unwrap_or_else(|error| panic!("{error}"));
    flow
}

fn asks(models: &str) -> String {
    models.chars().map(|name| format!("{{ ask = '{{{{ this }}}}', model = '{name}' }},")).collect()
}

#[track_caller]
fn wait_until(is_so: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Waits until no server that has had a request still runs.
#[track_caller]
fn all_end(flow: &Flow) {
    let runs = |request: &Value| {
        let status = std::fs::read_to_string(format!("/proc/{}/status", request["pid"]));
        status.is_ok_and(|status| !status.contains("zombie"))
    };
    wait_until(|| !requests(flow).iter().any(runs));
}

#[test]
fn a_server_starts_when_it_is_needed_and_its_port_is_in_no_trace() {
    let flow = served(json!({}), "ab", &asks("a"));
    flow.run(RUN, "").succeeded("");
    flow.run("", "1").failed("", &["`--allow-run sh` opens"]);
    assert!(!flow.path("starts").exists());
    // A request that went through this proxy would never be answered.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = format!("--proxy http://{}", silent.local_addr().unwrap());
    flow.run(&format!("{RUN} {proxy} --trace t"), lines(0..20)).succeeded(&lines(0..20));
    all_end(&flow);
    flow.run("--answers t", lines(0..20)).succeeded(&lines(0..20));
    assert_eq!(flow.read("starts"), "a\n");
    assert!(!flow.read("t").contains("127.0.0.1"));
}

#[test]
fn the_least_recently_used_server_makes_room() {
    let flow = served(json!({}), "abc", &asks("abacab"));
    flow.run(RUN, "1").succeeded("1\n");
    assert_eq!(flow.read("starts"), "a\nb\nc\nb\n");
    all_end(&flow);
}

#[test]
fn two_busy_models_take_turns_in_one_place() {
    let flow = served(json!({}), "ab", &asks("ab"));
    flow.run(&format!("{RUN} --max-servers 1"), lines(0..20)).succeeded(&lines(0..20));
    let mut servers = Vec::from_iter(requests(&flow).iter().map(|it| it["pid"].as_u64()));
    servers.dedup();
    assert_eq!(servers.len(), flow.read("starts").lines().count(), "two ran at once");
}

#[test]
fn a_server_that_has_died_is_started_again() {
    // Each new server reads the script afresh, so only the second request to one is fatal.
    let flow = served(json!({"a": [{}, {"exit": true}]}), "a", &asks("aa"));
    flow.run(RUN, "1").succeeded("1\n");
    assert_eq!(flow.read("starts"), "a\na\n");
}

#[test]
fn no_server_outlives_a_runner_that_is_killed() {
    let flow = served(json!({"a": [{"delay": 600}]}), "a", &asks("a")).file("input", "1");
    let mut child = flow.command(RUN).arg("input").spawn().unwrap();
    wait_until(|| !requests(&flow).is_empty());
    child.kill().unwrap();
    child.wait().unwrap();
    all_end(&flow);
}

#[test]
fn a_server_that_does_not_start_says_why() {
    for (keys, words) in [
        ("command = ['sh', '-c', 'echo no weights >&2; exit 3']", "(exit status: 3): no weights"),
        (
            "command = ['sh', '-c', 'sleep 600'], start_timeout = '50ms'",
            "not ready at /health within 50ms",
        ),
    ] {
        let text = format!(
            "flow = 't'\nmodel.m = {{ api = 'openai', {keys} }}\nstep = [{{ ask = 'Hi' }}]"
        );
        let flow = Flow::empty().file("root.toml", text);
        flow.compile().unwrap();
        flow.run(RUN, "").failed("", &["the model `m` failed: the server `sh`", words]);
    }
}
