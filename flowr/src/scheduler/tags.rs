//! The tags that show which record a value comes from. `program::pairing` plans where they go.

use std::collections::{BTreeMap, VecDeque};

use crate::program::pairing::{Pair, Pairing, Plan, TagSource};
use crate::snapshot::DAMAGED;

#[derive(Debug)]
pub(super) struct Tags<'w> {
    pairing: &'w Pairing,
    /// For each track, a tag for each value that its input has queued.
    queued: Vec<VecDeque<u64>>,
    /// For each track, the tags that the latest batch took, in case a reader hands jobs back.
    taken: Vec<Vec<u64>>,
    /// For each carrier that takes its tags from a track, the tag of each unfinished job.
    unfinished: Vec<VecDeque<u64>>,
    /// For each carrier, the tag of the result that is being sent, or was sent last.
    latest: Vec<u64>,
}

/// Says that a value has no partner, as its record gave nothing to another input.
pub(super) struct Gap {
    /// The inputs whose first value comes from that record.
    pub inputs: Vec<usize>,
    pub other_input: usize,
    pub origin: usize,
    /// The number of the record among the origin's results.
    pub record: u64,
}

impl<'w> Tags<'w> {
    pub(super) fn new(pairing: &'w Pairing) -> Tags<'w> {
        Tags {
            pairing,
            queued: vec![VecDeque::new(); pairing.tracks.len()],
            taken: vec![Vec::new(); pairing.tracks.len()],
            unfinished: vec![VecDeque::new(); pairing.carriers.len()],
            latest: vec![0; pairing.carriers.len()],
        }
    }

    pub(super) fn restart(&mut self) {
        self.queued.iter_mut().chain(&mut self.unfinished).for_each(VecDeque::clear);
    }

    pub(super) fn plan(&self, function: usize) -> Option<&'w Plan> {
        self.pairing.plans.get(&function)
    }

    /// Finds the tags of the result that a function is about to send, which has this number. It is
    /// the first of `rows` that are delivered together. A reader has more rows than finished jobs,
    /// and the extra ones belong to its first job.
    pub(super) fn begin_row(&mut self, plan: &Plan, number: u64, rows: usize) {
        for &carrier in &plan.carriers {
            let unfinished = &mut self.unfinished[carrier];
            self.latest[carrier] = match self.pairing.carriers[carrier] {
                TagSource::Count => number,
                TagSource::Call(of_gate) => self.latest[of_gate],
                TagSource::Track(_) if rows <= unfinished.len() => {
                    unfinished.pop_front().unwrap_or(0)
                }
                TagSource::Track(track) => {
                    *unfinished.front().or(self.queued[track].front()).unwrap_or(&0)
                }
            };
        }
    }

    /// Undoes `take` for the last jobs of a batch, whose values go back to their inputs.
    pub(super) fn put_back(&mut self, plan: &Plan, jobs: usize) {
        for &carrier in &plan.carriers {
            let unfinished = &mut self.unfinished[carrier];
            unfinished.truncate(unfinished.len().saturating_sub(jobs));
        }
        for &track in &plan.tracks {
            self.taken[track]
                .iter()
                .rev()
                .take(jobs)
                .for_each(|tag| self.queued[track].push_front(*tag));
        }
    }

    /// Tags a value that was sent by nobody, as the null of a stream's last job is.
    pub(super) fn add_last(&mut self, plan: &Plan, input: usize) {
        for &track in plan.tracks.iter().filter(|track| self.pairing.tracks[**track] == input) {
            self.queued[track].push_back(self.taken[track].last().copied().unwrap_or(0));
        }
    }

    /// Tags the values that the current result has just put in an input.
    pub(super) fn add(&mut self, plan: &Plan, input: usize, values: usize) {
        for &(track, carrier) in &plan.sends {
            if self.pairing.tracks[track] == input {
                self.queued[track].extend(std::iter::repeat_n(self.latest[carrier], values));
            }
        }
    }

    /// Passes on the tags of so many new jobs, which have taken values from the inputs that pass the
    /// test.
    pub(super) fn take(&mut self, plan: &Plan, jobs: usize, has_taken: impl Fn(usize) -> bool) {
        for &carrier in &plan.carriers {
            let TagSource::Track(track) = self.pairing.carriers[carrier] else { continue };
            if has_taken(self.pairing.tracks[track]) {
                self.unfinished[carrier].extend(self.queued[track].range(..jobs));
            } else {
                self.unfinished[carrier].extend(std::iter::repeat_n(self.latest[carrier], jobs));
            }
        }
        for &track in plan.tracks.iter().filter(|track| has_taken(self.pairing.tracks[**track])) {
            self.taken[track].clear();
            self.taken[track].extend(self.queued[track].drain(..jobs));
        }
    }

    pub(super) fn clear(&mut self, function: usize, input: usize) {
        let tracks = self.plan(function).into_iter().flat_map(|plan| &plan.tracks);
        for &track in tracks.filter(|track| self.pairing.tracks[**track] == input) {
            self.queued[track].clear();
        }
    }

    /// How many of the next `most` jobs come before the first one that would be a wrong pair.
    pub(super) fn jobs_in_step(&self, plan: &Plan, most: usize) -> usize {
        plan.pairs.iter().fold(most, |most, Pair { tracks: [a, b], .. }| {
            let mut pairs = self.queued[*a].iter().zip(&self.queued[*b]).take(most);
            pairs.position(|(a, b)| a != b).unwrap_or(most)
        })
    }

    /// Describes the gap that makes the next job a wrong pair, if there is one.
    pub(super) fn gap(&self, plan: &Plan) -> Option<Gap> {
        let first = |track: usize| self.queued[track].front().copied();
        plan.pairs.iter().find_map(|&Pair { origin, tracks: [a, b] }| {
            let (record, later) = match (first(a)?, first(b)?) {
                (tag_a, tag_b) if tag_a == tag_b => return None,
                (tag_a, tag_b) if tag_a < tag_b => (tag_a, b),
                (_, tag_b) => (tag_b, a),
            };
            let tracks =
                plan.pairs.iter().filter(|it| it.origin == origin).flat_map(|it| it.tracks);
            let early = tracks.filter(|track| first(*track) == Some(record));
            let mut inputs = Vec::from_iter(early.map(|track| self.pairing.tracks[track]));
            inputs.sort_unstable();
            inputs.dedup();
            Some(Gap { inputs, other_input: self.pairing.tracks[later], origin, record })
        })
    }
}

/// Snapshots name a track by its input and its origin, and a carrier by its function and its origin.
impl Tags<'_> {
    fn tracks_at(&self, function: usize, input: usize) -> Vec<usize> {
        let tracks = self.plan(function).into_iter().flat_map(|plan| &plan.tracks).copied();
        tracks.filter(|track| self.pairing.tracks[*track] == input).collect()
    }

    pub(super) fn save_input(
        &self,
        function: usize,
        input: usize,
        ids: &[usize],
    ) -> BTreeMap<usize, (Vec<u64>, Vec<u64>)> {
        let saved = self.tracks_at(function, input).into_iter().map(|track| {
            let tags = (self.queued[track].clone().into(), self.taken[track].clone());
            (ids[self.pairing.track_origins[track]], tags)
        });
        saved.collect()
    }

    /// `values` is how many the input has queued.
    pub(super) fn restore_input(
        &mut self,
        (function, input): (usize, usize),
        values: usize,
        saved: &BTreeMap<usize, (Vec<u64>, Vec<u64>)>,
        ids: &[usize],
    ) -> Result<(), String> {
        for track in self.tracks_at(function, input) {
            let tags = saved.get(&ids[self.pairing.track_origins[track]]);
            let (queued, taken) =
                tags.filter(|(queued, _)| queued.len() >= values).ok_or(DAMAGED)?;
            (self.queued[track], self.taken[track]) = (queued.clone().into(), taken.clone());
        }
        Ok(())
    }

    pub(super) fn save_function(
        &self,
        function: usize,
        ids: &[usize],
    ) -> BTreeMap<usize, (Vec<u64>, u64)> {
        let carriers = self.plan(function).into_iter().flat_map(|plan| &plan.carriers);
        let saved = carriers.map(|&carrier| {
            let tags = (self.unfinished[carrier].clone().into(), self.latest[carrier]);
            (ids[self.pairing.carrier_origins[carrier]], tags)
        });
        saved.collect()
    }

    pub(super) fn restore_function(
        &mut self,
        function: usize,
        saved: &BTreeMap<usize, (Vec<u64>, u64)>,
        ids: &[usize],
    ) {
        for &carrier in self.plan(function).into_iter().flat_map(|plan| &plan.carriers) {
            let tags = saved.get(&ids[self.pairing.carrier_origins[carrier]]);
            let (unfinished, latest) = tags.cloned().unwrap_or_default();
            (self.unfinished[carrier], self.latest[carrier]) = (unfinished.into(), latest);
        }
    }
}
