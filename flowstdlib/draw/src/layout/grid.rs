//! Blocks and lanes in rows, with every wire cut into segments that each lie in one channel.

use std::collections::{BTreeMap, BTreeSet};

use super::{Pin, Problem, Wire, rank};
use crate::limits::{MAX_LANES, TooLarge};

#[derive(Clone)]
pub(super) struct Grid {
    /// The blocks, then the lanes.
    pub(super) items: Vec<Item>,
    pub(super) pins: Vec<Pin>,
    pub(super) groups: Vec<Vec<usize>>,
    /// Items from left to right. The first row and the last are the frame's borders.
    pub(super) rows: Vec<Vec<usize>>,
    /// The channels, each of which lies below the row of the same number.
    pub(super) channels: Vec<Vec<Segment>>,
    /// The lanes of each net, going down and going back.
    pub(super) chains: BTreeMap<(usize, bool), Vec<usize>>,
    /// A pin for each net.
    pub(super) entries: BTreeMap<usize, usize>,
    pub(super) exits: BTreeMap<usize, usize>,
}

#[derive(Clone)]
pub(super) struct Item {
    pub(super) width: i32,
    pub(super) height: i32,
    pub(super) row: usize,
    pub(super) x: i32,
}

impl Item {
    pub(super) fn is_lane(&self) -> bool {
        self.width == 0
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Segment {
    pub(super) net: usize,
    pub(super) ends: [usize; 2],
    pub(super) goes_back: bool,
}

impl Grid {
    pub(super) fn new(problem: Problem, lanes: &mut usize) -> Result<Grid, TooLarge> {
        let rows = rank::rows(&problem);
        let last = rows.iter().max().map_or(1, |row| row + 1);
        let item = |(&(width, height), row)| Item { width, height, row, x: 0 };
        let mut grid = Grid {
            items: problem.blocks.iter().zip(rows).map(item).collect(),
            pins: problem.pins,
            groups: problem.groups,
            rows: vec![Vec::new(); last + 1],
            channels: vec![Vec::new(); last],
            chains: BTreeMap::new(),
            entries: BTreeMap::new(),
            exits: BTreeMap::new(),
        };
        let (mut known, mut segments) = (BTreeMap::new(), BTreeSet::new());
        for Wire { net, from, to } in problem.wires {
            let start = from.map_or(0, |pin| grid.row(pin));
            let end = to.map_or(last, |pin| grid.row(pin));
            let goes_back = end <= start;
            let mut lane = |row| {
                *known
                    .entry((net, goes_back, row))
                    .or_insert_with(|| grid.lane(net, goes_back, row))
            };
            let source = from.unwrap_or_else(|| lane(0)[1]);
            let target = to.unwrap_or_else(|| lane(last)[0]);
            let mut path = vec![source];
            if goes_back {
                path.extend((end..=start).rev().map(lane).flat_map(|[top, bottom]| [bottom, top]));
            } else {
                path.extend((start + 1..end).flat_map(lane));
            }
            path.push(target);
            segments.extend(path.as_chunks().0.iter().map(|&ends| Segment {
                net,
                ends,
                goes_back,
            }));
            grid.entries.extend(from.is_none().then_some((net, source)));
            grid.exits.extend(to.is_none().then_some((net, target)));
            TooLarge::check(*lanes + known.len(), MAX_LANES, "places where a wire passes a row")?;
        }
        *lanes += known.len();
        for segment in segments {
            let channel = grid.channel(segment.ends[0]);
            grid.channels[channel].push(segment);
        }
        for (index, item) in grid.items.iter().enumerate() {
            grid.rows[item.row].push(index);
        }
        Ok(grid)
    }

    /// Adds a lane, and gives its top pin and its bottom one.
    fn lane(&mut self, net: usize, goes_back: bool, row: usize) -> [usize; 2] {
        let block = self.items.len();
        self.items.push(Item { width: 0, height: 0, row, x: 0 });
        self.chains.entry((net, goes_back)).or_default().push(block);
        [false, true].map(|is_output| {
            self.pins.push(Pin { block, offset: 0, width: 0, is_output });
            self.pins.len() - 1
        })
    }

    fn row(&self, pin: usize) -> usize {
        self.items[self.pins[pin].block].row
    }

    pub(super) fn channel(&self, pin: usize) -> usize {
        self.row(pin) - usize::from(!self.pins[pin].is_output)
    }

    pub(super) fn x(&self, pin: usize) -> i32 {
        self.items[self.pins[pin].block].x + self.pins[pin].offset
    }

    /// Where each item of a row starts if they are as close as they may be.
    pub(super) fn packed(&self, row: usize) -> Vec<i32> {
        let (mut end, mut before) = (0, None);
        let place = |item: &usize| {
            let item = &self.items[*item];
            let gap = match (before.replace(item.is_lane()), item.is_lane()) {
                (None, _) => 0,
                (Some(true), true) => 12,
                (Some(false), false) => 28,
                _ => 16,
            };
            end += gap + item.width;
            end - item.width
        };
        self.rows[row].iter().map(place).collect()
    }

    /// Packs a row around 0.
    pub(super) fn centre(&mut self, row: usize) {
        let starts = self.packed(row);
        let last = self.rows[row].last().zip(starts.last());
        let width = last.map_or(0, |(item, start)| start + self.items[*item].width);
        for (item, start) in self.rows[row].iter().zip(starts) {
            self.items[*item].x = start - width / 2;
        }
    }

    /// The segments that join `row` to the row above or below: the near pin, then the far one.
    pub(super) fn ties(&self, row: usize, above: bool) -> impl Iterator<Item = [usize; 2]> {
        let channel = if above { row.checked_sub(1) } else { Some(row) };
        let segments = channel.and_then(|channel| self.channels.get(channel)).into_iter().flatten();
        segments.filter_map(move |&Segment { ends: [a, b], .. }| {
            match (self.row(a) == row, self.row(b) == row) {
                (true, false) => Some([a, b]),
                (false, true) => Some([b, a]),
                _ => None,
            }
        })
    }

    /// Visits each row in turn, downwards in even rounds and upwards in odd ones.
    pub(super) fn sweep(&self, round: usize) -> impl Iterator<Item = (usize, bool)> + use<> {
        let (count, down) = (self.rows.len(), round.is_multiple_of(2));
        (0..count).map(move |step| (if down { step } else { count - 1 - step }, down))
    }
}
