//! Conversions to and from text.

pub(crate) mod reverse;
pub(crate) mod to_json;
pub(crate) mod to_string;
