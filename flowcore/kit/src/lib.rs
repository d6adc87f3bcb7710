//! Exports ordinary Rust functions from a WASM module, for flows to call.
//!
//! ```
//! fn repeat(text: &str, times: usize) -> String {
//!     text.repeat(times)
//! }
//!
//! flowkit::export!(repeat);
//!
//! assert_eq!(repeat("ab", 2), "abab");
//! ```
//!
//! # Inputs
//!
//! The 1 to 16 arguments are the inputs, in the order of the definition. Each may be of any type
//! that serde can deserialize, and may borrow strings. Null arrives as `None` in an `Option`.
//!
//! `2.0` fits an integer type, any number fits `f64`, and 64-bit integers are exact. A value that
//! does not fit fails the job, with a message that names the argument and the field.
//!
//! # Outputs
//!
//! | the function returns | the job |
//! |---|---|
//! | anything that serde can serialize | sends it |
//! | `None` | sends nothing |
//! | `()` or `Some(None)` | sends null |
//! | `Err(cause)`, of any `Display` type | fails with that message |
//! | a panic | fails with its message and place |
//! | [`Run::Last`] | is the function's last |
//!
//! These combine, with `Result` outermost: `Result<Run<Option<T>>, E>`. NaN and infinities fail the
//! job. Prefer a `BTreeMap` to a `HashMap`, whose order differs from job to job.
//!
//! If the definition has several outputs, they are the fields of a struct, and a field that is
//! `None` sends nothing. Every other `None` within a value is null, so a struct that is a
//! function's only output keeps all its fields.
//!
//! ```
//! #[derive(serde::Serialize)]
//! struct Division {
//!     quotient: u64,
//!     remainder: Option<u64>,
//! }
//!
//! fn divide(dividend: u64, divisor: u64) -> Result<Division, &'static str> {
//!     let quotient = dividend.checked_div(divisor).ok_or("the divisor is 0")?;
//!     Ok(Division { quotient, remainder: Some(dividend % divisor).filter(|rest| *rest > 0) })
//! }
//!
//! flowkit::export!(divide);
//!
//! assert_eq!(divide(6, 3).unwrap().remainder, None);
//! ```

#![cfg_attr(flowkit_captures, feature(internal_output_capture), allow(internal_features))]

mod crossing;
mod decode;
mod encode;
mod error;
mod job;
#[cfg(flowkit_captures)]
mod printing;
mod token;

/// An output, and whether the function is to run again.
///
/// ```
/// use flowkit::Run;
///
/// /// Passes lines on until an empty one.
/// fn header(line: &str) -> Run<Option<&str>> {
///     if line.is_empty() { Run::Last(None) } else { Run::Again(Some(line)) }
/// }
///
/// flowkit::export!(header);
///
/// assert_eq!(header(""), Run::Last(None));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Run<T> {
    /// Gives the value, as returning it without `Run` would.
    Again(T),
    /// Gives the value, and completes the function: it takes no more inputs.
    Last(T),
}

impl<T: serde::Serialize> serde::Serialize for Run<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Run::Again(value) => value.serialize(serializer),
            Run::Last(value) => serializer.serialize_newtype_struct(encode::LAST, value),
        }
    }
}

/// Exports each function under its own name.
///
/// On other targets than WASM it only checks their types, so `cargo test` works as usual.
///
/// ```
/// fn half(n: f64) -> f64 { n / 2.0 }
/// fn parse(text: &str) -> Result<i64, std::num::ParseIntError> { text.parse() }
///
/// flowkit::export!(half, parse);
/// ```
///
/// A type that cannot cross is refused:
///
/// ```compile_fail,E0277
/// fn size(_: std::fs::File) -> u64 { 0 }
///
/// flowkit::export!(size);
/// ```
#[macro_export]
macro_rules! export {
    ($($function:ident),+ $(,)?) => {$(
        const _: extern "C" fn(u32, u32, u64) -> u64 = {
            #[cfg_attr(
                target_arch = "wasm32",
                unsafe(export_name = concat!("flow1_fn_", stringify!($function)))
            )]
            extern "C" fn __flowkit_export(jobs: u32, length: u32, wanted: u64) -> u64 {
                $crate::__private::crossing(jobs, length, $crate::__job!($function, wanted))
            }
            __flowkit_export
        };
    )+};
}

/// A closure that runs one job. It is a macro because only code that knows the type of the result
/// can tell a `Result` from every other type.
#[doc(hidden)]
#[macro_export]
macro_rules! __job {
    ($function:ident, $wanted:expr) => {
        |input: &mut &[u8], output: &mut ::std::vec::Vec<u8>| {
            #[allow(unused_imports)]
            use $crate::__private::Infallible as _;
            let result = $crate::__private::call($function, input).and_then(|it| it.into_result());
            $crate::__private::reply(result, $wanted, output)
        }
    };
}

/// Items for the macros and for flowstdlib. They may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use crate::crossing::crossing;
    pub use crate::job::{Infallible, call, reply};
}
