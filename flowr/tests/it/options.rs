//! The options that a flow declares.

use flowr::{ErrorKind, Options, Runner, Submission};

use crate::sketch::definition;
use crate::support::{Flow, Outcome, finish};

/// A flow that prints the option `x`, declared by `keys`, and then its other arguments.
fn showing(keys: &str) -> Flow {
    Flow::new(&format!(
        "option.x = {{ {keys} }}
         show := {{'x': option.x, 'args': args.filter(it, it != args[0])}}
         get/string -> show\nshow -> stdout"
    ))
}

#[track_caller]
fn gives(flow: &Flow, words: &str, x: &str, args: &str) {
    let words = Vec::from_iter(words.split_whitespace());
    flow.run_with_args("", &words).succeeded(&format!("{{\"x\":{x},\"args\":[{args}]}}\n"));
}

#[track_caller]
fn refuses(flow: &Flow, words: &str, message: &str) {
    let outcome = flow.run_with_args("", &Vec::from_iter(words.split_whitespace()));
    assert_eq!((outcome.status, &*outcome.stdout), (Some(2), ""), "{}", outcome.stderr);
    outcome.said(&[message]);
}

fn with_variable(flow: &Flow, options: &str, value: &str) -> Outcome {
    finish(flow.command(options).env("THE_X", value).spawn().unwrap(), b"")
}

#[track_caller]
fn does_not_compile(flow: Flow, sketch: &str, message: &str) {
    let flow = flow.file("root.toml", format!("flow = 'test'\n{}", definition(sketch)));
    let error = flow.compile().unwrap_err();
    assert!(error.contains(message), "{error}");
    assert_eq!(error.lines().filter(|line| line.starts_with("error")).count(), 1, "{error}");
}

#[test]
fn options_are_told_from_the_other_arguments() {
    let flow = showing("default = 5");
    gives(&flow, "", "5", "");
    gives(&flow, "a --x 7 - -3", "7", r#""a","-","-3""#);
    gives(&flow, "--x=-2.5 -- --x --help", "-2.5", r#""--x","--help""#);
    gives(&flow, "-- --x -1", "-1", "");
    gives(&flow, "--x 18446744073709551615", "18446744073709551615", "");
    for bad in ["abc", "inf", "NaN", "1e999", "18446744073709551616", ""] {
        refuses(&flow, &format!("--x={bad}"), "`--x` takes a number, not");
    }
    refuses(&flow, "--x", "`--x` needs a number");
    refuses(&flow, "--x 1 --x 2", "given twice");
    refuses(&flow, "-x 1", "did you mean `--x`?");
    refuses(&flow, "--no-x", "no option `--no-x`");
    refuses(&flow, "--metrics", "came after the flow");
}

#[test]
fn each_type_reads_its_values() {
    let flag = showing("type = 'boolean'");
    gives(&flag, "", "false", "");
    gives(&flag, "--x file", "true", "\"file\"");
    gives(&flag, "--x=false", "false", "");
    gives(&showing("default = true"), "--no-x", "false", "");
    refuses(&flag, "--x false", "write `--x=false`");
    gives(&showing("default = 0.5"), "--x 2", "2.0", "");
    refuses(&showing("type = 'integer'"), "--x 1.5", "takes a whole number");
    let text = showing("help = 'The text'");
    gives(&text, "--x 007", "\"007\"", "");
    gives(&text, "--x=--a=b", "\"--a=b\"", "");
    refuses(&text, "--x --y", "needs a string");
    refuses(&text, "", "`--x` is required: The text");
    let list = showing("default = [1]");
    gives(&list, "", "[1]", "");
    gives(&list, "--x 2 --x=3.5", "[2,3.5]", "");
}

#[test]
fn a_flow_without_options_gets_every_word() {
    let flow = Flow::new("get/string/1 -> stdout");
    flow.run_with_args("", &["--help"]).succeeded("--help\n");
    let named_option = Flow::new("f := option.a; input.option.once = { a = 1 }\nf -> stdout");
    named_option.prints("", "1\n");
}

#[test]
fn a_variable_is_read_only_when_it_is_open() {
    let flow = showing("default = [1], env = 'THE_X'");
    with_variable(&flow, "--allow-env THE_X", "2,3").succeeded("{\"x\":[2,3],\"args\":[]}\n");
    with_variable(&flow, "", "").succeeded("{\"x\":[1],\"args\":[]}\n");
    for (options, message) in
        [("", "`--allow-env THE_X`"), ("--allow-env THE_X", "list of numbers")]
    {
        let outcome = with_variable(&flow, options, "private");
        assert!(outcome.status == Some(2) && !outcome.stderr.contains("private"), "{outcome:?}");
        outcome.said(&[message]);
    }
}

#[test]
fn a_secret_is_masked_and_its_run_replays() {
    let flow = Flow::new(
        "option.token = { secret = true }\noption.n = { default = 1 }
         f := size(key) > 0 ? option.n * go : 0; input.key.option = 'token'; input.go.once = 1
         g := int(text + option.token); on_error = 'skip'
         h := string(n)\nf -> stdout, h\nh -> g\ng -> stdout",
    );
    let args = ["--token", "hunter/2", "--n", "7"];
    let outcome = flow.run_with_args("--trace run.jsonl --report run.html", &args);
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "7\n"));
    outcome.said(&["7***token***"]);
    for text in [outcome.stderr, flow.read("run.jsonl"), flow.read("run.html")] {
        assert!(!text.contains("hunter"), "{text}");
    }
    for again in [&[][..], &args] {
        let replayed = flow.run_with_args("--replay run.jsonl", again);
        assert_eq!((replayed.status, &*replayed.stdout), (Some(0), "7\n"), "{}", replayed.stderr);
    }
    flow.run_with_args("--replay run.jsonl", &["--n=8"]).failed("", &["differs from the trace"]);
}

#[test]
fn only_the_command_line_opens_a_file() {
    let outside = Flow::empty().file("data", "inside\n");
    let path = outside.path("data").display().to_string();
    let flow = Flow::new(&format!(
        "option.from = {{ default = '{path}' }}
         name := option.from + end; input.end.once = ''
         read = file/read_lines\nname -> read/path\nread/string -> stdout"
    ));
    flow.run_with_args("", &["--from", &path]).succeeded("inside\n");
    flow.run("", "").failed("", &["outside the working directory"]);
}

#[test]
fn options_reach_into_sub_flows_and_their_calls() {
    let flow = Flow::empty()
        .sub_flow(
            "part",
            "input = [{ name = 'n' }, { name = 'more' }]\noutput = [{}]",
            "f := n * option.by + more\ninput/n -> f/n\ninput/more -> f/more
             f -> output; when = 'value != option.by'",
        )
        .root(
            "option.by = { default = 2 }\noption.add_on = { default = 0 }
             part = part; input.more.option = 'add_on'; call.parallel = 2
             readline/json -> part/n\npart -> stdout",
        );
    flow.prints("1\n2\n3\n", "4\n6\n");
    let child = flow.command("").args(["--by", "10", "--add-on", "-10"]).spawn().unwrap();
    finish(child, b"1\n2\n3\n").succeeded("0\n20\n");
}

#[test]
fn a_host_program_gives_options_as_arguments() {
    let (flow, runner) = (showing("default = 5"), Runner::new(Options::default()));
    let run = |args: &[&str]| {
        let mut output = Vec::new();
        let submission = Submission::new(flow.path("")).args(args.iter().copied());
        let outcome = runner.run(submission.stdout(&mut output));
        outcome.map(|_| String::from_utf8(output).unwrap()).map_err(|error| error.kind())
    };
    assert_eq!(run(&["--x", "6"]).unwrap(), "{\"x\":6,\"args\":[]}\n");
    assert_eq!(run(&["--y"]), Err(ErrorKind::Usage));
    assert!(run(&["--y", "-h"]).unwrap().contains("--x NUMBER  [default: 5]"));
}

#[test]
fn faulty_options_do_not_compile() {
    for (declared, message) in [
        ("x = 5", "an option is a table"),
        ("help = {}", "cannot be named `help`"),
        ("a-b = {}", "is given as `--max-rows`"),
        ("x = { default = 'a', type = 'number' }", "the default must be a number"),
        ("x = { default = {} }", "the default must be a string, a number"),
        ("x = { default = 1, secret = true }", "only a string option"),
        ("x = { env = '$X' }", "bare name"),
        ("xy = { default = 1 }", "there is no option `x`"),
        ("x = { default = 'a' }", "the input takes number, but this option is a string"),
    ] {
        let uses = "add = math/add; input.i1.once = 1; input.i2.option = 'x'\nadd -> stdout";
        does_not_compile(Flow::empty(), &format!("option.{declared}\n{uses}"), message);
    }
    let misspelt = "option.min = {}\nreadline/json -> stdout; when = 'value > option.mni'";
    does_not_compile(Flow::empty(), misspelt, "did you mean `min`?");

    let part = |ports: &str, sketch| Flow::empty().sub_flow("part", ports, sketch);
    let (stream, root) = (
        "input = [{ kind = 'stream' }]",
        "option.x = { default = [1] }\npart = part; input.default.option = 'x'",
    );
    does_not_compile(part(stream, "input -> stdout; when = 'true'"), root, "cannot test");
    let named = "input = [{ name = 'list', kind = 'stream' }]";
    does_not_compile(part(named, "input/list/0 -> stdout"), root, "a route cannot select");
    let own = format!("option.y = {{}}\n{stream}");
    does_not_compile(part(&own, "input -> stdout"), root, "the root flow has no option `y`");
}
