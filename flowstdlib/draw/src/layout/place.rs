//! Slides items along their rows, in order, so that wires are straight and short.

use std::collections::{BTreeMap, BinaryHeap};

use super::grid::Grid;

const SWEEPS: usize = 10;
/// The length of wire that is as bad as one bend.
const BEND: i64 = 60;

/// Places the items along their rows, with the leftmost at 0, and gives the width.
pub(super) fn align(grid: &mut Grid) -> i32 {
    let mut best = (i64::MAX, Vec::new());
    for round in 0..SWEEPS {
        // The last sweeps weigh both sides of a row, to settle what the others left.
        let sides = |above| if round < SWEEPS - 4 { vec![above] } else { vec![true, false] };
        grid.sweep(round).for_each(|(row, above)| slide(grid, row, &sides(above)));
        let cost = cost(grid);
        if cost < best.0 {
            best = (cost, grid.items.iter().map(|item| item.x).collect());
        }
    }
    let left = best.1.iter().copied().min().unwrap_or(0);
    grid.items.iter_mut().zip(best.1).for_each(|(item, x)| item.x = x - left);
    grid.items.iter().map(|item| item.x + item.width).max().unwrap_or(0)
}

fn cost(grid: &Grid) -> i64 {
    let ends = grid.channels.iter().flatten().map(|segment| segment.ends);
    let lengths = ends.map(|[a, b]| i64::from((grid.x(a) - grid.x(b)).abs()));
    lengths.filter(|length| *length > 0).map(|length| length + BEND).sum()
}

/// Finds the places with the least weighted distance from where wires pull the items. Less the
/// packed places, that is isotonic regression, which a heap of the cost's corners solves.
fn slide(grid: &mut Grid, row: usize, sides: &[bool]) {
    let mut pulls = BTreeMap::<usize, Vec<(i32, i32)>>::new();
    for [near, far] in sides.iter().flat_map(|above| grid.ties(row, *above)) {
        let is_lane = |pin: usize| grid.items[grid.pins[pin].block].is_lane();
        // Lanes give way to blocks, but keep in line with each other.
        let weight = match (is_lane(near), is_lane(far)) {
            (false, false) => 16,
            (true, true) => 5,
            _ => 4,
        };
        let place = grid.x(far) - grid.pins[near].offset;
        pulls.entry(grid.pins[near].block).or_default().push((place, weight));
    }
    let packed = grid.packed(row);
    let (mut corners, mut shifts) = (BinaryHeap::new(), Vec::new());
    for (item, start) in grid.rows[row].iter().zip(&packed) {
        let mut slope = 0;
        for (place, weight) in pulls.remove(item).unwrap_or(vec![(grid.items[*item].x, 1)]) {
            corners.push((place - start, 2 * weight));
            slope += weight;
        }
        while let Some((place, weight)) = corners.pop() {
            if weight > slope {
                corners.push((place, weight - slope));
                shifts.push(place);
                break;
            }
            slope -= weight;
        }
    }
    let mut shift = i32::MAX;
    for ((item, start), best) in grid.rows[row].iter().zip(packed).zip(shifts).rev() {
        shift = shift.min(best);
        grid.items[*item].x = start + shift;
    }
}
