//! Each limit of the host, with a guest that passes it.

use crate::guests::{ECHO, SPAN, batch_guest, before_99, input_with_99, on_99, through};
use crate::support::lines;

const SPIN: &str = "(loop $spin (br $spin))";
const GROW_8_MIB: &str = "(drop (memory.grow (i32.const 128)))";

#[test]
fn a_timeout_inside_a_batch_hits_only_the_slow_job() {
    let flow = through(&on_99(SPIN), &[""], "timeout = '100ms'");
    for schedule in ["--threads 1", "--threads 4"] {
        flow.run(schedule, input_with_99()).failed(&before_99(), &["timeout of 100ms", "n = 99"]);
    }
}

#[test]
fn a_limit_for_the_run_applies_unless_the_process_sets_one() {
    through(&on_99(SPIN), &[""], "").run("--timeout 50ms", "99").failed("", &["timeout of 50ms"]);
    let greedy = on_99(&format!("{GROW_8_MIB} {ECHO}"));
    through(&greedy, &[""], "")
        .run("--memory 4MiB", "1\n99")
        .failed("1\n", &["memory limit of 4MiB"]);
    through(&greedy, &[""], "memory = '9MiB'").run("--memory 4MiB", "99").succeeded("99\n");
}

#[test]
fn memory_is_limited_by_default() {
    let flow = through(&on_99("(drop (memory.grow (i32.const 4096)))"), &[""], "");
    flow.run("", input_with_99()).failed(&before_99(), &["memory limit of 256MiB", "n = 99"]);
}

#[test]
fn a_job_is_not_charged_for_what_earlier_jobs_leaked() {
    let leaky = batch_guest(&format!("{GROW_8_MIB} {ECHO}"), SPAN);
    through(&leaky, &[""], "memory = '20MiB'").prints(&lines(0..100), &lines(0..100));
}

#[test]
fn the_limits_cover_the_start_of_a_module() {
    let same = r#"(func (export "f") (param i64) (result i64) (local.get 0))"#;
    for (fields, words) in [
        (format!("(func $start {SPIN}) (start $start)"), "timeout of 100ms"),
        (format!("(memory 0) (func $start {GROW_8_MIB}) (start $start)"), "memory limit of 4MiB"),
        ("(memory 100)".into(), "memory limit of 4MiB"),
        ("(memory 40) (memory 40)".into(), "memory limit of 4MiB"),
        ("(table 1000000 funcref)".into(), "memory limit of 4MiB"),
    ] {
        let flow =
            through(&format!("{fields} {same}"), &[""], "timeout = '100ms'; memory = '4MiB'");
        flow.run("", "1").failed("", &["could not start", words]);
    }
    let fields = format!(r#"{} (func (export "_initialize") {SPIN})"#, batch_guest(ECHO, SPAN));
    through(&fields, &[""], "timeout = '100ms'")
        .run("", "1")
        .failed("", &["could not start", "100ms"]);
}

#[test]
fn a_panic_message_cannot_hang_or_mislead_the_host() {
    for (body, words) in [
        ("(i64.const 0x0000100000000004)", "`f` failed: oops"),
        ("(i64.const -1)", "unreachable"),
        ("(loop $spin (br $spin)) (i64.const 0)", "unreachable"),
    ] {
        let panic = format!(
            r#"(data (i32.const 4096) "oops") (func (export "flow1_panic") (result i64) {body})"#
        );
        through(&(on_99("unreachable") + &panic), &[""], "timeout = '100ms'")
            .run("", "99")
            .failed("", &[words]);
    }
}
