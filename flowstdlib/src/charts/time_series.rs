//! A line chart as grey pixels.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::{BLACK, HEIGHT, WHITE, WIDTH};
use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "charts/time_series",
        doc: "Draws evenly spaced values as 128 rows of 256 grey values, for `image_write`: a \
              black (0) line on white (255), with the smallest value at the bottom and the \
              largest at the top. A long series keeps its peaks, and a constant one is drawn \
              across the middle.",
        inputs: &[port("values", "array/number")],
        outputs: &[port("grid", "array/array/number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let values = input::numbers(&inputs[0], "values")?.iter().filter_map(Value::as_f64);
    let spans = spans(&levels(values.collect()));
    let row = |level| {
        let is_inked = |(low, high)| (low..=high).contains(&level);
        Value::from_iter(spans.map(|span| if span.is_some_and(is_inked) { BLACK } else { WHITE }))
    };
    outputs.set(0, Value::from_iter((0..HEIGHT).rev().map(row)));
    Ok(())
}

/// Scales the values to heights above the bottom row.
fn levels(mut values: Vec<f64>) -> Vec<f64> {
    // Halving keeps the difference of any two values finite.
    let low = values.iter().copied().fold(f64::INFINITY, f64::min) / 2.0;
    let range = values.iter().copied().fold(f64::NEG_INFINITY, f64::max) / 2.0 - low;
    for value in &mut values {
        let share = if range > 0.0 { (*value / 2.0 - low) / range } else { 0.5 };
        *value = share * (HEIGHT - 1) as f64;
    }
    values
}

/// Returns the lowest and the highest row that the line touches in each column.
fn spans(levels: &[f64]) -> [Option<(usize, usize)>; WIDTH] {
    let Some(last) = levels.len().checked_sub(1) else { return [None; WIDTH] };
    let level_at = |place: f64| {
        let before = place as usize;
        levels[before] + (levels[last.min(before + 1)] - levels[before]) * place.fract()
    };
    std::array::from_fn(|column| {
        let [left, right] =
            [column, column + 1].map(|edge| edge as f64 * last as f64 / WIDTH as f64);
        let within = levels[left.ceil() as usize..right as usize + 1].iter().copied();
        let rows = within.chain([level_at(left), level_at(right)]).map(|it| it.round() as usize);
        rows.clone().min().zip(rows.max())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn a_constant_is_level_and_nothing_is_blank() {
        let mut rows = vec![Value::from_iter([WHITE; 256]); 128];
        check(&FUNCTION, "[]", &format!("grid={}", Value::from(rows.clone())));
        rows[63] = Value::from_iter([BLACK; 256]);
        for values in ["[7]", "[-2,-2,-2]"] {
            check(&FUNCTION, values, &format!("grid={}", Value::from(rows.clone())));
        }
    }

    #[test]
    fn a_rise_runs_unbroken_from_corner_to_corner() {
        for values in [vec![-1.0, 3.0], vec![f64::MIN, f64::MAX]] {
            let spans = spans(&levels(values)).map(Option::unwrap);
            assert_eq!((spans[0], spans[255]), ((0, 0), (127, 127)));
            assert!(spans.windows(2).all(|pair| pair[0].1 == pair[1].0));
        }
    }

    #[test]
    fn a_long_series_keeps_a_single_peak() {
        let mut values = vec![0.0; 10_000];
        values[5020] = 1.0;
        let mut expected = [Some((0, 0)); 256];
        expected[128] = Some((0, 127));
        assert_eq!(spans(&levels(values)), expected);
    }

    #[test]
    fn refuses_what_is_not_a_number() {
        check(&FUNCTION, "[1,null]", "fails: element 1 of `values` must be a number, but is null");
    }
}
