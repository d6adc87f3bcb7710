//! Loading a million rows of CSV into SQLite, beside the `sqlite3` command.

use crate::race::Race;
use crate::race::Target::AtMost;
use crate::stage::Stage;

/// Runs a loader on a new database in the folder `$0`. The last row is printed so that the
/// contenders can be compared, and finding it takes no time to speak of.
const LOAD: &str = r#"cd "$0" && rm -f orders.db && "$@" &&
    sqlite3 orders.db 'SELECT rowid, * FROM orders ORDER BY rowid DESC LIMIT 1'"#;

pub fn insert(stage: &mut Stage) -> Vec<Race> {
    let row = |id: usize| {
        let city = ["Lagos", "Lima", "Oslo", "Pune", "Zürich"][id % 5];
        format!("{id},customer-{},{city},{},{}.25", id % 1000, 1 + id % 7, id % 90)
    };
    let header = "id,customer,city,quantity,price".to_string();
    let orders = stage.input("orders", [header].into_iter().chain((1..=1_000_000).map(row)));
    let shell = ["sh", "-c", LOAD, stage.scratch.to_str().unwrap()].map(String::from);
    let import = ["sqlite3", "orders.db", ".import --csv /dev/stdin orders"].map(String::from);
    let flowr = stage.flowr("-t 2 @insert");
    let race = Race::new("insert, 1M rows")
        .job(&orders)
        .add("sqlite3", [&shell[..], &import].concat())
        .add("flowr", [&shell[..], &flowr].concat())
        .ratio("flowr", "sqlite3", AtMost(2.0));
    vec![race]
}
