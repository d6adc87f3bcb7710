//! Reading a whole CSV text.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::table::{Options, Table};
use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "csv/parse",
        doc: "The rows of a whole [CSV](csv.md) text, as `read` gives them. A null gives null.",
        inputs: &[
            port("text", "string"),
            port("delimiter", "string").or(r#""""#),
            port("numbers", "string").or(r#""""#),
        ],
        outputs: &[port("", "array/object")],
        class: Class::Heavy,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let options = Options::new(&inputs[1], &inputs[2])?;
    if inputs[0].is_null() {
        outputs.set(0, Value::Null);
        return Ok(());
    }
    let (mut table, mut rows, mut bytes) = (Table::default(), Vec::new(), 0);
    for line in input::string(&inputs[0], "text")?.lines() {
        if let Some(row) = table.line(line, &options)?.map(Value::from) {
            bytes += size::slots(1) + size::held(&row);
            size::check(bytes, 2)?;
            rows.push(row);
        }
    }
    table.finish()?;
    outputs.set(0, rows);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::describe;

    fn parse(text: &str) -> String {
        describe(&FUNCTION, &[text.into(), "".into(), "".into()])
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        for text in [
            "a,b\né,1.5\n",
            "\u{feff}a;b\r\né;1.5",
            "a\tb\né\t1.5",
            "sep=:\na:b\né:1.5",
            "\"a\";\"b\"\n\"é\";\"1.5\"",
            "\n,,\na,b,\n \n,,,\né,1.5,\n\n",
            " a , \"b\" \n \"é\"\u{a0}, 1.5 ",
        ] {
            assert_eq!(parse(text), r#"[{"a":"é","b":1.5}]"#, "{text:?}");
        }
    }

    #[test]
    fn quotes_keep_what_is_in_them() {
        assert_eq!(
            parse("a;\"b\nc\"\n\" x;\"\"\n\n\";5\" nail"),
            r#"[{"a":" x;\"\n\n","b\nc":"5\" nail"}]"#
        );
        assert_eq!(parse("a\n\"x,y\"\nz"), r#"[{"a":"x,y"},{"a":"z"}]"#);
        assert_eq!(parse("a,b\n1,"), r#"[{"a":1,"b":""}]"#);
    }

    #[test]
    fn a_fault_is_named_with_its_line() {
        for (text, start) in [
            ("a,b\n\n1", r#"line 3: the row has 1 cell, but the header ["a","b"] has 2"#),
            ("a,b\n1,2,5", "line 2: the row has 3 cells"),
            (
                "Report\na;b",
                r#"line 2: the row has 2 cells, but the header ["Report"] has 1; remove"#,
            ),
            ("a,b,a", "line 1: the header has the column `a` twice"),
            ("a,b;c", "line 1: the delimiter could be ',' or ';'"),
            ("a,b\n1,\"x\n2,y", "line 2: a quote is opened and never closed"),
            ("a,b\n1,\"x\"y\"", "line 2: cell 2 goes on after its closing quote"),
            ("a,b\r1,2", "line 1: a carriage return stands alone"),
            ("a;b\nx;1.234", "line 2: the point in 1.234 could mark decimals or thousands"),
        ] {
            let result = parse(text);
            assert!(result.starts_with(&format!("fails: {start}")), "{result}");
        }
    }

    #[test]
    fn no_short_text_panics() {
        let letters = ['é', ',', ';', '"', ' ', '\n', '\u{feff}'];
        for n in 0..7_usize.pow(5) {
            let text = String::from_iter((0..5).map(|place| letters[n / 7_usize.pow(place) % 7]));
            let result = parse(&text);
            assert!(result.starts_with('[') || result.starts_with("fails: line"), "{text:?}");
        }
    }
}
