//! Arrays, strings and statistics of streams.

pub(crate) mod accumulate;
pub(crate) mod append;
pub(crate) mod array_extract;
pub(crate) mod array_get;
pub(crate) mod array_set;
pub(crate) mod avg;
pub(crate) mod bin_count;
pub(crate) mod count;
pub(crate) mod count_by_key_step;
pub(crate) mod duplicate;
pub(crate) mod entries;
pub(crate) mod enumerate;
mod extreme;
pub(crate) mod fold_by_key_step;
pub(crate) mod fold_step;
pub(crate) mod info;
pub(crate) mod max;
pub(crate) mod min;
pub(crate) mod object_get;
pub(crate) mod object_merge;
pub(crate) mod object_set;
pub(crate) mod ordered_split;
pub(crate) mod remove;
pub(crate) mod sort;
pub(crate) mod sort_by;
pub(crate) mod split;
pub(crate) mod zip;
