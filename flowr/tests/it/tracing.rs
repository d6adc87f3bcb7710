//! `--trace` and `--replay`.

use std::io::{BufRead, BufReader, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use serde_json::{Value, json};

use crate::server::{response, serve};
use crate::support::{Flow, SCHEDULES, finish, lines};

const SHARE: &str = "readline/json -> share/divisor\nshare/result -> stdout\nshare = math/divide; input.dividend.always";

fn records(flow: &Flow) -> Vec<Value> {
    flow.read("trace").lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_trace_has_every_job_with_its_outcome() {
    let flow = Flow::new(&format!(
        "{SHARE} = 12; on_error = 'skip'; retry = {{ max = 1, initial_delay = '1ms' }}"
    ));
    assert_eq!(flow.run("--trace trace", "4\n0\n").stdout, "3.0\n");
    let records = records(&flow);
    assert_eq!(
        (&records[0]["format"], records.last().unwrap()),
        (&json!(2), &json!({"end": "finished"}))
    );
    let of = |function: &str| {
        Vec::from_iter(records.iter().filter(|record| record["function"] == function))
    };
    assert_eq!([of("readline").len(), of("share").len(), of("stdout").len()], [3, 2, 1]);
    let outcome = |record: &Value| {
        json!([record["inputs"], record["output"], record["status"], record["attempts"]])
    };
    assert_eq!(
        outcome(of("share")[0]),
        json!([{"dividend": 12, "divisor": 4}, {"result": 3.0}, "ok", 1])
    );
    assert_eq!(outcome(of("share")[1]), json!([{"dividend": 12, "divisor": 0}, null, "failed", 2]));
    assert!(
        of("share")[1]["error"].is_string()
            && of("share")[1]["start_ns"].as_u64() > Some(1_000_000)
    );
}

#[test]
fn observers_do_not_change_the_order_of_a_race_and_a_replay_repeats_it() {
    let flow = Flow::new(
        "a = math/sequence; input.start.once = 1; input.step.once = 1; input.limit.once = 50
         b = math/add; input.i1.once = 100; input.i2.always = 1
         b -> b/i1, stdout; when = 'value < 150'
         a/number -> stdout",
    );
    for schedule in SCHEDULES {
        let expected = flow.run(schedule, "").stdout;
        assert_eq!(flow.run(&format!("{schedule} --metrics --trace trace"), "").stdout, expected);
        flow.run("--replay trace", "").succeeded(&expected);
    }
}

#[test]
fn a_replay_touches_nothing_outside_and_no_secret_is_recorded() {
    let requests = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&requests);
    let address = serve(move |_| {
        response(200, "set-cookie: crumb\r\n", &counted.fetch_add(1, SeqCst).to_string())
    });
    let flow = Flow::new(&format!(
        "env = env/get; input.name.once = 'KEY'
         url := 'http://{address}/?key=' + key
         http = net/http; input.headers.always = {{ Authorization = 'Bearer written' }}
         write = file/write_lines; input.filename.always = 'out'
         read = file/read_lines; input.path.once = 'in'
         env -> url, stdout
         url -> http/url
         http -> write/value
         http/text -> stdout
         read/string -> write/value"
    ))
    .file("in", "a\nb\n");
    let run = |options| finish(flow.command(options).env("KEY", "hunter\"2").spawn().unwrap(), b"");
    run("--trace trace --report report --allow-env KEY --allow-net 127.0.0.1")
        .succeeded("hunter\"2\n0\n");
    for secret in ["hunter", "written", "crumb"] {
        assert!(
            !flow.read("trace").contains(secret) && !flow.read("report").contains(secret),
            "{secret}"
        );
    }
    let refused = run("--allow-env KEY");
    assert!(
        refused.stderr.contains("?key=***KEY***") && !refused.stderr.contains("written"),
        "{refused:?}"
    );

    ["in", "out"].into_iter().for_each(|file| std::fs::remove_file(flow.path(file)).unwrap());
    run("--replay trace --allow-env KEY").succeeded("hunter\"2\n0\n");
    run("--replay trace").succeeded("***KEY***\n0\n");
    assert!(requests.load(SeqCst) == 1 && !flow.path("out").exists());
}

#[test]
fn a_failure_that_quotes_a_secret_or_its_start_masks_it() {
    let (long, header) = ("hunter2-".repeat(30), r#"{"authorization":"hunter2"}"#);
    let from_env = "env = env/get; input.name.once = 'KEY'\nenv -> f";
    for (expr, feed) in [
        ("v.typo", "readline/json -> f"),
        ("v.authorization * 2", "readline/json -> f"),
        ("{'word': 'Bearer ' + v}.typo", from_env),
    ] {
        let flow = Flow::new(&format!("f := {expr}\n{feed}\nf -> stdout"));
        let mut command = flow.command("--trace trace --report report --allow-env KEY");
        let outcome = finish(command.env("KEY", &long).spawn().unwrap(), header.as_bytes());
        outcome.failed("", &["***"]);
        for text in [outcome.stderr, flow.read("trace"), flow.read("report")] {
            assert!(!text.contains("hunter"), "{text}");
        }
    }
}

#[test]
fn a_replay_reports_the_first_job_that_differs() {
    let flow = Flow::new("f := n * 2\nreadline/json -> f\nf -> stdout");
    flow.run("--trace trace --queue 1", "0\n3\n").succeeded("0\n6\n");
    let flow = flow.root("f := n * 3\nreadline/json -> f\nf -> stdout");
    let outcome = flow.run("--replay trace", "");
    outcome.said(&["of `f` (root.toml:", "recorded: 6", "now:      9"]);
    assert!(outcome.status == Some(1) && !outcome.stdout.contains('9'));
    let flow = flow.root("g := n * 2\nreadline/json -> g\ng -> stdout");
    flow.run("--replay trace", "").failed("", &["no function `f`"]);
    let flow = flow.root("f := n * 2\nmore = stdio/stderr\nreadline/json -> f\nf -> stdout, more");
    flow.run("--replay trace", "").failed("0\n6\n", &["`more`", "after the last one"]);
}

#[test]
fn the_deepest_value_replays_and_a_difference_from_a_mask_says_so() {
    let (flow, deep) =
        (Flow::new("readline/json -> stdout"), "[".repeat(256) + &"]".repeat(256) + "\n");
    flow.run("--trace trace", &deep).succeeded(&deep);
    flow.run("--replay trace", "").succeeded(&deep);
    let flow = Flow::new("f := size(x.cookie)\nreadline/json -> f\nf -> stdout");
    flow.run("--trace trace", r#"{"cookie":"ginger"}"#).succeeded("6\n");
    flow.run("--replay trace", "").failed("", &["masked secrets"]);
}

#[test]
fn the_trace_of_a_killed_run_replays_up_to_its_last_whole_line() {
    let flow = Flow::new(&format!("{SHARE} = 12"));
    let mut child = flow.command("--trace trace").spawn().unwrap();
    writeln!(child.stdin.as_ref().unwrap(), "4").unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    let cut = flow.read("trace") + r#"{"job":4,"func"#;
    let outcome = flow.file("trace", cut).run("--replay trace", "");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "3.0\n"));
    outcome.said(&["stops before the end"]);
}

#[test]
fn the_second_trace_format_still_replays() {
    for fixture in ["tests/fixtures/format-2", "tests/fixtures/format-2-steps"] {
        let flow = Flow::copy_of(fixture.as_ref());
        flow.run("--replay trace.jsonl", "").succeeded(&flow.read("expected.stdout"));
    }
}

#[test]
fn the_first_trace_format_still_replays_and_a_bad_trace_is_refused() {
    let flow = Flow::copy_of("tests/fixtures/format-1".as_ref());
    flow.run("--replay trace.jsonl", "").succeeded(&flow.read("expected.stdout"));
    let damaged = flow.read("trace.jsonl").replacen(r#""status""#, r#""state""#, 1);
    let flow =
        flow.file("damaged", damaged).file("newer", "{\"format\":99}\n").file("other", lines(1..9));
    flow.run("--replay damaged", "").failed("", &["line 2 of damaged", "status"]);
    flow.run("--replay newer", "").failed("", &["format version 99"]);
    flow.run("--replay other", "").failed("", &["does not start a trace"]);
    flow.run("--trace manifest.json", "").failed("", &["the run reads it"]);
    flow.run("--trace /dev/full", "").failed("", &["No space"]);
}
