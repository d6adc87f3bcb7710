//! What a failing job leaves on the screen.

use crate::support::{Flow, SCHEDULES, lines};

const SHARE: &str =
    "share = math/divide; input.dividend.always = 12\nreadline/json -> share/divisor";

#[test]
fn the_report_names_the_function_its_place_its_inputs_and_the_seed() {
    let flow = Flow::new(&format!("{SHARE}\nshare/result -> stdout"));
    let words = ["`share` failed", "root.toml:", "dividend = 12", "divisor = 0", "--seed 5"];
    flow.run("--seed 5", "4\n0\n2\n").failed("3.0\n", &words);
}

#[test]
fn a_value_of_the_wrong_kind_fails_the_job_that_takes_it() {
    let flow = Flow::new(&format!("{SHARE}\nshare/result -> stdout"));
    let outcome = flow.run("", format!("4\n\"{}\"\n", "x".repeat(10_000)));
    outcome.failed("3.0\n", &["input `divisor` takes number", "…"]);
    assert!(outcome.stderr.len() < 500);
}

#[test]
fn earlier_results_still_meet_their_partners_from_another_branch() {
    let flow = Flow::new(&format!(
        "{SHARE}
         a = math/add; input.i2.always = 0
         b = math/add; input.i2.always = 0
         c = math/add; input.i2.always = 0
         sum = math/add
         readline/json -> a/i1
         a -> b/i1
         b -> c/i1
         c -> sum/i2
         share/result -> sum/i1
         sum -> stdout"
    ));
    let seeds = (0..20).map(|seed| format!("--seed {seed}"));
    for schedule in SCHEDULES.map(String::from).into_iter().chain(seeds) {
        flow.run(&schedule, "1\n2\n3\n0\n4\n").failed("13\n8\n7\n", &["share"]);
    }
}

#[test]
fn a_call_downstream_finishes_and_an_endless_loop_elsewhere_stops() {
    let flow = Flow::new(&format!(
        "{SHARE}
         count = math/sequence; input.start.always = 1; input.step.always = 1
         counter = math/add; input.i1.once = 0; input.i2.always = 1
         never = control/compare_switch; input.right.always = -1
         share/result -> count/limit
         count/number -> stdout
         counter -> counter/i1, never/left
         never/equal -> stdout"
    ));
    for schedule in SCHEDULES {
        flow.run(schedule, "4\n6\n0\n1\n").failed(&lines([1, 2, 3, 1, 2]), &["share"]);
    }
}

#[test]
fn overflow_warns_once_for_each_function() {
    let flow = Flow::new(
        "big = math/multiply; input.i2.always = 4611686018427387904\nreadline/json -> big/i1\nbig -> stdout",
    );
    let outcome = flow.run("--queue 1", "2\n0\n3\n");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "0\n"));
    assert_eq!(outcome.stderr.matches("warning: `big`").count(), 1, "{}", outcome.stderr);
}

/// Every schedule prints `expected` for the lines 1 to 6, of which `f` fails on the third.
#[track_caller]
fn assert_drains(flow: Flow, sketch: &str, expected: &str) {
    let flow = flow.root(&format!("f := x == 3 ? 1 / 0 : x\nreadline/json -> f\n{sketch}"));
    for schedule in SCHEDULES.into_iter().chain(["--seed 5 --queue 1", "--queue 2"]) {
        flow.run(schedule, lines(1..=6)).failed(expected, &["`f` failed"]);
    }
}

#[test]
fn earlier_results_pass_through_calls_that_had_not_begun() {
    assert_drains(
        Flow::empty(),
        "take = control/take; input.count.once = 100\nf -> take/value\ntake -> stdout",
        "1\n2\n",
    );
    let counting_down = || {
        Flow::empty().sub_flow(
            "down",
            "input = [{ name = 'n' }, { name = 's' }]\noutput = [{ name = 'o' }]",
            "d := [x - 1, y]\ninput/n -> d/x\ninput/s -> d/y\nd/0 -> d/x; when = 'value > 0'\nd -> output/o",
        )
    };
    let rest =
        "range = math/range; input.range.once = [1, 1000000000]\ndown = down\ndown/o -> stdout";
    assert_drains(
        counting_down(),
        &format!("{rest}\nf -> down/s\nrange/number -> down/n"),
        "[0,1]\n[1,2]\n",
    );
    assert_drains(
        counting_down(),
        &format!("{rest}\nf -> down/n\nrange/number -> down/s"),
        "[0,1]\n[1,2]\n[0,3]\n",
    );
}

#[test]
fn earlier_results_wait_for_a_slow_or_gated_side_branch() {
    for (side, input, expected) in [
        ("math/add; input.i2.always = 0; delay = '1ms'", "i1", "[1,1]\n[2,2]\n"),
        ("time/sleep; input.duration.always = 0.001", "value", "[1,1]\n[2,2]\n"),
        ("math/add; input.i2.always = 0; each = 'i1'", "i1", "[1,[1]]\n[2,[2]]\n"),
    ] {
        let sketch = format!(
            "side = {side}\npair := [a, b]\nreadline/json -> side/{input}\nf -> pair/a\nside -> pair/b\npair -> stdout"
        );
        assert_drains(Flow::empty(), &sketch, expected);
    }
}

#[test]
fn a_failure_that_take_would_never_have_needed_does_not_count() {
    let flow = Flow::new(
        "f := x == 3 ? 1 / 0 : x
         take = control/take; input.count.once = 2
         write = file/write_lines; input.filename.always = 'all'
         readline/json -> f, write/value
         f -> take/value
         take -> stdout",
    );
    for schedule in SCHEDULES.into_iter().chain(["--trace trace"]) {
        flow.run(schedule, lines(1..=3000)).succeeded("1\n2\n");
        assert_eq!(flow.read("all"), lines(1..=3000));
    }
    flow.run("--replay trace", "").succeeded("1\n2\n");
}
