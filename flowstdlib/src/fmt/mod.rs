//! Conversions to and from text.

pub(crate) mod jinja;
mod jinja_integers;
mod jinja_limits;
pub(crate) mod reverse;
pub(crate) mod template;
pub(crate) mod to_json;
pub(crate) mod to_string;
