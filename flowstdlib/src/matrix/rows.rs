//! Reads an input as a matrix.

use flowcore::{Failure, Value};

use crate::input::{self, label, wrong_at};

/// Rows of numbers, all of one length.
pub(super) struct Matrix<'a> {
    pub(super) rows: Vec<&'a [Value]>,
    pub(super) columns: usize,
}

impl<'a> Matrix<'a> {
    pub(super) fn read(value: &'a Value, name: &str) -> Result<Matrix<'a>, Failure> {
        let rows = input::array(value, name)?.iter().enumerate();
        let rows: Vec<_> =
            rows.map(|(index, row)| cells(row, name, index)).collect::<Result<_, _>>()?;
        let columns = rows.first().map_or(0, |row| row.len());
        for (index, row) in rows.iter().enumerate() {
            if row.len() != columns {
                return Err(Failure::new(format!(
                    "row {index} of {} has length {}, but row 0 has length {columns}",
                    label(name),
                    row.len()
                )));
            }
            if let Some(column) = row.iter().position(|cell| cell.as_number().is_none()) {
                return Err(wrong_cell(name, index, column, &row[column]));
            }
        }
        Ok(Matrix { rows, columns })
    }

    pub(super) fn column(&self, index: usize) -> impl Iterator<Item = &'a Value> + Clone {
        self.rows.iter().map(move |row| &row[index])
    }
}

/// The cells of the row at `index` of an input.
pub(super) fn cells<'a>(row: &'a Value, name: &str, index: usize) -> Result<&'a [Value], Failure> {
    match row {
        Value::Array(cells) => Ok(cells),
        _ => Err(wrong_at(format_args!("row {index} of {}", label(name)), "an array", row)),
    }
}

/// The failure for a cell that is not a number.
#[cold]
pub(super) fn wrong_cell(name: &str, row: usize, column: usize, cell: &Value) -> Failure {
    wrong_at(format_args!("cell [{row},{column}] of {}", label(name)), "a number", cell)
}
