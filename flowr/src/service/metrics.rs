//! What the service counts, in the text format of Prometheus.

use std::collections::BTreeMap;
use std::time::Duration;

const RUN_BOUNDS: &[f64] = &[0.01, 0.1, 1.0, 10.0, 60.0, 600.0, 3600.0, 86400.0];
const COMMIT_BOUNDS: &[f64] = &[0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 1.0];

/// The counts since the server started. They take in only what is on disk.
#[derive(Default)]
pub(super) struct Metrics {
    /// How many runs have each status that is not final.
    pub unfinished: Vec<(&'static str, i64)>,
    pub failed_commits: u64,
    /// The attempts to deliver a callback, by whether they passed.
    pub callbacks: [u64; 2],
    finished: BTreeMap<(String, &'static str), u64>,
    run_times: BTreeMap<String, Histogram>,
    commit_times: Histogram,
}

#[derive(Default)]
struct Histogram {
    /// For each bound, how many times were at most that long.
    buckets: [u64; 8],
    count: u64,
    sum: f64,
}

impl Histogram {
    fn add(&mut self, bounds: &[f64], time: Duration) {
        let seconds = time.as_secs_f64();
        for (bucket, bound) in self.buckets.iter_mut().zip(bounds) {
            *bucket += u64::from(seconds <= *bound);
        }
        self.count += 1;
        self.sum += seconds;
    }

    /// Returns the samples, each without the metric's name. `labels` ends in a comma, or is empty.
    fn samples(&self, bounds: &[f64], labels: &str) -> Vec<String> {
        let buckets = bounds.iter().map(f64::to_string).zip(self.buckets);
        let buckets = buckets.chain([("+Inf".into(), self.count)]);
        let buckets = buckets.map(|(bound, n)| format!("_bucket{{{labels}le=\"{bound}\"}} {n}"));
        let plain = labels.strip_suffix(',').map(|it| format!("{{{it}}}")).unwrap_or_default();
        let totals = [format!("_sum{plain} {}", self.sum), format!("_count{plain} {}", self.count)];
        buckets.chain(totals).collect()
    }
}

impl Metrics {
    pub(super) fn add_run(&mut self, flow: String, status: &'static str, time: Duration) {
        self.run_times.entry(flow.clone()).or_default().add(RUN_BOUNDS, time);
        *self.finished.entry((flow, status)).or_default() += 1;
    }

    pub(super) fn add_commit(&mut self, time: Duration) {
        self.commit_times.add(COMMIT_BOUNDS, time);
    }

    pub(super) fn to_text(&self) -> String {
        let mut text = String::new();
        let mut add = |name: &str, kind: &str, help: &str, samples: Vec<String>| {
            text += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
            text.extend(samples.iter().map(|sample| format!("{name}{sample}\n")));
        };
        let samples = self.unfinished.iter().map(|(it, n)| format!("{{status=\"{it}\"}} {n}"));
        add("flow_runs", "gauge", "Runs that have not finished.", samples.collect());
        let samples = (self.finished.iter())
            .map(|((flow, status), n)| format!("{{{}status=\"{status}\"}} {n}", label(flow)));
        add("flow_runs_finished_total", "counter", "Runs that have finished.", samples.collect());
        let samples =
            self.run_times.iter().flat_map(|(flow, it)| it.samples(RUN_BOUNDS, &label(flow)));
        let help = "The time from a run's submission to its end.";
        add("flow_run_duration_seconds", "histogram", help, samples.collect());
        let samples = self.commit_times.samples(COMMIT_BOUNDS, "");
        let help = "The time that a group of writes took to reach the disk.";
        add("flow_commit_duration_seconds", "histogram", help, samples);
        let samples = vec![format!(" {}", self.failed_commits)];
        add("flow_commit_failures_total", "counter", "Groups of writes that failed.", samples);
        let samples = (["failed", "delivered"].iter().zip(self.callbacks))
            .map(|(outcome, n)| format!("{{outcome=\"{outcome}\"}} {n}"));
        let help = "Attempts to deliver a callback.";
        add("flow_callback_attempts_total", "counter", help, samples.collect());
        text
    }
}

fn label(flow: &str) -> String {
    format!("flow=\"{}\",", flow.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}
