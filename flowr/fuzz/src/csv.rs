//! A file reads the same whole and line by line, and rows that are written read back the same.

use flowcore::{Failure, Notes, Object, Outputs, SlotMap, Value};

const DELIMITERS: [&str; 4] = [",", ";", "\t", "|"];

/// The first byte chooses the property and the settings.
pub fn check(bytes: &[u8]) {
    let [settings, bytes @ ..] = bytes else { return };
    let Ok(text) = str::from_utf8(bytes) else { return };
    let choice = |shift: u8| usize::from(settings >> shift & 3);
    if settings & 1 == 0 {
        let header = ["".into(), "none".into(), 2.into(), Value::from_iter(["a", "b"])];
        let numbers = ["", "auto", "1.234,5", "none"][choice(1)];
        let delimiter = ["", "", ",", "\t"][choice(3)];
        check_reading(text, [delimiter.into(), numbers.into(), header[choice(5)].clone()]);
    } else {
        check_writing(text, DELIMITERS[choice(1)], choice(3) + 1);
    }
}

fn run(path: &str, inputs: &mut [Value]) -> Result<[Option<Value>; 3], Failure> {
    let (mut row, mut notes) = ([None, None, None], Notes::default());
    let run = flowstdlib::function(path).unwrap().run;
    run(inputs, &mut Outputs::new(&mut row, &SlotMap::identity(), &mut notes))?;
    Ok(row)
}

fn parse(text: &str, [delimiter, numbers, header]: [Value; 3]) -> Result<Value, Failure> {
    let [rows, ..] = run("csv/parse", &mut [text.into(), delimiter, numbers, header])?;
    Ok(rows.unwrap())
}

fn check_reading(text: &str, settings: [Value; 3]) {
    let end = if text.contains('\n') { '\n' } else { '\r' };
    let lines = text.split_terminator(end).map(|it| it.strip_suffix('\r').unwrap_or(it).into());
    let (mut state, mut outcomes) = (Value::from(Vec::new()), Vec::new());
    for line in lines.chain([Value::Null]) {
        let [delimiter, numbers, header] = settings.clone();
        let [partial, unfinished, outcome] =
            run("csv/read_step", &mut [line, state, delimiter, numbers, header]).unwrap();
        state = partial.unwrap();
        for given in [unfinished, outcome].into_iter().flatten() {
            match given {
                Value::Null => {}
                Value::Array(several) => outcomes.extend(several.iter().cloned()),
                one => outcomes.push(one),
            }
        }
    }
    let row = |outcome| run("csv/read_check", &mut [outcome]).map(|[row, ..]| row.unwrap());
    let by_line: Result<Value, Failure> = outcomes.into_iter().map(row).collect();
    assert_eq!(shown(by_line), shown(parse(text, settings)));
}

/// Writes the table whose cells `text` holds, with a NUL after each, and reads it again.
fn check_writing(text: &str, delimiter: &str, width: usize) {
    let cells = Vec::from_iter(text.split('\0'));
    let mut records = cells.chunks_exact(width);
    let Some(names) = records.next() else { return };
    let row = |cells: &[&str]| {
        Object::from_iter(names.iter().zip(cells).map(|(name, cell)| (*name, (*cell).into())))
    };
    let rows = Vec::from_iter(records.map(row));
    // The reader drops a column that has no name, and reads CRLF in a cell as LF.
    if rows.is_empty() || rows[0].len() < width || names.contains(&"") || text.contains("\r\n") {
        return;
    }
    // In a tab-separated file, the lines of such a cell can pass for rows with stray quotes.
    if delimiter == "\t" && cells.iter().any(|cell| cell.contains('\t') && cell.contains('\n')) {
        return;
    }
    let (mut columns, mut file) = (Value::from(Object::default()), String::new());
    for row in &rows {
        let mut inputs = [row.clone().into(), columns, delimiter.into(), true.into()];
        let [partial, header, line] = run("csv/write_step", &mut inputs).unwrap();
        columns = partial.unwrap();
        for line in [header, line].iter().flatten() {
            file.extend([line.as_array().unwrap()[0].as_str().unwrap(), "\n"]);
        }
    }
    // A first line such as `sep=;` names the delimiter.
    if file.trim_start_matches('"').to_ascii_lowercase().starts_with("sep=") {
        return;
    }
    let read = parse(&file, [delimiter.into(), "none".into(), 1.into()]);
    assert_eq!(shown(read), Value::from_iter(rows).to_string(), "from {file:?}");
}

fn shown(rows: Result<Value, Failure>) -> String {
    rows.map_or_else(|cause| format!("fails: {cause}"), |rows| rows.to_string())
}
