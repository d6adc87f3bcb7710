//! The MessagePack and JSON interfaces, with guests that keep to them and guests that do not.

use crate::cases::built_copy;
use crate::support::{Flow, SCHEDULES, lines};

/// A guest of one input, which is a number below 128. `on_job` runs for each with it in `$n`, and
/// writes a result with `$emit`; `on_return` gives the span.
pub(crate) fn batch_guest(on_job: &str, on_return: &str) -> String {
    format!(
        r#"(memory (export "memory") 2)
        (global $end (mut i32) (i32.const 0))
        (global $calls (mut i32) (i32.const 0))
        (func $emit (param i32)
          (i32.store8 (global.get $end) (local.get 0))
          (global.set $end (i32.add (global.get $end) (i32.const 1))))
        (func $deep (call $deep))
        (func (export "flow1_input") (param i32) (result i32) (i32.const 65536))
        (func (export "flow1_fn_f") (param $jobs i32) (param i32) (param $wanted i64) (result i64)
          (local $job i32) (local $n i32)
          (global.set $end (i32.const 0))
          (loop $next
            (local.set $n (i32.load8_u offset=65537 (i32.shl (local.get $job) (i32.const 1))))
            {on_job}
            (local.set $job (i32.add (local.get $job) (i32.const 1)))
            (br_if $next (i32.lt_u (local.get $job) (local.get $jobs))))
          {on_return})"#
    )
}

pub(crate) const ECHO: &str = "(call $emit (i32.const 1)) (call $emit (local.get $n))";
pub(crate) const SPAN: &str = "(i64.extend_i32_u (global.get $end))";

pub(crate) fn through(fields: &str, outputs: &[&str], settings: &str) -> Flow {
    Flow::empty()
        .wasm("f", &["n"], outputs, fields)
        .root(&format!("f = f; {settings}\nreadline/json -> f\nf -> stdout"))
}

/// Does `deed` in place of the job whose input is 99.
pub(crate) fn on_99(deed: &str) -> String {
    batch_guest(
        &format!("(if (i32.eq (local.get $n) (i32.const 99)) (then {deed}) (else {ECHO}))"),
        SPAN,
    )
}

/// Enough jobs for large batches.
pub(crate) fn before_99() -> String {
    lines((0..1500).map(|n| n % 90))
}

pub(crate) fn input_with_99() -> String {
    before_99() + "99\n" + &before_99()
}

fn emit(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("(call $emit (i32.const {byte}))")).collect()
}

#[test]
fn a_fault_inside_a_batch_fails_that_job_alone() {
    for (deed, words) in [
        ("unreachable".into(), "unreachable"),
        ("(call $deep)".into(), "stack overflow"),
        ("(drop (i32.load (i32.const -8)))".into(), "out of bounds"),
        ("(return (i64.const 0x7fff000000000002))".into(), "outside its memory"),
        ("(return (i64.const 0xffffffff))".into(), "outside its memory"),
        ("(return (i64.const 0))".into(), "malformed"),
        (emit(&[1, 0xc1]), "malformed"),
        (emit(&[1, 0xdd, 0xff, 0xff, 0xff, 0xff]), "malformed"),
        (emit(&[3, 0, 0]), "not a set of flags"),
        (emit(b"\x02\xa4nope"), "`f` failed: nope"),
    ] {
        let flow = through(&on_99(&deed), &[""], "");
        for schedule in ["--threads 1", "--threads 2"] {
            flow.run(schedule, input_with_99()).failed(&before_99(), &[words, "n = 99"]);
        }
    }
}

#[test]
fn more_results_than_jobs_are_refused() {
    through(&on_99(&emit(&[0, 0])), &[""], "")
        .run("", "99")
        .failed("", &["more results than jobs"]);
}

#[test]
fn a_guest_can_give_nothing_warn_or_complete() {
    through(&on_99(&emit(&[0])), &[""], "").prints("1\n99\n2\n", "1\n2\n");
    through(&on_99(&emit(&[9, 7])), &[""], "").prints(&input_with_99(), &(before_99() + "7\n"));
    let outcome = through(&on_99(&emit(b"\x05\x07\xa3odd")), &[""], "").run("", "99\n99\n");
    assert_eq!((&*outcome.stdout, outcome.stderr.matches(": odd").count()), ("7\n7\n", 1));
}

#[test]
fn a_guest_may_answer_only_the_first_job_of_a_crossing() {
    let guest = batch_guest(&format!("{ECHO} (return {SPAN})"), SPAN);
    through(&guest, &[""], "").prints(&before_99(), &before_99());
}

#[test]
fn a_map_fills_the_named_outputs() {
    let giving = |bytes: &[u8], outputs| through(&on_99(&emit(bytes)), outputs, "").run("", "99");
    giving(b"\x01\x82\xa1b\x01\xa1a\xc0", &["a", "b", "c"]).succeeded("{\"a\":null,\"b\":1}\n");
    giving(b"\x01\x81\xa1a\x05", &["a"]).succeeded("5\n");
    giving(b"\x01\x80", &["a"]).succeeded("{}\n");
    giving(b"\x01\x81\xa1z\x05", &["a"]).succeeded("{\"z\":5}\n");
    giving(b"\x01\x81\xa1z\x05", &["a", "b"]).failed("", &["`z`, which is not one of its outputs"]);
    giving(b"\x01\x05", &["a", "b"]).failed("", &["not an object of its named outputs"]);
}

#[test]
fn the_guest_is_told_which_outputs_are_wanted() {
    let on_job = emit(b"\x01\x81\xa1c") + "(call $emit (i32.wrap_i64 (local.get $wanted)))";
    let flow = Flow::empty().wasm("f", &["n"], &["a", "b", "c"], &batch_guest(&on_job, SPAN));
    flow.root("f = f; input.n.once = 1\nf/c -> stdout\nf/a -> stdout").prints("", "5\n");
}

#[test]
fn isolation_hides_the_state_of_a_guest() {
    let counting = "(global.set $calls (i32.add (global.get $calls) (i32.const 1)))
                    (call $emit (i32.const 1)) (call $emit (global.get $calls))";
    let flow = through(&batch_guest(counting, SPAN), &[""], "");
    flow.run("--threads 1", "0\n".repeat(100)).succeeded(&lines(1..=100));
    for schedule in SCHEDULES {
        flow.run(&format!("--isolate {schedule}"), "0\n".repeat(100)).succeeded(&"1\n".repeat(100));
    }
}

#[test]
fn the_c_guest_takes_long_strings_and_many_jobs_in_flat_memory() {
    let flow = built_copy("../samples/checksum".as_ref());
    flow.compile().unwrap();
    let outcome = flow.run("--memory 512KiB", "123456789\n".repeat(100_000));
    outcome.succeeded(&"{\"crc\":3421780262,\"bytes\":9}\n".repeat(100_000));
    flow.run("", "a".repeat(70_000)).succeeded("{\"crc\":304734724,\"bytes\":70000}\n");
}

/// Gives `reply`, followed by `padding` spaces, whatever its input. `alloc` never frees.
pub(crate) fn json_guest(reply: &str, padding: usize) -> String {
    let (length, text) = (reply.len(), reply.replace('"', "\\\""));
    format!(
        r#"(memory (export "memory") 1)
        (data (i32.const 0) "{text}")
        (func (export "alloc") (param $size i32) (result i32)
          (i32.shl (memory.grow (i32.add (i32.shr_u (local.get $size) (i32.const 16)) (i32.const 9))) (i32.const 16)))
        (func (export "run_wasm") (param $at i32) (param i32) (result i32)
          (memory.copy (local.get $at) (i32.const 0) (i32.const {length}))
          (memory.fill (i32.add (local.get $at) (i32.const {length})) (i32.const 32) (i32.const {padding}))
          (i32.const {}))"#,
        length + padding
    )
}

#[test]
fn a_json_guest_gives_outputs_errors_and_its_end() {
    let replying = |reply, outputs| through(&json_guest(reply, 0), outputs, "").run("", "1\n2\n");
    replying(r#"{"Ok":[18446744073709551615,false]}"#, &[""]).succeeded("18446744073709551615\n");
    replying(r#"{"Ok":[null,true]}"#, &[""]).succeeded("");
    replying(r#"{"Ok":[{"b":1,"extra":2},false]}"#, &["a", "b"]).succeeded("{\"b\":1}\n");
    replying(r#"{"Ok":[{"a":1,"extra":2},false]}"#, &["a"]).succeeded("1\n");
    replying(r#"{"Err":"too odd"}"#, &[""]).failed("", &["`f` failed: too odd"]);
    replying(r#"{"Ok":[1]}"#, &[""]).failed("", &["neither `Ok` nor `Err`"]);
    replying(r#"{"Ok":"#, &[""]).failed("", &["malformed"]);
}

#[test]
fn a_json_guest_gets_a_larger_buffer_when_its_input_or_result_needs_one() {
    let flow = through(&json_guest(r#"{"Ok":[1,true]}"#, 1_200_000), &[""], "memory = '4MiB'");
    flow.run("--threads 1", format!("0\n\"{}\"\n0\n", "x".repeat(2_000_000)))
        .succeeded("1\n1\n1\n");
    flow.run("", format!("\"{}\"\n", "x".repeat(5_000_000))).failed("", &["memory limit of 4MiB"]);
}
