//! The key below the picture, of just what occurs in it.

use std::collections::BTreeSet;

use super::canvas::{Canvas, Font};
use super::card::paint;
use crate::layout::Point;
use crate::model::{Carries, Kind, Model};
use crate::style::{FAINT_INK, heat};

const SAMPLE: i32 = 22;
const ROW: i32 = 20;
/// A narrower picture is widened for its legend.
const MIN_WIDTH: i32 = 280;

enum Sample {
    Box(String),
    Wire(Carries, bool),
}

/// Draws rows from `(left, top)` that fit in `room`, and gives their size.
pub(super) fn draw(
    canvas: &mut Canvas,
    model: &Model,
    (has_loop, has_heat): (bool, bool),
    (left, top): Point,
    room: i32,
) -> Point {
    let kinds = BTreeSet::from_iter(model.nodes.iter().map(|node| node.kind));
    let ports = model.nodes.iter().flat_map(|node| &node.outputs);
    let carried = BTreeSet::from_iter(ports.map(|port| port.carries));
    let swatch =
        |kind: Kind| (kind.look().name, Sample::Box(paint(kind, has_heat.then_some("#fff"))));
    let others = [
        (has_loop, "loop", Sample::Wire(Carries::Output, true)),
        (carried.contains(&Carries::Input), "forwarded input", Sample::Wire(Carries::Input, false)),
        (carried.contains(&Carries::Failure), "failure", Sample::Wire(Carries::Failure, false)),
        (has_heat, "hottest", Sample::Box(format!(r#"rx="6" fill="{}""#, heat(1.0)))),
    ];
    let others = others.into_iter().filter(|entry| entry.0).map(|(_, name, sample)| (name, sample));
    let (mut x, mut y, mut widest) = (0, top, 0);
    for (name, sample) in kinds.into_iter().map(swatch).chain(others) {
        let text = Font::Small.width(name);
        let width = SAMPLE + 6 + text;
        if x + width > room.max(MIN_WIDTH) {
            (x, y) = (0, y + ROW);
        }
        let (start, middle) = (left + x, y + ROW / 2);
        match sample {
            Sample::Box(paint) => canvas.rect((start, middle - 7), (SAMPLE, 14), &paint, ""),
            Sample::Wire(carries, goes_back) => {
                canvas.wire(&[vec![(start, middle), (start + SAMPLE, middle)]], carries, goes_back);
            }
        }
        canvas.text((start + width - text / 2, middle), name, Font::Small, FAINT_INK);
        widest = widest.max(x + width);
        x += width + 16;
    }
    (widest, y + ROW - top)
}
