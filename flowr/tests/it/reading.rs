//! Input as it really comes: compressed, in legacy encodings, and as JSON in any layout.

use std::io::{BufRead, BufReader, Write};

use crate::support::{Flow, SCHEDULES, finish, lines};

const ECHO: &str = "readline/string -> stdout";
const JSON: &str = "read = stdio/read_json\nread/json -> stdout";

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 0).unwrap()
}

/// A flow for each function that gives text. They read standard input or the file `in`.
fn text_readers(settings: &str) -> [Flow; 4] {
    let file = "; input.path.once = 'in'";
    [
        ("stdio/readline", ""),
        ("stdio/stdin", ""),
        ("file/read_lines", file),
        ("file/file_read", file),
    ]
    .map(|(source, path)| {
        Flow::new(&format!("read = {source}{path}{settings}\nread/string -> stdout"))
    })
}

fn feed(flow: &Flow, bytes: &[u8]) -> crate::support::Outcome {
    std::fs::write(flow.path("in"), bytes).unwrap();
    flow.run("", bytes)
}

#[test]
fn compressed_input_reads_as_its_contents_and_fails_if_cut_off() {
    let (first, second) = (lines(0..20_000), "last");
    for flow in text_readers("") {
        for parts in [[gzip(&first), gzip(second)], [zstd(&first), zstd(second)]] {
            let whole = parts.concat();
            feed(&flow, &whole).succeeded(&format!("{first}{second}\n"));
            for length in [4, parts[0].len() / 2, parts[0].len() + 1, whole.len() - 1] {
                let outcome = feed(&flow, &whole[..length]);
                assert!(
                    outcome.status == Some(1) && first.starts_with(&outcome.stdout),
                    "{length}"
                );
                outcome.said(&["data is cut off"]);
            }
        }
    }
}

#[test]
fn the_limit_on_a_line_counts_decompressed_bytes() {
    Flow::new(ECHO).run("", zstd(vec![b'x'; 1 << 20]).repeat(129)).failed("", &["128MiB"]);
}

#[test]
fn text_that_is_not_utf8_is_read_as_windows_1252_with_one_warning() {
    for flow in text_readers("") {
        let outcome = feed(&flow, b"a\nd\x92Or\ncaf\xE9");
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "a\nd’Or\ncafé\n"));
        assert_eq!(outcome.stderr.lines().count(), 1);
        outcome.said(&["line 2 of", "Windows-1252", "`encoding`"]);
        feed(&flow, b"PK\x03\x04\x14\0\n").failed("", &["workbook"]);
        feed(&flow, b"\x01\x02\xE9\0\n").failed("", &["binary data"]);
    }
}

#[test]
fn a_named_encoding_is_used_without_a_warning() {
    for flow in text_readers("; input.encoding.always = 'Shift_JIS'") {
        feed(&flow, b"\x93\xFA\n\x96\x7B").succeeded("日\n本\n");
    }
    for flow in text_readers("; input.encoding.always = 'klingon'") {
        feed(&flow, b"a").failed("", &["\"klingon\"", "WHATWG"]);
    }
}

#[test]
fn csv_line_numbers_count_a_line_that_was_skipped() {
    let flow = Flow::new(
        "readline = stdio/readline; on_error = 'skip'
         csv = csv/read
         readline/string -> csv/line
         csv -> stdout",
    );
    let rows = "{\"a\":1,\"b\":2}\n{\"a\":3,\"b\":4}\n";
    for options in ["--trace run.jsonl", "--replay run.jsonl"] {
        flow.run(options, b"a,b\n1,2\n\xE9,0\n3,4\n5,6,7\n").failed(rows, &["line 3", "line 5"]);
    }
}

#[test]
fn json_is_streamed_from_standard_input_and_from_files() {
    let objects = Vec::from_iter((0..20_000).map(|n| format!("{{\"n\":{n}}}")));
    let (flow, expected) = (Flow::new(JSON), lines(&objects));
    flow.prints(&format!("[{}]", objects.join(",")), &expected);
    flow.run("", gzip(objects.concat())).succeeded(&expected);

    let flow = Flow::new(
        "read = file/read_json; input.path.once = ['a', 'b']
         text = fmt/to_string
         read/line -> text
         read/eof -> text
         text -> stdout",
    );
    let flow = flow.file("a", "{\n}\n\n1 2").file("b", "[\n{\n},\n2]");
    flow.prints("", "1\n4\n4\nnull\n2\n4\nnull\n");
}

#[test]
fn an_element_comes_out_before_its_array_ends() {
    let flow = Flow::new(JSON);
    let mut child = flow.command("").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(b"[{\"a\":1}").unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert_eq!(line, "{\"a\":1}\n");
    finish(child, b",2]").succeeded("2\n");
}

#[test]
fn a_bad_json_value_names_its_place_and_can_be_skipped() {
    let text = "1\n  {\n  \"a\": x\n  }\n2 {\"b\" 1}\n{\"c\":\"cut\n3";
    Flow::new(JSON).run("", text).failed("1\n", &["value at line 2 of", "at line 3 column 8"]);
    Flow::new(JSON).run("", "[1,\n2,").failed("1\n2\n", &["ends before its `]`", "line 2"]);
    let flow = Flow::new("read = stdio/read_json; on_error = 'skip'\nread/json -> stdout");
    for options in ["--trace run.jsonl", "--replay run.jsonl"] {
        let outcome = flow.run(options, text);
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "1\n2\n3\n"));
        outcome.said(&["at line 5 column 8", "at line 6 column 10", "skipped 3"]);
    }
}

#[test]
fn several_arrays_need_a_word_on_what_is_meant() {
    let with = |setting: &str| {
        let sketch = format!("read = stdio/read_json{setting}\nread/json -> stdout");
        Flow::new(&sketch).run("", "[1,2]\n[3]")
    };
    with("").said(&["several arrays", "`elements`"]);
    with("; input.elements.always = true").succeeded("1\n2\n3\n");
    with("; input.elements.always = false").succeeded("[1,2]\n[3]\n");
}

#[test]
fn a_file_that_breaks_off_is_not_counted_with_the_next() {
    let whole = gzip("1\n2\n");
    for source in ["file/read_lines", "file/read_json"] {
        let flow = Flow::new(&format!(
            "read = {source}; input.path.once = ['cut', 'next']
             sum = data/fold; input.step.always = 'total + value'
             read/json -> sum/value
             read/eof -> sum/value
             sum -> stdout
             read/inputs/path -> stderr; outcome = 'fail'
             stderr = stdio/stderr"
        ));
        let flow = flow.file("cut", &whole[..whole.len() - 1]).file("next", "10");
        for schedule in SCHEDULES {
            let outcome = flow.run(schedule, "");
            assert_eq!((&*outcome.stdout, &*outcome.stderr), ("3\n10\n", "cut\n"), "{schedule}");
        }
    }
}

#[test]
fn a_trace_may_lack_an_optional_input_only_while_that_holds_its_default() {
    let flow = Flow::new(ECHO);
    flow.run("--trace run.jsonl", "a\n").succeeded("a\n");
    let older = flow.read("run.jsonl").replace(r#"{"prompt":""}"#, "{}");
    assert_ne!(older, flow.read("run.jsonl"));
    let flow = flow.file("run.jsonl", older);
    flow.run("--replay run.jsonl", "").succeeded("a\n");
    let flow = flow.root(&format!("readline = stdio/readline; input.prompt.always = '>'\n{ECHO}"));
    flow.run("--replay run.jsonl", "").failed("", &["differs", "prompt"]);
}
