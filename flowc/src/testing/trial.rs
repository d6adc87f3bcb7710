//! One test: compile, run, and run again under other schedules.

use flowcore::manifest::FILE_NAME;

use super::Request;
use super::case::{Case, STDIN, TRACE};
use super::compare::{bless, compare, mentions};
use super::race::first_difference;
use super::record;
use super::run::Runner;
use crate::compile::compile;
use crate::options::Options;
use crate::runner::{not_an_option, path_option};

/// The capacities that random schedules take in turn.
const QUEUES: [u64; 3] = [1, 2, 4];

pub(super) enum Verdict {
    Passed,
    Blessed,
    Recorded,
}

pub(super) struct Trial<'a> {
    pub(super) request: &'a Request,
    pub(super) options: &'a Options,
    pub(super) case: &'a Case,
    /// The seed of the first random schedule.
    pub(super) seed: u64,
}

impl Trial<'_> {
    /// Runs the test. An error is the text to show the user.
    pub(super) fn run(&self) -> Result<Verdict, String> {
        let Trial { request, case, .. } = *self;
        let scratch = tempfile::tempdir().map_err(|cause| format!("no scratch folder: {cause}"))?;
        let compiled = scratch.path().join("compiled");
        let options = Options {
            output_dir: Some(compiled.clone()),
            module_dir: Some(scratch.path().join("rust")),
            ..self.options.clone()
        };
        let outcome = compile(&case.folder, &options).map(|compiled| compiled.report.show());
        if let Err(error) = outcome {
            let said = error.to_string();
            return match case.status()? {
                None => mentions(case, &said).map(|()| Verdict::Passed),
                Some(_) => Err(said),
            };
        }
        let options = [self.libraries(), request.passed_on.words(&options.network)].concat();
        let (args, timeout) = (case.args()?, request.timeout);
        let mut runner = Runner { case, compiled: &compiled, options, args, timeout };
        let mut verdict = Verdict::Passed;
        let mut live = request.record.then(|| runner.run(&[], true)).transpose()?;
        if live.as_ref().map(|run| record::save(case, run)).transpose()? == Some(true) {
            (live, verdict) = (None, Verdict::Recorded);
        }
        runner.options.extend(case.has_trace().then(|| format!("--answers={TRACE}")));
        // A run that asked nothing of the outside world need not be repeated.
        let run = live.map_or_else(|| runner.run(&[], false), Ok)?;
        if request.bless && compare(case, &run).is_err() {
            bless(case, &run)?;
            if !matches!(verdict, Verdict::Recorded) {
                verdict = Verdict::Blessed;
            }
        }
        compare(case, &run)?;
        (0..request.shuffle)
            .try_for_each(|n| self.shuffle(&runner, self.seed.wrapping_add(n.into())))?;
        Ok(verdict)
    }

    fn shuffle(&self, runner: &Runner, seed: u64) -> Result<(), String> {
        let queue = QUEUES[(seed % QUEUES.len() as u64) as usize];
        let schedule = [format!("--seed={seed}"), format!("--queue={queue}"), "--isolate".into()];
        let Err(fault) = compare(self.case, &runner.run(&schedule, false)?) else { return Ok(()) };
        let (usual, shuffled) = (runner.run(&[], true)?, runner.run(&schedule, true)?);
        let cause = first_difference(&usual.trace(), &shuffled.trace()).unwrap_or_else(|| {
            "no input took its values in another order: look for effects that race, or a run that ends early".into()
        });
        let command = self.command(runner, &schedule);
        Err(format!("with seed {seed}:\n{fault}\n{cause}\nto repeat it: {command}"))
    }

    fn libraries(&self) -> Vec<String> {
        self.options.library_dirs.iter().map(|folder| path_option("libdir", folder)).collect()
    }

    /// The shell command that repeats a run.
    fn command(&self, runner: &Runner, schedule: &[String]) -> String {
        let folder = not_an_option(&self.case.folder).to_string_lossy().into_owned();
        let mut flowc = self.libraries();
        flowc.extend(self.options.prebuilt.then(|| "--provided".into()));
        let flowr = [&runner.options[..], schedule, &[FILE_NAME.into()], &runner.args].concat();
        let stdin = if self.case.folder.join(STDIN).exists() { STDIN } else { "/dev/null" };
        let (folder, flowc, flowr) = (words(&[folder]), words(&flowc), words(&flowr));
        format!("(cd{folder} && flowc{flowc} && flowr{flowr} < {stdin})")
    }
}

/// Writes words for a shell, each after a space, and quoted if need be.
fn words(words: &[String]) -> String {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || "-_=./:".contains(c);
    let quoted = words.iter().map(|word| {
        if !word.is_empty() && word.chars().all(is_safe) {
            format!(" {word}")
        } else {
            format!(" '{}'", word.replace('\'', r"'\''"))
        }
    });
    quoted.collect()
}
