//! The `loop` and `stream` workloads in timely dataflow, on one worker, which is its fastest here.

use std::io::{self, BufRead, BufWriter, Write};

use timely::dataflow::operators::vec::{Filter, Map};
use timely::dataflow::operators::{Concat, ConnectLoop, Feedback, Input, Inspect, Probe, ToStream};
use timely::dataflow::{InputHandle, ProbeHandle};

/// Lines for each timestamp. One each, as in timely's first example, is many times slower.
const LINES_PER_ROUND: usize = 1024;

fn main() {
    let args: Vec<String> = std::env::args().collect();
    match args[1].as_str() {
        "loop" => count_down(args[2].parse().unwrap()),
        "stream" => stream(),
        other => panic!("no workload {other}"),
    }
}

fn count_down(from: i64) {
    timely::example(move |scope| {
        let (handle, cycle) = scope.feedback(1);
        let next = [from].to_stream(scope).container::<Vec<_>>().concat(cycle).map(|n| n - 1);
        next.inspect(|n| {
            if *n == 0 {
                println!("{n}");
            }
        })
        .filter(|n| *n > 0)
        .connect_loop(handle);
    });
}

fn stream() {
    timely::execute_directly(|worker| {
        let (mut input, probe) = (InputHandle::new(), ProbeHandle::new());
        let mut out = BufWriter::with_capacity(1 << 16, io::stdout());
        worker.dataflow(|scope| {
            let numbers = scope.input_from(&mut input).container::<Vec<i64>>();
            let results = numbers.map(|n| n * 3).map(|n| n + 1);
            results.inspect(move |n| writeln!(out, "{n}").unwrap()).probe_with(&probe);
        });
        for (count, line) in (1..).zip(io::stdin().lock().lines()) {
            input.send(line.unwrap().parse::<i64>().unwrap());
            if count % LINES_PER_ROUND == 0 {
                input.advance_to(count);
                worker.step_while(|| probe.less_than(input.time()));
            }
        }
    });
}
