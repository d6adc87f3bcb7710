//! Behaviour in a shell pipeline.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin};

use crate::support::{Flow, finish, lines, signal, wait};

const COUNTER: &str = "counter = math/add; input.i1.once = 0; input.i2.always = 1
                       counter -> counter/i1";
const DOUBLE: &str = r#"(func (export "f") (param i64) (result i64)
    (loop $spin (br_if $spin (i64.lt_s (local.get 0) (i64.const 0))))
    (i64.add (local.get 0) (local.get 0)))"#;

fn doubler() -> Flow {
    Flow::empty()
        .wasm("double", &["n"], &[""], DOUBLE)
        .root("double = double\nreadline/json -> double\ndouble -> stdout")
}

fn endless() -> Flow {
    Flow::new(&format!("{COUNTER}\ncounter -> stdout"))
}

/// Reads byte by byte, so that the rest stays in the pipe.
fn next_line(child: &mut Child) -> String {
    let mut line = String::new();
    BufReader::with_capacity(1, child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    line
}

fn converse(flow: &Flow, options: &str) -> (Child, ChildStdin) {
    let mut child = flow.command(options).spawn().unwrap();
    let stdin = child.stdin.take().unwrap();
    (child, stdin)
}

#[test]
fn answers_each_line_before_the_next_arrives() {
    for options in ["--threads 1", "--threads 2", "--seed 1"] {
        let flow = doubler();
        let (mut child, mut stdin) = converse(&flow, options);
        for n in 0..20 {
            writeln!(stdin, "{n}").unwrap();
            assert_eq!(next_line(&mut child), format!("{}\n", n * 2));
        }
        drop(stdin);
        finish(child, b"").succeeded("");
    }
}

#[test]
fn other_work_goes_on_while_input_is_awaited() {
    let flow = Flow::new(
        "count = math/sequence; input.start.once = 1; input.step.once = 1; input.limit.once = 3000
         count/last -> stdout
         readline/string -> stdout",
    );
    let (mut child, stdin) = converse(&flow, "");
    assert_eq!(next_line(&mut child), "3000\n");
    drop(stdin);
    finish(child, b"").succeeded("");
}

#[test]
fn output_shows_while_an_endless_loop_is_busy() {
    let flow = Flow::new(&format!(
        "{COUNTER}
         test = control/compare_switch; input.right.always = 7
         counter -> test/left
         test/equal -> stdout"
    ));
    let mut child = flow.command("").spawn().unwrap();
    assert_eq!(next_line(&mut child), "7\n");
    signal(&child, "TERM");
    assert_eq!(finish(child, b"").status, Some(143));
}

#[test]
fn ends_when_it_has_enough_although_the_input_stays_open() {
    let flow = Flow::new(
        "take = control/take; input.count.once = 1\nreadline/string -> take/value\ntake -> stdout",
    );
    let (child, mut stdin) = converse(&flow, "");
    writeln!(stdin, "first").unwrap();
    finish(child, b"").succeeded("first\n");
}

#[test]
fn stops_quietly_when_the_reader_goes_away() {
    let flow = endless();
    let mut child = flow.command("").spawn().unwrap();
    assert_eq!(next_line(&mut child), "1\n");
    drop(child.stdout.take());
    finish(child, b"").succeeded("");
}

#[test]
fn reports_a_full_disk() {
    for flow in [endless(), Flow::new("stdout = stdio/stdout; input.default.once = 1")] {
        let child = flow.command("").stdout(File::create("/dev/full").unwrap()).spawn();
        finish(child.unwrap(), b"").failed("", &["cannot write standard output", "No space"]);
    }
}

#[test]
fn an_interrupt_flushes_whole_lines_in_order() {
    let flow = Flow::empty().wasm("double", &["n"], &[""], DOUBLE);
    let flow =
        flow.root(&format!("{COUNTER}\ndouble = double\ncounter -> double\ndouble -> stdout"));
    let mut child = flow.command("").spawn().unwrap();
    assert_eq!(next_line(&mut child), "2\n");
    signal(&child, "INT");
    let outcome = finish(child, b"");
    assert_eq!((outcome.status, &*outcome.stderr), (Some(130), ""));
    assert!(outcome.stdout == lines((2..).map(|n| n * 2).take(outcome.stdout.lines().count())));
}

#[test]
fn an_interrupt_ends_a_wait_for_input() {
    let flow = doubler();
    let (mut child, mut stdin) = converse(&flow, "");
    writeln!(stdin, "4").unwrap();
    assert_eq!(next_line(&mut child), "8\n");
    signal(&child, "INT");
    assert_eq!(finish(child, b"").status, Some(130));
}

#[test]
fn a_second_interrupt_does_not_wait_for_a_stalled_reader() {
    let flow = Flow::new(
        "wide = data/duplicate; input.value.once = 1; input.factor.once = 500000
         text = fmt/to_string
         wide -> text
         text -> stdout",
    );
    let mut child = flow.command("").spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    // Two signals of a kind can merge into one, so the second is sent until it works.
    while child.try_wait().unwrap().is_none() {
        signal(&child, "INT");
    }
    assert_eq!(wait(&mut child).code(), Some(130));
}
