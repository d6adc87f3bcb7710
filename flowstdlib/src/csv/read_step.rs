//! The loop of `csv/read`.

use flowcore::signature::{Class, Flush, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::table::{Options, Table};
use crate::control::unwrap::{failed, passed};
use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "csv/read_step",
        doc: "Reads one line. A null starts a new file, after an `unfinished` failure if a quote \
              is open.",
        inputs: &[
            port("line", "string").counting_lines(),
            port("state", "array/"),
            port("delimiter", "string"),
            port("numbers", "string"),
        ],
        outputs: &[
            port("partial", "array/"),
            port("unfinished", "").given(Given::AtEnd),
            port("outcome", "").given(Given::If("the line ends a row", &[0, 1])),
        ],
        class: Class::Internal,
        traits: Traits::gathers(OUTCOME, &[(PARTIAL, 1)], Flush::AtEndSilently),
    },
    run,
};

const PARTIAL: usize = 0;
const UNFINISHED: usize = 1;
const OUTCOME: usize = 2;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let options = Options::new(&inputs[2], &inputs[3])?;
    let mut table = Table::restore(inputs[1].take());
    let line = &inputs[0];
    if line.is_null() {
        if let Err(cause) = std::mem::take(&mut table).finish() {
            outputs.set(UNFINISHED, failed(&cause, line));
        }
        outputs.set(OUTCOME, passed(Value::Null));
    } else {
        match input::string(line, "line").and_then(|line| table.line(line, &options)) {
            Ok(Some(row)) => outputs.set(OUTCOME, passed(row)),
            Ok(None) => {}
            Err(cause) => outputs.set(OUTCOME, failed(&cause, line)),
        }
    }
    outputs.set(PARTIAL, table.save());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn carries_its_state_from_line_to_line() {
        check(&FUNCTION, r#""a;b", [], "", """#, r#"partial=[1,1,59,["a","b"],""]"#);
        check(
            &FUNCTION,
            r#""1;\"x", [1,1,59,["a","b"],""], "", """#,
            r#"partial=[2,2,59,["a","b"],"1;\"x"]"#,
        );
        check(
            &FUNCTION,
            r#""y\"", [2,2,59,["a","b"],"1;\"x"], "", """#,
            r#"partial=[3,2,59,["a","b"],""] outcome=[{"a":1,"b":"x\ny"}]"#,
        );
        check(
            &FUNCTION,
            r#"null, [1,1,59,["a","b"],""], "", """#,
            r#"partial=[0,0,null,null,""] outcome=[null]"#,
        );
    }
}
