//! The Mandelbrot set, a row at a time.

use serde::{Deserialize, Serialize};

const MOST_STEPS: u32 = 1000;
const LONGEST_SIDE: u32 = 4096;

/// Evenly spaced points of the complex plane, from `left + imaginary·i` to the right.
#[derive(Deserialize, Serialize)]
struct Row {
    left: f64,
    imaginary: f64,
    spacing: f64,
    width: u32,
}

fn rows(width: u32, height: u32) -> Result<Vec<Row>, String> {
    if [width, height].iter().any(|side| !(1..=LONGEST_SIDE).contains(side)) {
        return Err(format!("each side must be 1 to {LONGEST_SIDE} pixels, not {width}×{height}"));
    }
    // The set fits in 3.2 × 2.4 around -0.7.
    let spacing = f64::max(3.2 / f64::from(width), 2.4 / f64::from(height));
    let left = -0.7 - spacing * f64::from(width - 1) / 2.0;
    let imaginary = |y| spacing * (f64::from(height - 1) / 2.0 - f64::from(y));
    Ok((0..height).map(|y| Row { left, imaginary: imaginary(y), spacing, width }).collect())
}

/// Black inside the set. Outside it, the later a point escapes the lighter it is.
fn shade(row: Row) -> Vec<u8> {
    let escape_at = |x| escape(row.left + row.spacing * f64::from(x), row.imaginary);
    let grey = |steps: u32| (255 * steps / (steps + 8)) as u8;
    (0..row.width).map(|x| escape_at(x).map_or(0, grey)).collect()
}

/// After how many steps of z → z² + c, from 0, z is more than 2 away from 0.
fn escape(real: f64, imaginary: f64) -> Option<u32> {
    let (mut x, mut y) = (0.0, 0.0);
    (1..=MOST_STEPS).find(|_| {
        (x, y) = (x * x - y * y + real, 2.0 * x * y + imaginary);
        x * x + y * y > 4.0
    })
}

flowkit::export!(rows, shade);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_real_axis_is_black_from_minus_two_to_zero() {
        // 1 escapes at the third step (1, 2, 5), 2 at the second, and -3 at the first.
        let row = Row { left: -3.0, imaginary: 0.0, spacing: 1.0, width: 6 };
        assert_eq!(shade(row), [28, 0, 0, 0, 69, 51]);
    }

    #[test]
    fn rows_go_from_the_top_and_are_centred() {
        let heights = rows(100, 2).unwrap().into_iter().map(|row| row.imaginary);
        assert_eq!(Vec::from_iter(heights), [0.6, -0.6]);
        assert!(rows(100, 0).is_err());
    }
}
