//! The steps that change single records, and what all steps share.

use super::*;
use crate::support::lines;

#[test]
fn records_are_filtered_changed_and_flattened() {
    gives("{ set = { b = 'a + 1', c = 'b * 2', a = 0 } }", r#"{"a":1}"#, r#"{"a":0,"b":2,"c":4}"#);
    gives("{ filter = 'a > 1', when = 'has(this.a)' }", r#"{"a":1} {} {"a":2}"#, r#"{} {"a":2}"#);
    gives(
        "{ map = { x = 'a', y = { z = ['a', 2] } } }",
        r#"{"a":1}"#,
        r#"{"x":1,"y":{"z":[1,2]}}"#,
    );
    gives(
        "{ flatten = 'this' }, { write = 'json' }",
        r#"[1,[2],null] [] ["a"]"#,
        r#"1 [2] null "a""#,
    );
    gives(
        "{ flatten = 'l', into = 'l' }",
        r#"{"k":0,"l":[1,2]}"#,
        r#"{"k":0,"l":1} {"k":0,"l":2}"#,
    );
    gives("{ drop = ['a', 'c'] }", r#"{"a":1,"b":2,"c":3}"#, r#"{"b":2}"#);
    gives(
        "{ match = '(?<a>x)?(?<b>y)', text = 't', into = 'm' }",
        r#"{"t":"y"}"#,
        r#"{"t":"y","m":{"a":null,"b":"y"}}"#,
    );
    gives("{ map = '[list, type, this[\"a-b\"]]' }", r#"{"list":1,"type":2,"a-b":3}"#, "[1,2,3]");
}

#[test]
fn a_record_that_looks_like_the_runner_s_own_wrapping_is_still_a_record() {
    let odd = r#"{"for":1,"content":1} {"record":5,"file":"x"}"#;
    gives("{ filter = 'true' }, { sort = '0' }", odd, odd);
}

#[test]
fn a_long_list_is_flattened_into_a_large_record() {
    let flow = flow(
        "{ set = { l = 'lists.range(20000)' } }, { flatten = 'l', into = 'n' }, { totals = { s = 'sum(n)' } }",
    );
    flow.run("--max-memory 64MiB", "").succeeded("{\"s\":199990000}\n");
}

#[test]
fn a_failure_names_the_step_the_record_and_its_line() {
    let words = [
        "step `tidy` failed: for `b`: there is no field `nmae`",
        "did you mean `name`?",
        "root.toml:4:1",
    ];
    let steps = "{ set = { b = 'nmae' }, name = 'tidy' }";
    fails(steps, r#"{"nmae":1} {"name":2}"#, r#"{"nmae":1,"b":1}"#, &words);
    fails(steps, r#"{"name":2}"#, "", &["record = {\"name\":2}\n  from line 1 of standard input"]);
    fails(
        "{ filter = 'this' }",
        "true 1",
        "true",
        &["`filter` must give true or false, but gave 1"],
    );
    fails("{ set = { a = 1 } }", "5", "", &["the record is not an object"]);
    fails("{ drop = 'pasword' }", r#"{"password":1}"#, "", &["did you mean `password`?"]);
    fails("{ flatten = 'this' }", "null", "", &["needs a list, but got null"]);
    fails("{ match = '(?<a>x)' }", r#""y""#, "", &["\"y\" does not match"]);
}

#[test]
fn a_number_is_never_silently_told_from_its_own_text() {
    fails(
        "{ filter = 'this == \"5\"' }",
        r#"4 "5" "05" 5"#,
        "5",
        &["the number 5 with the string \"5\""],
    );
    fails("{ filter = 'this != 1.5' }", r#""x" "1.50""#, "x", &["cannot compare"]);
    fails("{ filter = 'this in [1, 2]' }", r#""3" 1 "2""#, "1", &["line 3"]);
    fails("{ set = { state = 'done' } }", "{}", "", &["write \"'done'\""]);
}

#[test]
fn a_replay_keeps_the_spelling_of_numbers() {
    let flow = flow("{ read = 'csv' }, { write = 'csv' }");
    flow.run("--trace t.jsonl", "a,b\n19.90,2.0\n").succeeded("a,b\n19.90,2.0\n");
    flow.run("--replay t.jsonl", "").succeeded("a,b\n19.90,2.0\n");
}

#[test]
fn the_earliest_record_s_failure_is_the_one_reported() {
    fails(
        "{ map = '6 / this' }, { map = '6 / (this - 3)' }",
        "1 2 0",
        "2",
        &["`map-2`", "line 2 of"],
    );
}

#[test]
fn take_stops_the_reading_and_forgives_what_it_never_needed() {
    gives("{ map = '6 / this' }, { map = '6 / (this - 3)' }, { take = 1 }", "1 2 0", "2");
    gives("{ skip = 1 }, { take = 0 }", "1 2 3", "");
    let endless = "{ set = { n = 0 } }, { repeat = [{ set = { n = 'n + 1' } }], while = 'true', keep = 'each' }";
    flow(&format!("{endless}, {{ skip = 1 }}, {{ take = 2 }}, {{ map = 'n' }}"))
        .prints("", "2\n3\n");
}

#[test]
fn skipped_records_are_counted() {
    let outcome =
        over_json("{ map = '6 / this', on_error = 'skip' }").run("", lines([0, 1, 0, 0, 0, 2]));
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "6\n3\n"));
    outcome.said(&["skipped a record: step `map` failed", "line 4 of", "skipped 4 failed records"]);
}

#[test]
fn settings_may_be_options() {
    let text = "flow = 't'\noption.top = { default = 2 }\noption.re = { default = '(?<n>.)' }\n\
        step = [{ read = 'lines' }, { match = '{{ option.re }}' }, { sort = 'n' }, { take = '{{ option.top }}' }, { map = 'n' }]";
    let flow = compiled(Flow::empty().file("root.toml", text).file("in", "cz\nax\nby\n"));
    flow.run_with_args("", &["in"]).succeeded("a\nb\n");
    flow.run_with_args("", &["--top=1", "--re", ".(?<n>.)", "in"]).succeeded("x\n");
    flow.run_with_args("", &["--top=-1", "in"])
        .failed("", &["`take` must be a whole number from 0 up, but is -1"]);
}

#[test]
fn a_faulty_step_is_refused_at_its_place() {
    refused("{ filter = 'a > 1 and b' }", &["`and` is written `&&`", "root.toml:3:19"]);
    refused("{ log = 'n is {{ nope(a) }}' }", &["unknown function `nope`", "root.toml:3:18"]);
    refused("{ filter = '{{ a }}' }", &["needs no `{{ }}`"]);
    refused("{ filter = 'a', map = 'b' }", &["`filter` and `map` are two steps"]);
    refused("{ sort = 'a', descendig = true }", &["did you mean `descending`?"]);
    refused("{ read = 'cvs' }", &["did you mean `csv`?"]);
    refused("{ read = 'json', delimiter = ';' }", &["`delimiter` does not go with"]);
    refused("{ set = { a.b = '1' } }", &["sets whole fields"]);
    refused("{ take = '{{ n }}' }", &["no field of a record"]);
    refused("{ batch = 0 }", &["from 1 up"]);
    refused("{ match = 'a(b)' }", &["named groups"]);
    refused("{ set = { n = 'count()' } }", &["belongs in `totals`"]);
    refused("{ group = 'a', totals = { n = 'price' } }", &["`sum(price)`"]);
    refused("{ totals = { n = 'avg(a)' } }", &["`mean`"]);
    refused("{ totals = { n = 'percentile(a, 0.95)' } }", &["`percentile(ms, 95)`"]);
    refused("{ window = '5s', totals = { n = 'count()' } }", &["needs `time`"]);
    refused("{ run = 'ls -l' }", &["no shell"]);
    refused("{ read = 'sqlite', query = 'select {{ a }}' }", &["`params`"]);
    refused("{ write = 'csv' }, { take = 1 }", &["standard output"]);
    refused(
        "{ tee = [{ write = 'csv', to = 'a' }] }, { write = 'json', to = 'a' }",
        &["two steps write to `a`"],
    );
    refused("{ read = 'files' }, { read = 'lines' }, { read = 'csv' }", &["two steps read"]);
    refused("{ call = 'lib://flowstdlib/math/add' }", &["`i2` of `add` gets no value"]);
    refused("{ call = 'context://args/get' }", &["once for each record"]);
    refused("", &["at least one step"]);
}

#[test]
fn a_trace_of_steps_replays() {
    let flow = over_json(
        "{ flatten = 'lists.range(this)' }, { try = [{ map = '12 / this' }], catch = [{ map = '0' }] },
         { sleep = '1ms', when = 'this > 6' }, { sort = 'this' }, { batch = 1500 }, { map = 'size(this)' }",
    );
    flow.run("--trace t.jsonl", "3\n2000\n").succeeded("1500\n503\n");
    flow.run("--replay t.jsonl", "").succeeded("1500\n503\n");
}
