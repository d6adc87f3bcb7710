//! Arithmetic, comparison and ranges.

pub(crate) mod add;
pub(crate) mod compare;
pub(crate) mod cos;
pub(crate) mod divide;
pub(crate) mod multiply;
pub(crate) mod range_bounds;
pub(crate) mod range_split;
pub(crate) mod sequence_step;
pub(crate) mod sin;
pub(crate) mod sqrt;
pub(crate) mod subtract;
pub(crate) mod tan;
