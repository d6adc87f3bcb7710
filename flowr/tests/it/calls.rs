//! Calls that overlap, time out and are retried as one unit, and values that are carried.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};

use crate::server::{response, serve};
use crate::support::{Flow, SCHEDULES, lines};

const ONE_PARAMETER: &str = "input = [{ name = 'n', kind = 'parameter' }]\noutput = [{}]";
const OPEN: &str = "--allow-net 127.0.0.1";

/// Counts from 1 to `n`, with a pause for each number that is longer in earlier calls.
const SLOW_COUNT: &str = "count = math/sequence; input.start.once = 1; input.step.once = 1
     pause := 0.001 * n
     sleep = time/sleep; hold = 'duration'
     input/n -> count/limit, pause
     pause -> sleep/duration
     count/number -> sleep/value";

fn calling(body: &str, settings: &str, more: &str) -> Flow {
    Flow::empty()
        .sub_flow("part", ONE_PARAMETER, body)
        .root(&format!("part = part; {settings}\nreadline/json -> part/n\n{more}"))
}

fn fetch(server: &str) -> String {
    format!("url := 'http://{server}/' + string(n)\nhttp = net/http\nurl -> http/url")
}

/// Also checks that a trace of the run replays to the same outcome.
#[track_caller]
fn gives(flow: &Flow, options: &str, stdin: &str, (status, stdout): (i32, &str)) -> String {
    let run = flow.run(&format!("{options} --trace trace"), stdin);
    assert_eq!((run.status, &*run.stdout), (Some(status), stdout), "{}", run.stderr);
    let replay = flow.run("--replay trace", "");
    assert_eq!((replay.status, &*replay.stdout), (Some(status), stdout), "{}", replay.stderr);
    assert!(!replay.stderr.contains("differs"), "{}", replay.stderr);
    run.stderr
}

#[test]
fn calls_overlap_by_default() {
    // No request is answered until all four have come.
    let barrier = Barrier::new(4);
    let server = serve(move |request| {
        barrier.wait();
        response(200, "", &request.line[5..])
    });
    let body = format!("{}\ninput/n -> url\nhttp/json -> output", fetch(&server));
    gives(&calling(&body, "", "part -> stdout"), OPEN, &lines(1..=4), (0, &lines(1..=4)));
}

#[test]
fn requests_keep_their_limit_across_calls_and_posts_overlap_only_when_asked() {
    for (http, call, most) in [
        ("max_parallel = 2", "", 2),
        ("input.method.always = 'POST'", "", 1),
        ("input.method.always = 'POST'", "call.parallel = 3", 3),
    ] {
        let (open, peak, barrier) =
            (AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)), Barrier::new(most));
        let seen = Arc::clone(&peak);
        let server = serve(move |_| {
            seen.fetch_max(open.fetch_add(1, SeqCst) + 1, SeqCst);
            barrier.wait();
            open.fetch_sub(1, SeqCst);
            response(200, "", "1")
        });
        let body = fetch(&server).replace("net/http", &format!("net/http; {http}"));
        let flow = calling(
            &format!("{body}\ninput/n -> url\nhttp/json -> output"),
            call,
            "part -> stdout",
        );
        flow.run(OPEN, lines(1..=12)).succeeded(&lines([1; 12]));
        assert_eq!(peak.load(SeqCst), most, "{http} {call}");
    }
}

#[test]
fn outputs_and_prints_leave_in_the_order_of_the_calls() {
    let expected = lines([5, 3, 1].into_iter().flat_map(|n| 1..=n));
    calling(&format!("{SLOW_COUNT}\nsleep -> output"), "", "part -> stdout")
        .prints("5\n3\n1\n", &expected);
    let printing = calling(&format!("{SLOW_COUNT}\nsleep -> stdout, output"), "", "");
    printing.prints("5\n3\n1\n", &expected);
    gives(&printing, "", "5\n3\n1\n", (0, &expected));
}

#[test]
fn a_failure_keeps_the_results_of_earlier_calls_and_of_its_own_and_no_later_ones() {
    let body = format!(
        "{SLOW_COUNT}\ncheck := i == 2 && n == 3 ? 1 / 0 : i; hold = 'n'\ninput/n -> check/n\nsleep -> check/i"
    );
    for (end, more) in [("output", "part -> stdout"), ("stdout, output", "")] {
        let flow = calling(&format!("{body}\ncheck -> {end}"), "", more);
        for schedule in SCHEDULES {
            let said = gives(&flow, schedule, "4\n3\n1\n", (1, &lines([1, 2, 3, 4, 1])));
            assert!(said.contains("`part/check` failed") && said.contains("i = 2"), "{said}");
        }
    }
}

#[test]
fn take_starts_afresh_in_each_call_and_ends_endless_calls() {
    let endless = "count = math/sequence; input.limit.once = 9e18; input.step.once = 1\ninput/n -> count/start";
    let first_two = format!(
        "{endless}\ntake = control/take; input.count.once = 2\ncount/number -> take/value\ntake -> output"
    );
    calling(&first_two, "", "part -> stdout").prints("1\n5\n9\n", &lines([1, 2, 5, 6, 9, 10]));
    let outside = "take = control/take; input.count.once = 3\npart -> take/value\ntake -> stdout";
    calling(&format!("{endless}\ncount/number -> output"), "call.parallel = 4", outside)
        .prints("1\n5\n9\n", "1\n2\n3\n");
}

#[test]
fn a_later_call_that_gives_much_waits_in_flat_memory() {
    let body = "count = math/sequence; input.start.once = 1; input.step.once = 1
                sleep = time/sleep; input.duration.always = '30ms'
                input/n -> count/limit
                input/n -> sleep/value; when = 'value == 1'
                count/number -> output
                sleep -> output";
    let total = "sum = data/count_by_key\none := n * 0\npart -> one\none -> sum\nsum -> stdout";
    let flow = calling(body, "", total);
    flow.run("--queue 8 --max-memory 16KiB --trace trace", "1\n3000\n").succeeded("{\"0\":3002}\n");
    let trace = flow.read("trace");
    let before_the_sleep_ends = trace.split(r#""function":"part/sleep""#).next().unwrap();
    assert!(before_the_sleep_ends.matches("part/count/advance").count() < 40);
}

#[test]
fn a_retried_call_runs_again_from_its_parameters_and_gives_its_outputs_once() {
    let tries = Mutex::new(HashMap::<String, u32>::new());
    let server = serve(move |request| {
        let mut tries = tries.lock().unwrap();
        let tries = tries.entry(request.line.clone()).or_default();
        *tries += 1;
        let fails = request.line == "GET /3" || request.line == "GET /2" && *tries < 3;
        response(if fails { 500 } else { 200 }, "", "0")
    });
    let body = format!("{}\ninput/n -> output, url\nhttp/json -> output", fetch(&server));
    let retry = "call.retry = { max = 2, initial_delay = '1ms' }";
    let handled = "part -> stdout
                   why := [it.function, it.attempts, it.inputs.n, it.error.contains('500')]
                   part -> why; outcome = 'fail'
                   why -> stdout";
    let expected = "1\n0\n2\n0\n[\"part\",3,3,true]\n";
    gives(&calling(&body, retry, handled), OPEN, "1\n2\n3\n", (0, expected));
    let said = gives(&calling(&body, retry, "part -> stdout"), OPEN, "1\n3\n4\n", (1, "1\n0\n"));
    assert!(
        said.contains("`part` failed 3 times: `part/http`") && said.contains("n = 3"),
        "{said}"
    );
    let said = gives(
        &calling(&body, retry, "part -> stdout"),
        &format!("{OPEN} -k"),
        "3\n4\n",
        (1, "4\n0\n"),
    );
    assert!(said.contains("1 job failed"), "{said}");
}

#[test]
fn a_call_times_out_as_a_whole_whether_it_waits_loops_or_spins() {
    let waits = "sleep = time/sleep\ninput/n -> sleep/value, sleep/duration\nsleep -> output";
    let loops = "next := n + 1\ninput/n -> next; when = 'value > 0'\nnext -> next\nnext -> output; when = 'value < 0'\ninput/n -> output";
    let spins = "spin = spin\ninput/n -> spin\nspin -> output";
    let spin = "(func (export \"spin\") (param i64) (result i64) (loop (br_if 0 (i64.gt_s (local.get 0) (i64.const 0)))) (local.get 0))";
    for body in [waits, loops, spins] {
        let flow = Flow::empty()
            .wasm("spin", &["n"], &["n"], spin)
            .sub_flow("part", ONE_PARAMETER, body)
            .root(
                "part = part; call = { timeout = '1s', parallel = 1 }; on_error = 'skip'
             readline/json -> part/n
             part -> stdout",
            );
        let outcome = flow.run("", "0\n3600\n0\n");
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "0\n0\n"), "{}", outcome.stderr);
        outcome.said(&["timeout of 1s", "n = 3600", "skipped 1 failed job"]);
    }
}

#[test]
fn a_carried_value_comes_out_beside_each_result() {
    let flow = Flow::new(
        "strict
         count = math/sequence; input.start.always = 1; input.step.always = 1; carry = 'row'
         readline/json -> count/row
         readline/json/n -> count/limit
         count/number -> stdout",
    );
    let pair = |n, result| format!(r#"{{"row":{{"n":{n}}},"result":{result}}}"#);
    flow.prints("{\"n\":2}\n{\"n\":0}\n{\"n\":1}\n", &lines([pair(2, 1), pair(2, 2), pair(1, 1)]));
    let flow = Flow::new(
        "share := 6 / n; carry = 'id'; on_error = 'skip'
         readline/json/0 -> share/id
         readline/json/1 -> share/n
         share -> stdout",
    );
    let printed = flow.run("", "[\"a\",0]\n[null,2]\n").stdout;
    assert_eq!(printed, "{\"id\":null,\"result\":3}\n");
}

#[test]
fn a_reader_can_carry_its_files_name_and_each_carries_past_the_whole_array() {
    let flow = Flow::new(
        "read = file/read_lines; carry = 'file'
         readline/string -> read/path, read/file
         read/json -> stdout",
    );
    flow.file("a", "1\n").prints("a\na\n", &"{\"file\":\"a\",\"result\":1}\n".repeat(2));
    for call in ["", "; call.retry = {}"] {
        let flow = Flow::new(&format!(
            "strict
             double := n * 2; each = 'n'; carry = 'id'{call}
             readline/json/0 -> double/id
             readline/json/1 -> double/n
             double -> stdout"
        ));
        let expected = "{\"id\":1,\"result\":[2,4]}\n{\"id\":2,\"result\":[]}\n";
        flow.prints("[1,[1,2]]\n[2,[]]\n", expected);
        gives(&flow, "", "[1,[1,2]]\n[2,[]]\n", (0, expected));
    }
}

#[test]
fn a_call_that_fails_half_way_through_rewriting_a_file_leaves_it_whole() {
    let body = "read = file/read_lines
                double := n * 2
                write = file/write_lines; hold = 'filename'
                input/n -> read/path, write/filename, output
                read/json -> double
                double -> write/value";
    let contents = lines(1..100) + "true\n";
    let flow = calling(body, "call.retry.max = 0; on_error = 'skip'", "part -> stdout")
        .file("a", &contents);
    flow.run("--queue 1", "\"a\"\n")
        .failed("", &["failed after it had written", "`a` is left as it was"]);
    assert_eq!(flow.read("a"), contents);
}

#[test]
fn a_held_input_serves_every_copy_and_each_makes_a_call_of_every_element() {
    let flow = Flow::empty()
        .sub_flow(
            "part",
            "input = [{ name = 'n', kind = 'parameter' }, { name = 'unit' }]\noutput = [{}]",
            &format!("{SLOW_COUNT}\nshow := string(i) + unit\nsleep -> show/i\ninput/unit -> show/unit\nshow -> output"),
        );
    let wiring = "get/string/1 -> part/unit\nreadline/json -> part/n\npart -> stdout";
    let flow = flow.root(&format!("part = part; hold = 'unit'\n{wiring}"));
    let run = |flow: &Flow, stdin: &str| {
        crate::support::finish(flow.command("").arg("m").spawn().unwrap(), stdin.as_bytes())
    };
    run(&flow, "2\n1\n").succeeded("1m\n2m\n1m\n");
    let flow = flow.root(&format!("part = part; hold = 'unit'; call.timeout = '1h'\n{wiring}"));
    run(&flow, "2\n1\n").succeeded("1m\n2m\n1m\n");
    let each = calling(
        &format!("{SLOW_COUNT}\nsleep -> output"),
        "each = 'n'; call.retry = {}",
        "part -> stdout",
    );
    each.prints("[2,1]\n[]\n", "[1,2,1]\n[]\n");
}

#[test]
fn each_call_reads_its_own_file_and_a_file_that_take_leaves_is_closed() {
    let body = "read = file/read_lines
                take = control/take; input.count.once = 1
                input/n -> read
                read/string -> take/value
                take -> output";
    let flow =
        calling(body, "", "part -> stdout").file("a", lines(1..5000)).file("b", lines(7..5000));
    flow.prints(&"\"a\"\n\"b\"\n".repeat(3), &"1\n7\n".repeat(3));
}

#[test]
fn a_trace_the_report_and_the_debugger_name_the_call_of_a_job() {
    let flow = calling(&format!("{SLOW_COUNT}\nsleep -> output"), "", "part -> stdout");
    assert_eq!(flow.run("--trace trace --report report.html", "1\n9\n").status, Some(0));
    assert!(
        flow.read("trace")
            .contains(r#""function":"part/count/advance","call":"part#2 part/count#1""#)
    );
    assert!(flow.read("report.html").contains("<td>part/sleep</td><td>part#2</td>"));
    let flow = flow.file("script", "break part/pause\ncontinue\ncontinue\n");
    flow.run("--debug-script script", "1\n9\n").said(&["about to run [part#2] part/pause(n = 9)"]);
}

#[test]
fn call_is_refused_where_no_call_stands_alone() {
    let refusal = |settings: &str, body: &str| {
        let root = crate::sketch::definition(&format!("{settings}\npart -> stdout"));
        let flow = Flow::empty().sub_flow("part", ONE_PARAMETER, body);
        flow.file("root.toml", format!("flow = 'test'\n{root}")).compile().unwrap_err()
    };
    let plain = "input/n -> output";
    for (settings, body, words) in [
        (
            "part = data/count_by_key; call.timeout = '1s'\nreadline/json -> part",
            plain,
            "`key` takes a stream",
        ),
        ("part = part; call.parallel = 0; input.n.once = 1", plain, "from 1 to 1024"),
        ("part = part; call.parallel = 2; input.n.always = 1", plain, "gets a value for each call"),
        ("part = part; carry = 'n'; input.n.once = 1", plain, "already an input"),
        (
            "part = part; call.parallel = 2; input.n.once = 1",
            "sum := n + m\ninput/n -> sum/n\nreadline/json -> sum/m\nsum -> output",
            "`part/sum/m` is fed from outside the call",
        ),
    ] {
        let error = refusal(settings, body);
        assert!(error.contains(words), "{error}");
    }
}
