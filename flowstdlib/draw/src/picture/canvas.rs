//! Writes SVG elements, one to a line. They use attributes alone, so no style leaks into a page.

use crate::layout::Point;
use crate::model::Carries;
use crate::style::LOOP;
use crate::text::{columns, escape};

const CORNER: i32 = 7;

#[derive(Clone, Copy)]
pub(super) enum Font {
    Title,
    Small,
}

impl Font {
    /// A monospace letter is at most 0.61 of its font's size wide. The result is even.
    pub(super) fn width(self, line: &str) -> i32 {
        let width = columns(line) * if let Font::Title = self { 8 } else { 7 };
        width + width % 2
    }
}

#[derive(Default)]
pub(super) struct Canvas(pub(super) String);

impl Canvas {
    pub(super) fn line(&mut self, element: &str) {
        self.0.extend([element, "\n"]);
    }

    /// Draws a rectangle. `paint` is more attributes, and `hint` shows under the pointer.
    pub(super) fn rect(&mut self, (x, y): Point, (width, height): Point, paint: &str, hint: &str) {
        let start = format!(r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" {paint}"#);
        self.line(&match hint {
            "" => format!("{start}/>"),
            _ => format!("{start}><title>{}</title></rect>", escape(hint)),
        });
    }

    /// Centres `line` on a point.
    pub(super) fn text(&mut self, (x, y): Point, line: &str, font: Font, colour: &str) {
        let (y, line) = (y + 4, escape(line));
        let font =
            if let Font::Title = font { r#" font-size="13" font-weight="bold""# } else { "" };
        self.line(&format!(r#"<text x="{x}" y="{y}" fill="{colour}"{font}>{line}</text>"#));
    }

    /// Draws a wire. Each of `runs` is level and upright lines, whose corners are rounded here.
    pub(super) fn wire(&mut self, runs: &[Vec<Point>], carries: Carries, goes_back: bool) {
        let mut path = Vec::new();
        for points in runs {
            path.push(format!("M{},{}", points[0].0, points[0].1));
            for &[before, (x, y), after] in points.array_windows() {
                let room = |to: Point| ((to.0 - x).abs() + (to.1 - y).abs()) / 2;
                let radius = CORNER.min(room(before)).min(room(after));
                let [start, end] = [before, after].map(|to| {
                    let step = |from: i32, to: i32| from + (to - from).signum() * radius;
                    format!("{},{}", step(x, to.0), step(y, to.1))
                });
                path.push(format!("L{start} Q{x},{y} {end}"));
            }
            path.extend(points.last().map(|(x, y)| format!("L{x},{y}")));
        }
        let dashes = match carries {
            Carries::Output => "",
            Carries::Input => r#" stroke-dasharray="2 3""#,
            Carries::Failure => r#" stroke-dasharray="6 3""#,
        };
        let (path, colour) = (path.join(" "), wire_colour(carries, goes_back));
        self.line(&format!(
            r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.4"{dashes}/>"#
        ));
    }

    /// Draws an arrowhead that points down at `(x, y)`.
    pub(super) fn arrowhead(&mut self, (x, y): Point, colour: &str) {
        let (left, right, back) = (x - 4, x + 4, y - 8);
        let points = format!("{x},{y} {left},{back} {right},{back}");
        self.line(&format!(r#"<polygon points="{points}" fill="{colour}"/>"#));
    }
}

pub(super) fn wire_colour(carries: Carries, goes_back: bool) -> &'static str {
    if goes_back && carries != Carries::Failure { LOOP } else { carries.colour() }
}
