//! Going on after a failure, and conditions on connections.

use crate::guests::{before_99, input_with_99, on_99, through};
use crate::support::{Flow, SCHEDULES, lines};

fn sharing(settings: &str, more: &str) -> Flow {
    Flow::new(&format!(
        "share = math/divide; input.dividend.once = 12; {settings}
         readline/json -> share/divisor
         share/dividend -> share/dividend
         {more}"
    ))
}

#[test]
fn a_skip_warns_of_the_first_few_counts_all_and_keeps_a_looped_setting() {
    let flow = sharing("on_error = 'skip'", "share/result -> stdout");
    for schedule in SCHEDULES {
        let outcome = flow.run(schedule, "0\n4\n".repeat(50));
        assert_eq!((outcome.status, outcome.stdout), (Some(0), "3.0\n".repeat(50)));
        assert_eq!(outcome.stderr.matches("skipped a job").count(), 3);
        assert!(outcome.stderr.ends_with("skipped 50 failed jobs\n"), "{}", outcome.stderr);
    }
}

#[test]
fn keep_going_skips_everywhere_and_fails_at_the_end() {
    let flow = sharing("", "share/result -> stdout");
    flow.run("--keep-going", "0\n4\n\"x\"\n6\n").failed("3.0\n2.0\n", &["error: 2 jobs failed"]);
    flow.run("--keep-going", "4\n").succeeded("3.0\n");
    sharing("", "share/attempts -> stdout; outcome = 'fail'")
        .run("--keep-going", "0\n")
        .succeeded("1\n");
}

#[test]
fn an_always_connection_carries_the_output_or_the_failure() {
    let outcome = sharing("", "share/result -> stdout; outcome = 'always'").run("", "4\n0\n6\n");
    let [first, failure, last] = Vec::from_iter(outcome.stdout.lines())[..] else {
        panic!("{outcome:?}")
    };
    assert_eq!((first, last, &*outcome.stderr), ("3.0", "2.0", ""));
    assert!(failure.starts_with(r#"{"function":"share","error":""#), "{failure}");
    assert!(
        failure.ends_with(r#"","attempts":1,"inputs":{"dividend":12,"divisor":0}}"#),
        "{failure}"
    );
}

#[test]
fn a_sub_flow_passes_on_the_failures_that_it_does_not_handle() {
    let flow = Flow::empty().sub_flow(
        "inner",
        "input = [{ name = 'n' }]\noutput = [{ name = 'n' }]",
        "root = math/sqrt
         share = math/divide; input.dividend.always = 12
         input/n -> root
         root -> share/divisor
         root/attempts -> output/n; outcome = 'fail'
         share/result -> output/n",
    );
    let flow = flow.root("inner = inner\nreadline/json -> inner\ninner/n -> stdout\ninner/function -> stdout; outcome = 'fail'");
    for (input, expected) in [("4", "6.0\n"), ("-1", "1\n"), ("0", "inner/share\n")] {
        flow.prints(input, expected);
    }
}

#[test]
fn the_jobs_around_a_trap_in_a_batch_go_on() {
    let flow = through(&on_99("unreachable"), &[""], "on_error = 'skip'");
    for schedule in SCHEDULES {
        let outcome = flow.run(schedule, input_with_99());
        assert!(
            outcome.status == Some(0) && outcome.stdout == before_99().repeat(2),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn a_line_that_is_not_text_and_a_missing_file_can_be_skipped() {
    let flow = Flow::new("readline = stdio/readline; on_error = 'skip'\nreadline/string -> stdout");
    let outcome = flow.run("", b"one\nt\xE9o\n\xFF\nfour\nfi\xE2\x82");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "one\nfour\n"));
    outcome.said(&["line 2 of", "line 3 of", "line 5 of"]);

    let flow = Flow::new(
        "read = file/read_lines; input.path.once = ['missing', 'a']
         read/string -> stdout
         read/inputs/path -> stdout; outcome = 'fail'",
    );
    flow.file("a", b"1\n\xE9\n3\n").prints("", "missing\n1\na\n3\n");
}

#[test]
fn a_condition_warns_once_of_values_that_it_cannot_test_and_counts_them() {
    let flow = Flow::new("readline/json -> stdout; when = 'value.n > 1.5'");
    flow.prints("{\"n\":1}\n{\"n\":2}\n", "{\"n\":2}\n");
    let outcome = flow.run("", "{}\n{\"n\":\"x\"}\nnull\n{\"n\":3}\n");
    assert_eq!(
        (outcome.status, &*outcome.stdout, outcome.stderr.lines().count()),
        (Some(0), "{\"n\":3}\n", 1)
    );
    outcome.said(&["the `when` at root.toml:", "and so drops, {}", "the first of 3 times"]);
}

#[test]
fn an_expression_is_a_function_of_its_variables() {
    let flow = Flow::new(
        "total := price * quantity
         readline/json/0 -> total/price
         readline/json/1 -> total/quantity
         total -> stdout",
    );
    flow.prints("[2.5,3]\n[2,3]\n", "7.5\n6\n");
    flow.run("", "[\"a\",null]").failed("", &["`total` failed", "price = \"a\""]);
    let counting = Flow::new(
        "next := n + 1\nget/json/1 -> next\nnext -> stdout\nnext -> next; when = 'value < 5000'",
    );
    counting.run_with_args("", &["0"]).succeeded(&lines(1..=5000));
}
