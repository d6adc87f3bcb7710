//! The jobs that people run on files of data, as steps and as graphs, beside DuckDB and awk.

mod inputs;

use std::path::{Path, PathBuf};

use crate::memory;
use crate::race::Race;
use crate::race::Target::{self, AtLeast, AtMost};
use crate::stage::{Stage, workload};

/// `.setup/install --bench` puts this in `~/.local/bin`.
const DUCKDB: &str = "duckdb-2.0";
const MAX_STREAMING_MIB: f64 = 100.0;

pub struct Job {
    /// Its name on the command line, and its folder in `workloads/data`.
    pub name: &'static str,
    title: &'static str,
    /// The files that it reads. The flow is given the first, and names any other itself.
    inputs: &'static [&'static str],
    /// The targets for the time of the steps, divided by DuckDB's and by that of `peer.sh`.
    against_duckdb: Target,
    against_awk: Option<Target>,
    /// Whether it is one of the streaming jobs, which are also written as graphs.
    is_streaming: bool,
}

pub const JOBS: [Job; 6] = [
    Job {
        name: "csv",
        title: "sum 5M CSV rows by key",
        inputs: &["orders.csv"],
        against_duckdb: AtMost(1.5),
        against_awk: Some(Target::None),
        is_streaming: true,
    },
    Job {
        name: "json",
        title: "filter 1M JSON lines",
        inputs: &["events.jsonl"],
        against_duckdb: AtMost(0.9),
        against_awk: None,
        is_streaming: true,
    },
    Job {
        name: "log",
        title: "regex over 1M log lines",
        inputs: &["access.log"],
        against_duckdb: AtMost(0.7),
        against_awk: Some(Target::None),
        is_streaming: true,
    },
    Job {
        name: "words",
        title: "count the words of 11 MB",
        inputs: &["text.txt"],
        against_duckdb: Target::None,
        against_awk: Some(AtMost(1.5)),
        is_streaming: true,
    },
    Job {
        name: "join",
        title: "join 5M rows to 100,000",
        inputs: &["orders.csv", "buyers.csv"],
        against_duckdb: AtMost(2.0),
        against_awk: None,
        is_streaming: false,
    },
    Job {
        name: "sort",
        title: "sort 2M rows",
        inputs: &["unsorted.csv"],
        against_duckdb: AtMost(2.0),
        against_awk: None,
        is_streaming: false,
    },
];

/// Prints the job's rows of the table, and returns how many targets were missed.
pub fn run(job: &Job, stage: &mut Stage) -> usize {
    let (folder, file) = (stage.scratch.clone(), job.inputs[0]);
    job.inputs.iter().for_each(|name| inputs::write(&folder, name));
    let flowr = |stage: &mut Stage, flags: &str, form: &str| {
        stage.flowr(&format!("{flags} @data/{}/{form}.toml", job.name))
    };
    let mut steps = |flags: &str| flowr(stage, &format!("--allow-read . {flags}"), "steps");
    let on_file = |command: Vec<String>| [command, vec![file.into()]].concat();
    let pipe = ["sh", "-c", r#"cat "$0" | "$@""#, file].map(String::from).to_vec();
    // Two runs that share nothing show how much the machine's second core gives just now.
    let twice =
        ["sh", "-c", r#""$0" "$@" > /dev/null & "$0" "$@" && wait $!"#].map(String::from).to_vec();
    let on_two_threads = on_file(steps("-t 2"));

    let mut race = Race::new(job.title)
        .in_folder(&folder)
        .with_quick_rounds(15)
        .job(&folder.join(file))
        .add("DuckDB", duckdb(&workload(&format!("data/{}/peer.sql", job.name))))
        .add("steps", on_two_threads.clone())
        .add("1 thread", on_file(steps("-t 1")))
        .ratio("steps", "DuckDB", job.against_duckdb);
    if let Some(target) = job.against_awk {
        let script = workload(&format!("data/{}/peer.sh", job.name));
        race = race.add("awk", ["sh", script.to_str().unwrap()]).ratio("steps", "awk", target);
    }
    race =
        race.ratio("1 thread", "steps", if job.is_streaming { AtLeast(1.7) } else { Target::None });
    if job.is_streaming {
        race = race
            .add("from a pipe", [pipe, steps("-t 2")].concat())
            .add("1 thread, twice at once", [twice, on_file(steps("-t 1"))].concat())
            .add("--metrics", on_file(steps("-t 2 --metrics")))
            .add("graph", flowr(stage, "-t 2", "graph"))
            .ratio("1 thread", "1 thread, twice at once", Target::None)
            .ratio("from a pipe", "steps", AtMost(1.2))
            .ratio("--metrics", "steps", AtMost(1.3))
            .ratio("graph", "DuckDB", Target::None);
    }
    let missed = race.run(&folder);
    let target = if job.is_streaming { AtMost(MAX_STREAMING_MIB) } else { Target::None };
    missed + usize::from(!memory::peak(job.title, &on_two_threads, &folder, &target))
}

/// The command that runs a query on two threads, with no start-up file and nothing to download.
fn duckdb(query: &Path) -> Vec<String> {
    let installed = std::env::home_dir().unwrap_or_default().join(".local/bin").join(DUCKDB);
    let program = if installed.exists() { installed } else { PathBuf::from(DUCKDB) };
    let settings = "set threads = 2; set autoinstall_known_extensions = false;";
    let sql = format!("{settings} {}", std::fs::read_to_string(query).unwrap());
    [program.to_str().unwrap(), "-no-init", "-bail", "-c", &sql].map(String::from).into()
}
