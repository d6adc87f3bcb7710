//! Why a job failed, and where in a value.

use std::fmt::{self, Arguments, Display};

use serde::de::{Expected, Unexpected};

/// A failure. It is boxed to keep the results of the usual path small.
#[derive(Debug)]
pub struct Error(Box<Parts>);

#[derive(Debug)]
struct Parts {
    /// The route to the faulty part: fields and indexes, each after a slash.
    route: String,
    cause: String,
}

impl Error {
    #[cold]
    pub(crate) fn new(cause: Arguments) -> Error {
        Error(Box::new(Parts { route: String::new(), cause: fmt::format(cause) }))
    }

    #[cold]
    pub(crate) fn malformed() -> Error {
        Error::new(format_args!("the host sent malformed MessagePack"))
    }

    /// Adds the field or index that holds the faulty part.
    #[cold]
    pub(crate) fn within(mut self, step: &dyn Display) -> Error {
        self.0.route = format!("/{step}{}", self.0.route);
        self
    }

    /// Names the whole value, which ends the route.
    #[cold]
    pub(crate) fn of(self, value: &dyn Display) -> Error {
        match self.0.route.strip_prefix('/') {
            Some(route) => Error::new(format_args!("{value}, at `{route}`: {self}")),
            None => Error::new(format_args!("{value}: {self}")),
        }
    }

    pub(crate) fn cause(&self) -> &str {
        &self.0.cause
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.cause())
    }
}

impl std::error::Error for Error {}

impl serde::ser::Error for Error {
    fn custom<T: Display>(cause: T) -> Error {
        Error::new(format_args!("{cause}"))
    }
}

impl serde::de::Error for Error {
    fn custom<T: Display>(cause: T) -> Error {
        serde::ser::Error::custom(cause)
    }

    // Words a mismatch of types. Serde's own message would quote a string of any length, and link
    // the code that prints floats.
    #[cold]
    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Error {
        let found: &dyn Display = match &found {
            Unexpected::Bool(flag) => flag,
            Unexpected::Unsigned(n) => n,
            Unexpected::Signed(n) => n,
            Unexpected::Float(_) => &"a float",
            Unexpected::Char(_) | Unexpected::Str(_) => &"a string",
            Unexpected::Unit => &"null",
            Unexpected::Seq => &"an array",
            Unexpected::Map => &"an object",
            Unexpected::Other(what) => what,
            _ => &"something else",
        };
        Error::new(format_args!("expected {expected}, found {found}"))
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Error {
        Error::invalid_type(found, expected)
    }
}
