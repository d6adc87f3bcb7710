//! Guests give the same results on every processor, and run under the limits that a machine sets.

use std::process::{Command, Stdio};

use flowr::{ErrorKind, Options, Runner, Submission};

use crate::guests::{before_99, input_with_99, on_99, through};
use crate::nats::{Nats, ready_worker};
use crate::support::{Flow, Outcome, files_below, finish, lines};

const SMALL_ADDRESS_SPACE: &str = "-v 4000000";

/// `flowr OPTIONS` after `ulimit LIMIT`.
fn limited(limit: &str, options: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!(r#"ulimit {limit} && exec "$0" {options}"#)]);
    command.arg(env!("CARGO_BIN_EXE_flowr")).env_remove("RUST_LOG");
    // By default glibc allows this many arenas on a machine with 64 cores.
    command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR")).env("MALLOC_ARENA_MAX", "512");
    command
}

fn run_limited(flow: &Flow, limit: &str, options: &str, stdin: &str) -> Outcome {
    let mut command = limited(limit, &format!("{options} manifest.json"));
    command.current_dir(flow.path(""));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    finish(command.spawn().unwrap(), stdin.as_bytes())
}

/// Checks the bits of some expressions of type `i64`, in which `$zero` is an `f64` that the
/// compiler cannot know.
fn assert_bits(cases: &[(String, u64)]) {
    let arms = cases.iter().enumerate().map(|(case, (expression, _))| {
        format!("(if (i32.eq (local.get $case) (i32.const {case})) (then (return {expression})))")
    });
    let fields = format!(
        r#"(global $zero (export "zero") (mut f64) (f64.const 0))
        (func (export "f") (param $case i32) (result i64) (local $zero f64)
          (local.set $zero (global.get $zero)) {} unreachable)"#,
        String::from_iter(arms)
    );
    let expected = lines(cases.iter().map(|(_, bits)| *bits as i64));
    through(&fields, &[""], "").run("", lines(0..cases.len())).succeeded(&expected);
}

#[test]
fn every_nan_that_arithmetic_gives_has_the_same_bits() {
    const NAN_64: u64 = 0x7ff8_0000_0000_0000;
    const NAN_32: u64 = 0x7fc0_0000;
    let (zero, odd_nan) = ("(local.get $zero)", "(f64.const -nan:0x8000000000123)");
    let scalar = |float: String| (format!("(i64.reinterpret_f64 {float})"), NAN_64);
    let (zeros, narrow) = (format!("(f64x2.splat {zero})"), format!("(f32.demote_f64 {zero})"));
    let lane = |vector: String| (format!("(i64x2.extract_lane 1 {vector})"), NAN_64);
    assert_bits(&[
        scalar(format!("(f64.div {zero} {zero})")),
        scalar(format!("(f64.sqrt (f64.sub {zero} (f64.const 1)))")),
        scalar(format!("(f64.add {odd_nan} {zero})")),
        scalar(format!("(f64.min {odd_nan} {zero})")),
        (format!("(i64.extend_i32_u (i32.reinterpret_f32 (f32.div {narrow} {narrow})))"), NAN_32),
        lane(format!("(f64x2.div {zeros} {zeros})")),
        lane(format!("(f64x2.relaxed_madd {zeros} (v128.const f64x2 inf inf) {zeros})")),
        lane(format!("(f64x2.relaxed_min (f64x2.splat {odd_nan}) {zeros})")),
    ]);
}

#[test]
fn relaxed_simd_gives_its_deterministic_results() {
    // Each of these has another result where an x86 processor's own instruction is used.
    let lane = |vector: &str, bits| (format!("(i64x2.extract_lane 0 {vector})"), bits);
    assert_bits(&[
        lane(
            "(i32x4.relaxed_trunc_f32x4_s (f32x4.splat
               (f32.demote_f64 (f64.add (local.get $zero) (f64.const 1e20)))))",
            0x7fff_ffff_7fff_ffff,
        ),
        lane("(i8x16.relaxed_swizzle (v128.const i64x2 -1 -1) (i8x16.splat (i32.const 17)))", 0),
    ]);
}

fn recursing() -> Flow {
    through(&on_99("(call $deep)"), &[""], "")
}

#[test]
fn a_recursing_guest_fails_its_job_under_a_small_stack_limit() {
    let flow = recursing();
    for limit in ["-s 1024", "-s 512"] {
        for threads in ["--threads 1", "--threads 4"] {
            run_limited(&flow, limit, threads, &input_with_99())
                .failed(&before_99(), &["stack overflow", "n = 99"]);
        }
    }
    let at_start = r#"(func $deep (call $deep)) (start $deep)
        (func (export "f") (param i64) (result i64) (local.get 0))"#;
    run_limited(&through(at_start, &[""], ""), "-s 1024", "--threads 1", "1")
        .failed("", &["could not start", "stack overflow"]);
}

#[test]
fn a_worker_under_limits_outlives_a_recursing_guest() {
    let (nats, flow) = (Nats::start(), recursing());
    let limits = format!("-s 1024 && ulimit {SMALL_ADDRESS_SPACE}");
    let mut command = limited(&limits, &format!("--threads 4 -v debug --worker {}", nats.url()));
    let _worker = ready_worker(command.stdin(Stdio::null()));
    flow.run(&nats.remote(), input_with_99()).failed(&before_99(), &["stack overflow", "n = 99"]);
    flow.run(&nats.remote(), "1\n").succeeded("1\n");
}

#[test]
fn a_guest_has_its_whole_stack_on_a_small_thread_of_a_host_program() {
    let depth = r#"(func $f (export "f") (param $n i64) (result i64)
        (if (result i64) (i64.eqz (local.get $n)) (then (i64.const 0))
          (else (i64.add (i64.const 1) (call $f (i64.sub (local.get $n) (i64.const 1)))))))"#;
    let flow = through(depth, &[""], "");
    let run = move || {
        let mut options = Options::default();
        options.threads = Some(1);
        let mut output = Vec::new();
        let submission = Submission::new(flow.path("")).stdin_bytes("12000\n-1\n");
        let error = Runner::new(options).run(submission.stdout(&mut output)).unwrap_err();
        assert_eq!((&*output, error.kind()), (&b"12000\n"[..], ErrorKind::Job));
        assert!(error.to_string().contains("stack overflow"), "{error}");
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(run).unwrap().join().unwrap();
}

/// Grows its memory by `n` pages, one at a time, and writes to each. It gives the number that it
/// first stored, or -1 if it was refused a page.
const GROWING: &str = r#"(memory 1) (func (export "f") (param $n i32) (result i32)
    (i32.store (i32.const 0) (local.get $n))
    (loop $next
      (if (i32.lt_s (memory.grow (i32.const 1)) (i32.const 0)) (then (return (i32.const -1))))
      (i32.store8 (i32.sub (i32.shl (memory.size) (i32.const 16)) (i32.const 1)) (i32.const 1))
      (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (i32.load (i32.const 0)))"#;

#[test]
fn guests_start_and_grow_in_a_small_address_space() {
    let (flow, input) = (through(GROWING, &[""], ""), lines([1; 2000]));
    for options in ["--threads 1", "--threads 8", "--threads 64", "--threads 8 --isolate"] {
        run_limited(&flow, SMALL_ADDRESS_SPACE, options, &input).succeeded(&input);
    }
    run_limited(&flow, SMALL_ADDRESS_SPACE, "--memory 64MiB", "1000\n1100\n")
        .failed("1000\n", &["memory limit of 64MiB"]);
    let stray = through(&on_99("(drop (i32.load (i32.const 0x10000000)))"), &[""], "");
    run_limited(&stray, SMALL_ADDRESS_SPACE, "", "1\n99\n").failed("1\n", &["out of bounds"]);
}

#[test]
fn memory_that_the_system_refuses_fails_the_job() {
    let grow = r#"(memory 1) (func (export "f") (param i32) (result i32)
        (memory.grow (local.get 0)))"#;
    let flow = through(grow, &[""], "memory = '4GiB'");
    flow.run("", "64000").succeeded("1\n");
    run_limited(&flow, SMALL_ADDRESS_SPACE, "", "64000").failed("", &["refused it more memory"]);
}

#[test]
fn code_that_was_compiled_under_other_settings_is_not_used() {
    let (flow, cache) = (recursing(), Flow::empty());
    for (limit, entries) in [("-s 1024", 1), (SMALL_ADDRESS_SPACE, 2), (SMALL_ADDRESS_SPACE, 2)] {
        let mut command = limited(limit, "manifest.json </dev/null");
        command.current_dir(flow.path("")).env("XDG_CACHE_HOME", cache.path(""));
        assert!(command.status().unwrap().success());
        assert_eq!(files_below(&cache.path("")).len(), entries);
    }
}
