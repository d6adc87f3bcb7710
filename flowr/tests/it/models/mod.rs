//! The step `ask`, against the scripted server in `fixtures/model_server.py`.

mod answers;
mod limits;
mod servers;
mod service;
mod tools;

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Flow, Outcome};

const SERVER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/model_server.py");
const NET: &str = "--allow-net 127.0.0.1";
/// The name of each API, which is also that of the model which speaks it.
const APIS: [&str; 2] = ["openai", "anthropic"];

/// A flow, and the server that its models name.
struct Scene {
    flow: Flow,
    server: Child,
    port: String,
}

impl Drop for Scene {
    fn drop(&mut self) {
        self.server.kill().ok();
        self.server.wait().ok();
    }
}

impl Scene {
    fn new(script: Value) -> Scene {
        let flow = Flow::empty().file("script.json", script.to_string());
        let mut command = Command::new("python3");
        command.args([SERVER, "script.json"]).current_dir(flow.path("")).stdout(Stdio::piped());
        let mut server = command.spawn().unwrap();
        let port = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Scene { flow, server, port }
    }

    fn file(self, name: &str, text: &str) -> Scene {
        std::fs::write(self.flow.path(name), text.replace("PORT", &self.port)).unwrap();
        self
    }

    /// Compiles a flow that reads JSON values before these steps. It has a model for each API, whose
    /// further keys are those in `head` after `openai.` and `anthropic.`.
    #[track_caller]
    fn steps(self, head: &str, steps: &str) -> Scene {
        let mut text = "flow = 'test'\n".to_owned();
        for api in APIS {
            text += &format!("{api}.api = '{api}'\n{api}.name = 'from-{api}'\n");
            text += &format!("{api}.url = 'http://127.0.0.1:PORT/v1'\n");
            text += &format!("{api}.retry = {{ max = 2, initial_delay = '1ms' }}\n");
        }
        text += &format!("{head}\nstep = [{{ read = 'json' }},\n{steps}]");
        let text = APIS
            .iter()
            .fold(text, |text, api| text.replace(&format!("\n{api}."), &format!("\nmodel.{api}.")));
        let scene = self.file("root.toml", &text);
        scene.flow.compile().unwrap_or_else(|error| panic!("{error}"));
        scene
    }

    /// Compiles a flow that puts each value to these models, with further keys.
    #[track_caller]
    fn asks(self, models: &[&str], keys: &str) -> Scene {
        self.steps("", &format!("{{ ask = '{{{{ this }}}}', model = {models:?}, {keys} }}"))
    }

    fn run(&self, options: &str, records: &[&str]) -> Outcome {
        let input = crate::support::lines(records.iter().map(|text| json!(text)));
        self.flow.run(&format!("{NET} {options}"), input)
    }

    fn requests(&self) -> Vec<Value> {
        requests(&self.flow)
    }

    fn bodies(&self) -> Vec<Value> {
        self.requests().into_iter().map(|request| request["body"].clone()).collect()
    }
}

/// What the servers in a flow's folder have been sent.
fn requests(flow: &Flow) -> Vec<Value> {
    let log = std::fs::read_to_string(flow.path("requests.jsonl")).unwrap_or_default();
    log.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

/// The value that `--metrics` shows for a counter.
fn counter(outcome: &Outcome, name: &str) -> Option<u64> {
    outcome.stderr.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
}

#[track_caller]
fn printed(outcome: &Outcome) -> Value {
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    serde_json::from_str(&outcome.stdout).unwrap()
}

#[test]
fn a_mistake_is_refused_with_its_cause() {
    let model = "model.m = { api = 'openai', name = 'n' }";
    for (head, keys, words) in [
        ("", "", "no model to ask"),
        (model, "model = 'n'", "there is no model `n`"),
        (&format!("{model}\n{}", model.replace(".m ", ".k ")), "", "needs `model`"),
        ("model.m = { api = 'openia', name = 'n' }", "", "did you mean `openai`"),
        ("model.m = { api = 'openai' }", "", "needs `name`"),
        ("model.m = { api = 'openai', name = 'n', key = 'sk-1' }", "", "must be a secret option"),
        ("model.m = { api = 'openai', name = 'n', url = 'host/v1' }", "", "`http://`"),
        ("model.m = { api = 'openai', name = '{{ text }}' }", "", "no field of a record"),
        ("model.m = { api = 'openai', command = ['a'], url = 'http://a' }", "", "not both"),
        ("model.m = { api = 'openai', command = ['a', '{{ prot }}'] }", "", "only `port`"),
        ("model.m = { api = 'openai', name = 'n', health = '/' }", "", "needs `command`"),
        (&format!("{model}\nmax_tokens_total = 0"), "", "`max_tokens_total` must be"),
        (model, "params = { stream = true }", "cannot set `stream`"),
        (model, "schema = 'gone.json'", "cannot find `gone.json`"),
        (model, "schema = { type = 'number', maximun = 1 }", "did you mean `maximum`"),
        (model, "repairs = 1", "`repairs` needs `schema`"),
        (model, "redact = ['(']", "unclosed"),
        (model, "tools = ['lib://flowstdlib/math/add'], stop = 'ad'", "there is no tool `ad`"),
        (
            model,
            "tools = ['lib://flowstdlib/text/join', 'lib://flowstdlib/control/join']",
            "two tools",
        ),
    ] {
        let text = format!("flow = 't'\n{head}\nstep = [{{ ask = 'Hi', {keys} }}]");
        let error = Flow::empty().file("root.toml", &text).compile().expect_err(&text);
        assert!(error.contains(words), "{text}\n{error}");
    }
}
