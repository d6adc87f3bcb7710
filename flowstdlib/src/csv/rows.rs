//! Reads the records of a file whose header is known.

use flowcore::{Projection, Value};

use super::options::Options;
use super::quick::{Column, Dialect};
use super::table::{Progress, Table};

/// Reads records one by one, in any order.
#[derive(Clone)]
pub struct CsvRows {
    dialect: Dialect,
    columns: Vec<Column<Box<str>>>,
    wanted: usize,
    /// These three serve the records that the quick pass gives up on.
    table: Table,
    options: Options,
    projection: Projection,
}

impl CsvRows {
    pub(super) fn new(table: &Table, options: &Options, projection: &Projection) -> Option<Self> {
        let settled = table.settled()?;
        let column = |name: &Value| match name.as_str() {
            None => Column::Unnamed,
            Some(name) if projection.field(name).is_some() => Column::Wanted(name.into()),
            Some(_) => Column::Unwanted,
        };
        let columns = Vec::from_iter(settled.columns.iter().map(column));
        Some(CsvRows {
            dialect: settled.dialect(options.numbers),
            wanted: columns.iter().filter(|it| matches!(it, Column::Wanted(_))).count(),
            columns,
            table: table.clone(),
            options: options.clone(),
            projection: projection.clone(),
        })
    }

    /// Reads the record at the start of `text`, which is whole lines with their ends. Returns the
    /// bytes that it took and whether there was a row, or `None` if only the `CsvReader` can read
    /// it. Without a row, `into` is left with any value.
    pub fn read(&mut self, text: &str, into: &mut Value) -> Option<(usize, bool)> {
        match self.read_quickly(text, into) {
            Some(length) => Some((length, true)),
            None => self.read_in_full(text, into),
        }
    }

    #[inline]
    fn read_quickly(&self, text: &str, into: &mut Value) -> Option<usize> {
        let columns = self.columns.iter().map(|column| match column {
            Column::Wanted(name) => Column::Wanted(&**name),
            Column::Unwanted => Column::Unwanted,
            Column::Unnamed => Column::Unnamed,
        });
        self.dialect.read::<false>(text, columns, self.wanted, into)
    }

    #[cold]
    fn read_in_full(&self, text: &str, into: &mut Value) -> Option<(usize, bool)> {
        let (mut table, mut progress, mut length) = (self.table.clone(), Progress::default(), 0);
        for whole in text.split_inclusive('\n') {
            let line = whole.strip_suffix('\n')?;
            table.line(line.strip_suffix('\r').unwrap_or(line), &self.options, &mut progress);
            length += whole.len();
            if table.settled().is_some() || !progress.rows.is_empty() {
                break;
            }
        }
        match &progress.rows[..] {
            _ if length == 0 || table.settled() != self.table.settled() => None,
            [] => Some((length, false)),
            [Ok((row, _))] => {
                *into = self.projection.apply(&row.clone().into());
                Some((length, true))
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use flowcore::dice::Dice;
    use flowcore::{Object, Text};

    use super::*;

    const CELLS: [&str; 30] = [
        "x",
        "North",
        "Île-de-France",
        "a text that is not inline",
        "né",
        "",
        "",
        "7",
        "-12",
        "0",
        "1.50",
        "335.32",
        "2024-03-01",
        "\"a, b\"",
        "\"say \"\"hi\"\"\"",
        "\"\"",
        "\" 5\"",
        "\"5\"",
        "\"two\nlines\"",
        "\"a\r\n\r\r\nb\tc\td\"",
        " padded ",
        " \"q\" ",
        "5\" nail",
        "#",
        "!",
        "\u{a0}x\u{2003}",
        "\u{feff}y",
        "\u{2212}1.5",
        "1e3",
        "007",
    ];
    const DIRT: [&str; 18] = [
        "\"",
        ",",
        ";",
        "\t",
        "|",
        " ",
        "\r",
        "\n",
        "\u{feff}",
        "\u{a0}",
        "\u{b}",
        "\0",
        "1.234",
        "19,99",
        "\"19,99\"",
        "\"-1.234,5\"",
        "\u{2212}1.234",
        ",,",
    ];

    /// A row with its spellings and its size, which equality passes over.
    fn shown(row: &Object) -> String {
        let spellings = Vec::from_iter(row.iter().map(|(name, _)| row.spelling(name)));
        let row = Value::from(row.clone());
        format!("{row} {spellings:?} {}", row.heap_bytes())
    }

    fn outcomes(progress: Progress, projection: &Projection) -> Vec<String> {
        let show = |row: Result<(Object, u64), (flowcore::Failure, Value)>| match row {
            Ok((row, line)) => {
                format!("{line} {}", shown(projection.apply(&row.into()).as_object().unwrap()))
            }
            Err((cause, _)) => cause.to_string(),
        };
        progress.rows.into_iter().map(show).collect()
    }

    /// Reads a line as `csv/read_step` does.
    fn by_saved_state(table: &mut Table, line: &str, options: &Options, progress: &mut Progress) {
        let mut saved = std::mem::take(table).save();
        let row = Table::quick_step(&mut saved, line, options);
        let start = saved.as_array().unwrap()[1].as_u64().unwrap();
        *table = Table::restore(saved);
        match row {
            Some(row) => progress.rows.push(Ok((row, start))),
            None => table.line_in_full(line, options, progress),
        }
    }

    fn file(dice: &mut Dice) -> (String, Options) {
        let delimiter = *dice.pick(&[",", ",", ";", "\t", "|", " ", "."]);
        let names = *dice.pick(&[&["a", "b", "c"][..], &["a", "", "a long column name"], &["a"]]);
        let mut text = names.join(delimiter) + "\n";
        for _ in 0..12 {
            let row = Vec::from_iter(names.iter().map(|name| match name.is_empty() {
                true if dice.below(12) > 0 => "",
                _ => *dice.pick(&CELLS),
            }));
            let row = row.join(delimiter) + *dice.pick(&["", "", "", delimiter]);
            text += &if dice.below(5) == 0 { dice.damage(&row, &DIRT) } else { row };
            text += *dice.pick(&["\n", "\n", "\n", "\r\n", "\r\n", "\n\n"]);
        }
        let named = if " .".contains(delimiter) || dice.below(2) == 0 { delimiter } else { "" };
        let numbers = *dice.pick(&["", "auto", "auto", "1.234,5", "1,234.5", "none"]);
        let header = dice.pick(&[1.into(), 1.into(), Value::from("")]).clone();
        (text, Options::new(&[named.into(), numbers.into(), header]).unwrap())
    }

    #[test]
    fn white_space_of_every_script_is_padding() {
        let options = Options::new(&[",".into(), "".into(), 1.into()]).unwrap();
        let mut table = Table::default();
        table.line("a", &options, &mut Progress::default());
        for space in ('\u{e}'..='\u{ffff}').filter(|it| it.is_whitespace()) {
            let row =
                table.settled().unwrap().quick_row(&format!("{space}x{space}"), options.numbers);
            assert_eq!(row.unwrap().get("a"), Some(&"x".into()), "{space:?}");
        }
    }

    #[test]
    fn the_quick_pass_agrees_with_the_table_on_dirty_files() {
        let (mut dice, mut into, mut quick) = (Dice::new(2), Value::Null, 0);
        for _ in 0..1500 {
            let (text, options) = file(&mut dice);
            let name = *dice.pick(&["", "a", "c", "a long column name"]);
            let paths =
                [vec![Text::from("b")], name.split_terminator('.').map(Text::from).collect()];
            let projection = Projection::of(&paths);
            let by_lines = |read: fn(&mut Table, &str, &Options, &mut Progress)| {
                let (mut table, mut progress) = (Table::default(), Progress::default());
                text.lines().for_each(|line| read(&mut table, line, &options, &mut progress));
                table.finish(&options, &mut progress);
                outcomes(progress, &projection)
            };
            let expected = by_lines(Table::line_in_full);
            assert_eq!(by_lines(Table::line), expected, "{text:?}");
            assert_eq!(by_lines(by_saved_state), expected, "{text:?}");

            let (mut table, mut progress, mut rest) =
                (Table::default(), Progress::default(), &*text);
            while let Some(whole) = rest.split_inclusive('\n').next() {
                let mut rows = CsvRows::new(&table, &options, &projection);
                quick += rows.iter().filter_map(|it| it.read_quickly(rest, &mut into)).count();
                if let Some((length, has_row)) =
                    rows.as_mut().and_then(|it| it.read(rest, &mut into))
                {
                    let line = 1 + text[..text.len() - rest.len()].matches('\n').count() as u64;
                    if has_row {
                        let row = into.as_object().unwrap();
                        assert_eq!(shown(projection.apply(&into).as_object().unwrap()), shown(row));
                        progress.rows.push(Ok((
                            Object::with_spellings(row.spelled().map(|(name, value, spelling)| {
                                (name.clone(), value.clone(), spelling.cloned())
                            })),
                            line,
                        )));
                    }
                    table.skip_lines(rest[..length].matches('\n').count() as u64);
                    rest = &rest[length..];
                } else {
                    table.line_in_full(whole.lines().next().unwrap(), &options, &mut progress);
                    rest = &rest[whole.len()..];
                }
            }
            table.finish(&options, &mut progress);
            assert_eq!(outcomes(progress, &projection), expected, "{text:?}");
        }
        assert!(quick > 7000, "{quick}");
    }
}
