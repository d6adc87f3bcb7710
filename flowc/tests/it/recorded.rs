//! `flowc test` with a trace that answers for the outside world.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::http::{bare, page, serve};
use super::*;

/// Requests each line of its input as a path, and writes the answers to a file.
const FETCH: &str = r#"flow = "fetch"
option.base = { env = "THE_BASE" }
option.key = { env = "THE_KEY", secret = true }
process = [
  { source = "context://stdio/readline" },
  { alias = "url", expr = "option.base + path + '?key=' + option.key" },
  { source = "context://net/http", retry = { initial_delay = "1ms" }, on_error = "skip" },
  { source = "context://file/write_lines", input.filename.always = "out" },
]
connection = [
  { from = "readline/string", to = "url" },
  { from = "url", to = "http/url" },
  { from = "http/text", to = "write_lines/value" },
]
"#;

const PROGRAM: &str = r#"flow = "program"
process = [
  { source = "context://process/run", input = { program.once = "echo", args.once = ["hi"] } },
  { source = "context://time/now", input.trigger.once = 0 },
  { source = "context://env/get", input.name.once = "THE_KEY" },
  { alias = "line", expr = "[text, millis, key]" },
  { source = "context://stdio/stdout" },
]
connection = [
  { from = "run/text", to = "line/text" },
  { from = "now/millis", to = "line/millis" },
  { from = "get", to = "line/key" },
  { from = "line", to = "stdout" },
]
"#;

fn test(home: &TempDir, args: &[&str], status: i32) -> String {
    answers(flowc(home, &["test"]).args(args), status)
}

fn change(home: &TempDir, name: &str, text: &str) {
    fs::write(home.path().join(name), text).unwrap();
}

#[test]
fn recorded_requests_outlast_a_change_that_leaves_them_alone() {
    let (requests, busy) = (Arc::new(AtomicUsize::new(0)), AtomicUsize::new(0));
    let counted = Arc::clone(&requests);
    let server = serve(move |path| {
        counted.fetch_add(1, SeqCst);
        match &path[..2] {
            "/b" if busy.fetch_add(1, SeqCst) < 2 => bare("503 Busy"),
            "/x" => bare("500 Broken"),
            path => page(path),
        }
    });
    let home = folder(&[
        ("root.toml", FETCH),
        ("test.stdin", "/a\n/b\n/x\n/a\n"),
        ("expected.files/out", "/a\n/b\n/a\n"),
        ("expected.message", "failed 4 times\n500"),
    ]);
    let record = |more: &[&str], status| {
        let mut command = flowc(&home, &["test", "--record", "--allow-env=THE_KEY"]);
        command.arg("--allow-env=THE_BASE").args(more);
        answers(
            command.env("THE_KEY", "hunter2").env("THE_BASE", format!("http://{server}")),
            status,
        )
    };
    assert!(record(&[], 1).contains("nothing is recorded, because the network is closed"));
    assert!(!home.path().join("test.trace").exists());
    assert_eq!(record(&["--allow-net=127.0.0.1"], 0), "recorded .\n1 passed, 0 failed\n");
    let trace = read(&home, "test.trace");
    assert!(trace.lines().count() == 6 && !trace.contains("hunter2"), "{trace}");

    let renamed =
        FETCH.replace("net/http\",", "net/http\", alias = 'get',").replace("\"http/", "\"get/");
    change(&home, "root.toml", &renamed.replace("1ms", "20s"));
    assert_eq!(test(&home, &["--shuffle=3", "--timeout=50s"], 0), "ok .\n1 passed, 0 failed\n");

    change(&home, "root.toml", &FETCH.replace("retry = { initial_delay = \"1ms\" }, ", ""));
    assert!(test(&home, &[], 1).contains("-/b"), "without its retries, the flow loses an answer");
    change(&home, "root.toml", &FETCH.replace("http/text", "http/status"));
    assert!(test(&home, &[], 1).contains("uses the outputs [status], and the trace has [text]"));
    change(&home, "root.toml", FETCH);
    change(&home, "test.stdin", "/a\n/a\n/a\n");
    assert!(test(&home, &[], 1).contains("asks this more often"));

    // Neither an expected failure nor `--bless` accepts a flow that has no answer.
    change(&home, "test.stdin", "/c\n");
    change(&home, "expected.status", "1");
    let told = test(&home, &["--bless"], 1);
    assert!(told.contains("now:      {\"url\":\"***THE_BASE***/c?key=***key***\""), "{told}");
    assert_eq!(read(&home, "expected.files/out"), "/a\n/b\n/a\n");
    assert_eq!(requests.load(SeqCst), 9);
}

#[test]
fn programs_the_time_and_variables_are_recorded() {
    let home = folder(&[("root.toml", PROGRAM), ("expected.stdout", "")]);
    let args = ["test", "--record", "--bless", "--allow-run=echo", "--allow-env=THE_KEY"];
    answers(flowc(&home, &args).env_remove("THE_KEY"), 0);
    assert!(read(&home, "expected.stdout").starts_with("[\"hi\",1"));
    test(&home, &["--shuffle=2"], 0);

    let without = PROGRAM.replace(
        "source = \"context://process/run\"",
        "alias = 'run', expr = \"{'text': program + args[0]}\"",
    );
    change(&home, "root.toml", &without);
    assert!(test(&home, &[], 1).contains("nothing does what `run` did"));
    let trace = read(&home, "test.trace");
    change(&home, "test.trace", &trace[..trace.len() - 5]);
    assert!(test(&home, &[], 1).contains("stops before the end"));
}

#[test]
fn timers_do_not_wait_and_a_request_that_was_given_up_is_given_up_again() {
    let home = folder(&[
        ("root.toml", &format!("{HELLO}delay = '100h'")),
        ("expected.stdout", "1\n"),
        ("test.trace", ""),
    ]);
    test(&home, &[], 0);
    let hanging = r#"flow = "hanging"
        process = [
          { source = "context://process/run", input = { program.once = "sleep", args.always = [100] }, call.timeout = "50ms" },
          { source = "context://stdio/stdout" },
        ]
        connection = [{ from = "run/error", to = "stdout", outcome = "fail" }]"#;
    change(&home, "root.toml", hanging);
    change(&home, "expected.stdout", "the call passed its timeout of 50ms\n");
    test(&home, &["--record", "--allow-run=sleep"], 0);
    test(&home, &[], 0);
}

#[test]
fn a_step_is_answered_by_its_request_whatever_else_its_record_holds() {
    let busy = AtomicUsize::new(0);
    let server = serve(move |path| match path {
        "/1" if busy.fetch_add(1, SeqCst) == 0 => bare("503 Busy"),
        path => page(&format!("{{\"path\":\"{path}\"}}")),
    });
    let flow = format!(
        r#"flow = "steps"
        option.key = {{ secret = true, default = "hunter/2" }}
        step = [
          {{ read = "json" }},
          {{ http = "http://{server}/{{{{ id }}}}", headers.X-Id = "{{{{ option.key }}}}", into = "got", retry.initial_delay = "1ms" }},
          {{ take = 2 }},
          {{ run = ["echo", "{{{{ got.path }}}}"] }},
          {{ sleep = "1ms" }},
        ]"#
    );
    let ids = String::from_iter((1..=50).map(|id| format!("{{\"id\":{id}}}\n")));
    let home =
        folder(&[("root.toml", &flow), ("test.stdin", &ids), ("expected.stdout", "/1\n/2\n")]);
    test(&home, &["--record", "--allow-net=127.0.0.1", "--allow-run=echo"], 0);
    assert!(!read(&home, "test.trace").contains("hunter"));

    change(
        &home,
        "root.toml",
        &flow.replace("got", "user").replace("sleep = \"1ms", "sleep = \"9min"),
    );
    change(&home, "test.stdin", &ids.replace('}', ",\"more\":1}"));
    test(&home, &["--shuffle=3"], 0);
    change(&home, "root.toml", &flow.replace("echo", "printf"));
    assert!(test(&home, &[], 1).contains("step `run` (root.toml:7:11) has no answer there"));
}
