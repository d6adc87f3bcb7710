//! Functions that decide where and when values go.

pub(crate) mod compare_switch;
pub(crate) mod each_collect;
pub(crate) mod each_gather;
pub(crate) mod each_step;
pub(crate) mod each_wrap;
pub(crate) mod index;
pub(crate) mod join;
pub(crate) mod route;
pub(crate) mod select;
pub(crate) mod switch;
pub(crate) mod take_start;
pub(crate) mod take_step;
pub(crate) mod tap;
pub(crate) mod unwrap;
