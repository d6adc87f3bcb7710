//! Filling a matrix cell by cell.

use flowcore::signature::{Class, Flush, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::rows::{cells, wrong_cell};
use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "matrix/compose_matrix",
        doc: "Sets the cell `[row, column]` of `partial`, which starts as zeros, for looping \
              back. When no other cell is 0 the result is given as `matrix` instead.",
        inputs: &[
            port("element", "number"),
            port("element_indexes", "array/number"),
            port("partial", "array/array/number"),
        ],
        outputs: &[
            port("matrix", "array/array/number").given(Given::AtEnd),
            port("partial", "array/array/number").given(Given::If("a cell is still 0", &[0, 1, 2])),
        ],
        class: Class::Quick,
        traits: Traits::gathers(MATRIX, &[(PARTIAL, 2)], Flush::WhenFull),
    },
    run,
};

const MATRIX: usize = 0;
const PARTIAL: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    input::number(&inputs[0], "element")?;
    let (row, column) = input::whole_pair(&inputs[1], "element_indexes")?;
    let rows = input::array(&inputs[2], "partial")?;
    let outside = || input::wrong("element_indexes", "a cell of `partial`", &inputs[1]);
    let within = |index: i128, length| {
        usize::try_from(index).ok().filter(|index| *index < length).ok_or_else(outside)
    };
    let row = within(row, rows.len())?;
    let column = within(column, cells(&rows[row], "partial", row)?.len())?;
    let output = if has_other_zero(rows, (row, column))? { PARTIAL } else { MATRIX };
    let element = inputs[0].take();
    input::array_mut(&mut inputs[2], "partial")?.update(row, |cells| {
        if let Value::Array(cells) = cells {
            cells.set(column, element);
        }
    });
    outputs.set(output, inputs[2].take());
    Ok(())
}

/// Looks from the end, so that filling a matrix in order takes linear time.
fn has_other_zero(rows: &[Value], except: (usize, usize)) -> Result<bool, Failure> {
    for (row, values) in rows.iter().enumerate().rev() {
        for (column, cell) in cells(values, "partial", row)?.iter().enumerate().rev() {
            let number = cell.as_f64().ok_or_else(|| wrong_cell("partial", row, column, cell))?;
            if number == 0.0 && (row, column) != except {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, check_in_place};

    #[test]
    fn is_done_when_no_other_cell_is_zero() {
        check(&FUNCTION, "5, [0,1], [[1,0],[0,4]]", "partial=[[1,5],[0,4]]");
        check(&FUNCTION, "0, [1,0], [[1,5],[0,4]]", "matrix=[[1,5],[0,4]]");
    }

    #[test]
    fn the_cell_must_exist() {
        check(
            &FUNCTION,
            "5, [0,1], [[0]]",
            "fails: `element_indexes` must be a cell of `partial`, but is [0,1]",
        );
    }

    #[test]
    fn sets_in_place() {
        check_in_place(&FUNCTION, "5, [0,0], [[0,0]]", 2, PARTIAL);
    }
}
