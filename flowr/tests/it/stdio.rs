//! The standard streams, the arguments and the command line.

use crate::support::{Flow, finish};

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn lines_read_the_same_however_they_were_saved() {
    let flow = Flow::new("readline/string -> stdout");
    for saved in [
        "é\n\n🦀\n".into(),
        "é\r\r🦀\r".into(),
        "\u{feff}é\r\n\r\n🦀".into(),
        utf16("é\r\n\r\n🦀\r\n"),
    ] {
        flow.run("", saved).succeeded("é\n\n🦀\n");
    }
}

#[test]
fn bytes_that_are_not_text_name_their_line() {
    let flow = Flow::new("readline/string -> stdout");
    flow.run("", b"on\xC3\xA9\ntwo\nthr\xE9e\nfour\n")
        .failed("oné\ntwo\n", &["line 3 of standard input", "UTF-8"]);
}

#[test]
fn a_prompt_asks_for_one_line_and_shows_only_on_a_terminal() {
    let flow = Flow::new(
        "readline = stdio/readline; input.prompt.once = ['a? ', 'b? ']\nreadline/string -> stdout",
    );
    flow.prints("1\n2\n3\n", "1\n2\n");
}

#[test]
fn stdin_gives_everything_trimmed_or_null() {
    let flow =
        Flow::new("stdin = stdio/stdin\ntext = fmt/to_string\nstdin -> text\ntext -> stdout");
    flow.prints(" [1,\n2]\n", "{\"string\":\"[1,\\n2]\",\"json\":[1,2]}\n");
    flow.prints("words\n", "{\"string\":\"words\"}\n");
    flow.prints("", "{\"string\":null,\"json\":null}\n");
}

#[test]
fn all_that_follows_the_manifest_belongs_to_the_flow() {
    let flow = Flow::new("get/json -> stdout");
    let outcome = flow.run_with_args("-n", &["--help", "-5", "--", "-t", "[1]", "a b"]);
    outcome.succeeded("[\"manifest.json\",\"--help\",-5,\"--\",\"-t\",[1],\"a b\"]\n");
}

#[test]
fn two_dashes_right_after_the_manifest_are_not_an_argument() {
    let flow = Flow::new("get/json -> stdout");
    for options in ["", "--"] {
        flow.run_with_args(options, &["--"]).succeeded("[\"manifest.json\"]\n");
        flow.run_with_args(options, &["--", "9"]).succeeded("[\"manifest.json\",9]\n");
        flow.run_with_args(options, &["--", "--", "9"]).succeeded("[\"manifest.json\",\"--\",9]\n");
    }
}

#[test]
fn stderr_is_its_own_stream_and_null_prints_nothing() {
    let flow = Flow::new("stderr = stdio/stderr\nreadline/json -> stderr, stdout");
    let outcome = flow.run("", "null\n{\"a\": 1.0}\n");
    assert_eq!((&*outcome.stdout, &*outcome.stderr), ("{\"a\":1.0}\n", "{\"a\":1.0}\n"));
}

#[test]
fn wrong_usage_exits_with_2() {
    let flow = Flow::new("get/json -> stdout");
    for options in [
        "--queue 0",
        "--threads 0",
        "--max-memory lots",
        "--timeout 0s",
        "--memory 0",
        "--strategy best",
        "--nonsense",
    ] {
        assert_eq!(
            finish(flow.command(options).spawn().unwrap(), b"").status,
            Some(2),
            "{options}"
        );
    }
}

#[test]
fn metrics_count_each_function() {
    let outcome = Flow::new("readline/string -> stdout").run("--metrics", "a\nb\n");
    let jobs = |name| {
        outcome
            .stderr
            .lines()
            .find(|line| line.starts_with(name))
            .unwrap()
            .split_whitespace()
            .nth(1)
    };
    assert_eq!((jobs("readline"), jobs("stdout")), (Some("3"), Some("2")));
}
