//! Everything that concerns time, on a virtual clock.

#[path = "../../tests/it/server.rs"]
#[allow(dead_code, reason = "shared with the integration tests")]
mod server;
#[path = "../../tests/it/sketch.rs"]
mod sketch;

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::clock::Clock;
use crate::control::Control;
use crate::{Failure, Options, Runner, Strategy, Submission};

/// A piece of flow that prints each value sent to `now`, after the time in milliseconds.
const STAMP: &str = "now = time/now
                     line := string(time) + ' ' + string(value)
                     now/millis -> line/time
                     now/trigger -> line/value
                     line -> stdout";
const HOST: &str =
    "function = 'flaky'\nsource = 'host://flaky'\ninput = [{ name = 'n' }]\noutput = [{}]";

/// Returns the lines printed and then any error, and the time at the end in milliseconds.
/// `flaky` fails for the input 2 as often as `failures` says.
fn run_with(
    sketch: &str,
    failures: u64,
    options: Options,
    stdin: std::io::PipeReader,
) -> (Vec<String>, u128) {
    let folder = tempfile::tempdir().unwrap();
    let flow = format!("flow = 'test'\n{}", sketch::definition(&format!("{sketch}\n{STAMP}")));
    std::fs::write(folder.path().join("root.toml"), flow).unwrap();
    std::fs::write(folder.path().join("flaky.toml"), HOST).unwrap();
    flowc::compile(folder.path(), &flowc::Options::default())
        .unwrap_or_else(|error| panic!("{error}"));

    let mut runner = Runner::new(options);
    let failed = AtomicU64::new(0);
    runner.add_function("flaky", move |inputs, outputs| {
        let input = inputs[0].take();
        if input == 2.into() && failed.fetch_add(1, SeqCst) < failures {
            return Err(Failure::new("not yet"));
        }
        outputs.set(0, input);
        Ok(())
    });
    let (mut output, control) =
        (Vec::new(), Control::with_clock(Clock::Virtual(Default::default())));
    let submission =
        Submission::new(folder.path()).stdin(stdin).stdout(&mut output).stderr(std::io::sink());
    let outcome = runner.run_under(submission, &control, Default::default());
    let mut lines: Vec<String> =
        String::from_utf8(output).unwrap().lines().map(String::from).collect();
    lines
        .extend(outcome.err().and_then(|error| error.to_string().lines().next().map(String::from)));
    (lines, control.clock().now().as_millis())
}

/// Runs a flow whose standard input stays open and silent.
fn run(sketch: &str, failures: u64) -> (Vec<String>, u128) {
    let (stdin, _open) = std::io::pipe().unwrap();
    run_with(
        sketch,
        failures,
        Options { allow_net: vec!["127.0.0.1".into()], ..Options::default() },
        stdin,
    )
}

fn flaky(settings: &str) -> String {
    format!(
        "source = math/add; input.i1.once = [1, 2, 3]; input.i2.always = 0\nflaky = flaky; {settings}\nsource -> flaky\nflaky -> now"
    )
}

#[test]
fn retries_back_off_up_to_the_cap_and_results_keep_their_order() {
    let flow = flaky(
        "retry = { max = 9, initial_delay = '1s', max_delay = '5s', multiplier = 2.0, jitter = 0 }",
    );
    assert_eq!(run(&flow, 0).0, ["0 1", "0 2", "0 3"]);
    assert_eq!(run(&flow, 4).0, ["0 1", "12000 2", "12000 3"]);
    for seed in 0..10 {
        let options = Options {
            strategy: Strategy::Random(seed),
            queue: 1 + seed as usize % 3,
            ..Options::default()
        };
        assert_eq!(
            run_with(&flow, 2, options, std::io::pipe().unwrap().0).0,
            ["0 1", "3000 2", "3000 3"]
        );
    }
}

#[test]
fn jitter_adds_up_to_its_part() {
    let flow = flaky("retry = { initial_delay = '10s', jitter = 0.5 }");
    let ends: Vec<u128> = (0..8).map(|_| run(&flow, 1).1).collect();
    assert!(
        ends.iter().all(|end| (10_000..=15_000).contains(end))
            && ends.iter().any(|end| *end != ends[0])
    );
}

#[test]
fn when_retries_run_out_the_policy_applies() {
    let retry = "retry = { max = 2, jitter = 0 }";
    assert_eq!(
        run(&flaky(retry), 9),
        (vec!["0 1".into(), "`flaky` failed 3 times: not yet".into()], 3000)
    );
    assert_eq!(run(&flaky(&format!("{retry}; on_error = 'skip'")), 9).0, ["0 1", "3000 3"]);
    let handled = flaky(retry) + "\nflaky/attempts -> now; outcome = 'fail'";
    assert_eq!(run(&handled, 9).0, ["0 1", "3000 3", "3000 3"]);
}

#[test]
fn other_work_goes_on_while_a_retry_waits() {
    let ticks = "\ntick = time/tick; input.interval.once = 0.4
                 take = control/take; input.count.once = 3
                 tick -> take/value
                 take -> now";
    let (lines, _) = run(&(flaky("retry = { jitter = 0 }") + ticks), 1);
    assert_eq!(lines, ["0 1", "400 1", "800 2", "1000 2", "1000 3", "1200 3"]);
}

#[test]
fn delayed_jobs_overlap_up_to_max_parallel() {
    assert_eq!(run(&flaky("delay = '2s'"), 0).0, ["2000 1", "2000 2", "2000 3"]);
    assert_eq!(run(&flaky("delay = '2s'; max_parallel = 2"), 0).0, ["2000 1", "2000 2", "4000 3"]);
    let quick = "add = math/add; input.i1.once = [1, 2]; input.i2.always = 0; delay = '1s'; max_parallel = 1\nadd -> now";
    assert_eq!(run(quick, 0).0, ["1000 1", "2000 2"]);
}

#[test]
fn a_rate_spaces_jobs_and_counts_their_retries() {
    assert_eq!(run(&flaky("rate = '10/s'"), 0).0, ["0 1", "100 2", "200 3"]);
    assert_eq!(run(&flaky("rate = '1/5s'; delay = '1s'"), 0).0, ["1000 1", "6000 2", "11000 3"]);
    let retried = flaky("rate = '60/min'; retry = { initial_delay = '1ms', jitter = 0 }");
    assert_eq!(run(&retried, 2).0, ["0 1", "3000 2", "4000 3"]);
    let quick =
        "add = math/add; input.i1.once = [1, 2]; input.i2.always = 0; rate = '2/s'\nadd -> now";
    assert_eq!(run(quick, 0), (vec!["0 1".into(), "500 2".into()], 500));
}

#[test]
fn a_rate_holds_for_requests_and_saves_nothing_up() {
    let address = server::serve(|_| server::response(200, "", "ok"));
    let flow = format!(
        "pause = time/sleep; input.value.always = 'http://{address}/'; input.duration.once = [0, 9, 9]
         http = net/http; rate = '1/s'
         pause -> http/url
         http/text -> now"
    );
    assert_eq!(run(&flow, 0).0, ["0 ok", "9000 ok", "10000 ok"]);
}

#[test]
fn a_rate_paces_a_built_in_flow_once_for_each_value_and_ends_with_its_use() {
    let flow = "count = math/sequence; input.start.once = 1; input.step.once = 1; input.limit.once = 99; rate = '4/s'
                take = control/take; input.count.once = 3
                count/number -> take/value
                take -> now";
    assert_eq!(run(flow, 0), (vec!["0 1".into(), "250 2".into(), "500 3".into()], 500));
}

#[test]
fn sleeps_overlap_keep_their_order_and_can_time_out() {
    let sleeping = |settings| {
        let flow = "source = math/add; input.i1.once = [3, 1, 5]; input.i2.always = 0
                    source -> sleep/value, sleep/duration
                    sleep -> now";
        run(&format!("{flow}\nsleep = time/sleep; {settings}"), 0).0
    };
    assert_eq!(sleeping(""), ["3000 3", "3000 1", "5000 5"]);
    assert_eq!(sleeping("max_parallel = 1"), ["3000 3", "4000 1", "9000 5"]);
    assert_eq!(
        sleeping("timeout = '4s'"),
        ["3000 3", "3000 1", "`sleep` failed: it waited past its timeout of 4s"]
    );
}

#[test]
fn a_timer_that_nobody_needs_does_not_keep_the_run_alive() {
    let flow = "sleep = time/sleep; input.value.always = 0; input.duration.once = [1, 3600]
                take = control/take; input.count.once = 1
                sleep -> take/value
                take -> now";
    assert_eq!(run(flow, 0), (vec!["1000 0".into()], 1000));
}

#[test]
fn a_wait_for_input_can_time_out() {
    let flow = "readline = stdio/readline; timeout = '5s'\nreadline/string -> now";
    assert_eq!(
        run(flow, 0),
        (vec!["`readline` failed: it waited past its timeout of 5s".into()], 5000)
    );
    let patient = "readline = stdio/readline; timeout = '5s'; input.prompt.once = ['', '']
                   readline/attempts -> now; outcome = 'fail'";
    assert_eq!(run(patient, 0).0, ["5000 1", "10000 1"]);
}

#[test]
fn the_date_is_given_as_text_too() {
    let flow = "sleep = time/sleep; input.value.once = 0; input.duration.once = '1.5s'
                date = time/now
                sleep -> date
                date/text -> now
                date/seconds -> now";
    assert_eq!(run(flow, 0).0, ["1500 1970-01-01T00:00:01.500Z", "1500 1.5"]);
}

#[test]
fn a_retry_honours_retry_after() {
    let requests = AtomicU64::new(0);
    let address = server::serve(move |_| match requests.fetch_add(1, SeqCst) {
        0 => server::response(429, "retry-after: 120\r\n", ""),
        1 => server::response(503, "retry-after: Thu, 01 Jan 1970 00:05:00 GMT\r\n", ""),
        2 => server::response(500, "", ""),
        3 => server::response(200, "", "at last"),
        _ => server::response(503, "retry-after: 86400\r\n", ""),
    });
    let flow = format!(
        "http = net/http; input.url.once = 'http://{address}/'; retry = {{ jitter = 0 }}\nhttp/text -> now"
    );
    assert_eq!(run(&flow, 0).0, ["304000 at last"]);
    assert_eq!(
        run(&flow, 0),
        (vec![format!("`http` failed: {address} answered 503 Service Unavailable")], 0)
    );
}
