//! How large a flow may be and still be drawn as SVG.

use std::fmt;

pub(crate) const MAX_FUNCTIONS: usize = 500;
pub(crate) const MAX_CONNECTIONS: usize = 1_500;
pub(crate) const MAX_INPUTS: usize = 3_000;
/// The limit on the rows and frames that wires pass, summed over all wires.
pub(crate) const MAX_LANES: usize = 30_000;

/// Why a flow is not drawn as SVG.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TooLarge {
    limit: usize,
    of: &'static str,
}

impl TooLarge {
    pub(crate) fn check(count: usize, limit: usize, of: &'static str) -> Result<(), TooLarge> {
        if count > limit { Err(TooLarge { limit, of }) } else { Ok(()) }
    }
}

impl fmt::Display for TooLarge {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let TooLarge { limit, of } = self;
        write!(f, "the flow is too large to draw as SVG: it has more than {limit} {of}; ")?;
        f.write_str("`flowc graph --format dot` has no such limit")
    }
}

impl std::error::Error for TooLarge {}
