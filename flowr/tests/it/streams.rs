//! Streams that end by themselves, `eof` in its place, and held inputs.

use std::io::{BufRead, BufReader, Write};

use crate::support::{Flow, SCHEDULES, finish, lines};

const SUM: &str = "sum = data/fold; input.step.always = 'total + value'";

#[test]
fn a_null_flushes_and_the_end_gives_more_only_if_more_came() {
    let flow = Flow::new(&format!("{SUM}\nreadline/json -> sum/value\nsum -> stdout"));
    flow.prints("1\n2\nnull\n", "3\n");
    flow.prints("1\n2\nnull\n4\n", "3\n4\n");
    flow.prints("null\nnull\n", "0\n0\n");
    flow.prints("", "0\n");
}

#[test]
fn a_total_is_delivered_before_the_one_downstream_ends() {
    // They are written in the opposite order to the one in which they must end.
    let flow = Flow::new(&format!(
        "all = data/fold; input.initial.always = []; input.step.always = 'total + [value]'
         {SUM}
         readline/json -> sum/value
         sum -> all/value
         all -> stdout"
    ));
    flow.prints("1\n2\n", "[3]\n");
}

#[test]
fn a_total_that_feeds_itself_ends_once() {
    let flow = Flow::new(&format!("{SUM}\nreadline/json -> sum/value\nsum -> stdout, sum/value"));
    assert_eq!(flow.run("", "1\n2\n").stdout, "3\n");
}

#[test]
fn take_ends_the_stream_of_an_endless_source_and_passes_on_an_earlier_end() {
    let flow = Flow::new(&format!(
        "{SUM}
         take = control/take; input.count.always = 3
         readline/json -> take/value
         take -> sum/value
         sum -> stdout"
    ));
    flow.prints("1\n2\n", "3\n");
    flow.prints(&lines(1..5000), "6\n");
}

#[test]
fn one_branch_ends_while_another_runs_or_waits() {
    for other in [
        "other = math/add; input.i1.once = 0; input.i2.always = 0
         other -> other/i1
         other -> stdout; when = 'value < 0'",
        "other = time/tick; input.interval.always = '1h'\nother -> stdout",
        "other = time/sleep; input.value.once = 0; input.duration.always = '1h'\nother -> stdout",
        "readline/json -> stdout",
    ] {
        let flow = Flow::new(&format!(
            "{SUM}
             range = math/range; input.range.once = [1, 100]
             range/number -> sum/value
             sum -> stdout
             {other}"
        ));
        for schedule in SCHEDULES {
            let mut child = flow.command(schedule).spawn().unwrap();
            let first = BufReader::new(child.stdout.take().unwrap()).lines().next();
            child.kill().unwrap();
            child.wait().unwrap();
            assert_eq!(first.unwrap().unwrap(), "5050", "{other}");
        }
    }
}

#[test]
fn a_stream_does_not_end_while_its_pipe_is_open_or_its_jobs_wait() {
    let flow = Flow::new(&format!(
        "{SUM}
         slow = time/sleep; input.duration.always = '5ms'
         readline/json -> slow/value
         slow -> sum/value, stdout
         sum -> stdout"
    ));
    let mut child = flow.command("").spawn().unwrap();
    child.stdin.as_ref().unwrap().write_all(b"1\n").unwrap();
    let mut first = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut first).unwrap();
    assert_eq!(first, "1\n");
    finish(child, b"2\n").succeeded("2\n3\n");
}

#[test]
fn an_interrupted_run_gives_no_total() {
    let flow = Flow::new(&format!("{SUM}\nreadline/json -> sum/value, stdout\nsum -> stdout"));
    let mut child = flow.command("").spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(b"1\n").unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    crate::support::signal(&child, "INT");
    let outcome = finish(child, b"");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(130), ""));
}

#[test]
fn each_files_eof_stays_between_its_lines_and_the_next_files() {
    for way in ["read/eof -> sum/value", "read/eof -> pass\npass := x\npass -> sum/value"] {
        let flow = Flow::new(&format!(
            "{SUM}
             read = file/read_lines; input.path.once = ['a', 'empty', 'b']
             slow = time/sleep; input.duration.always = '1ms'
             double := n * 2
             read/json -> double
             double -> slow/value
             slow -> sum/value
             {way}
             sum -> stdout"
        ));
        let flow = flow.file("a", lines(1..=20)).file("empty", "").file("b", "1\n2\n");
        flow.prints("", "420\n0\n6\n");
    }
}

#[test]
fn a_total_for_each_file_gives_nothing_for_no_files() {
    let flow = Flow::new(&format!(
        "{SUM}
         read = file/read_lines
         readline/string -> read
         read/json -> sum/value
         read/eof -> sum/value
         sum -> stdout"
    ));
    flow.prints("", "");
}

#[test]
fn eof_does_not_wait_for_lines_that_wait_for_it() {
    let flow = Flow::new(&format!(
        "{SUM}
         again = data/fold; input.step.always = 'total + value'
         same := n
         share := n * 100 / all; hold = 'all'
         readline/json -> sum/value, same
         readline/eof -> sum/value, again/value
         same -> share/n
         sum -> share/all
         share -> again/value
         again -> stdout"
    ));
    flow.prints(&lines([1; 50]), "100\n");
}

#[test]
fn csv_needs_no_eof_to_find_an_open_quote() {
    let flow = Flow::new(
        "read = csv/read\nfirst := row.a\nreadline/string -> read/line\nread -> first\nfirst -> stdout",
    );
    flow.prints("a,b\n1,2\n", "1\n");
    flow.run("", "a,b\n1,2\n3,\"x\n").failed("1\n", &["quote"]);
}

#[test]
fn csv_gives_the_rows_that_it_held_back_in_order_and_skips_only_the_bad() {
    let flow = Flow::new(
        "read = csv/read; on_error = 'skip'\nreadline/string -> read/line\nread -> stdout",
    );
    let outcome = flow.run("", "a b\n1,2\nx\ny\n");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "{\"a b\":\"x\"}\n{\"a b\":\"y\"}\n"));
}

#[test]
fn arithmetic_on_a_decimal_comma_names_the_setting() {
    let flow = Flow::new(
        "read = csv/read\ntwice := row.b * 2\nreadline/string -> read/line\nread -> twice\ntwice -> stdout",
    );
    flow.run("", "a;b\nx;19,99\n").failed("", &["\"19,99\"", "`numbers`"]);
}

#[test]
fn a_total_keeps_its_state_when_a_value_is_skipped() {
    let flow = Flow::new(
        "count = data/count_by_key; on_error = 'skip'\nreadline/json -> count\ncount -> stdout",
    );
    let outcome = flow.run("", "1\n{}\n1\n");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "{\"1\":2}\n"));
}

#[test]
fn a_total_under_each_covers_one_array() {
    let flow =
        Flow::new(&format!("{SUM}; each = 'value'\nreadline/json -> sum/value\nsum -> stdout"));
    flow.prints("[1,2]\n[]\n[4]\n", "[3]\n[0]\n[4]\n");
}

#[test]
fn a_held_input_serves_every_job_and_a_second_value_fails() {
    let flow = Flow::new(
        "url := base + path; hold = 'base'
         readline/json/base -> url/base
         readline/json/path -> url/path
         url -> stdout",
    );
    flow.prints("{\"path\":\"a\"}\n{\"base\":\"/\"}\n{\"path\":\"b\"}\n", "/a\n/b\n");
    for schedule in SCHEDULES {
        let outcome = flow.run(schedule, "{\"base\":\"/\"}\n{\"base\":\"//\"}\n");
        outcome.failed("", &["`url/base` keeps \"/\"", "second value: \"//\""]);
    }
}

#[test]
fn a_held_input_of_a_body_lasts_for_one_call_and_a_sub_flows_for_all() {
    let flow = Flow::empty()
        .sub_flow(
            "table",
            "input = [{ name = 'n', kind = 'parameter' }, { name = 'rows', kind = 'parameter' }, { name = 'unit' }]
             output = [{}]",
            "count = math/sequence; input.start.once = 1; input.step.once = 1
             line := string(i * n) + unit; hold = 'n'
             suffix := ' ' + unit
             input/rows -> count/limit
             input/n -> line/n
             input/unit -> suffix
             suffix -> line/unit
             count/number -> line/i
             line -> output",
        )
        .root(
            "strict
             table = table; hold = ['rows', 'unit']; input.rows.once = 2; input.unit.once = 'm'
             readline/json -> table/n
             table -> stdout",
        );
    flow.prints("3\n5\n", "3 m\n6 m\n5 m\n10 m\n");
}

#[test]
fn a_gates_failure_is_one_failure_and_begins_no_call() {
    let flow = Flow::new(
        "count = math/sequence; input.start.always = 1; input.step.always = 1
         readline/json -> count/limit
         count/number -> stdout",
    );
    flow.run("-k", "1\n\"x\"\n2\n").failed("1\n1\n2\n", &["error: 1 job failed"]);
}
