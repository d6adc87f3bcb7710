//! Properties of generated flows, with the scheduler driven step by step and through a runner.
//!
//! `make soak` checks the same properties on fresh seeds, by setting `FLOW_SOAK_SECONDS`.

mod generated;
mod invariants;
mod stepping;
mod written;

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use flowcore::{Failure, Outputs, Value};
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use super::Settings;
use crate::{Options, Runner, Strategy, Submission};
use generated::{Flow, Stream, flows, scramble};
use stepping::step_through;

/// The second seed starts a heavy job in a call just after one of its functions has completed.
/// The third has an `eof` that could overtake a total.
const SEEDS: [u64; 3] = [1, 16519039517954637459, 477627780653455393];

/// Without `is_rough`, no job pauses and no attempt fails.
fn runner(options: Options, is_rough: bool) -> Runner {
    let number = |value: &Value| value.as_i64().ok_or_else(|| Failure::new("not an integer"));
    let mut runner = Runner::new(options);
    runner.add_function("scramble", move |inputs: &mut [Value], outputs: &mut Outputs| {
        let n = number(&inputs[0])?;
        // The pauses are uneven, so that jobs on the pool finish out of order.
        std::thread::sleep(Duration::from_micros(100) * u32::from(is_rough && n % 5 == 0));
        outputs.set(0, scramble(n));
        Ok(())
    });
    let attempts = AtomicU64::new(0);
    runner.add_function("flaky", move |inputs: &mut [Value], outputs: &mut Outputs| {
        if is_rough && attempts.fetch_add(1, Relaxed).is_multiple_of(7) {
            return Err(Failure::new("not this time"));
        }
        number(&inputs[0]).map(|n| outputs.set(0, scramble(n)))
    });
    runner
}

fn run(flow: &Flow, manifest: &Path, options: Options) -> Stream {
    run_on(&runner(options, true), flow, manifest)
}

fn run_on(runner: &Runner, flow: &Flow, manifest: &Path) -> Stream {
    let mut output = Vec::new();
    let lines = String::from_iter(flow.input.iter().map(|n| format!("{n}\n")));
    let submission = Submission::new(manifest).stdin_bytes(lines).stderr(std::io::sink());
    let is_cut = runner.run(submission.stdout(&mut output)).is_err();
    let numbers =
        String::from_utf8(output).unwrap().lines().map(|it| it.parse().unwrap()).collect();
    Stream { numbers, is_cut }
}

fn assert_matches_model(flow: &Flow, mut printed: Stream) {
    let mut expected = flow.expected().unwrap();
    if flow.rival.is_some() {
        printed.numbers.sort_unstable();
        expected.numbers.sort_unstable();
    }
    assert_eq!(printed, expected);
}

/// Checks a property for so many flows, each with a seed for its schedules. The property returns
/// how many runs it has compared.
fn check(cases: u32, property: impl Fn(&Flow, &Path, u64) -> u64) {
    let setting = |name| std::env::var(name).ok().and_then(|text| text.parse::<u64>().ok());
    let soak = setting("FLOW_SOAK_SECONDS").map(Duration::from_secs);
    let (start, runs, mut checked) = (Instant::now(), AtomicU64::new(0), 0);
    let fixed = setting("FLOW_SOAK_SEED").map_or(SEEDS.to_vec(), |seed| vec![seed]);
    let fresh = || soak.filter(|soak| start.elapsed() < *soak).map(|_| fastrand::u64(..));
    for seed in fixed.into_iter().chain(std::iter::from_fn(fresh)) {
        let rng_seed = RngSeed::Fixed(seed);
        let config = ProptestConfig {
            cases,
            rng_seed,
            failure_persistence: None,
            ..ProptestConfig::default()
        };
        let outcome = TestRunner::new(config).run(&(flows(), any::<u64>()), |(flow, seed)| {
            let folder = tempfile::tempdir().unwrap();
            runs.fetch_add(property(&flow, &flow.compile(folder.path()), seed), Relaxed);
            Ok(())
        });
        if let Err(error) = outcome {
            panic!("{error}\n`make soak SEED={seed}` repeats this");
        }
        checked += u64::from(cases);
    }
    println!("{checked} flows, {} runs", runs.into_inner());
}

#[test]
fn every_seed_and_capacity_prints_what_the_model_does() {
    check(200, |flow, manifest, seed| {
        let program = runner(Options::default(), false).load(&Submission::new(manifest)).unwrap();
        for (capacity, seed) in
            [(1024, None), (1, None), (3, None), (1, Some(seed)), (5, Some(!seed))]
        {
            let settings = Settings { capacity, seed, max_memory: usize::MAX };
            let run = |direct: &[_]| step_through(&program, &flow.input, settings, direct);
            let printed = run(&Vec::from_iter(
                program.graphs.iter().map(|graph| vec![None; graph.ids.len()]),
            ));
            assert_eq!(
                run(&program.direct_functions()),
                printed,
                "the short cut changes the order"
            );
            assert_matches_model(flow, printed);
        }
        10
    });
}

fn options(seed: u64) -> Options {
    let strategy = if seed.is_multiple_of(2) { Strategy::InOrder } else { Strategy::Random(seed) };
    Options { strategy, queue: 1 + (seed / 2 % 40) as usize, ..Options::default() }
}

#[test]
fn the_order_is_the_same_on_any_number_of_threads() {
    check(60, |flow, manifest, seed| {
        let on = |threads| run(flow, manifest, Options { threads: Some(threads), ..options(seed) });
        let alone = on(1);
        // A retry waits for a timer, which may change who wins a race.
        let is_timed = flow.rival.is_some()
            && ["Flaky", "Unit"].iter().any(|it| format!("{flow:?}").contains(it));
        for printed in [on(2), on(8)] {
            assert!(is_timed || printed == alone, "{printed:?} is not {alone:?}");
            assert_matches_model(flow, printed);
        }
        assert_matches_model(flow, alone);
        3
    });
}

#[test]
fn overlapping_calls_print_what_calls_one_by_one_do() {
    check(100, |flow, manifest, seed| {
        let mut overlapping = run(flow, manifest, Options { threads: Some(2), ..options(seed) });
        // The calls of a manifest of format 1 run one by one, on the one body.
        let text = std::fs::read_to_string(manifest).unwrap();
        assert!(text.contains("\"format\": 2"));
        std::fs::write(manifest, text.replacen("\"format\": 2", "\"format\": 1", 1)).unwrap();
        let mut one_by_one = run_on(&runner(options(seed), false), flow, manifest);
        if flow.rival.is_some() {
            overlapping.numbers.sort_unstable();
            one_by_one.numbers.sort_unstable();
        }
        assert_eq!(overlapping, one_by_one);
        2
    });
}

#[test]
fn a_strict_run_fails_only_where_values_can_be_lost_and_is_otherwise_the_same() {
    check(150, |flow, manifest, seed| {
        let printed =
            run(flow, manifest, Options { strict: true, threads: Some(1), ..options(seed) });
        if !printed.is_cut || !flow.may_lose_values() {
            assert_matches_model(flow, printed);
        } else if flow.rival.is_none() {
            assert!(flow.expected().unwrap().numbers.starts_with(&printed.numbers), "{printed:?}");
        }
        1
    });
}

#[test]
fn a_run_that_is_stored_and_restored_at_any_step_prints_what_the_model_does() {
    check(25, |flow, manifest, seed| {
        let strict = seed % 3 == 0 && !flow.may_lose_values();
        let runner = runner(Options { strict, threads: Some(1), ..options(seed) }, false);
        let lines = String::from_iter(flow.input.iter().map(|n| format!("{n}\n")));
        let (printed, error) = crate::driver::run_in_slices(&runner, manifest, &lines, seed);
        let numbers = printed.lines().map(|line| line.parse().unwrap()).collect();
        assert_matches_model(flow, Stream { numbers, is_cut: error.is_some() });
        1
    });
}
