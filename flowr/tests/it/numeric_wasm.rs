//! Plain numeric exports.

use crate::support::{Flow, lines};

fn identity(kind: &str) -> Flow {
    let fields = format!(r#"(func (export "same") (param {kind}) (result {kind}) (local.get 0))"#);
    Flow::empty()
        .wasm("same", &["n"], &[""], &fields)
        .root("same = same\nreadline/json -> same\nsame -> stdout")
}

#[test]
fn a_number_must_fit_its_parameter() {
    for (kind, fits, printed, misfits) in [
        ("i32", "-2147483648\n2.0", "-2147483648\n2", ["2147483648", "0.5"]),
        ("i64", "9223372036854775807", "9223372036854775807", ["9223372036854775808", "null"]),
        ("f32", "0.5\n3", "0.5\n3.0", ["1e300", "true"]),
        ("f64", "0.1", "0.1", ["\"1\"", "[1]"]),
    ] {
        let flow = identity(kind);
        for misfit in misfits {
            flow.run("", format!("{fits}\n{misfit}\n1\n"))
                .failed(&format!("{printed}\n"), &[kind, "input `n`"]);
        }
    }
}

#[test]
fn several_results_fill_the_named_outputs() {
    let fields = r#"(func (export "f") (param i32 f64) (result f64 i32)
                      (f64.div (f64.const 1) (local.get 1)) (local.get 0))"#;
    let flow = Flow::empty().wasm("swap", &["a", "b"], &["inverse", "same"], fields);
    let flow =
        flow.root("swap = swap; input.a.always = 7\nreadline/json -> swap/b\nswap -> stdout");
    flow.run("", "4\n0\n").failed("{\"inverse\":0.25,\"same\":7}\n", &["not a finite number"]);
}

#[test]
fn a_trap_or_a_misfit_inside_a_batch_fails_that_job_alone() {
    let fields =
        r#"(func (export "f") (param i64) (result i64) (i64.div_s (local.get 0) (local.get 0)))"#;
    let flow = Flow::empty()
        .wasm("one", &["n"], &[""], fields)
        .root("one = one\nreadline/json -> one\none -> stdout");
    for (bad, words) in [("0", "divide by zero"), ("0.5", "does not fit")] {
        flow.run("", format!("{}{bad}\n1\n", lines(1..=3000)))
            .failed(&"1\n".repeat(3000), &[words]);
    }
}

#[test]
fn heavy_jobs_run_on_the_pool_and_keep_their_order() {
    let fields = r#"(func (export "f") (param $n i64) (result i64) (local $i i64)
        (loop $spin
          (local.set $i (i64.add (local.get $i) (i64.const 1)))
          (br_if $spin (i64.lt_s (local.get $i) (local.get $n))))
        (local.get $i))"#;
    let flow = Flow::empty().wasm("spin", &["n"], &[""], fields);
    let flow = flow.root("spin = spin\nreadline/json -> spin\nspin -> stdout");
    let uneven = lines((1..300).map(|n| n + n % 7 * 100_000));
    let outcome = flow.run("--threads 4 --metrics", &uneven);
    assert_eq!(outcome.stdout, uneven);
    assert!(outcome.stderr.contains("pool thread"));
}

#[test]
fn an_endless_job_that_is_no_longer_needed_does_not_hold_up_the_end() {
    let fields = r#"(func (export "f") (param i64) (result i64)
        (loop $spin (br_if $spin (i64.gt_s (local.get 0) (i64.const 1)))) (local.get 0))"#;
    let flow = Flow::empty().wasm("spin", &["n"], &[""], fields).root(
        "spin = spin
         take = control/take; input.count.once = 1
         readline/json -> spin
         spin -> take/value
         take -> stdout",
    );
    for threads in ["--threads 1", "--threads 2"] {
        flow.run(threads, "1\n2\n3\n").succeeded("1\n");
    }
}
