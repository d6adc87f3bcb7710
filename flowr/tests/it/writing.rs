//! What a run leaves in files: modes, compression, and inputs that it writes over.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;

use crate::support::{Flow, files_below, finish, lines, signal, wait};

fn writer(name: &str, mode: &str) -> String {
    format!(
        "write = file/write_lines; input.filename.always = '{name}'; input.mode.always = '{mode}'"
    )
}

/// Adds one to each line of standard input, and writes it. A line that is no number fails the run.
fn adder(name: &str, mode: &str) -> Flow {
    let rest = "next := n + 1\nreadline/json -> next\nnext -> write/value";
    Flow::new(&format!("{}\n{rest}", writer(name, mode)))
}

#[track_caller]
fn has_no_temporary_file(flow: &Flow) {
    let files = files_below(&flow.path(""));
    assert!(files.iter().all(|it| !it.to_str().unwrap().contains(".flowr-")), "{files:?}");
}

#[test]
fn an_input_is_rewritten_only_by_a_run_that_succeeds() {
    let flow = Flow::new(
        "read = file/read_lines
         write = file/write_lines; hold = 'filename'; input.value.once = 'title'
         next := n + 1
         get/string/1 -> write/filename, read
         read/json -> next
         next -> write/value",
    );
    for count in [2, 50_000] {
        let bad = lines(0..count) + "{}\n";
        std::fs::write(flow.path("data"), &bad).unwrap();
        flow.run_with_args("", &["data"]).failed("", &["`data` is left as it was"]);
        assert!(flow.read("data") == bad);

        std::fs::write(flow.path("data"), lines(0..count)).unwrap();
        std::fs::set_permissions(flow.path("data"), PermissionsExt::from_mode(0o660)).unwrap();
        flow.run_with_args("", &["data"]).succeeded("");
        assert!(flow.read("data") == format!("title\n{}", lines(1..=count)));
        assert_eq!(flow.path("data").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    }
    has_no_temporary_file(&flow);
}

#[test]
fn standard_input_is_rewritten_through_a_hard_link_but_not_appended_to() {
    let run = |mode| {
        let flow = adder("link", mode).file("data", lines(0..50_000));
        std::fs::hard_link(flow.path("data"), flow.path("link")).unwrap();
        let stdin = std::fs::File::open(flow.path("data")).unwrap();
        (finish(flow.command("").stdin(stdin).spawn().unwrap(), b""), flow.read("data"))
    };
    let (outcome, data) = run("truncate");
    outcome.succeeded("");
    assert!(data == lines(1..=50_000));
    let (outcome, data) = run("append");
    outcome.failed("", &["still reading it"]);
    assert!(data == lines(0..50_000));
}

#[test]
fn a_failed_run_puts_back_an_input_that_it_replaced_whole() {
    let flow = Flow::new(
        "read = file/read_lines; input.path.once = 'data'
         write = file/file_write; input.filename.always = 'data'
         bytes := [n + 64]
         read/json -> bytes
         bytes -> write/bytes",
    );
    let flow = flow.file("data", "1\n{}\n");
    flow.run("", "").failed("", &["left as it was"]);
    assert_eq!(flow.read("data"), "1\n{}\n");
    let flow = flow.file("data", "1\n2\n");
    flow.run("", "").succeeded("");
    assert_eq!(flow.read("data"), "B");
    has_no_temporary_file(&flow);
}

#[test]
fn each_mode_leaves_what_it_promises() {
    for (mode, after_success, after_failure, after_nothing) in [
        ("truncate", "2\n", "2\n", ""),
        ("append", "old\n2\n", "old\n2\n", "old\n"),
        ("atomic", "2\n", "old\n", ""),
    ] {
        let flow = adder("out", mode);
        for (stdin, status, expected) in
            [("1", 0, after_success), ("1\n{}", 1, after_failure), ("", 0, after_nothing)]
        {
            std::fs::write(flow.path("out"), "old\n").unwrap();
            assert_eq!(flow.run("", stdin).status, Some(status));
            assert_eq!(flow.read("out"), expected, "{mode} on {stdin:?}");
        }
        has_no_temporary_file(&flow);
    }
    let flow = adder("out", "append").file("out", "no end");
    flow.run("", "1").succeeded("");
    assert_eq!(flow.read("out"), "no end\n2\n");
    adder("out", "add").run("", "1").failed("", &["\"add\"", "\"append\""]);
}

#[test]
fn a_replay_empties_nothing() {
    let flow = adder("out", "truncate");
    flow.run("--trace run.jsonl", "").succeeded("");
    assert_eq!(flow.read("out"), "");
    let flow = flow.file("out", "kept");
    flow.run("--replay run.jsonl", "").succeeded("");
    assert_eq!(flow.read("out"), "kept");
}

#[test]
fn an_interrupted_run_replaces_nothing_atomically() {
    let sketch = format!("{}\nreadline/string -> write/value, stdout", writer("out", "atomic"));
    let flow = Flow::new(&sketch).file("out", "old");
    let mut child = flow.command("").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(b"new\n").unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    signal(&child, "INT");
    assert_eq!(wait(&mut child).code(), Some(130));
    assert_eq!(flow.read("out"), "old");
    has_no_temporary_file(&flow);
}

#[test]
fn a_name_that_ends_in_gz_or_zst_is_written_so() {
    let unpack = |flow: &Flow, name: &str| {
        let file = std::fs::File::open(flow.path(name)).unwrap();
        match name.ends_with(".gz") {
            true => std::io::read_to_string(flate2::read::MultiGzDecoder::new(file)).unwrap(),
            false => std::io::read_to_string(zstd::Decoder::new(file).unwrap()).unwrap(),
        }
    };
    for name in ["out.gz", "out.zst"] {
        let flow = adder(name, "append");
        for stdin in [String::new(), lines(0..20_000), "7".into()] {
            flow.run("", stdin).succeeded("");
        }
        assert!(unpack(&flow, name) == lines(1..=20_000) + "8\n");
        flow.file(name, "plain\n").run("", "1").failed("", &["holds plain text"]);

        // The first copy is compressed, and the second is not compressed again.
        let flow = Flow::new(&format!(
            "read = file/file_read; input.path.once = 'from'
             write = file/file_write; input.filename.once = '{name}'
             read/bytes -> write/bytes"
        ));
        let flow = flow.file("from", "text");
        for _ in 0..2 {
            flow.run("", "").succeeded("");
            assert_eq!(unpack(&flow, name), "text");
            std::fs::rename(flow.path(name), flow.path("from")).unwrap();
        }
    }
}
