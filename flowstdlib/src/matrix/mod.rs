//! Matrices, as arrays of rows.

pub(crate) mod compose_matrix;
pub(crate) mod duplicate_rows;
pub(crate) mod multiply;
pub(crate) mod multiply_row;
mod rows;
pub(crate) mod transpose;
mod vector;
