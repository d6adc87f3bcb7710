//! Orders rows and pins for few crossings: by barycentres, then by a seeded search that also sees
//! the turns of loops, which barycentres do not.

use std::collections::BTreeMap;
use std::ops::Range;

use super::grid::Grid;

const SWEEPS: usize = 5;
/// The length of wire that is as bad as one crossing.
const CROSSING: i64 = 400;
const TRIES_PER_ITEM: usize = 120;
/// How much cost the early changes of each search may add, to get out of a dead end.
const SLACKS: [i64; 4] = [0, 3 * CROSSING, CROSSING, 2 * CROSSING];

pub(super) fn untangle(grid: &mut Grid, effort: usize) {
    (0..grid.rows.len()).for_each(|row| grid.centre(row));
    for round in 0..SWEEPS {
        grid.sweep(round).for_each(|(row, above)| sort_row(grid, row, above));
    }
    for (slack, seed) in SLACKS.into_iter().zip(1..) {
        let mut trial = grid.clone();
        let before: i64 = (0..grid.channels.len()).map(|channel| cost(grid, channel)).sum();
        if search(&mut trial, effort / SLACKS.len(), slack, seed) < before {
            *grid = trial;
        }
    }
}

/// Reorders the grid to lower its cost, and gives the cost that it ends with.
fn search(grid: &mut Grid, effort: usize, slack: i64, seed: u64) -> i64 {
    let costs = (0..grid.channels.len()).map(|channel| cost(grid, channel)).collect();
    let chains = Vec::from_iter(grid.chains.values().cloned());
    let tries = TRIES_PER_ITEM * grid.items.len();
    let mut search = Search { grid, costs, effort, slack, seed };
    for done in 0..tries {
        let left = ((tries - done) * 100 / tries).min(search.effort * 100 / effort.max(1));
        search.slack = slack * (left as i64 - 40).max(0) / 60;
        match search.below(4) {
            _ if search.effort == 0 => break,
            0 => search.move_pin(),
            1 if !chains.is_empty() => {
                let chain = search.below(chains.len());
                search.move_items(&chains[chain]);
            }
            _ => {
                let item = search.below(search.grid.items.len());
                search.move_items(&[item]);
            }
        }
    }
    search.costs.iter().sum()
}

fn sort_row(grid: &mut Grid, row: usize, above: bool) {
    let mut pulls = BTreeMap::<usize, (i64, i64)>::new();
    for [near, far] in grid.ties(row, above) {
        let (sum, count) = pulls.entry(grid.pins[near].block).or_default();
        (*sum, *count) = (*sum + i64::from(grid.x(far)), *count + 1);
    }
    grid.rows[row].sort_by_key(|index| {
        let item = &grid.items[*index];
        pulls.get(index).map_or((item.x + item.width / 2).into(), |(sum, count)| sum / count)
    });
    grid.centre(row);
}

/// With a channel's pins numbered around its rim, two segments cross if their ends alternate.
fn cost(grid: &Grid, channel: usize) -> i64 {
    let (mut chords, mut length) = (Vec::new(), 0);
    for segment in &grid.channels[channel] {
        let around = |pin: usize| {
            if grid.pins[pin].is_output { grid.x(pin) } else { (1 << 30) - grid.x(pin) }
        };
        let [a, b] = segment.ends;
        let (start, end) = (around(a), around(b));
        chords.push((start.min(end), start.max(end)));
        length += i64::from((grid.x(a) - grid.x(b)).abs());
    }
    chords.sort_unstable();
    let (mut ends, mut crossings) = (Vec::new(), 0);
    for (start, end) in chords.iter().copied() {
        let place = ends.partition_point(|other| *other < end);
        crossings += place - ends.partition_point(|other| *other <= start);
        ends.insert(place, end);
    }
    // Segments that fan out from one pin were counted, but do not cross.
    let fans = chords.chunk_by(|a, b| a.0 == b.0).map(|fan| fan.len() * (fan.len() - 1) / 2);
    (crossings - fans.sum::<usize>()) as i64 * CROSSING + length
}

struct Search<'a> {
    grid: &'a mut Grid,
    costs: Vec<i64>,
    /// How many more segments may be looked at.
    effort: usize,
    slack: i64,
    seed: u64,
}

impl Search<'_> {
    fn below(&mut self, limit: usize) -> usize {
        self.seed = self.seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.seed >> 33) as usize % limit.max(1)
    }

    /// Whether to keep a change to these channels.
    fn accepts(&mut self, channels: Range<usize>) -> bool {
        let work = self.grid.channels[channels.clone()].iter().map(|segments| segments.len() + 1);
        self.effort = self.effort.saturating_sub(work.sum());
        let costs = Vec::from_iter(channels.clone().map(|channel| cost(self.grid, channel)));
        let harm = costs.iter().sum::<i64>() - self.costs[channels.clone()].iter().sum::<i64>();
        let is_kept = harm <= self.below(self.slack as usize) as i64;
        if is_kept {
            self.costs[channels].copy_from_slice(&costs);
        }
        is_kept
    }

    /// Moves items of different rows to about the same place in each.
    fn move_items(&mut self, items: &[usize]) {
        let (share, mut before) = (self.below(1000), BTreeMap::new());
        for item in items {
            let row = self.grid.items[*item].row;
            let order = &mut self.grid.rows[row];
            before.insert(row, order.clone());
            order.retain(|other| other != item);
            order.insert(share * (order.len() + 1) / 1000, *item);
        }
        before.retain(|row, order| self.grid.rows[*row] != *order);
        let (Some(first), Some(last)) = (before.keys().next(), before.keys().last()) else {
            return;
        };
        before.keys().for_each(|row| self.grid.centre(*row));
        if !self.accepts(first.saturating_sub(1)..self.costs.len().min(last + 1)) {
            for (row, order) in before {
                self.grid.rows[row] = order;
                self.grid.centre(row);
            }
        }
    }

    fn move_pin(&mut self) {
        let group = self.below(self.grid.groups.len());
        let Some(before) = self.grid.groups.get(group).cloned() else { return };
        let mut after = before.clone();
        let pin = after.remove(self.below(before.len()));
        after.insert(self.below(before.len()), pin);
        let channel = self.grid.channel(pin);
        self.arrange(group, after);
        if !self.accepts(channel..channel + 1) {
            self.arrange(group, before);
        }
    }

    fn arrange(&mut self, group: usize, order: Vec<usize>) {
        let first = self.grid.pins[self.grid.groups[group][0]];
        let mut left = first.offset - first.width / 2;
        for pin in &order {
            let pin = &mut self.grid.pins[*pin];
            pin.offset = left + pin.width / 2;
            left += pin.width;
        }
        self.grid.groups[group] = order;
    }
}
