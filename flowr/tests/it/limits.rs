//! Limits on size, nesting and memory, and large flows within them.

use std::fs::File;

use crate::support::{Flow, finish};

#[test]
fn the_memory_limit_names_the_fullest_input_and_what_it_waits_for() {
    let flow = Flow::new(
        "counter = math/add; input.i1.once = 0; input.i2.always = 1
         never = control/compare_switch; input.right.always = -1
         pair = math/add
         counter -> counter/i1, pair/i1, never/left
         never/equal -> pair/i2
         pair -> stdout",
    );
    flow.run("--max-memory 1MiB", "")
        .failed("", &["1MiB", "`pair/i1` holds", "`pair/i2`, which is empty"]);
}

#[test]
fn a_value_that_is_queued_many_times_counts_once() {
    let flow = Flow::new(
        "big = data/duplicate; input.value.once = 0; input.factor.once = 10000
         many = data/duplicate; input.factor.once = 200
         sort = data/sort
         info = data/info
         big -> many/value
         many -> sort
         sort -> info
         info/columns -> stdout",
    );
    flow.run("--max-memory 20MiB", "").succeeded(&"10000\n".repeat(200));
}

#[test]
fn a_function_is_not_asked_to_build_a_huge_value() {
    let flow = Flow::new(
        "d = data/duplicate; input.value.once = 1; input.factor.once = 1000000000000\nd -> stdout",
    );
    flow.run("", "").failed("", &["`d` failed", "1GiB"]);
}

#[test]
fn a_loop_cannot_nest_a_value_without_end() {
    let flow = Flow::new(
        "wrap = data/duplicate; input.value.once = 1; input.factor.always = 1\nwrap -> wrap/value\nwrap/1 -> stdout",
    );
    flow.run("", "").failed("", &["`wrap` failed", "256 levels"]);
}

#[test]
fn a_line_that_is_nested_too_deeply_is_named() {
    let input = format!("1\n{}\n", "[".repeat(100_000));
    Flow::new("readline/json -> stdout")
        .run("", input)
        .failed("1\n", &["line 2 of standard input", "256 levels"]);
}

#[test]
fn a_line_without_end_is_refused() {
    let flow = Flow::new("readline/string -> stdout");
    let child = flow.command("").stdin(File::open("/dev/zero").unwrap()).spawn();
    finish(child.unwrap(), b"").failed("", &["line 1", "128MiB"]);
}

#[test]
fn a_chain_of_100_000_functions_runs() {
    let mut flow = Flow::empty();
    let mut stage = "math/add; input.i2.always = 1".to_owned();
    let mut port = "i1";
    for level in 0..5 {
        let mut sketch = String::from_iter((0..10).map(|n| format!("p{n} = {stage}\n")));
        sketch.extend((1..10).map(|n| format!("p{} -> p{n}/{port}\n", n - 1)));
        sketch += &format!("input/n -> p0/{port}\np9 -> output/n");
        stage = format!("level{level}");
        flow =
            flow.sub_flow(&stage, "input = [{ name = 'n' }]\noutput = [{ name = 'n' }]", &sketch);
        port = "n";
    }
    let flow = flow.root("chain = level4\nreadline/json -> chain\nchain -> stdout");
    flow.run("", "1\n2\n").succeeded("100001\n100002\n");
}
