//! Takes a chunk of records through several steps at once, on whichever thread calls it.
//!
//! A pipeline never reports a failure. It hands the record back, as it entered the step that fails
//! on it, and that step then runs as it would have without the pipeline.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use flowcore::{Failure, Projection, Value};
use flowstdlib::CsvRows;

use crate::format::Formatter;
use crate::group::{Grouping, Groups};
use crate::join::{Excerpt, Index, Joining};
use crate::record::{Origin, Record};
use crate::results::Chunk;
use crate::sort::{Sorting, Unsorted};
use crate::transform::{Runner, Transform};

/// A chunk stops early when its results take about this much, since a stage can multiply them.
const MAX_RESULT_BYTES: usize = 8 << 20;

/// A step that a pipeline takes records through.
#[allow(missing_docs)]
pub enum Stage {
    Transform(Arc<Transform>),
    Join(Arc<Joining>, Arc<Index>),
}

/// What becomes of the records that pass the last stage.
pub enum Sink {
    /// They are given as they are.
    Records,
    /// They are totalled, for this `group` to merge.
    Group(Arc<Grouping>),
    /// They get their keys, for this `sort` to merge.
    Sort(Arc<Sorting>),
    /// They become text, for a `write` to put out.
    Text(Formatter),
}

/// What a sink has made of some records.
#[allow(missing_docs)]
pub enum Partial {
    Groups(Groups),
    Unsorted(Unsorted),
    Text(String),
}

/// A part of the results of a chunk.
pub enum Piece {
    /// Packed records that have passed this many stages.
    Records(usize, Vec<Value>),
    /// Work that is done for the sink's step.
    Partial(Partial),
}

/// How to cut text into records.
#[derive(Clone)]
pub enum Rows {
    /// Each line is a string.
    Lines,
    /// Each line is a JSON value. With `true`, an array is one too.
    Json(bool),
    /// With this reader for the fields that are used, and this one for whole rows.
    Csv(Box<[CsvRows; 2]>),
}

/// What a chunk has given.
#[derive(Default)]
pub struct Outcome {
    /// The results, in order.
    pub pieces: Vec<Piece>,
    /// How many records were read, then how many each stage worked on, and last the sink.
    pub counts: Vec<u64>,
    /// How many bytes of a text were taken. The rest is not touched.
    pub taken: usize,
    /// How many lines those bytes have.
    pub lines: u64,
}

/// Some stages and their sink.
pub struct Pipeline {
    /// Each stage, with for a join the fields that are wanted of its other stream.
    stages: Vec<(Stage, Option<Arc<Excerpt>>)>,
    sink: Sink,
    /// The parts of a record that anything reads.
    pub projection: Projection,
}

impl Pipeline {
    /// Joins the stages, and works out which fields they use.
    pub fn new(stages: Vec<Stage>, sink: Sink) -> Pipeline {
        let mut paths = match &sink {
            Sink::Group(grouping) => grouping.paths(),
            Sink::Text(formatter) => formatter.paths(),
            Sink::Records | Sink::Sort(_) => vec![Vec::new()],
        };
        let mut stages = Vec::from_iter(stages.into_iter().map(|stage| (stage, None)));
        for (stage, excerpt) in stages.iter_mut().rev() {
            match stage {
                Stage::Transform(transform) => transform.trace_back(&mut paths),
                Stage::Join(joining, index) => {
                    *excerpt =
                        joining.trace_back(&mut paths).and_then(|wanted| index.excerpt(&wanted))
                }
            }
        }
        let is_whole = paths.iter().any(Vec::is_empty);
        let projection = if is_whole { Projection::all() } else { Projection::of(&paths) };
        Pipeline { stages, sink, projection }
    }

    /// Runs whole lines of text, the first of which is at `start`. It stops before anything that
    /// only the reader itself can judge, and when `is_cancelled` is set.
    pub fn run_text(
        &self,
        text: &str,
        rows: Rows,
        start: &Origin,
        is_cancelled: &AtomicBool,
    ) -> Outcome {
        let attempt = |is_careful| {
            let (mut run, mut rows) = (Run::new(self, is_careful), rows.clone());
            let (all, mut value, mut origin) = (Projection::all(), Value::Null, start.clone());
            let projection = if is_careful { &all } else { &self.projection };
            let counts_lines =
                is_careful || !matches!(&self.sink, Sink::Group(it) if !it.needs_lines());
            let (mut taken, lines_in) =
                (0, |text: &str| memchr::memchr_iter(b'\n', text.as_bytes()).count() as u64);
            while taken < text.len() && run.has_room() && !is_cancelled.load(Relaxed) {
                let rest = &text[taken..];
                let Some((bytes, has_record)) = rows.read(rest, projection, is_careful, &mut value)
                else {
                    break;
                };
                if has_record {
                    run.push(&mut value, &origin).ok()?;
                }
                taken += bytes;
                origin.line += match rows {
                    Rows::Csv(_) if counts_lines => lines_in(&rest[..bytes]),
                    _ => 1,
                };
            }
            Some(Outcome { taken, lines: lines_in(&text[..taken]), ..run.finish() })
        };
        // A record that is handed back must be whole, so a failure starts the chunk afresh.
        attempt(false).or_else(|| attempt(true)).expect("a careful run hands its failures back")
    }

    /// Runs records. The results may come in several parts.
    pub fn run_records(&self, records: Chunk) -> Vec<Outcome> {
        let (mut run, mut outcomes) = (Run::new(self, true), Vec::new());
        records.for_each(|Record { value, origin }| {
            if !run.has_room() {
                outcomes.push(std::mem::replace(&mut run, Run::new(self, true)).finish());
            }
            run.push(value, origin).expect("a careful run hands its failures back");
        });
        outcomes.push(run.finish());
        outcomes
    }
}

impl Rows {
    /// Reads one record. Returns the bytes that it took, and whether it was not blank.
    #[inline]
    fn read(
        &mut self,
        text: &str,
        projection: &Projection,
        is_whole: bool,
        into: &mut Value,
    ) -> Option<(usize, bool)> {
        if let Rows::Csv(readers) = self {
            return readers[usize::from(is_whole)].read(text, into);
        }
        let end = memchr::memchr(b'\n', text.as_bytes())?;
        let line = text[..end].strip_suffix('\r').unwrap_or(&text[..end]);
        let Rows::Json(keeps_arrays) = *self else {
            *into = line.into();
            return Some((end + 1, true));
        };
        let line = line.trim_matches([' ', '\t']);
        let is_read = line.is_empty()
            || (keeps_arrays || !line.starts_with('['))
                && Value::read_json(line, projection, into)? == line.len();
        is_read.then_some((end + 1, !line.is_empty()))
    }
}

/// One chunk on its way through a pipeline.
struct Run<'p> {
    stages: Vec<Running<'p>>,
    results: Results<'p>,
}

enum Running<'p> {
    Transform(Runner<'p>),
    Join(&'p Joining, &'p Index, Option<&'p Excerpt>),
}

struct Results<'p> {
    sink: &'p Sink,
    /// Whether each step keeps a copy of its record, to hand back if it fails.
    is_careful: bool,
    /// What the sink has made since the last piece, or the records for a sink that makes nothing.
    partial: Option<Partial>,
    records: Vec<Value>,
    formatter: Option<Formatter>,
    bytes: usize,
    outcome: Outcome,
}

impl<'p> Run<'p> {
    fn new(pipeline: &'p Pipeline, is_careful: bool) -> Run<'p> {
        let stages = pipeline.stages.iter().map(|(stage, excerpt)| match stage {
            Stage::Transform(transform) => Running::Transform(transform.runner()),
            Stage::Join(joining, index) => {
                Running::Join(joining, index, excerpt.as_deref().filter(|_| !is_careful))
            }
        });
        let sink = &pipeline.sink;
        let formatter =
            if let Sink::Text(formatter) = sink { Some(formatter.clone()) } else { None };
        let outcome = Outcome { counts: vec![0; stages.len() + 2], ..Outcome::default() };
        let (partial, records) = (None, Vec::new());
        let results = Results { sink, is_careful, partial, records, formatter, bytes: 0, outcome };
        Run { stages: stages.collect(), results }
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.results.bytes < MAX_RESULT_BYTES
    }

    #[inline]
    fn push(&mut self, value: &mut Value, origin: &Origin) -> Result<(), Failure> {
        self.results.outcome.counts[0] += 1;
        pass(&mut self.stages, 0, value, origin, &mut self.results)
    }

    fn finish(mut self) -> Outcome {
        self.results.close_piece();
        self.results.outcome
    }
}

/// Takes a record, which has passed `passed` stages, through the remaining `stages` to the sink.
#[inline(always)]
fn pass(
    stages: &mut [Running],
    passed: usize,
    value: &mut Value,
    origin: &Origin,
    results: &mut Results,
) -> Result<(), Failure> {
    if stages.is_empty() && !results.is_careful {
        results.outcome.counts[passed + 1] += 1;
        return results.take(value, origin);
    }
    pass_on(stages, passed, value, origin, results)
}

fn pass_on(
    stages: &mut [Running],
    passed: usize,
    value: &mut Value,
    origin: &Origin,
    results: &mut Results,
) -> Result<(), Failure> {
    // A sink that fails leaves the record as it was, but a stage may have changed it.
    let copy = (results.is_careful && !stages.is_empty()).then(|| value.clone());
    let outcome = match stages {
        [] => results.take(value, origin),
        [stage, rest @ ..] => {
            let give = &mut |result: &mut Value| pass(rest, passed + 1, result, origin, results);
            match stage {
                Running::Transform(runner) => runner.apply(value, give),
                Running::Join(joining, index, excerpt) => {
                    joining.apply((index, *excerpt), value, give)
                }
            }
        }
    };
    if outcome.is_ok() || !results.is_careful {
        results.outcome.counts[passed + 1] += 1;
        return outcome;
    }
    results.close_piece();
    let record = Record { value: copy.unwrap_or_else(|| value.take()), origin: origin.clone() };
    results.outcome.pieces.push(Piece::Records(passed, vec![record.pack()]));
    Ok(())
}

impl Results<'_> {
    #[inline]
    fn take(&mut self, value: &mut Value, origin: &Origin) -> Result<(), Failure> {
        match (self.sink, &mut self.partial) {
            (Sink::Records, _) => {
                let record = Record { value: value.take(), origin: origin.clone() };
                self.bytes += record.bytes();
                self.records.push(record.pack());
                Ok(())
            }
            (Sink::Group(plan), Some(Partial::Groups(groups))) => plan.add(groups, value, origin),
            (Sink::Sort(plan), Some(Partial::Unsorted(all))) => plan.add(all, value, origin),
            (Sink::Text(_), Some(Partial::Text(text))) => {
                let before = text.len();
                self.formatter.as_mut().expect("this sink has one").write(value, text)?;
                self.bytes += text.len() - before;
                Ok(())
            }
            _ => self.open_piece(value, origin),
        }
    }

    #[cold]
    fn open_piece(&mut self, value: &mut Value, origin: &Origin) -> Result<(), Failure> {
        self.partial = Some(match self.sink {
            Sink::Group(plan) => Partial::Groups(plan.start_chunk()),
            Sink::Sort(_) => Partial::Unsorted(Unsorted::default()),
            _ => Partial::Text(String::new()),
        });
        self.take(value, origin)
    }

    fn close_piece(&mut self) {
        let Outcome { pieces, counts, .. } = &mut self.outcome;
        pieces.extend(self.partial.take().map(Piece::Partial));
        if !self.records.is_empty() {
            pieces.push(Piece::Records(counts.len() - 2, std::mem::take(&mut self.records)));
        }
    }
}
