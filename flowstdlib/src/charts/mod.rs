//! Pictures of data.

pub(crate) mod histogram;
pub(crate) mod time_series;

const WIDTH: usize = 256;
const HEIGHT: usize = 128;
const BLACK: u8 = 0;
const WHITE: u8 = 255;
