//! Times whole processes against each other, and reports ratios of their medians.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use crate::dice::Dice;

/// A contender gets at least the first and at most the second count of runs, and between those as
/// many as fit this time.
const ROUNDS: (usize, usize) = (7, 201);
const TIME_EACH: Duration = Duration::from_millis(3000);
/// A contender as slow as this is run once.
const VERY_SLOW: Duration = Duration::from_secs(10);
/// A race may ask for more runs of the contenders that take less than this.
const QUICK: Duration = Duration::from_secs(3);

struct Contender {
    name: String,
    command: Vec<String>,
    stdin: PathBuf,
    /// Contenders of one group do the same job, so they must print the same.
    group: String,
    times: Vec<Duration>,
}

#[derive(Clone, Copy)]
pub enum Target {
    None,
    AtMost(f64),
    AtLeast(f64),
}

pub struct Race {
    title: String,
    /// Where the contenders run.
    folder: PathBuf,
    stdin: PathBuf,
    group: String,
    contenders: Vec<Contender>,
    quick_rounds: usize,
    /// A time, or the ratio of two.
    ratios: Vec<(String, Option<String>, Target)>,
}

impl Race {
    pub fn new(title: &str) -> Race {
        let (contenders, ratios) = (Vec::new(), Vec::new());
        Race {
            title: title.into(),
            folder: ".".into(),
            stdin: "/dev/null".into(),
            group: String::new(),
            contenders,
            quick_rounds: ROUNDS.0,
            ratios,
        }
    }

    pub fn in_folder(self, folder: &Path) -> Race {
        Race { folder: folder.into(), ..self }
    }

    pub fn with_quick_rounds(self, quick_rounds: usize) -> Race {
        Race { quick_rounds, ..self }
    }

    /// Starts another job, with this input, for the contenders that follow.
    pub fn job(self, stdin: &Path) -> Race {
        Race { stdin: stdin.into(), group: self.contenders.len().to_string(), ..self }
    }

    pub fn add(mut self, name: &str, command: impl IntoIterator<Item = impl Into<String>>) -> Race {
        self.contenders.push(Contender {
            name: name.into(),
            command: command.into_iter().map(Into::into).collect(),
            stdin: self.stdin.clone(),
            group: self.group.clone(),
            times: Vec::new(),
        });
        self
    }

    /// Reports the time of `over` divided by that of `under`.
    pub fn ratio(mut self, over: &str, under: &str, target: Target) -> Race {
        self.ratios.push((over.into(), Some(under.into()), target));
        self
    }

    pub fn millis(mut self, name: &str, target: Target) -> Race {
        self.ratios.push((name.into(), None, target));
        self
    }

    /// Prints rows of a Markdown table, and returns how many targets were missed.
    pub fn run(mut self, scratch: &Path) -> usize {
        let output = scratch.join("output");
        let mut agreed: Option<(String, Vec<u8>)> = None;
        // This round also warms the caches, so only the very slow keep its time.
        for contender in &mut self.contenders {
            let time = contender.time(&self.folder, &output);
            contender.times.extend(Some(time).filter(|time| *time > VERY_SLOW));
            let printed = fs::read(&output).unwrap();
            assert!(!printed.is_empty(), "{}: {} printed nothing", self.title, contender.name);
            if let Some((_, expected)) =
                agreed.as_ref().filter(|(group, _)| *group == contender.group)
            {
                assert!(
                    printed == *expected,
                    "{}: {} printed something else",
                    self.title,
                    contender.name
                );
            }
            agreed = Some((contender.group.clone(), printed));
        }
        // In turns, so that a change in the machine's speed affects all alike. The order changes,
        // because a program's time depends on what has run before it.
        let (mut dice, mut order) = (Dice::new(1), Vec::from_iter(&mut self.contenders));
        for round in 0..ROUNDS.1 {
            (1..order.len()).for_each(|last| order.swap(last, dice.below(last + 1)));
            for contender in &mut order {
                let spent: Duration = contender.times.iter().sum();
                let is_due = |first: &Duration| match *first < QUICK {
                    true => round < self.quick_rounds,
                    false => round < ROUNDS.0 && *first < VERY_SLOW,
                };
                if spent < TIME_EACH || is_due(&contender.times[0]) {
                    let time = contender.time(&self.folder, &output);
                    contender.times.push(time);
                }
            }
        }
        self.ratios
            .iter()
            .filter(|(over, under, target)| !self.report(over, under.as_deref(), target))
            .count()
    }

    fn report(&self, over: &str, under: Option<&str>, target: &Target) -> bool {
        let median = |name: &str| {
            let mut times =
                self.contenders.iter().find(|it| it.name == name).unwrap().times.clone();
            times.sort();
            times[times.len() / 2].as_secs_f64() * 1000.0
        };
        let Some(under) = under else {
            return report_row(&self.title, &format!("{over}, ms"), "", median(over), target);
        };
        let (above, below) = (median(over), median(under));
        let medians = format!("{above:.1} ÷ {below:.1} ms");
        report_row(&self.title, &format!("{over} ÷ {under}"), &medians, above / below, target)
    }
}

/// Returns whether the target is met.
pub fn report_row(title: &str, measure: &str, detail: &str, figure: f64, target: &Target) -> bool {
    let (goal, is_met) = match *target {
        Target::None => (String::new(), true),
        Target::AtMost(most) => (format!("≤ {most}"), figure <= most),
        Target::AtLeast(least) => (format!("≥ {least}"), figure >= least),
    };
    println!(
        "| {title} | {measure} | {detail} | {figure:.2} | {goal}{} |",
        if is_met { "" } else { ", **missed**" }
    );
    is_met
}

impl Contender {
    fn time(&self, folder: &Path, output: &Path) -> Duration {
        let errors = output.with_extension("errors");
        let mut command = Command::new(&self.command[0]);
        command
            .args(&self.command[1..])
            .current_dir(folder)
            .stderr(File::create(&errors).unwrap())
            .stdin(File::open(&self.stdin).unwrap())
            .stdout(File::create(output).unwrap());
        let start = Instant::now();
        let status =
            command.status().unwrap_or_else(|error| panic!("{}: {error}", self.command[0]));
        let time = start.elapsed();
        let said = || fs::read_to_string(&errors).unwrap();
        assert!(status.success(), "{:?} failed: {}", self.command, said());
        time
    }
}
