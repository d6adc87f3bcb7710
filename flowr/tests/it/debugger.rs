//! `flowr -d`.

use crate::support::{Flow, Outcome};
use crate::terminal::Terminal;

const SHARE: &str = "share = math/divide; input.dividend.always = 12
                     readline/json/n -> share/divisor
                     share/result -> stdout";

fn debug(flow: Flow, script: &str, stdin: &str) -> Outcome {
    flow.file("script", script.replace("; ", "\n")).run("--debug-script script --queue 3", stdin)
}

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    parts.iter().fold(text, |rest, part| {
        rest.split_once(part).unwrap_or_else(|| panic!("no {part:?} next in:\n{text}")).1
    });
}

#[test]
fn steps_show_each_job_and_a_restart_reads_the_same_input() {
    let outcome =
        debug(Flow::new(SHARE), "step 2; inspect stdout; restart; s; quit", "{\"n\":4}\n");
    let read = r#"readline(prompt = "") → {"json":{"n":4}}"#;
    let shared = r#"share(dividend = 12, divisor = 4) → {"result":3.0}"#;
    assert_in_order(
        &outcome.stderr,
        &[read, shared, "is Ready after 0 jobs\n  default: 3.0", "debugging", read, "quit"],
    );
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), ""));
}

#[test]
fn breakpoints_are_on_functions_inputs_and_routes_by_name_or_number() {
    let script = "break 0; break share:1; b readline/json/n; break share/result; list; c; c; c; delete 2; delete; c";
    let outcome = debug(Flow::new(SHARE), script, "{\"n\":4}\n{\"n\":6}\n");
    assert_in_order(
        &outcome.stderr,
        &[
            "1: function share\n2: input share:divisor\n3: output readline/json/n\n4: output share/result\n",
            "breakpoint 2: 4 at input share:divisor",
            "breakpoint 3: 4 at output readline/json/n",
            "breakpoint 1: about to run share(dividend = 12, divisor = 4)",
            "breakpoint 4: 3.0 at output share/result",
            "deleted 3 breakpoints\n(flowr) c\nthe run has ended",
        ],
    );
    assert_eq!(outcome.stdout, "3.0\n2.0\n");
}

#[test]
fn mistakes_are_explained_and_the_run_goes_on_after_the_script() {
    let script = "dance; break; break nobody; break share:x; break share/remainder; break share/x; step 0; delete 7; why 99";
    let outcome = debug(Flow::new(SHARE), script, "{\"n\":4}\n");
    assert_eq!(
        (outcome.stderr.matches("error: ").count(), &*outcome.stdout),
        (9, "3.0\n"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn it_stops_at_a_failure() {
    let outcome =
        debug(Flow::new(SHARE), "continue; functions; continue", "{\"n\":4}\n{\"n\":0}\n");
    assert_in_order(
        &outcome.stderr,
        &[
            "`share` failed",
            "divisor = 0",
            "(flowr) functions",
            "share     Running",
            "error: `share` failed",
        ],
    );
    assert_eq!((outcome.status, &*outcome.stdout), (Some(1), "3.0\n"));
}

#[test]
fn why_follows_blocked_and_waiting_to_the_cause() {
    let flow = Flow::new(
        "counter = math/add; input.i1.once = 0; input.i2.always = 1
         count = math/sequence; input.start.once = 1; input.step.once = 1
         pair = math/add
         counter -> counter/i1, pair/i1
         readline/json -> count/limit
         count/number -> pair/i2
         pair -> stdout",
    );
    let expected = "counter is Blocked: pair/i1 is full, with 3 values
  pair is Waiting: pair/i2 is empty, and is fed by count/advance
    count/advance is Waiting: count has not been called
      count is Waiting: count/limit is empty, and is fed by readline
        readline is Completed after 1 job, and will send no more
";
    assert_in_order(&debug(flow, "continue; why counter", "").stderr, &[expected]);
}

#[test]
fn on_a_terminal_it_completes_recalls_and_leaves_standard_input_to_the_flow() {
    let flow = Flow::new(SHARE).file("input", "{\"n\":4}\n");
    let mut terminal = Terminal::start(&flow, "flowr -d manifest.json < input");
    for (keys, answer) in [
        ("", "debugging"),
        ("insp\t sh\t\r", "is Waiting after 0 jobs"),
        ("step\r", "→"),
        ("\x1b[A\r", "→"),
        ("c\r", "3.0"),
    ] {
        terminal.type_text(keys);
        terminal.await_text(answer);
        terminal.await_text("(flowr) ");
    }
    terminal.type_text("quit\r");
    assert_eq!(terminal.status(), Some(0));
}
