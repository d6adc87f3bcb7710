//! Calls, and what is said of values that are left over.

use crate::support::{Flow, SCHEDULES, lines};

const N_TO_N: &str = "input = [{ name = 'n', type = 'number', kind = 'parameter' }, { name = 'x' }]
                      output = [{ name = 'n' }]";

#[test]
fn the_stream_side_keeps_its_values_between_calls() {
    let flow = Flow::empty()
        .sub_flow(
            "scale",
            N_TO_N,
            "total = math/add; input.i2.once = 0
             product = math/multiply
             input/x -> total/i1
             total -> total/i2, product/i2
             input/n -> product/i1
             product -> output/n",
        )
        .root("scale = scale; input.n.once = [1, 10, 100]\nreadline/json -> scale/x\nscale/n -> stdout");
    flow.prints("1\n2\n3\n", &lines([1, 30, 600]));
}

#[test]
fn a_once_from_outside_on_a_stream_input_is_not_repeated_at_each_call() {
    let flow = Flow::empty()
        .sub_flow(
            "pair",
            N_TO_N,
            "sum = math/add\ninput/n -> sum/i1\ninput/x -> sum/i2\nsum -> output/n",
        )
        .root("pair = pair; input.x.once = [10, 20]\nreadline/json -> pair/n\npair/n -> stdout");
    flow.prints("1\n2\n", "11\n22\n");
}

#[test]
fn what_a_finished_call_leaves_is_cleared_and_reported() {
    let flow = Flow::empty()
        .sub_flow(
            "first",
            "input = [{ name = 'n', type = 'number', kind = 'parameter' }]\noutput = [{ name = 'n' }]",
            "count = math/sequence; input.limit.once = 50; input.step.once = 1
             sum = math/add; input.i2.once = 100
             input/n -> count/start
             count/number -> sum/i1
             sum -> output/n",
        )
        .root("first = first\nreadline/json -> first/n\nfirst/n -> stdout");
    for schedule in ["", "--seed 1"] {
        let outcome = flow.run(schedule, "1\n7\n");
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "101\n107\n"));
        outcome.said(&["a call ended", "`first/sum/i1` holds 49 values, first 2", "of 2 times"]);
    }
    assert_eq!(flow.run("--queue 1", "1\n7\n").stdout, "101\n107\n");
}

#[test]
fn a_parameter_that_no_call_took_is_reported() {
    let flow = Flow::new(
        "count = math/sequence; input.start.once = 1; input.step.always = 1
         readline/json -> count/limit
         count/number -> stdout",
    );
    for schedule in SCHEDULES {
        let outcome = flow.run(schedule, "2\n5\n");
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "1\n2\n"));
        outcome.said(&["warning", "`count/limit` holds 1 value", "`count/start`, which is empty"]);
    }
}

#[test]
fn a_single_value_left_in_a_loop_is_listed_only_on_request() {
    let flow = Flow::new(
        "sum = math/add; input.i2.once = 0\nreadline/json -> sum/i1\nsum -> sum/i2, stdout",
    );
    flow.prints("1\n2\n", "1\n3\n");
    flow.run("-v info", "1\n").said(&["info: `sum/i2` holds 1 value"]);
}

#[test]
fn the_whole_of_several_outputs_is_an_object() {
    let flow = Flow::new(
        "d = math/divide; input.dividend.once = 7; input.divisor.once = 2\nd -> stdout\nd/result -> stdout\nd/divisor -> stdout",
    );
    flow.prints("", "{\"result\":3.5,\"remainder\":1.0}\n3.5\n2\n");
}
