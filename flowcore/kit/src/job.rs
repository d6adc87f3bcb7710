//! One job: from its inputs to a call of the function, and from what that returns to a result.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::decode::Decoder;
use crate::encode::{Encoder, Reply};
use crate::error::Error;
use crate::token::{self, Token};

const HAS_OUTPUT: u8 = 1;
const HAS_FAILURE: u8 = 2;
pub(crate) const COMPLETE: u8 = 8;

/// A function whose arguments can be read from a job's inputs.
#[diagnostic::on_unimplemented(
    message = "this function cannot be exported",
    note = "it needs 1 to 16 arguments of types that implement `serde::Deserialize`",
    note = "take `Vec<T>` for `&[T]`, and `T` for any other reference but `&str`"
)]
pub trait Function<'a, Arguments> {
    /// What the function returns.
    type Output;

    /// Reads one job's array, and calls the function.
    fn apply(self, input: &mut &'a [u8]) -> Result<Self::Output, Error>;
}

macro_rules! functions {
    ([$($done:tt)*]) => {};
    ([$($done:tt)*] $next:tt $($rest:tt)*) => {
        functions!(@with $($done)* $next);
        functions!([$($done)* $next] $($rest)*);
    };
    (@with $(($type:ident $position:literal))+) => {
        impl<'a, Body, Output, $($type: Deserialize<'a>),+> Function<'a, ($($type,)+)> for Body
        where
            Body: FnOnce($($type),+) -> Output,
        {
            type Output = Output;

            #[inline]
            fn apply(self, input: &mut &'a [u8]) -> Result<Output, Error> {
                begin(input, [$($position),+].len())?;
                Ok(self($(argument::<$type>(input, $position)?),+))
            }
        }
    };
}

functions!([] (A 1) (B 2) (C 3) (D 4) (E 5) (F 6) (G 7) (H 8)
    (I 9) (J 10) (K 11) (L 12) (M 13) (N 14) (O 15) (P 16));

#[inline]
fn begin(input: &mut &[u8], arguments: usize) -> Result<(), Error> {
    match token::read(input)? {
        Token::Array(inputs) if inputs == arguments => Ok(()),
        Token::Array(inputs) => Err(Error::new(format_args!(
            "its definition has {inputs} input(s), but the Rust function takes {arguments}"
        ))),
        _ => Err(Error::malformed()),
    }
}

#[inline(always)]
fn argument<'a, T: Deserialize<'a>>(input: &mut &'a [u8], position: u8) -> Result<T, Error> {
    T::deserialize(Decoder::new(input)).map_err(|error| of_argument(error, position))
}

#[cold]
fn of_argument(error: Error, position: u8) -> Error {
    error.of(&format_args!("argument {position}"))
}

/// Takes one job from the front of `input`, even if it does not fit the function.
#[inline]
pub fn call<'a, Arguments, F: Function<'a, Arguments>>(
    function: F,
    input: &mut &'a [u8],
) -> Result<Returned<F::Output>, Error> {
    let start = *input;
    function.apply(input).map(Returned).or_else(|error| {
        *input = start;
        token::skip(input).and(Err(error))
    })
}

/// What a function returned. Its own `into_result` takes precedence over that of [`Infallible`].
pub struct Returned<T>(T);

impl<T, E> Returned<Result<T, E>> {
    /// Turns the function's error into the failure of the job.
    #[inline]
    pub fn into_result(self) -> Result<T, Error>
    where
        E: Display,
    {
        // The alternate form adds the causes of an error that has a chain of them.
        self.0.map_err(|cause| Error::new(format_args!("{cause:#}")))
    }
}

/// Gives `into_result` to a function that does not return a `Result`.
pub trait Infallible<T> {
    /// Wraps the returned value in `Ok`.
    fn into_result(self) -> Result<T, Error>;
}

impl<T> Infallible<T> for Returned<T> {
    #[inline]
    fn into_result(self) -> Result<T, Error> {
        Ok(self.0)
    }
}

/// Appends a job's result.
#[inline]
pub fn reply<T: Serialize>(result: Result<T, Error>, wanted: u64, output: &mut Vec<u8>) {
    let flags_at = output.len();
    output.push(0);
    // Only a function with several outputs has any bit but the first.
    let mut reply = Reply { bytes: output, has_named_outputs: wanted > 1, is_last: false };
    let written = result.and_then(|value| {
        value.serialize(Encoder::new(&mut reply)).map_err(|error| error.of(&"its output"))
    });
    match written {
        Ok(()) => {
            let complete = if reply.is_last { COMPLETE } else { 0 };
            output[flags_at] = complete | if output.len() > flags_at + 1 { HAS_OUTPUT } else { 0 };
        }
        Err(error) => fail(error, flags_at, output),
    }
}

#[cold]
fn fail(error: Error, flags_at: usize, output: &mut Vec<u8>) {
    output.truncate(flags_at);
    output.push(HAS_FAILURE);
    _ = rmp::encode::write_str(output, error.cause());
}
