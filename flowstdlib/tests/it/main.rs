//! Tests of the library as a whole.

mod flows;
mod reference;
