//! Drives the scheduler step by step, with a stand-in for the driver, and checks every state.

use std::collections::VecDeque;

use flowcore::Value;
use flowcore::manifest::OnError;

use super::generated::Stream;
use crate::batch::{Batch, FailedJob, Worker};
use crate::program::{Body, Direct, Program};
use crate::scheduler::{CallTree, Move, Settings, Step};

const MAX_STEPS: usize = 2_000_000;

/// Runs a program whose only context functions are `readline` and `stdout`.
pub(super) fn step_through(
    program: &Program,
    lines: &[i64],
    settings: Settings,
    direct: &[Vec<Option<Direct>>],
) -> Stream {
    let mut scheduler = CallTree::new(program, settings);
    let mut started: Vec<VecDeque<Batch>> = program.code.iter().map(|_| VecDeque::new()).collect();
    let (mut lines, mut printed) = (lines.iter(), Vec::new());
    for _ in 0..MAX_STEPS {
        scheduler.check_invariants(started.iter().flatten());
        let mut batch = Batch::default();
        if scheduler.run_serial_turns(direct, &mut batch, &mut 0, &mut ()) {
            scheduler.deliver(&mut batch);
            continue;
        }
        let step = scheduler.next(&mut batch);
        if matches!(step, Step::Run | Step::Start) && !scheduler.is_ending() {
            scheduler.check_capacity(batch.instance());
        }
        match step {
            Step::Run | Step::RunLast => {}
            Step::Collect(instance) => {
                batch = started[instance.function].pop_front().unwrap();
                assert_eq!(batch.instance(), instance);
            }
            Step::Begin(_) => continue,
            Step::Backoff(call) => {
                assert!(scheduler.apply(Move::Retry { call }));
                continue;
            }
            Step::Finish(call) => {
                let (_, failure) = scheduler.finish(call, &mut batch);
                batch.results.make_room(program.code[batch.function].layout.width);
                batch.results.rows = 1;
                batch.results.failures.extend(failure.map(|job| FailedJob {
                    row: 0,
                    culprit: None,
                    ..*job
                }));
                apply_policy(program, &mut batch);
                scheduler.deliver(&mut batch);
                continue;
            }
            Step::Start => {
                started[batch.function].push_back(batch);
                continue;
            }
            Step::Discard(function) => {
                started[function].pop_front().unwrap();
                continue;
            }
            Step::Move(change) => {
                assert!(scheduler.apply(change));
                continue;
            }
            Step::Fail => {
                panic!("the flow is not strict, but {:?}", scheduler.take_loss(batch.call))
            }
            Step::Sleep => panic!("nothing here waits for the outside world"),
            Step::End => {
                scheduler.check_end();
                assert!(scheduler.is_ending() || started.iter().all(VecDeque::is_empty));
                return Stream { numbers: printed, is_cut: scheduler.is_ending() };
            }
        }
        let code = &program.code[batch.function];
        let Batch { jobs, ref mut inputs, ref mut results, .. } = batch;
        if program.wired(batch.function).reads_on {
            code.layout.run_jobs(jobs, inputs, results, |_, outputs| {
                match lines.next() {
                    Some(number) => outputs.set(1, *number),
                    None => {
                        outputs.set(2, Value::Null);
                        outputs.complete();
                    }
                }
                Ok(())
            });
        } else if let Body::Context(_) = code.body {
            printed.extend(inputs[..jobs].iter().map(|value| value.as_i64().unwrap()));
            results.rows = jobs;
        } else {
            code.run(Worker::INLINE, jobs, inputs, results);
        }
        apply_policy(program, &mut batch);
        scheduler.deliver(&mut batch);
    }
    panic!("the run did not end");
}

fn apply_policy(program: &Program, batch: &mut Batch) {
    let layout = &program.code[batch.function].layout;
    let policy = program.manifest.functions[batch.function].settings.on_error.unwrap_or_default();
    for failed in std::mem::take(&mut batch.results.failures) {
        match (policy, layout.failure_slot) {
            (OnError::Stop, _) => return batch.results.stop_at(failed, layout.width),
            (_, Some(slot)) => {
                batch.results.slots[failed.row * layout.width + slot] = Some("error".into())
            }
            _ => {}
        }
    }
}
