//! A bar chart as grey pixels.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::{BLACK, HEIGHT, WHITE, WIDTH};
use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "charts/histogram",
        doc: "Draws up to 256 bins as 128 rows of 256 grey values, for `image_write`. Each bin is \
              a black (0) column on white (255), count × 128 / largest count high.",
        inputs: &[port("bins", "array/number")],
        outputs: &[port("grid", "array/array/number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let bins = input::array(&inputs[0], "bins")?;
    if bins.len() > WIDTH {
        return Err(Failure::new(format!(
            "`bins` has {} elements, and a chart has room for {WIDTH}",
            bins.len()
        )));
    }
    let mut counts = [0.0; WIDTH];
    for (index, bin) in bins.iter().enumerate() {
        let count = bin.as_f64().filter(|count| *count >= 0.0);
        counts[index] = count.ok_or_else(|| {
            input::wrong_element("bins", index, "a number that is not negative", bin)
        })?;
    }
    let largest = counts.into_iter().fold(f64::MIN_POSITIVE, f64::max);
    let heights = counts.map(|count| (count / largest * HEIGHT as f64) as usize);
    let row =
        |level| Value::from_iter(heights.map(|height| if level < height { BLACK } else { WHITE }));
    outputs.set(0, Value::from_iter((0..HEIGHT).rev().map(row)));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, describe};

    #[test]
    fn bars_rise_from_the_bottom() {
        let row = |bars: &[u8]| Value::from_iter(bars.iter().copied().chain([255; 256]).take(256));
        let rows = [vec![row(&[0]); 86], vec![row(&[0, 255, 0]); 42]].concat();
        check(&FUNCTION, "[3,0,1]", &format!("grid={}", Value::from(rows)));
        check(&FUNCTION, "[0,0]", &format!("grid={}", Value::from(vec![row(&[]); 128])));
    }

    #[test]
    fn refuses_what_it_cannot_draw() {
        check(
            &FUNCTION,
            "[-1]",
            "fails: element 0 of `bins` must be a number that is not negative, but is -1",
        );
        assert_eq!(
            describe(&FUNCTION, &[Value::from_iter(0..257)]),
            "fails: `bins` has 257 elements, and a chart has room for 256"
        );
    }
}
