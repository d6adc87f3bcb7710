//! One step of picking a value from a stream.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Number, Outputs, Value};

use crate::{input, number};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/index",
        doc: "`index` is `previous_index + 1`. `selected_value` is `value` when `index` equals \
              `select_index`, or `previous_value` when `select_index` is -1 and `value` is null. \
              `index_f` has the loops already closed.",
        inputs: &[
            port("value", ""),
            port("previous_value", ""),
            port("previous_index", "number"),
            port("select_index", "number"),
        ],
        outputs: &[port("index", "number"), port("selected_value", "").given(Given::AtEnd)],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const INDEX: usize = 0;
const SELECTED_VALUE: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let select_index = input::number(&inputs[3], "select_index")?;
    let index = number::successor(&inputs[2], "previous_index")?;
    if inputs[0].is_null() && select_index == Number::Int(-1) {
        outputs.set(SELECTED_VALUE, inputs[1].take());
    } else if index.as_ref().and_then(Value::as_number) == Some(select_index) {
        outputs.set(SELECTED_VALUE, inputs[0].take());
    }
    number::set_or_warn(outputs, INDEX, index);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn selects_at_the_index() {
        check(&FUNCTION, "7, 6, -1, 0", "index=0 selected_value=7");
        check(&FUNCTION, "7, 6, 0, 0", "index=1");
    }

    #[test]
    fn minus_one_selects_the_value_before_null() {
        check(&FUNCTION, "7, 6, 3, -1", "index=4");
        check(&FUNCTION, "null, 7, 4, -1", "index=5 selected_value=7");
    }
}
