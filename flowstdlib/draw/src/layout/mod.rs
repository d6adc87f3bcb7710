//! Lays out the contents of one frame, from top to bottom. It knows nothing of flows.
//!
//! Blocks stand in rows, and wires turn only in the channels between rows. A wire that passes a
//! row has a lane there, which takes up room as a block does, so no wire can cross a block.

mod grid;
mod order;
mod place;
mod rank;
mod route;

use std::collections::{BTreeMap, BTreeSet};

use self::grid::Grid;
use crate::limits::TooLarge;

pub(crate) type Point = (i32, i32);

#[derive(Default)]
pub(crate) struct Problem {
    /// The width and height of each block. Widths are even.
    pub(crate) blocks: Vec<Point>,
    pub(crate) pins: Vec<Pin>,
    /// Runs of touching pins that may change places.
    pub(crate) groups: Vec<Vec<usize>>,
    pub(crate) wires: BTreeSet<Wire>,
    /// The room above the first channel.
    pub(crate) header: i32,
}

/// Where a wire meets a block.
#[derive(Clone, Copy)]
pub(crate) struct Pin {
    pub(crate) block: usize,
    /// The distance of the pin's middle from the block's left side.
    pub(crate) offset: i32,
    pub(crate) width: i32,
    /// Whether the pin is on the block's bottom side.
    pub(crate) is_output: bool,
}

/// Joins two pins, where `None` is the frame's border. The wires of one net have one source.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Wire {
    pub(crate) net: usize,
    pub(crate) from: Option<usize>,
    pub(crate) to: Option<usize>,
}

/// A stretch of wire, in level and upright lines.
pub(crate) struct Trace {
    pub(crate) net: usize,
    pub(crate) goes_back: bool,
    pub(crate) points: Vec<Point>,
}

#[derive(Default)]
pub(crate) struct Layout {
    pub(crate) size: Point,
    /// The top left corner of each block.
    pub(crate) corners: Vec<Point>,
    /// Where each pin ended up on its block.
    pub(crate) offsets: Vec<i32>,
    pub(crate) traces: Vec<Trace>,
    /// Where each net crosses the top border, and the bottom one.
    pub(crate) entries: BTreeMap<usize, i32>,
    pub(crate) exits: BTreeMap<usize, i32>,
}

/// Lays out one frame. `lanes` counts the lanes of the whole picture, and `effort` bounds the search
/// for fewer crossings.
pub(crate) fn solve(
    problem: Problem,
    lanes: &mut usize,
    effort: usize,
) -> Result<Layout, TooLarge> {
    let (blocks, pins, header) = (problem.blocks.len(), problem.pins.len(), problem.header);
    let mut grid = Grid::new(problem, lanes)?;
    order::untangle(&mut grid, effort);
    let width = place::align(&mut grid);

    let (mut tops, mut traces) = (vec![0], Vec::new());
    for (row, segments) in grid.channels.iter().enumerate() {
        let heights = grid.rows[row].iter().map(|item| grid.items[*item].height);
        let height = if row == 0 { header } else { heights.max().unwrap_or(0) };
        let next = route::channel(&grid, segments, tops[row], tops[row] + height, &mut traces);
        tops.push(next);
    }
    let reach = traces.iter().flat_map(|trace| &trace.points).map(|point| point.0).max();
    let border = |lanes: &BTreeMap<usize, usize>| {
        lanes.iter().map(|(net, pin)| (*net, grid.x(*pin))).collect()
    };
    Ok(Layout {
        size: (width.max(reach.unwrap_or(0)), tops[tops.len() - 1]),
        corners: grid.items[..blocks].iter().map(|item| (item.x, tops[item.row])).collect(),
        offsets: grid.pins[..pins].iter().map(|pin| pin.offset).collect(),
        traces,
        entries: border(&grid.entries),
        exits: border(&grid.exits),
    })
}
