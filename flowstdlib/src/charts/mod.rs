//! Pictures of data.

pub(crate) mod histogram;
