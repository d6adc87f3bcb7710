//! Reads a picture back, and checks that nothing in it is in the way of anything else.

use std::collections::HashSet;

use unicode_width::UnicodeWidthStr;

type Point = (i32, i32);

#[derive(Clone, Copy, Debug)]
struct Area {
    left: f64,
    top: f64,
    right: f64,
    bottom: f64,
}

impl Area {
    fn new(left: f64, top: f64, width: f64, height: f64) -> Area {
        Area { left, top, right: left + width, bottom: top + height }
    }

    fn of_line(a: Point, b: Point) -> Area {
        let (width, height) = (a.0.abs_diff(b.0), a.1.abs_diff(b.1));
        Area::new(a.0.min(b.0).into(), a.1.min(b.1).into(), width.into(), height.into())
    }

    fn overlaps(self, other: Area) -> bool {
        let across = self.left < other.right && other.left < self.right;
        across && self.top < other.bottom && other.top < self.bottom
    }

    fn holds(self, other: Area) -> bool {
        let across = self.left <= other.left && other.right <= self.right;
        across && self.top <= other.top && other.bottom <= self.bottom
    }
}

#[derive(Default)]
pub(super) struct Picture {
    /// Each with its path, or its text.
    boxes: Vec<(Area, String)>,
    frames: Vec<(Area, String)>,
    texts: Vec<(Area, String)>,
    /// The stretches of each `<path>`.
    wires: Vec<Vec<Vec<Point>>>,
    pub(super) arrowheads: Vec<Point>,
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).and_then(|(_, rest)| rest.split_once(end)).map_or("", |(it, _)| it)
}

fn points(list: &str) -> Vec<Point> {
    let pairs = list.split([' ', 'L', 'Q']).filter_map(|pair| pair.split_once(','));
    pairs.map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap())).collect()
}

impl Picture {
    /// Panics at the first fault.
    pub(super) fn checked(svg: &str, name: &str) -> Picture {
        let (mut picture, mut page) = (Picture::default(), Area::new(0.0, 0.0, 0.0, 0.0));
        for line in svg.lines() {
            let attribute = |name: &str| between(line, &format!(" {name}=\""), "\"");
            let number = |name| attribute(name).parse().unwrap_or(0.0);
            let area = Area::new(number("x"), number("y"), number("width"), number("height"));
            let path = between(line, "<title>", "<").to_owned();
            match (between(line, "<", " "), attribute("data-part")) {
                ("svg", _) => page = area,
                ("rect", "box") => picture.boxes.push((area, path)),
                ("rect", "frame") => picture.frames.push((area, path)),
                ("text", _) => {
                    let text = between(line, ">", "<");
                    let entities = text.split('&').skip(1).map(|rest| rest.find(';').unwrap() + 1);
                    let size = number("font-size").max(11.5);
                    let width = (text.width() - entities.sum::<usize>()) as f64 * size * 0.603;
                    let top = area.top - 0.9 * size;
                    let area = Area::new(area.left - width / 2.0, top, width, 1.15 * size);
                    picture.texts.push((area, text.into()));
                }
                ("path", _) => {
                    picture.wires.push(attribute("d").split('M').skip(1).map(points).collect());
                }
                ("polygon", _) => picture.arrowheads.push(points(attribute("points"))[0]),
                _ => {}
            }
        }
        picture.check_areas(page, name);
        picture.check_wires(page, name);
        picture
    }

    pub(super) fn paths(&self) -> Vec<&str> {
        self.boxes.iter().map(|(_, path)| path.as_str()).collect()
    }

    pub(super) fn says(&self, line: &str) -> bool {
        self.texts.iter().any(|(_, text)| text == line)
    }

    fn check_areas(&self, page: Area, name: &str) {
        for alike in [&self.boxes, &self.texts] {
            for (index, (area, what)) in alike.iter().enumerate() {
                assert!(page.holds(*area), "{name}: {what} is off the page");
                for (other, that) in &alike[..index] {
                    assert!(!area.overlaps(*other), "{name}: {what} overlaps {that}");
                }
            }
        }
        for (area, path) in self.boxes.iter().chain(&self.frames) {
            for (text, line) in self.texts.iter().filter(|(text, _)| text.overlaps(*area)) {
                assert!(area.holds(*text), "{name}: {line} sticks out of {path}");
            }
        }
        for (frame, flow) in &self.frames {
            for (area, path) in self.boxes.iter().chain(&self.frames) {
                let is_within =
                    |inner: &str, outer| format!("{inner}/").starts_with(&format!("{outer}/"));
                if is_within(path, flow) {
                    assert!(frame.holds(*area), "{name}: {path} is outside {flow}");
                } else if !is_within(flow, path) {
                    assert!(!frame.overlaps(*area), "{name}: {path} is inside {flow}");
                }
            }
        }
    }

    fn check_wires(&self, page: Area, name: &str) {
        let (mut ends, mut shared) = (HashSet::new(), HashSet::new());
        for run in self.wires.iter().flatten() {
            for line in run.windows(2).map(|pair| Area::of_line(pair[0], pair[1])) {
                assert!(page.holds(line), "{name}: a wire is off the page");
                for (area, what) in self.boxes.iter().chain(&self.texts) {
                    assert!(!line.overlaps(*area), "{name}: a wire goes through {what}");
                }
            }
            shared
                .extend([run[0], run[run.len() - 1]].into_iter().filter(|end| !ends.insert(*end)));
        }
        // A net may be two paths, of two colours, which then have an end in common.
        let mut straight = Vec::new();
        for (wire, runs) in self.wires.iter().enumerate() {
            let pairs = runs.iter().flat_map(|run| run.windows(2).map(move |pair| (run[0], pair)));
            for (start, pair) in pairs.filter(|(_, pair)| pair[0] != pair[1]) {
                let line = Area::of_line(pair[0], pair[1]);
                let Area { left, top, right, bottom } = line;
                let wide = match (pair[0].0 == pair[1].0, pair[0].1 == pair[1].1) {
                    (true, _) => Area { left: left - 2.0, right: right + 2.0, ..line },
                    (_, true) => Area { top: top - 2.0, bottom: bottom + 2.0, ..line },
                    _ => continue,
                };
                straight.push((wire, start, pair[0].0 == pair[1].0, wide));
            }
        }
        for (index, a) in straight.iter().enumerate() {
            for b in straight[..index].iter().filter(|b| a.2 == b.2 && a.3.overlaps(b.3)) {
                assert!(a.0 == b.0 || a.1 == b.1, "{name}: two wires run together at {:?}", a.3);
            }
        }
        for tip in &self.arrowheads {
            assert!(ends.contains(tip), "{name}: no wire reaches the arrowhead at {tip:?}");
        }
        // Only the samples in the legend, below all boxes, end in the open.
        let lowest = self.boxes.iter().map(|(area, _)| area.bottom).fold(0.0, f64::max);
        for &end in ends.difference(&shared).filter(|end| f64::from(end.1) <= lowest) {
            let is_on_box = self.boxes.iter().any(|(area, _)| area.holds(Area::of_line(end, end)));
            assert!(is_on_box, "{name}: a wire ends in the open at {end:?}");
        }
    }
}
