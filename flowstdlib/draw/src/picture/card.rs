//! One box: inputs along the top, its name in the middle, and what it sends along the bottom.

use super::canvas::{Canvas, Font};
use crate::layout::Point;
use crate::model::{Carries, Kind, Node, Port};
use crate::style::{self, FAINT_INK, Heat, INK};
use crate::text::label;

/// The room that each wire takes at an input.
pub(super) const PIN: i32 = 12;
const LINE: i32 = 15;
const INSET: i32 = 4;

pub(super) struct Card<'a> {
    node: &'a Node,
    heat: Option<&'a Heat>,
    /// The lines of text below the title.
    lines: Vec<String>,
    pub(super) size: Point,
    /// The middle and the width of each port.
    pub(super) inputs: Vec<Point>,
    pub(super) outputs: Vec<Point>,
}

impl<'a> Card<'a> {
    /// Measures a box. `arrivals` counts the wires at each input.
    pub(super) fn new(node: &'a Node, arrivals: &[i32], heats: Option<&'a [Heat]>) -> Card<'a> {
        let own = node.functions.iter().filter_map(|function| heats?.get(*function));
        let heat = own.max_by(|a, b| a.level.total_cmp(&b.level));
        let lines = node.detail.iter().cloned().chain(heat.map(|heat| label(&heat.label)));
        let lines = Vec::from_iter(lines.filter(|line| !line.is_empty()));

        let inputs = node.inputs.iter().zip(arrivals);
        let inputs = Vec::from_iter(inputs.map(|(port, wires)| port_width(port).max(wires * PIN)));
        let outputs = Vec::from_iter(node.outputs.iter().map(port_width));
        let texts = lines.iter().map(|line| Font::Small.width(line));
        let text = texts.fold(Font::Title.width(&node.title), i32::max);
        let ports = inputs.iter().sum::<i32>().max(outputs.iter().sum());
        let width = (text + 24).max(ports + 2 * radius(node.kind));
        let middle = LINE * (lines.len() as i32 + 1) + 12;
        let size = (width, strip(&node.inputs) + middle + strip(&node.outputs));
        let (inputs, outputs) = (spread(&inputs, width), spread(&outputs, width));
        Card { node, heat, lines, size, inputs, outputs }
    }

    /// Draws the box. `outputs` is where the layout put the middle of each output.
    pub(super) fn draw(&self, canvas: &mut Canvas, (x, y): Point, outputs: &[i32]) {
        let Card { node, size: (width, height), .. } = *self;
        let fill = self.heat.map(|heat| style::heat(heat.level));
        let paint = paint(node.kind, fill.as_deref());
        canvas.rect((x, y), self.size, &format!(r#"data-part="box" {paint}"#), &node.path);
        let (middle, top) = (x + width / 2, y + strip(&node.inputs) + 13);
        canvas.text((middle, top), &node.title, Font::Title, INK);
        let ink = if self.heat.is_some() { INK } else { FAINT_INK };
        for (line, index) in self.lines.iter().zip(1..) {
            canvas.text((middle, top + index * LINE + 1), line, Font::Small, ink);
        }
        for (port, (offset, _)) in node.inputs.iter().zip(&self.inputs) {
            draw_port(canvas, port, (x + offset, y + INSET));
        }
        for (port, offset) in node.outputs.iter().zip(outputs) {
            draw_port(canvas, port, (x + offset, y + height - INSET - port_height(port)));
        }
    }
}

fn radius(kind: Kind) -> i32 {
    if kind == Kind::Gate { 18 } else { 6 }
}

pub(super) fn paint(kind: Kind, fill: Option<&str>) -> String {
    let (look, radius) = (kind.look(), radius(kind));
    let (fill, line) = (fill.unwrap_or(look.fill), look.line);
    let dashes = if kind == Kind::Gate { r#" stroke-dasharray="5 2""# } else { "" };
    format!(r#"rx="{radius}" fill="{fill}" stroke="{line}" stroke-width="1.5"{dashes}"#)
}

fn draw_port(canvas: &mut Canvas, port: &Port, (middle, top): Point) {
    let size = (port_width(port) - INSET, port_height(port));
    if size.1 > 0 {
        canvas.rect((middle - size.0 / 2, top), size, r##"rx="4" fill="#fff""##, "");
    }
    for (line, index) in port.lines().zip(0..) {
        let colour = match port.carries {
            _ if index > 0 || port.name.is_empty() => "#a34a00",
            Carries::Failure => port.carries.colour(),
            _ => INK,
        };
        canvas.text((middle, top + 8 + index * LINE), &line, Font::Small, colour);
    }
}

fn port_width(port: &Port) -> i32 {
    port.lines().map(|line| Font::Small.width(&line)).max().unwrap_or(0) + 10 + INSET
}

fn port_height(port: &Port) -> i32 {
    let lines = port.lines().count() as i32;
    lines * LINE + lines.min(1)
}

/// The height of a row of ports.
fn strip(ports: &[Port]) -> i32 {
    ports.iter().map(port_height).max().filter(|height| *height > 0).map_or(0, |height| height + 2)
}

/// Sets ports side by side, in the middle of `room`.
fn spread(widths: &[i32], room: i32) -> Vec<Point> {
    let mut end = (room - widths.iter().sum::<i32>()) / 2;
    let place = |width: &i32| {
        end += width;
        (end - width / 2, *width)
    };
    widths.iter().map(place).collect()
}
