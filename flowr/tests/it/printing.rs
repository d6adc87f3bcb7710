//! What guests print, on threads and on workers.

use crate::nats::Nats;
use crate::support::{Flow, SCHEDULES, lines};

/// Prints a letter for its input, as many times as the input's thousands say plus one, and traps on 99.
const LETTERS: &str = r#"
    (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
    (memory (export "memory") 1)
    (func (export "f") (param $n i32) (result i32)
      (i32.store (i32.const 0) (i32.const 16))
      (i32.store (i32.const 4) (i32.add (i32.div_u (local.get $n) (i32.const 1000)) (i32.const 1)))
      (memory.fill (i32.const 16) (i32.add (i32.rem_u (local.get $n) (i32.const 26)) (i32.const 97)) (i32.load (i32.const 4)))
      (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8)))
      (if (i32.eq (local.get $n) (i32.const 99)) (then unreachable))
      (local.get $n))"#;

fn letters(settings: &str) -> Flow {
    Flow::empty()
        .wasm("f", &["n"], &[""], LETTERS)
        .root(&format!("f = f; {settings}\nreadline/json -> f\nf -> stdout"))
}

fn printed(jobs: impl IntoIterator<Item = u8>) -> String {
    lines(jobs.into_iter().map(|n| format!("[f] {}", char::from(b'a' + n % 26))))
}

#[test]
fn each_job_prints_once_and_in_order_wherever_it_runs() {
    let (nats, flow) = (Nats::start(), letters(""));
    let _worker = nats.worker("");
    let jobs = Vec::from_iter((0..3000).map(|n| (n % 90) as u8));
    for options in SCHEDULES.into_iter().chain(["--isolate", &nats.remote()]) {
        let outcome = flow.run(options, lines(&jobs));
        assert!(outcome.status == Some(0) && outcome.stdout == lines(&jobs), "{options}");
        assert!(outcome.stderr == printed(jobs.clone()), "{options}: {}", outcome.stderr);
    }
}

#[test]
fn a_failed_job_shows_what_it_printed_once_and_no_later_job_does() {
    for settings in ["", "retry = { max = 2, initial_delay = '1ms' }", "delay = '1ms'"] {
        let outcome = letters(settings).run("", lines(95..105));
        outcome.failed(&lines(95..99), &["unreachable"]);
        assert!(outcome.stderr.starts_with(&(printed(95..100) + "error:")), "{}", outcome.stderr);
    }
}

#[test]
fn printing_is_limited_for_a_job_and_for_a_run() {
    let outcome = letters("").run("", lines([26_000_000; 200]));
    assert_eq!((outcome.status, outcome.stdout), (Some(0), lines([26_000_000; 200])));
    let job = format!(
        "[f] {}\n[f] (a job may print 16KiB, and the rest is not shown)\n",
        "a".repeat(16 << 10)
    );
    let rest = outcome.stderr.strip_prefix(&job.repeat(63)).unwrap();
    assert!(rest.lines().count() == 1 && rest.contains("has printed 1MiB"), "{rest}");
}

#[test]
fn a_worker_runs_scripts_with_the_same_digits_random_bytes_and_printing() {
    let script = "export function f(n) { console.log(typeof n, n); return [n, Math.random()] }";
    let flow = Flow::empty().file("f.js", script).root("f = f.js\nreadline/json -> f\nf -> stdout");
    let (nats, input) = (Nats::start(), lines(0..500) + "100000000000000000000001\n");
    let local = flow.run("", &input);
    assert!(local.stdout.contains("[100000000000000000000001,"), "{}", local.stderr);
    local.said(&["[f] number 499\n[f] bigint 100000000000000000000001\n"]);
    let _worker = nats.worker("");
    let remote = flow.run(&nats.remote(), &input);
    assert!(
        (local.status, local.stdout, local.stderr) == (remote.status, remote.stdout, remote.stderr)
    );
}
