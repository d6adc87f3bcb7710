//! The colours and names that all three formats share.

use crate::model::{Carries, Kind};

/// How to colour one function.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Heat {
    /// The colour runs from 0, which is pale, to 1, which is red.
    pub level: f64,
    /// A line to add to its box.
    pub label: String,
}

pub(crate) const INK: &str = "#1f2933";
pub(crate) const FAINT_INK: &str = "#4b5866";
pub(crate) const LOOP: &str = "#2f6fde";
pub(crate) const FRAME_LINE: &str = "#a9b4c2";

pub(crate) struct Look {
    pub(crate) name: &'static str,
    pub(crate) fill: &'static str,
    pub(crate) line: &'static str,
}

impl Kind {
    pub(crate) fn look(self) -> Look {
        let (name, fill, line) = match self {
            Kind::Step => ("step", "#dff3f6", "#2a8796"),
            Kind::OutsideStep => ("outside", "#dcf5e3", "#2e8b57"),
            Kind::Context => ("context", "#dcf5e3", "#2e8b57"),
            Kind::Library => ("library", "#e1edfd", "#4a7fc1"),
            Kind::Wasm => ("WASM", "#ece3fd", "#7551cf"),
            Kind::Expr => ("expr", "#fff3c9", "#b3860b"),
            Kind::Host => ("host", "#fde3f0", "#bd4a86"),
            Kind::Gate => ("gate", "#e4e8ed", "#5c6b7a"),
        };
        Look { name, fill, line }
    }
}

impl Carries {
    pub(crate) fn colour(self) -> &'static str {
        match self {
            Carries::Output | Carries::Input => "#55626f",
            Carries::Failure => "#d1242f",
        }
    }
}

/// The colour of a heat level, from pale to a red on which dark text can still be read.
pub(crate) fn heat(level: f64) -> String {
    let level = if level.is_nan() { 0.0 } else { level.clamp(0.0, 1.0) };
    let mix = |pale: f64, red: f64| (pale + (red - pale) * level).round() as u8;
    format!("#{:02x}{:02x}{:02x}", mix(255.0, 248.0), mix(249.0, 113.0), mix(240.0, 98.0))
}
