//! The workloads as ordinary Rust programs: the limit for any runtime.

use std::hint::black_box;
use std::io::{self, BufRead, BufWriter, Write};

use rayon::prelude::*;

fn main() -> io::Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let numbers = io::stdin().lock().lines().map(|line| line.unwrap().parse::<i64>().unwrap());
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let mut print = |n: i64| writeln!(out, "{n}");
    match args[1].as_str() {
        "loop" => {
            let mut n: i64 = args[2].parse().unwrap();
            while n > 0 {
                // Or the compiler would skip to the answer.
                n = black_box(n - 1);
            }
            print(n)?;
        }
        "stream" => numbers.map(|n| n * 3 + 1).try_for_each(print)?,
        "heavy" => {
            let results: Vec<i64> = Vec::from_iter(numbers).into_par_iter().map(churn).collect();
            results.into_iter().try_for_each(print)?;
        }
        other => panic!("no workload {other}"),
    }
    out.flush()
}

fn churn(rounds: i64) -> i64 {
    let mix = |x: u64, _| (x ^ x >> 29).wrapping_mul(6_364_136_223_846_793_005);
    ((0..rounds).fold(rounds as u64, mix) >> 32) as i64
}
