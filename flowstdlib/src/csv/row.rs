//! Gives the cells of a record their names and their types.

use std::collections::BTreeSet;

use flowcore::{Array, Object, Text, Value};

use super::cells;
use super::numbers::{self, Style};

pub(super) fn texts(names: &Array) -> Vec<Text> {
    names.iter().filter_map(Value::to_key).collect()
}

/// The columns of a header. One that has no name is null until a row has a value in it.
pub(super) fn columns(names: &[Text]) -> Result<Array, String> {
    let mut seen = BTreeSet::new();
    if let Some(name) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
        return Err(format!(
            "the header has the column `{name:.60}` twice; rename one, or set `header`"
        ));
    }
    let column = |name: &Text| if name.is_empty() { Value::Null } else { name.clone().into() };
    Ok(names.iter().map(column).collect())
}

pub(super) fn numbered(index: usize) -> Text {
    format!("column{}", index + 1).into()
}

/// The name for a column that has none, and turns out to be no spacer.
fn name_for(index: usize, columns: &Array) -> Text {
    let is_taken = |name: &str| columns.iter().any(|column| column.as_str() == Some(name));
    let mut name = if is_taken("") { numbered(index) } else { Text::default() };
    while is_taken(&name) {
        name.push_str("_");
    }
    name
}

pub(super) fn check_length(columns: &Array, cells: &[Text]) -> Result<(), String> {
    if cells::fit(cells, columns.len()) {
        return Ok(());
    }
    let hint = match columns.len() {
        1 => "; set `header` if that is a title, or set `delimiter`",
        2 if cells.len() > 2 => "; set `header` if that is not the header",
        _ => "",
    };
    let names = Value::from_iter(columns.iter().map(|name| name.as_str().unwrap_or_default()));
    Err(format!(
        "the row has {} cell{}, but the header {} has {}{hint}",
        cells.len(),
        if cells.len() == 1 { "" } else { "s" },
        names.shortened(80),
        columns.len()
    ))
}

/// Refuses a cell such as `1.234`, for a file that may mark thousands with a point.
pub(super) fn check_points(cells: &[Text]) -> Result<(), String> {
    match cells.iter().find(|cell| numbers::is_ambiguous(cell.trim_start_matches('\u{2212}'))) {
        None => Ok(()),
        Some(cell) => Err(format!(
            r#"the point in {cell} could mark decimals or thousands; set `numbers` to "1,234.5" or "1.234,5""#
        )),
    }
}

/// Builds the row of cells that fit `columns`.
pub(super) fn build(columns: &mut Array, cells: Vec<Text>, style: Style) -> Object {
    for index in 0..columns.len() {
        if columns[index].is_null() && !cells[index].is_empty() {
            columns.set(index, name_for(index, columns).into());
        }
    }
    Object::with_spellings(columns.iter().zip(cells).filter_map(|(name, cell)| {
        let Value::String(name) = name else { return None };
        let (value, spelling) = style.read(cell);
        Some((name.clone(), value, spelling))
    }))
}
