//! Properties of generated flows, with the scheduler driven step by step and through a runner.

mod generated;
mod invariants;

use std::collections::VecDeque;
use std::path::Path;
use std::time::Duration;

use flowcore::{Failure, Outputs, Value};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Scheduler, Settings, Step};
use crate::batch::{Batch, Worker};
use crate::program::{Body, Direct, Program};
use crate::{Options, Runner, Strategy, Submission};
use generated::{Flow, flows, scramble};

const MAX_STEPS: usize = 200_000;

fn runner(options: Options, pause: Duration) -> Runner {
    let mut runner = Runner::new(options);
    runner.add_function("scramble", move |inputs: &mut [Value], outputs: &mut Outputs| {
        let n = inputs[0].as_i64().ok_or_else(|| Failure::new("not an integer"))?;
        // Only some jobs pause, so that jobs on the pool finish out of order.
        std::thread::sleep(pause * u32::from(n % 5 == 0));
        outputs.set(0, scramble(n));
        Ok(())
    });
    runner
}

/// Runs a program whose only context function is `stdout`, and checks the state at every step.
fn step_through(
    program: &Program,
    capacity: usize,
    seed: Option<u64>,
    direct: &[Option<Direct>],
) -> Vec<i64> {
    let settings = Settings { capacity, seed, max_memory: usize::MAX };
    let mut scheduler = Scheduler::new(program, settings);
    let mut started: Vec<VecDeque<Batch>> = program.code.iter().map(|_| VecDeque::new()).collect();
    let mut printed = Vec::new();
    for _ in 0..MAX_STEPS {
        let in_flight = started.iter().map(|batches| batches.iter().map(|batch| batch.jobs).sum());
        scheduler.check_invariants(&Vec::from_iter(in_flight));
        let mut batch = Batch::default();
        if scheduler.run_serial_turns(direct, &mut batch, &mut 0) {
            scheduler.deliver(&mut batch);
            continue;
        }
        let step = scheduler.next(&mut batch);
        if matches!(step, Step::Run | Step::Start) {
            scheduler.check_capacity(batch.function);
        }
        match step {
            Step::Run => {}
            Step::Collect(function) => batch = started[function].pop_front().unwrap(),
            Step::Start => {
                started[batch.function].push_back(batch);
                continue;
            }
            Step::Discard(function) => {
                started[function].pop_front().unwrap();
                continue;
            }
            Step::Sleep => panic!("nothing here waits for the outside world"),
            Step::End => {
                scheduler.check_end();
                assert!(started.iter().all(VecDeque::is_empty) && scheduler.notices.is_empty());
                return printed;
            }
        }
        let code = &program.code[batch.function];
        if let Body::Context(_) = code.body {
            printed.extend(batch.inputs[..batch.jobs].iter().map(|value| value.as_i64().unwrap()));
            batch.results.rows = batch.jobs;
        } else {
            code.run(Worker::INLINE, batch.jobs, &mut batch.inputs, &mut batch.results);
        }
        assert!(batch.results.failures.is_empty());
        scheduler.deliver(&mut batch);
    }
    panic!("the run did not end");
}

fn run(manifest: &Path, options: Options) -> Vec<i64> {
    let mut output = Vec::new();
    let submission = Submission::new(manifest).stdout(&mut output).stderr(std::io::sink());
    runner(options, Duration::from_micros(100)).run(submission).unwrap();
    String::from_utf8(output).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}

fn assert_matches_model(flow: &Flow, mut printed: Vec<i64>) {
    let mut expected = flow.expected().unwrap();
    if flow.rival.is_some() {
        printed.sort_unstable();
        expected.sort_unstable();
    }
    assert_eq!(printed, expected);
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn every_seed_and_capacity_prints_what_the_model_does(flow in flows(), seed: u64) {
        let folder = tempfile::tempdir().unwrap();
        let submission = crate::Submission::new(flow.compile(folder.path()));
        let program = runner(Options::default(), Duration::ZERO).load(&submission).unwrap();
        for (capacity, seed) in [(1024, None), (1, None), (3, None), (1, Some(seed)), (5, Some(!seed))] {
            let printed = step_through(&program, capacity, seed, &vec![None; program.code.len()]);
            let by_the_fast_path = step_through(&program, capacity, seed, &program.direct_functions());
            assert_eq!(by_the_fast_path, printed);
            assert_matches_model(&flow, printed);
        }
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn the_order_is_the_same_on_any_number_of_threads(flow in flows(), seed: Option<u64>, queue in 1..40usize) {
        let folder = tempfile::tempdir().unwrap();
        let manifest = flow.compile(folder.path());
        let strategy = seed.map_or(Strategy::InOrder, Strategy::Random);
        let on = |threads| run(&manifest, Options { threads: Some(threads), strategy, queue, ..Options::default() });
        let alone = on(1);
        assert_eq!(on(2), alone);
        assert_eq!(on(8), alone);
        assert_matches_model(&flow, alone);
    }
}
