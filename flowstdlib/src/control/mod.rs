//! Functions that decide where and when values go.

pub(crate) mod compare_switch;
pub(crate) mod index;
pub(crate) mod join;
pub(crate) mod route;
pub(crate) mod select;
pub(crate) mod take_start;
pub(crate) mod take_step;
pub(crate) mod tap;
