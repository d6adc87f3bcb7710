//! Models in the service: the samples across a crash, and what runs share.

use std::process::ChildStderr;

use super::*;

/// `flowr --serve` on a scene's folder `flows`. It gets `kill -9` when this is dropped.
struct Service {
    child: Child,
    address: String,
    _stderr: BufReader<ChildStderr>,
}

impl Drop for Service {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

impl Service {
    fn start(scene: &Scene) -> Service {
        let mut command = Command::new(env!("CARGO_BIN_EXE_flowr"));
        command.args(["--serve", "flows", "--listen", "127.0.0.1:0", "--data", "data"]);
        command.args(NET.split(' ')).current_dir(scene.flow.path("")).env_clear();
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (mut stderr, mut said) = (BufReader::new(child.stderr.take().unwrap()), String::new());
        while !said.contains("listening on") {
            assert!(stderr.read_line(&mut said).unwrap() > 0, "it has ended: {said}");
        }
        let address = said.rsplit(' ').next().unwrap().trim().into();
        Service { child, address, _stderr: stderr }
    }

    /// Returns the run once it has finished or waits.
    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        let agent = ureq::Agent::from(ureq::Agent::config_builder().proxy(None).build());
        let url = format!("{}{path}?wait=5min&until=waiting", self.address);
        let mut answer = agent.post(url).send(body.to_string()).unwrap();
        serde_json::from_str(&answer.body_mut().read_to_string().unwrap()).unwrap()
    }
}

impl Scene {
    /// Serves a sample's script, and deploys the sample as the flow `it`.
    fn of_sample(name: &str) -> Scene {
        let read = |file| std::fs::read_to_string(format!("../samples/{name}/{file}"));
        let scene = Scene::new(serde_json::from_str(&read("script.json").unwrap()).unwrap());
        let scene = scene.file("label.json", &read("label.json").unwrap_or_default());
        scene.file("root.toml", &read("root.toml").unwrap().replace("8080", "PORT")).deployed()
    }

    fn deployed(self) -> Scene {
        self.flow.compile().unwrap();
        std::fs::create_dir_all(self.flow.path("flows/it")).unwrap();
        std::fs::copy(self.flow.path("manifest.json"), self.flow.path("flows/it/manifest.json"))
            .unwrap();
        self
    }
}

const RUNS: &str = "/flows/it/runs";

fn path_of(run: &Value, action: &str) -> String {
    format!("/runs/{}/{action}", run["id"].as_str().unwrap())
}

#[test]
fn the_chat_goes_on_after_a_crash() {
    let scene = Scene::of_sample("chat");
    let says = |group, text| json!({"group": group, "input": {"text": text}});
    Service::start(&scene).post(RUNS, says("a", "I have a red bicycle."));
    let service = Service::start(&scene);
    assert_eq!(service.post(RUNS, says("b", "Hi"))["output"], json!(["Hi"]));
    let run = service.post(RUNS, says("a", "What colour is it?"));
    assert_eq!(run["output"], json!(["Hello, that sounds like a fine bicycle.", "It is red."]));
    assert_eq!(run["counters"], json!({"tokens/local/input": 20, "tokens/local/output": 10}));
    let lengths = scene.bodies().into_iter().map(|it| it["messages"].as_array().unwrap().len());
    assert_eq!(Vec::from_iter(lengths), [2, 2, 4]);
}

#[test]
fn the_triage_takes_its_review_after_a_crash_and_asks_nothing_again() {
    let scene = Scene::of_sample("ticket-triage");
    let tickets = std::fs::read_to_string("../samples/ticket-triage/test.stdin").unwrap();
    let run = Service::start(&scene).post(RUNS, json!({"input": tickets}));
    assert_eq!(run["waiting_for"][0]["signal"], "review-3");
    let run =
        Service::start(&scene).post(&path_of(&run, "signals/review-3"), json!({"team": "billing"}));
    assert_eq!(
        [&run["status"], &run["output"][2]["status"], &run["output"][2]["team"]],
        ["done", "reviewed", "billing"]
    );
    assert_eq!(scene.requests().len(), 4);
}

#[test]
fn runs_share_a_models_rate() {
    let head = "openai.rate = '1/h'\nopenai.max_wait = '10ms'";
    let scene = Scene::new(json!({})).steps(head, "{ ask = 'Hi', model = 'openai' }").deployed();
    let service = Service::start(&scene);
    assert_eq!(service.post(RUNS, json!({"input": 1}))["output"], json!(["Hi"]));
    let second = service.post(RUNS, json!({"input": 2}));
    assert!(second["error"].to_string().contains("its queue stayed full"), "{second}");
}

#[test]
fn a_retry_of_the_run_asks_again_only_what_has_failed() {
    let scene = Scene::new(json!({"b": [{"status": 400}, {}]})).asks(&["openai"], "").deployed();
    let service = Service::start(&scene);
    let run = service.post(RUNS, json!({"input": ["a", "b"]}));
    assert_eq!((&run["status"], &run["output"]), (&json!("failed"), &json!(["a"])));
    assert_eq!(service.post(&path_of(&run, "retry"), json!({}))["output"], json!(["a", "b"]));
    assert_eq!(scene.requests().len(), 3);
}
