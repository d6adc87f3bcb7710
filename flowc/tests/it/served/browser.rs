//! Drives Chromium through its debugging protocol, on a pair of pipes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::eventually;

/// The browser looks up no name, and makes no request of its own.
const FLAGS: &[&str] = &[
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub(super) struct Browser {
    child: Child,
    answers: BufReader<ChildStdout>,
    session: Option<Value>,
    calls: u64,
    /// The exceptions that no script caught, and what the page's policy has refused.
    pub faults: Vec<String>,
    pub requested_urls: Vec<String>,
    _profile: TempDir,
}

impl Browser {
    pub(super) fn open(url: &str) -> Browser {
        let profile = tempfile::tempdir().unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", r#"exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1"#, "sh"]).args(FLAGS);
        shell.arg(format!("--user-data-dir={}", profile.path().display()));
        // It refuses to run as root with its sandbox.
        shell.args((profile.path().metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
        let mut child = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        let (faults, requested_urls) = (Vec::new(), Vec::new());
        let mut browser = Browser {
            child,
            answers,
            session: None,
            calls: 0,
            faults,
            requested_urls,
            _profile: profile,
        };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        for domain in ["Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.call("Page.navigate", json!({"url": url}));
        browser
    }

    fn send(&mut self, mut message: Value) -> std::io::Result<()> {
        self.calls += 1;
        message["id"] = self.calls.into();
        write!(self.child.stdin.as_mut().unwrap(), "{message}\0")
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        let mut message = json!({"method": method, "params": params});
        self.session.iter().for_each(|session| message["sessionId"] = session.clone());
        self.send(message).expect("`make setup` installs chromium");
        loop {
            let mut bytes = Vec::new();
            self.answers.read_until(0, &mut bytes).unwrap();
            bytes.pop().expect("Chromium has ended; `make setup` installs it");
            let mut answer: Value = serde_json::from_slice(&bytes).unwrap();
            let params = &answer["params"];
            match answer["method"].as_str() {
                None if answer["id"] == self.calls => return answer["result"].take(),
                Some("Runtime.exceptionThrown") => self.faults.push(params.to_string()),
                Some("Log.entryAdded") if params["entry"]["source"] == "security" => {
                    self.faults.push(params.to_string());
                }
                Some("Network.requestWillBeSent") => {
                    self.requested_urls.extend(params["request"]["url"].as_str().map(String::from));
                }
                _ => {}
            }
        }
    }

    /// Gives the value of some JavaScript, or null if it throws.
    pub(super) fn evaluate(&mut self, script: &str) -> Value {
        let params = json!({"expression": script, "returnByValue": true});
        self.call("Runtime.evaluate", params)["result"]["value"].take()
    }

    /// Waits until some JavaScript is true.
    #[track_caller]
    pub(super) fn until(&mut self, script: &str) {
        if !eventually(|| self.evaluate(script) == true) {
            let text = self.evaluate("document.body.innerText");
            panic!("never true: {script}\n{text}\n{:?}", self.faults);
        }
    }

    #[track_caller]
    pub(super) fn shows(&mut self, selector: &str, text: &str) {
        let (selector, text) = (json!(selector), json!(text));
        self.until(&format!(
            "[...document.querySelectorAll({selector})].some(it => it.textContent.includes({text}))"
        ));
    }

    #[track_caller]
    pub(super) fn click(&mut self, selector: &str) {
        let selector = json!(selector);
        self.until(&format!(
            "(it => !it.disabled && (it.click(), true))(document.querySelector({selector}))"
        ));
    }

    /// Puts a value in the control with this name.
    #[track_caller]
    pub(super) fn enter(&mut self, name: &str, value: &str) {
        let (name, value) = (json!(name), json!(value));
        self.until(&format!(
            "(it => (it.value = {value}, it.dispatchEvent(new Event('change'))))(document.getElementsByName({name})[0])"
        ));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.send(json!({"method": "Browser.close"}));
        if !eventually(|| self.child.try_wait().is_ok_and(|status| status.is_some())) {
            let _ = self.child.kill();
        }
        let _ = self.child.wait();
    }
}
