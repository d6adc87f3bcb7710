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
