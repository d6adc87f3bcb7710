//! The built-in library, `lib://flowstdlib`. Its Rust items join the workspace's crates and
//! promise nothing.

mod charts;
mod check;
mod constant;
mod control;
mod csv;
mod data;
mod fmt;
mod input;
mod math;
mod matrix;
mod number;
#[doc(hidden)]
pub mod redaction;
mod regex;
mod size;
#[cfg(test)]
mod testing;
mod text;

use flowcore::Native;
use flowcore::manifest::Implementation;
use flowcore::signature::Signature;

pub use crate::check::check_constant;
pub use crate::constant::ConstantError;
#[doc(hidden)]
pub use crate::csv::{reader::CsvReader, rows::CsvRows, writer::CsvWriter};
#[doc(hidden)]
pub use crate::regex::matcher::Matcher;

/// A library entry that is a flow of other entries.
#[derive(Debug)]
pub struct Flow {
    /// Such as `math/sequence`.
    pub path: &'static str,
    /// The name that messages show, whose extension gives the format: `math/sequence.toml`.
    pub file_name: &'static str,
    /// The text of its definition.
    pub definition: &'static str,
}

/// Calls a macro with the module of every native function, which is also its path. The native
/// build and the WASM build both take their list from here.
#[macro_export]
macro_rules! with_functions {
    ($then:ident) => {
        $then! {
            charts::histogram,
            charts::time_series,
            control::compare_switch,
            control::each_collect,
            control::each_gather,
            control::each_step,
            control::each_wrap,
            control::index,
            control::join,
            control::route,
            control::select,
            control::switch,
            control::take_start,
            control::take_step,
            control::tap,
            control::unwrap,
            csv::parse,
            csv::read_check,
            csv::read_step,
            csv::write_step,
            data::accumulate,
            data::append,
            data::array_extract,
            data::array_get,
            data::array_set,
            data::avg,
            data::bin_count,
            data::count,
            data::count_by_key_step,
            data::duplicate,
            data::entries,
            data::enumerate,
            data::fold_by_key_step,
            data::fold_step,
            data::info,
            data::max,
            data::min,
            data::object_get,
            data::object_merge,
            data::object_set,
            data::ordered_split,
            data::remove,
            data::sort,
            data::sort_by,
            data::split,
            data::zip,
            fmt::reverse,
            fmt::template,
            fmt::to_json,
            fmt::to_string,
            math::add,
            math::compare,
            math::cos,
            math::divide,
            math::multiply,
            math::range_bounds,
            math::range_split,
            math::sequence_step,
            math::sin,
            math::sqrt,
            math::subtract,
            math::tan,
            matrix::compose_matrix,
            matrix::duplicate_rows,
            matrix::multiply,
            matrix::multiply_row,
            matrix::transpose,
            regex::captures,
            regex::find_all,
            regex::replace,
            regex::split,
            text::join,
            text::lower,
            text::redact,
            text::restore,
            text::trim,
            text::upper,
        }
    };
}

macro_rules! list {
    ($($group:ident::$name:ident,)*) => {
        /// Every native function.
        pub static FUNCTIONS: &[&Native] = &[$(&$group::$name::FUNCTION),*];
    };
}

with_functions!(list);

macro_rules! flow {
    ($path:literal, $extension:literal) => {
        Flow {
            path: $path,
            file_name: concat!($path, ".", $extension),
            definition: include_str!(concat!($path, ".", $extension)),
        }
    };
}

/// Every flow.
pub static FLOWS: &[Flow] = &[
    flow!("control/index_f", "json"),
    flow!("control/take", "toml"),
    flow!("csv/read", "toml"),
    flow!("csv/write", "toml"),
    flow!("data/count_by_key", "toml"),
    flow!("data/fold", "toml"),
    flow!("data/fold_by_key", "toml"),
    flow!("math/range", "toml"),
    flow!("math/sequence", "toml"),
];

/// The native function at `path`, such as `math/add`.
pub fn function(path: &str) -> Option<&'static Native> {
    FUNCTIONS.iter().copied().find(|native| native.signature.path == path)
}

/// The signature of what a function of a manifest runs, if that is a library or context function.
pub fn signature(implementation: &Implementation) -> Option<&'static Signature> {
    match implementation {
        Implementation::Library(path) => function(path).map(|native| &native.signature),
        Implementation::Context(path) => flowcore::context::find(path),
        Implementation::Step(step) => Some(step.op.signature()),
        _ => None,
    }
}

/// The flow at `path`, such as `math/sequence`.
pub fn flow(path: &str) -> Option<&'static Flow> {
    FLOWS.iter().find(|flow| flow.path == path)
}

#[cfg(test)]
mod tests {
    use flowcore::Value;
    use flowcore::types::Kind;

    use super::*;
    use crate::testing::{describe, values};

    const AWKWARD: &str = r#"null, true, 0, -1, 2, 0.5, 1e308, -9223372036854775808,
        9223372036854775807, 18446744073709551615, "", "é ", "value", [], [0,1], [1,null], [[]], [[0,1e308]],
        [[1],[null]], [[1],null], {}, {"a":1}"#;

    #[test]
    fn every_path_finds_its_own_entry() {
        for native in FUNCTIONS {
            assert!(std::ptr::eq(function(native.signature.path).unwrap(), *native));
            assert!(flow(native.signature.path).is_none());
        }
        assert_eq!(flow("math/range").unwrap().file_name, "math/range.toml");
    }

    /// `describe` asserts that outputs have their declared types and that a failure leaves the
    /// inputs as they were.
    #[test]
    fn no_inputs_that_the_runner_lets_through_break_a_function() {
        let awkward = values(AWKWARD);
        for native in FUNCTIONS {
            let mut jobs: Vec<Vec<Value>> = vec![Vec::new()];
            for port in native.signature.inputs {
                let kinds = port.parsed_types().outer_kinds();
                let admitted =
                    awkward.iter().filter(|value| kinds >> Kind::of(value) as u8 & 1 == 1);
                let extend =
                    |value| jobs.iter().map(move |job| [job, std::slice::from_ref(value)].concat());
                jobs = admitted.flat_map(extend).collect();
            }
            let passed = jobs.iter().filter(|job| !describe(native, job).starts_with("fails"));
            assert!(passed.count() > 0, "{} always failed", native.signature.path);
        }
    }
}
