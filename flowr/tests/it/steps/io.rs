//! The steps that reach the outside world.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use super::*;
use crate::server::{response, serve};

#[test]
fn read_takes_the_arguments_in_turn_and_each_has_its_own_header() {
    let flow = flow("{ read = 'csv' }, { map = 'a * 1' }")
        .file("1.csv", "a,b\n1,2\n")
        .file("2[x].csv", "b;a\n3;4,5\n\n0;\"x\ny\"\n");
    flow.run_with_args("", &["1.csv", "1.*"]).succeeded("1\n1\n");
    flow.run_with_args("", &["1.csv", "2[x].csv"])
        .failed("1\n4.5\n", &["from line 4 of `2[x].csv`"]);
    flow.run_with_args("", &["1.csv", "*.tsv"]).failed("1\n", &["no file matches `*.tsv`"]);
    flow.run_with_args("", &["absent.csv"]).failed("", &["cannot read `absent.csv`"]);
    flow.run("", "a,b\n1,2\n3\n").failed("1\n", &["line 3 of standard input: the row has 1 cell"]);
    flow.run("", "").succeeded("");
}

#[test]
fn read_runs_for_each_record_and_a_value_is_no_glob() {
    let steps = "{ read = 'files', from = 'd' }, { read = 'text', from = '{{ path }}', into = 'text' }, { map = 'path + text' }";
    flow(steps)
        .file("d/[a]", "1")
        .file("d/a", "")
        .file("d/e/f", "3")
        .prints("", "d/[a]1\nd/a\nd/e/f3\n");
    let flow = over_json("{ read = 'lines', from = '{{ this }}/*' }")
        .file("a*/x", "1\n")
        .file("ab/x", "2\n");
    flow.prints("\"a*\"\n", "1\n");
    let again = compiled(uncompiled("{ flatten = '[1, 2]' }, { read = 'lines' }"));
    again.run("", "a\n").failed("a\n", &["has read it already"]);
}

#[test]
fn a_file_is_replaced_only_by_a_run_that_succeeds() {
    let flow = flow(
        "{ read = 'csv', from = 'f.csv' }, { filter = '6 / n < 6' }, { write = 'csv', to = 'f.csv' }",
    );
    let flow = flow.file("f.csv", "n,p\n1,1.10\n2,2.50\n");
    flow.run("", "").succeeded("");
    assert_eq!(flow.read("f.csv"), "n,p\n2,2.50\n");
    let flow = flow.file("f.csv", "n\n2\n0\n");
    flow.run("", "").failed("", &["left as it was"]);
    assert_eq!(flow.read("f.csv"), "n\n2\n0\n");
    let flow = flow.file("f.csv", "n\n1\n");
    flow.run("", "").succeeded("");
    assert_eq!(flow.read("f.csv"), "");
}

#[test]
fn csv_has_one_header_however_it_is_written() {
    let flow = over_json(
        "{ if = 'true', then = [{ write = 'csv', to = '{{ f }}', append = true }] }, { take = 0 }",
    );
    let flow = flow.file("old", "n,f\r\n0,old");
    flow.run("", as_lines(r#"{"f":"new","n":1} {"f":"old","n":"=2"} {"n":3,"f":"./new"}"#))
        .succeeded("");
    assert_eq!(
        [flow.read("new"), flow.read("old")],
        ["f,n\nnew,1\n./new,3\n", "n,f\r\n0,old\n'=2,old\n"]
    );
    flow.run("", r#"{"f":"old","m":1}"#).failed("", &["`m` has no column"]);
    let flow = flow.file("other", "n;f\n");
    flow.run("", r#"{"f":"other"}"#).failed("", &["header uses ';'", "set `delimiter`"]);
    flow.run("", r#"{"f":null}"#).failed("", &["`to` takes a string"]);
}

#[test]
fn a_table_is_aligned_and_harmless() {
    let input = "{\"a\":\"日本\",\"n\":1.5}\n{\"n\":100,\"c\":\"x\\n\\u001b\"}\n";
    over_json("{ write = 'table' }")
        .prints(input, "a       n  c\n----  ---  ---------\n日本  1.5\n      100  x\\n\\u{1b}\n");
}

#[test]
fn sqlite_is_written_and_queried_with_parameters() {
    let flow = over_json("{ write = 'sqlite', to = 'd.db', table = 't' }");
    flow.run("", as_lines(r#"{"k":"a'","n":1} {"k":"b","n":2}"#)).succeeded("");
    flow.run("", "{\"k\":\"c\"}\n5\n").failed("", &["must be an object", "nothing was inserted"]);
    let query = "flow = 'q'\nstep = [{ read = 'json' },\n\
        { read = 'sqlite', from = 'd.db', query = 'select n from t where k = :k', params = { k = 'k' }, into = 'row' }]";
    compiled(flow.file("root.toml", query))
        .prints(r#"{"k":"c"} {"k":"a'"}"#, "{\"k\":\"a'\",\"row\":{\"n\":1}}\n");
}

#[test]
fn http_keeps_values_as_text_and_fails_on_other_statuses() {
    let busy = AtomicU32::new(0);
    let host = serve(move |request| match &*request.line {
        "GET /gone" => response(404, "", "no such thing"),
        "GET /busy" if busy.fetch_add(1, SeqCst) == 0 => response(503, "", ""),
        "GET /bad" => response(200, "content-type: application/json\r\n", "{"),
        "GET /number" => response(200, "content-type: application/json; charset=utf-8\r\n", "12"),
        line => response(
            200,
            "",
            &format!("{line} {} {}", request.headers.contains("x-n: n1"), request.body),
        ),
    });
    let run = |keys: &str, input: &str| {
        let flow = over_json(&format!(
            "{{ http = '{{{{ \"http://{host}\" }}}}/{{{{ p }}}}'{keys} }}, {{ write = 'json' }}"
        ));
        flow.run("--allow-net 127.0.0.1", input)
    };
    let keys = ", query = { 'a b' = '[p, 2]', none = 'null' }, headers = { x-n = 'n{{ 1 }}' }, body = { v = 'p' }";
    run(keys, r#"{"p":"a/?#&"}"#).succeeded(
        "\"POST /a%2F%3F%23%26?a%20b=a%2F%3F%23%26&a%20b=2 true {\\\"v\\\":\\\"a/?#&\\\"}\"\n",
    );
    run(", accept = [404]", r#"{"p":"gone"} {"p":"number"}"#).succeeded("null\n12\n");
    run(", retry = { initial_delay = '1ms' }", r#"{"p":"busy"}"#)
        .succeeded("\"GET /busy false \"\n");
    run(", when = 'false'", r#"{"p":1}"#).succeeded("{\"p\":1}\n");
    run(", retry = {}", r#"{"p":"gone"}"#)
        .failed("", &["failed: the server answered with status 404: \"no such thing\""]);
    run("", r#"{"p":"bad"}"#).failed("", &["not the JSON that it declares"]);
    run("", r#"{"p":".."}"#).failed("", &["cannot be a part of a URL's path"]);
    run("", r#"{"p":null}"#).failed("", &["the URL takes a string"]);
    assert!(
        run(", full = true, accept = 404", r#"{"p":"gone"}"#)
            .stdout
            .starts_with("{\"status\":404,\"headers\":{")
    );
}

#[test]
fn recorded_answers_outlast_a_change_that_leaves_the_requests_alone() {
    let steps = |word: &str, into: &str| {
        format!("flow = 't'\nstep = [{{ run = ['echo', '{word}'], into = '{into}' }}]")
    };
    let flow = compiled(Flow::empty().file("root.toml", steps("hi", "a")));
    flow.run("--allow-run echo --trace t.jsonl", "").succeeded("{\"a\":\"hi\"}\n");
    let flow = compiled(flow.file("root.toml", steps("hi", "b")));
    flow.run("--answers t.jsonl", "").succeeded("{\"b\":\"hi\"}\n");
    compiled(flow.file("root.toml", steps("ho", "b")))
        .run("--answers t.jsonl", "")
        .failed("", &["has no answer", "ho"]);
}

#[test]
fn run_gives_each_text_as_one_argument() {
    let flow =
        over_json("{ run = ['printf', '[%s]', '{{ a }} x', 2], into = 'out' }, { map = 'out' }");
    flow.run("--allow-run printf", r#"{"a":"$HOME; *"}"#).succeeded("[$HOME; * x][2]\n");
    flow.run("", r#"{"a":1}"#).failed("", &["`--allow-run printf`", "line 1"]);
    over_json("{ run = ['false'] }").run("--allow-run false", "1").failed("", &["status 1"]);
}

#[test]
fn a_stray_quote_costs_one_row() {
    let flow = flow("{ read = 'csv', on_error = 'skip' }, { map = 'a' }");
    for (input, expected) in [
        ("a,b\n1,x\n2,\"x\n3,x\n4,x\n", "1\n3\n4\n"),
        ("a,b\n1,\"x\n2,x\n3,\"y\nz\"\n4,x\n", "2\n3\n4\n"),
    ] {
        let outcome = flow.run("", input);
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), expected));
        outcome.said(&["skipped 1 failed record"]);
    }
}

#[test]
fn text_with_no_line_feed_ends_its_lines_with_returns() {
    let count =
        |format| flow(&format!("{{ read = '{format}' }}, {{ totals = {{ n = 'count()' }} }}"));
    let long = "1\r".repeat(200_000);
    for (format, short, many) in [("lines", 4, 200_000), ("csv", 3, 199_999), ("json", 4, 200_000)]
    {
        let flow = count(format);
        flow.prints("1\r2\r3\r4", &format!("{{\"n\":{short}}}\n"));
        flow.run("", &long).succeeded(&format!("{{\"n\":{many}}}\n"));
    }
    count("lines").prints("a\rb\nc\rd", "{\"n\":2}\n");
    flow("{ read = 'text' }, { write = 'json' }").prints("a\rb", "\"a\\rb\"\n");
}

#[test]
fn a_copy_of_a_cell_keeps_its_spelling() {
    let steps =
        "{ read = 'csv' }, { set = { a = 'v', new = 'a', sum = 'v + 0' } }, { write = 'csv' }";
    flow(steps).prints("a,v,z\n2.50,1.10,3.0\n", "a,v,z,new,sum\n1.10,1.10,3.0,1.10,1.1\n");
    let host = serve(|request| response(200, "", &request.line));
    let steps =
        format!("{{ read = 'csv' }}, {{ http = 'http://{host}/{{{{ v }}}}', query.v = 'v' }}");
    flow(&steps).run("--allow-net 127.0.0.1", "v\n1.10\n").succeeded("GET /1.10?v=1.10\n");
}
