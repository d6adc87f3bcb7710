//! What each thread was doing when, in a fixed amount of memory.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::batch::Place;

pub(super) const SLICES: usize = 512;
const MAX_LANES: usize = 64;

pub(super) struct Timeline {
    /// The length of a slice. It doubles whenever the run outgrows the slices.
    pub slice_nanos: u64,
    pub lanes: BTreeMap<Place, Vec<Slice>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Slice {
    pub busy_nanos: u64,
    /// The function that took most of the slice's time, if any took over half.
    pub function: usize,
    /// How far `function` is ahead of the others, as in a streaming majority vote.
    lead: u64,
}

impl Default for Timeline {
    fn default() -> Timeline {
        Timeline { slice_nanos: 1024, lanes: BTreeMap::new() }
    }
}

impl Slice {
    fn merge(&mut self, other: Slice) {
        self.busy_nanos += other.busy_nanos;
        if self.function == other.function {
            self.lead += other.lead;
        } else {
            if other.lead > self.lead {
                self.function = other.function;
            }
            self.lead = self.lead.abs_diff(other.lead);
        }
    }
}

impl Timeline {
    pub(super) fn add(
        &mut self,
        place: &Place,
        function: usize,
        start: Duration,
        duration: Duration,
    ) {
        let (mut at, end) = (start.as_nanos() as u64, (start + duration).as_nanos() as u64);
        while end > self.slice_nanos * SLICES as u64 {
            self.coarsen();
        }
        if !self.lanes.contains_key(place) && self.lanes.len() < MAX_LANES {
            self.lanes.insert(place.clone(), vec![Slice::default(); SLICES]);
        }
        let Some(lane) = self.lanes.get_mut(place) else { return };
        while at < end {
            let index = at / self.slice_nanos;
            let nanos = end.min((index + 1) * self.slice_nanos) - at;
            lane[index as usize].merge(Slice { busy_nanos: nanos, function, lead: nanos });
            at += nanos;
        }
    }

    fn coarsen(&mut self) {
        self.slice_nanos *= 2;
        for lane in self.lanes.values_mut() {
            for index in 0..SLICES {
                let slice = std::mem::take(&mut lane[index]);
                lane[index / 2].merge(slice);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_its_total_and_its_order_in_the_same_space() {
        let (mut timeline, second) = (Timeline::default(), Duration::from_secs(1));
        for count in 0..10_000 {
            timeline.add(&Place::Thread(0), count as usize / 5000, second * count, second / 2);
        }
        let lane = &timeline.lanes[&Place::Thread(0)];
        assert_eq!(lane.len(), SLICES);
        assert_eq!(lane.iter().map(|slice| slice.busy_nanos).sum::<u64>(), 5_000_000_000_000);
        let busy = lane.iter().filter(|slice| slice.busy_nanos > 0);
        let functions: Vec<usize> = busy.map(|slice| slice.function).collect();
        assert!(functions.is_sorted() && functions.contains(&0) && functions.contains(&1));
    }
}
