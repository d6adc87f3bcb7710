//! The SVG picture.

mod canvas;
mod card;
mod legend;
mod plan;

use std::collections::BTreeMap;

use self::canvas::{Canvas, Font, wire_colour};
use self::plan::{Plan, Socket};
use crate::layout::Point;
use crate::limits::TooLarge;
use crate::model::{Carries, Model};
use crate::style::{FAINT_INK, FRAME_LINE, Heat, INK};
use crate::text::escape;

const FONTS: &str = "ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace";
const MARGIN: i32 = 20;
const BARE_MARGIN: i32 = 4;
const TITLE_HEIGHT: i32 = 34;

pub(crate) fn draw(model: &Model, heats: Option<&[Heat]>) -> Result<String, TooLarge> {
    let plan = Plan::new(model, heats)?;
    let (title, (graph_width, graph_height)) = (&model.frames[0].title, plan.sheets[0].layout.size);
    let mut traces = plan.sheets.iter().flat_map(|sheet| &sheet.layout.traces);
    let occurs = (traces.any(|trace| trace.goes_back), heats.is_some());
    let (mut legend, top) = (Canvas::default(), TITLE_HEIGHT + graph_height + 8);
    let legend_size = legend::draw(&mut legend, model, occurs, (MARGIN, top), graph_width);
    let room = graph_width.max(legend_size.0).max(Font::Title.width(title));
    let (width, height) = (room + 2 * MARGIN, top + legend_size.1 + 12);

    let mut canvas = open(title, (width, height));
    canvas.rect((0, 0), (width, height), r##"rx="8" fill="#fff""##, "");
    canvas.text((MARGIN + Font::Title.width(title) / 2, 22), title, Font::Title, INK);
    graph(&mut canvas, model, &plan, ((width - graph_width) / 2, TITLE_HEIGHT));
    Ok(canvas.0 + &legend.0 + "</svg>\n")
}

pub(crate) fn draw_bare(model: &Model) -> Result<String, TooLarge> {
    let plan = Plan::new(model, None)?;
    let size = plus(plan.sheets[0].layout.size, (2 * BARE_MARGIN, 2 * BARE_MARGIN));
    let mut canvas = open(&model.frames[0].title, size);
    graph(&mut canvas, model, &plan, (BARE_MARGIN, BARE_MARGIN));
    Ok(canvas.0 + "</svg>\n")
}

fn open(title: &str, (width, height): Point) -> Canvas {
    let mut canvas = Canvas::default();
    canvas.line(&format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"The flow {}\" \
         font-family=\"{FONTS}\" font-size=\"11.5\" text-anchor=\"middle\">",
        escape(title)
    ));
    canvas
}

fn graph(canvas: &mut Canvas, model: &Model, plan: &Plan, corner: Point) {
    let origins = frames(canvas, model, plan, corner);
    let outputs = model.nodes.iter().flat_map(|node| &node.outputs);
    let carried = Vec::from_iter(outputs.map(|port| port.carries));
    wires(canvas, plan, &origins, &carried);
    cards(canvas, model, plan, &origins, &carried);
}

fn plus(a: Point, b: Point) -> Point {
    (a.0 + b.0, a.1 + b.1)
}

/// Draws the frames, and gives the origin of each one's layout.
fn frames(canvas: &mut Canvas, model: &Model, plan: &Plan, root: Point) -> Vec<Point> {
    let mut origins = vec![root; model.frames.len()];
    let paint = format!(
        r##"data-part="frame" rx="10" fill="#64748b" fill-opacity="0.06" stroke="{FRAME_LINE}""##
    );
    for (outer, frame) in model.frames.iter().enumerate() {
        let corners = &plan.sheets[outer].layout.corners[frame.nodes.len()..];
        for (&inner, corner) in frame.frames.iter().zip(corners) {
            let (sheet, frame) = (&plan.sheets[inner], &model.frames[inner]);
            let corner = plus(origins[outer], *corner);
            canvas.rect(corner, sheet.size, &paint, &frame.path);
            canvas.text(plus(corner, (sheet.title, 14)), &frame.title, Font::Title, FAINT_INK);
            origins[inner] = plus(corner, (sheet.indent, 0));
        }
    }
    origins
}

fn wires(canvas: &mut Canvas, plan: &Plan, origins: &[Point], carried: &[Carries]) {
    // Loops go first, so that a stretch which they share with another wire has its colour.
    let mut nets = BTreeMap::<_, Vec<Vec<Point>>>::new();
    for (sheet, origin) in plan.sheets.iter().zip(origins) {
        for trace in &sheet.layout.traces {
            let points = trace.points.iter().map(|point| plus(*origin, *point));
            nets.entry((!trace.goes_back, trace.net)).or_default().push(points.collect());
        }
    }
    for ((goes_on, net), runs) in nets {
        canvas.wire(&runs, carried[net], !goes_on);
    }
}

fn cards(canvas: &mut Canvas, model: &Model, plan: &Plan, origins: &[Point], carried: &[Carries]) {
    for ((frame, sheet), origin) in model.frames.iter().zip(&plan.sheets).zip(origins) {
        let traces = sheet.layout.traces.iter();
        let goes_back = BTreeMap::from_iter(traces.map(|it| (it.points.last(), it.goes_back)));
        let offset = |socket| sheet.layout.offsets[sheet.pins[&socket]];
        for (&node, corner) in frame.nodes.iter().zip(&sheet.layout.corners) {
            let nets = (plan.first_net[node]..).take(model.nodes[node].outputs.len());
            let outputs = Vec::from_iter(nets.map(|net| offset(Socket::Output { net })));
            plan.cards[node].draw(canvas, plus(*origin, *corner), &outputs);
            for (input, nets) in plan.arrivals[node].iter().enumerate() {
                for &net in nets {
                    let tip = plus(*corner, (offset(Socket::Input { node, input, net }), 0));
                    let colour = wire_colour(carried[net], goes_back[&Some(&tip)]);
                    canvas.arrowhead(plus(*origin, tip), colour);
                }
            }
        }
    }
}
