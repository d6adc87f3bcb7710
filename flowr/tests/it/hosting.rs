//! `flowr` as a library.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};

use flowr::{Error, ErrorKind, Options, Runner, Submission};

use crate::support::{Flow, PATIENCE, lines};

fn hosted() -> Flow {
    let flow = Flow::copy_of(Path::new("tests/fixtures/hosted"));
    flow.compile().unwrap();
    flow
}

fn run(runner: &Runner, flow: &Flow, stdin: &str) -> (String, Result<(), Error>) {
    let mut output = Vec::new();
    let stdin = std::io::Cursor::new(stdin.to_owned());
    let outcome =
        runner.run(Submission::new(flow.path("")).args(["2"]).stdin(stdin).stdout(&mut output));
    (String::from_utf8(output).unwrap(), outcome.map(drop))
}

#[test]
fn a_missing_host_function_is_a_load_error() {
    let error = run(&Runner::new(Options::default()), &hosted(), "").1.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Load);
    assert!(error.to_string().contains("no function `repeat`"), "{error}");
}

#[test]
fn a_panic_fails_its_job_and_the_runner_goes_on() {
    let (mut runner, flow) = (Runner::new(Options::default()), hosted());
    runner.add_function("repeat", |inputs, outputs| {
        assert!(inputs[0].as_str() != Some("bad"), "no good");
        outputs.set(0, inputs[0].take());
        Ok(())
    });
    let (output, outcome) = run(&runner, &flow, "a\nbad\nb\n");
    let error = outcome.unwrap_err();
    assert_eq!((&*output, error.kind()), ("a\n", ErrorKind::Job));
    assert!(error.to_string().contains("it panicked: no good"), "{error}");
    std::thread::scope(|scope| {
        for text in ["c\n", "d\n"] {
            let (runner, flow) = (&runner, &flow);
            scope.spawn(move || assert_eq!(run(runner, flow, text).0, text));
        }
    });
}

#[test]
fn jobs_caps_how_many_execute_at_once() {
    const CAP: usize = 2;
    let flow = Flow::empty()
        .file("slow.toml", "function = 'slow'\nsource = 'host://slow'\ninput = [{}]\noutput = [{}]")
        .root("slow = slow\nreadline/string -> slow\nslow -> stdout");
    let mut options = Options::default();
    (options.threads, options.jobs) = (Some(8), Some(CAP));
    let mut runner = Runner::new(options);
    let peak = Arc::new((Mutex::new(0), Condvar::new()));
    let (running, shared) = (AtomicUsize::new(0), Arc::clone(&peak));
    runner.add_function("slow", move |inputs, outputs| {
        let (peak, has_risen) = &*shared;
        let now = running.fetch_add(1, SeqCst) + 1;
        let mut peak = peak.lock().unwrap();
        *peak = now.max(*peak);
        has_risen.notify_all();
        // No job ends until the cap has been reached, however slowly the threads start.
        let waited = has_risen.wait_timeout_while(peak, PATIENCE, |peak| *peak < CAP).unwrap();
        assert!(!waited.1.timed_out(), "no second job started");
        drop(waited);
        // A job too many gets its chance to start here.
        (0..100).for_each(|_| std::thread::yield_now());
        running.fetch_sub(1, SeqCst);
        outputs.set(0, inputs[0].take());
        Ok(())
    });
    let mut output = Vec::new();
    let submission = Submission::new(flow.path("")).stdin_bytes(lines(0..100));
    runner.run(submission.stdout(&mut output)).unwrap();
    assert_eq!(output, lines(0..100).as_bytes());
    assert_eq!(*peak.0.lock().unwrap(), CAP);
}
