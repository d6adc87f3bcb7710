//! Comparison, as a choice of outputs.

use std::cmp::Ordering;

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/compare_switch",
        doc: "Sends each number on the outputs that are true of it: `left-lt` carries `left` when \
              it is less than `right`, `right-gt` carries `right` when it is greater than `left`, \
              and so on. `equal` carries `right`.",
        inputs: &[port("left", "number"), port("right", "number")],
        outputs: &[
            port("equal", "number").given(Given::If("`left` == `right`", &[0, 1])),
            port("left-lt", "number").given(Given::If("`left` < `right`", &[0, 1])),
            port("left-lte", "number").given(Given::If("`left` <= `right`", &[0, 1])),
            port("left-gt", "number").given(Given::If("`left` > `right`", &[0, 1])),
            port("left-gte", "number").given(Given::If("`left` >= `right`", &[0, 1])),
            port("right-lt", "number").given(Given::If("`left` > `right`", &[0, 1])),
            port("right-lte", "number").given(Given::If("`left` >= `right`", &[0, 1])),
            port("right-gt", "number").given(Given::If("`left` < `right`", &[0, 1])),
            port("right-gte", "number").given(Given::If("`left` <= `right`", &[0, 1])),
        ],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const EQUAL: usize = 0;
const LEFT_LT: usize = 1;
const LEFT_LTE: usize = 2;
const LEFT_GT: usize = 3;
const LEFT_GTE: usize = 4;
const RIGHT_LT: usize = 5;
const RIGHT_LTE: usize = 6;
const RIGHT_GT: usize = 7;
const RIGHT_GTE: usize = 8;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if let [Value::Int(left), Value::Int(right)] = *inputs {
        switch(left.cmp(&right), left, right, outputs);
    } else {
        switch(number::order(&inputs[0], &inputs[1])?, inputs[0].take(), inputs[1].take(), outputs);
    }
    Ok(())
}

#[inline(always)]
fn switch<N: Clone + Into<Value>>(order: Ordering, left: N, right: N, outputs: &mut Outputs) {
    let [left_alone, left_or_equal, right_alone, right_or_equal] = match order {
        Ordering::Less => [LEFT_LT, LEFT_LTE, RIGHT_GT, RIGHT_GTE],
        Ordering::Greater => [LEFT_GT, LEFT_GTE, RIGHT_LT, RIGHT_LTE],
        Ordering::Equal => {
            outputs.set(EQUAL, right.clone());
            [LEFT_LTE, LEFT_GTE, RIGHT_LTE, RIGHT_GTE]
        }
    };
    outputs.set(left_alone, left.clone());
    outputs.set(left_or_equal, left);
    outputs.set(right_alone, right.clone());
    outputs.set(right_or_equal, right);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn each_side_goes_where_it_belongs() {
        check(&FUNCTION, "1, 2", "left-lt=1 left-lte=1 right-gt=2 right-gte=2");
        check(&FUNCTION, "2.5, 1", "left-gt=2.5 left-gte=2.5 right-lt=1 right-lte=1");
        check(&FUNCTION, "2, 2.0", "equal=2.0 left-lte=2 left-gte=2 right-lte=2.0 right-gte=2.0");
    }

    #[test]
    fn null_fails() {
        check(&FUNCTION, "null, 1", "fails: `left` must be a number, but is null");
    }
}
