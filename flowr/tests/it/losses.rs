//! Each kind of loss: one warning, or in a strict flow a failure that a policy can handle.

use crate::server::{response, serve};
use crate::support::{Flow, SCHEDULES, lines};

/// Checks that a flow prints `loose` with one warning, and with `--strict` prints `strict` and fails.
#[track_caller]
fn loses(flow: &Flow, options: &str, stdin: &str, (loose, strict): (&str, &str), words: &[&str]) {
    for schedule in SCHEDULES {
        let outcome = flow.run(&format!("{schedule} {options}"), stdin);
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), loose), "{}", outcome.stderr);
        assert!(outcome.stderr.starts_with("warning: "), "{}", outcome.stderr);
        outcome.said(words);
        outcome.said(&[".toml:"]);
        flow.run(&format!("{schedule} {options} --strict"), stdin).failed(strict, &words[..1]);
    }
    let recorded = flow.run(&format!("{options} --strict --trace trace"), stdin);
    let replayed = flow.run("--replay trace", "");
    assert_eq!((replayed.status, replayed.stdout), (recorded.status, recorded.stdout));
    assert!(!replayed.stderr.contains("differs"), "{}", replayed.stderr);
}

#[test]
fn text_that_is_not_json_is_lost_unless_it_is_blank_or_taken_as_text() {
    let flow = Flow::new("readline/json -> stdout");
    loses(
        &flow,
        "",
        "1\n \nx\n2\ny\n",
        ("1\n2\n", "1\n"),
        &["line 3 of standard input", "of 2 times"],
    );
    Flow::new("readline/json -> stdout\nreadline/string -> stdout").prints("x\n", "x\n");
    let flow = Flow::new("all = stdio/stdin\nall/json -> stdout");
    loses(&flow, "", "1\n2\n", ("", ""), &["standard input is not JSON"]);
    let flow = Flow::new("read = file/read_lines; input.path.once = 'a'\nread/json -> stdout");
    loses(&flow.file("a", "1\nx\n"), "", "", ("1\n", "1\n"), &["line 2 of `a`"]);
}

#[test]
fn an_answer_is_lost_if_it_is_not_json_or_is_a_refusal_that_nobody_reads() {
    let server = serve(|request| match &*request.line {
        "GET /text" => response(200, "", "hello"),
        "GET /gone" => response(404, "", "0"),
        _ => response(200, "", "1"),
    });
    let flow = |more| {
        Flow::new(&format!(
            "url := 'http://{server}/' + path
             http = net/http
             readline/string -> url
             url -> http/url
             http/json -> stdout
             {more}"
        ))
    };
    let open = "--allow-net 127.0.0.1";
    loses(&flow(""), open, "a\ntext\n", ("1\n", "1\n"), &["is not JSON", "hello"]);
    loses(&flow(""), open, "a\ngone\n", ("1\n0\n", "1\n"), &["answered 404"]);
    flow("http/status -> stdout").run(&format!("{open} --strict"), "gone\n").succeeded("0\n404\n");
}

#[test]
fn an_untestable_value_and_an_overflow_are_lost() {
    let flow = Flow::new("readline/json/n -> stdout; when = 'value > 1'");
    let stdin = "{\"n\":2}\n{\"n\":null}\n{\"n\":3}\n";
    loses(&flow, "", stdin, ("2\n3\n", "2\n"), &["cannot test", "null"]);
    let flow = Flow::new(
        "big = math/multiply; input.i2.always = 4611686018427387904
         readline/json -> big/i1
         big -> stdout",
    );
    for options in ["", "--wasm"] {
        loses(&flow, options, "0\n2\n3\n", ("0\n", "0\n"), &["64 bits", "i1 = 2", "of 2 times"]);
    }
}

#[test]
fn a_wired_eof_passes_a_condition_without_complaint() {
    Flow::new("strict\nsame := x\nreadline/json -> same\nreadline/eof -> same\nsame -> stdout; when = 'value > 1'")
        .prints("1\n2\n", "2\n");
}

#[test]
fn what_a_function_gathered_and_never_gave_is_lost() {
    let batches = "batch = data/accumulate; input.partial.once = []; input.chunk_size.always = 2
                   readline/json -> batch/values
                   batch/partial -> batch/partial
                   batch/chunk -> stdout";
    loses(&Flow::new(batches), "", "1\n2\n3\n", ("[1,2]\n", "[1,2]\n"), &["took 1 value"]);
    Flow::new(&format!("strict\n{batches}")).prints("1\n2\n", "[1,2]\n");
    let largest = "max = data/max; input.partial.once = 0
                   readline/json -> max/value
                   max/partial -> max/partial";
    loses(
        &Flow::new(&format!("{largest}\nmax/result -> stdout")),
        "",
        "1\n2\n",
        ("", ""),
        &["took 2 values"],
    );
    Flow::new(&format!("strict\n{largest}\nmax/partial -> stdout")).prints("2\n1\n", "2.0\n2.0\n");
}

const AMOUNTS: &str = "{\"n\":1}\n{\"n\":null}\n{\"n\":4}\n";

#[test]
fn a_null_field_that_flushes_a_total_is_a_loss() {
    for way in [
        "readline/json/n -> sum/value",
        "pick := row.n\nreadline/json -> pick\npick -> sum/value",
        "pick = data/object_get; input.key.always = 'n'\nreadline/json -> pick/object\npick -> sum/value",
        "add = math/add; input.i2.always = 0\nreadline/json/n -> add/i1\nadd -> sum/value",
    ] {
        let sum = "sum = data/fold; input.step.always = 'total + value'";
        let flow = Flow::new(&format!("{sum}\n{way}\nsum -> stdout"));
        loses(&flow, "", AMOUNTS, ("1\n4\n", ""), &["a null field", "result 2 of"]);
        let flow = Flow::new(&format!("strict\n{sum}; on_error = 'skip'\n{way}\nsum -> stdout"));
        for schedule in SCHEDULES {
            let outcome = flow.run(schedule, AMOUNTS);
            assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "5\n"));
        }
    }
}

#[test]
fn a_null_inside_an_array_that_is_split_is_a_loss_but_one_that_ends_the_input_is_not() {
    let flow = Flow::new("count = data/count_by_key\nreadline/json -> count\ncount -> stdout");
    loses(&flow, "", "[1,null,1]\n", ("{\"1\":1}\n{\"1\":1}\n", ""), &["a null field or element"]);
    flow.prints("[1,1,null]\n", "{\"1\":2}\n");
    let flow = Flow::new("count = data/count_by_key\nreadline/json/tags -> count\ncount -> stdout");
    flow.run("--strict -k", "{\"tags\":[1,null,1,null]}\n")
        .failed("{\"1\":2}\n", &["2 jobs failed"]);
}

#[test]
fn a_strict_total_waits_for_values_that_can_only_be_lost() {
    let flow = Flow::new(
        "strict
         slow = time/sleep; input.value.once = 1; input.duration.always = '20ms'
         scaled := n * factor; hold = 'factor'
         sum = data/fold; input.step.always = 'total + value'
         get/json/1 -> scaled/factor
         slow -> scaled/n
         scaled -> sum/value
         sum -> stdout",
    );
    flow.run("", "").failed("", &["waits for `scaled/factor`"]);
    flow.run_with_args("", &["3"]).succeeded("3\n");
}

#[test]
fn a_null_that_the_author_wrote_is_no_loss() {
    let flow = Flow::new(
        "strict
         sum = data/fold; input.step.always = 'total + value'
         number := line == '' ? null : int(line)
         readline/string -> number
         number -> sum/value
         sum -> stdout",
    );
    flow.prints("1\n2\n\n4\n", "3\n4\n");
}

const PAIR: &str = "pair := k + string(v)";
const FIELDS: &str = "readline/json/k -> pair/k\nreadline/json/v -> pair/v";
const CANCELLING_GAPS: &str =
    "{\"k\":\"a\",\"v\":1}\n{\"k\":\"b\"}\n{\"v\":3}\n{\"k\":\"d\",\"v\":4}\n";

#[test]
fn a_strict_flow_prints_no_wrong_pair_although_two_gaps_cancel_out() {
    let through_a_call = "count = math/sequence; input.step.always = 1
                          readline/json/k -> pair/k
                          readline/json/v -> count/start, count/limit
                          count/number -> pair/v";
    let through_a_function =
        "same := v\nreadline/json/k -> pair/k\nreadline/json/v -> same\nsame -> pair/v";
    for ways in [FIELDS, through_a_function, through_a_call] {
        let stop = Flow::new(&format!("strict\n{PAIR}\n{ways}\npair -> stdout"));
        let handle = Flow::new(&format!(
            "strict\n{PAIR}\n{ways}\npair -> stdout\npair/inputs -> stdout; outcome = 'fail'"
        ));
        for schedule in SCHEDULES {
            stop.run(schedule, CANCELLING_GAPS)
                .failed("a1\n", &["result 2 of `readline`", "`pair/v`"]);
        }
        handle.prints(CANCELLING_GAPS, "a1\n{\"k\":\"b\"}\n{\"v\":3}\nd4\n");
    }
}

#[test]
fn a_files_total_is_never_paired_with_another_files_name() {
    for (lines_to, pick) in [("sum/value", "read/json"), ("csv/line", "read/string")] {
        let (step, more) = match lines_to {
            "csv/line" => ("value.n", "csv = csv/read\ncsv -> sum/value"),
            _ => ("value", ""),
        };
        let flow = Flow::new(&format!(
            "strict
             read = file/read_lines; on_error = 'skip'
             sum = data/fold; input.step.always = 'total + {step}'
             pair := name + string(total); on_error = 'skip'
             readline/json/file -> read/path, pair/name
             readline/json/encoding -> read/encoding
             {pick} -> {lines_to}
             read/eof -> {lines_to}
             {more}
             sum -> pair/total
             pair -> stdout"
        ));
        let header = if more.is_empty() { "" } else { "n\n" };
        let flow =
            flow.file("a", format!("{header}{}", lines(1..=100))).file("b", format!("{header}7\n"));
        let names =
            lines(["a", "gone", "b"].map(|it| format!(r#"{{"file":"{it}","encoding":"utf-8"}}"#)));
        for schedule in SCHEDULES {
            let outcome = flow.run(schedule, &names);
            assert_eq!(
                (outcome.status, &*outcome.stdout),
                (Some(0), "a5050\nb7\n"),
                "{}",
                outcome.stderr
            );
            outcome.said(&["result 2 of `readline` gave \"gone\""]);
        }
    }
}

#[test]
fn a_sub_flows_parameters_are_kept_in_step_under_its_policy() {
    let flow = Flow::new(
        "strict
         count = math/sequence; input.step.always = 1; on_error = 'skip'
         readline/json/from -> count/start
         readline/json/to -> count/limit
         count/number -> stdout",
    );
    let outcome = flow.run("", "{\"from\":1}\n{\"to\":9}\n{\"from\":4,\"to\":5}\n");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "4\n5\n"));
    outcome.said(&["skipped 2 failed jobs"]);
}

#[test]
fn one_value_without_a_partner_is_lost_and_a_strict_total_does_not_hide_it() {
    let flow = Flow::new(&format!(
        "{PAIR}
         all = data/fold; input.initial.always = ''; input.step.always = 'total + value'
         {FIELDS}
         pair -> all/value
         all -> stdout"
    ));
    let stdin = "{\"k\":\"a\",\"v\":1}\n{\"k\":\"b\"}\n";
    loses(&flow, "", stdin, ("a1\n", ""), &["`pair/k` holds 1 value, \"b\""]);
}

#[test]
fn a_value_that_a_call_leaves_is_lost() {
    let flow = Flow::empty()
        .sub_flow(
            "show",
            "input = [{ name = 'row', kind = 'parameter' }]\noutput = [{}]",
            &format!("{PAIR}\ninput/row/k -> pair/k\ninput/row/v -> pair/v\npair -> output"),
        )
        .root("show = show\nreadline/json -> show/row\nshow -> stdout");
    loses(&flow, "", CANCELLING_GAPS, ("a1\nd4\n", "a1\n"), &["a call ended", "`show/pair/k`"]);
}

#[test]
fn a_loops_state_and_a_delayed_value_are_no_loss() {
    let flow = Flow::new(
        "strict
         sum = math/add; input.i2.once = 0
         change := now - before; input.before.once = 0
         readline/json -> sum/i1
         sum -> sum/i2, change/now, change/before
         change -> stdout",
    );
    flow.prints(&lines(1..4), &lines(1..4));
}

/// A reader builds no value that every `when` refuses, but for a trace it builds all.
#[test]
fn a_reader_that_sifts_gives_the_same_results_and_losses() {
    let mut random = fastrand::Rng::with_seed(1);
    let odd = [
        r#"{"a":9,"b":{"c":"x"}}"#,
        r#"{"a":1,"b":{"c":"y"},"z":[1]}"#,
        r#"{"a":1,"a":9,"b":{"c":"x"}}"#,
        r#"{"a":9,"a":1,"b":{"c":"x"}}"#,
        r#"{"\u0061":9,"b":{"c":"x"}}"#,
        r#" {"a":9,"b":{"c":"x"}} "#,
        r#"{"a":1,"b":{"c":"x"},"z":[1,]}"#,
        r#"{"a":1,"b":{"c":"x"},"z":"\q"}"#,
        r#"{"a":1,"b":{"c":"x"}} {"a":9}"#,
        r#"{"a":"1","b":{"c":"x"}}"#,
        r#"{"a":1,"b":7}"#,
        r#"{"b":{"c":"x"}}"#,
        "null",
        "[1]",
        "",
    ];
    let line = |_| match random.usize(..odd.len() * 5) {
        at if at < odd.len() => odd[at],
        _ => r#"{"z":0,"a":1,"b":{"d":2,"c":"x"}}"#,
    };
    let input = lines((0..600).map(line));
    let high = "readline/json -> stdout; when = 'value.a > 5'";
    for (more, least) in [
        ("", 15),
        ("readline/json -> stdout; when = 'value.b.c == \"y\"'", 20),
        ("readline/json -> stdout; when = 'size(value) == 3'", 400),
        ("readline/json/z -> stdout", 400),
    ] {
        let flow = Flow::new(&format!("{high}\n{more}"));
        for options in ["", "--strict", "--strict --keep-going"] {
            let sifted = flow.run(options, &input);
            let whole = flow.run(&format!("{options} --trace trace"), &input);
            assert!(options == "--strict" || sifted.stdout.lines().count() > least, "{more}");
            assert_eq!((sifted.status, sifted.stdout), (whole.status, whole.stdout), "{more}");
            assert_eq!(sifted.stderr, whole.stderr, "{more}");
        }
    }
}
