//! `sqlite/query` and `sqlite/insert`, checked with the `sqlite3` command.

use std::io::{Read, Write};
use std::process::Command;

use crate::support::{Flow, finish, lines, signal};

const INSERT: &str =
    "insert = sqlite/insert; input.database.always = 'db'; input.table.always = 't'";
const ENDLESS: &str = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c)";

fn sqlite3(flow: &Flow, sql: &str) -> String {
    let done = Command::new("sqlite3").arg(flow.path("db")).arg(sql).output().unwrap();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    String::from_utf8(done.stdout).unwrap()
}

fn inserting(settings: &str) -> Flow {
    Flow::new(&format!("strict\n{INSERT}; {settings}\nreadline/json -> insert/row"))
}

/// Runs each line of the input as a query on a table of two rows, and wires `rest` after it.
fn querying(settings: &str, rest: &str) -> Flow {
    let flow = Flow::new(&format!(
        "query = sqlite/query; input.database.always = 'db'; {settings}
         readline/string -> query/query
         {rest}"
    ));
    sqlite3(&flow, "CREATE TABLE t(n); INSERT INTO t VALUES (1), (2)");
    flow
}

fn printing(settings: &str) -> Flow {
    querying(settings, "query/row -> stdout")
}

#[test]
fn values_and_names_are_stored_as_they_are() {
    let flow = inserting("");
    let rows = r#"{"a":"007","b\"); --":1.5}
        {"b\"); --":true,"A":18446744073709551615}
        null
        {"select":[1,{"x":null}],"a":-7}
        {}"#;
    flow.run("--trace trace", rows).succeeded("");
    flow.run("--replay trace", "").succeeded("");
    assert_eq!(
        sqlite3(&flow, r#"SELECT quote(a), "b""); --", "select" FROM t"#),
        "'007'|1.5|\n'18446744073709551615'|1|\n-7||[1,{\"x\":null}]\nNULL||\n"
    );
    flow.run("", r#"{"typo":1}"#).failed("", &["no column named typo"]);
    flow.run("", r#"{"a":1,"A":2}"#).failed("", &["only in case"]);
}

#[test]
fn a_failed_run_inserts_nothing() {
    let flow = inserting("");
    flow.run("", "{\"n\":1}\noops").failed("", &["nothing was inserted into `db`"]);
    assert!(!flow.path("db").exists());
    flow.run("", "{\"n\":1}").succeeded("");
    flow.run("-k", "{\"n\":2}\noops\n{\"n\":3}").failed("", &["nothing was inserted"]);
    assert_eq!(sqlite3(&flow, "SELECT n FROM t"), "1\n");
}

#[test]
fn an_interrupted_or_killed_run_inserts_nothing() {
    let flow = Flow::new(&format!("{INSERT}\nreadline/json -> insert/row, stdout"));
    sqlite3(&flow, "CREATE TABLE t(n)");
    for (name, status) in [("INT", Some(130)), ("KILL", None)] {
        let mut child = flow.command("").spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        stdin.write_all(b"{\"n\":1}\n").unwrap();
        child.stdout.as_mut().unwrap().read_exact(&mut [0; 8]).unwrap();
        signal(&child, name);
        assert_eq!(finish(child, b"").status, status);
        assert_eq!(sqlite3(&flow, "SELECT count(*) FROM t"), "0\n");
    }
}

#[test]
fn exit_commits_only_with_status_0() {
    let flow = Flow::new(&format!(
        "{INSERT}\nexit = process/exit\nreadline/json -> insert/row\nreadline/json/n -> exit"
    ));
    assert_eq!(flow.run("", "{\"n\":3}").status, Some(3));
    flow.run("", "{\"n\":0}").succeeded("");
    assert_eq!(sqlite3(&flow, "SELECT n FROM t"), "0\n");
}

#[test]
fn a_bad_row_can_be_skipped_unless_it_ends_the_transaction() {
    let rows = lines([1, 1, 2].map(|n| format!("{{\"n\":{n}}}")));
    for (conflict, status, kept) in [("ABORT", 0, "1\n2\n"), ("ROLLBACK", 1, "")] {
        let flow = inserting("on_error = 'skip'");
        sqlite3(&flow, &format!("CREATE TABLE t(n UNIQUE ON CONFLICT {conflict})"));
        assert_eq!(flow.run("", &rows).status, Some(status));
        assert_eq!(sqlite3(&flow, "SELECT n FROM t"), kept);
    }
}

#[test]
fn rows_are_streamed_and_replayed() {
    let flow = printing("");
    let many = format!("{ENDLESS} SELECT n FROM c LIMIT 3000\nSELECT n FROM t WHERE 0\n");
    flow.prints(&many, &lines((1..=3000).map(|n| format!("{{\"n\":{n}}}"))));
    let row = "{\"a\":null,\"b\":1.5,\"c\":\"é\",\"d\":[0,255]}\n".repeat(2);
    flow.run("--trace trace", "SELECT NULL a, 1.5 b, 'é' c, x'00ff' d FROM t").succeeded(&row);
    std::fs::remove_file(flow.path("db")).unwrap();
    flow.run("--replay trace", "").succeeded(&row);
    flow.run("", "SELECT 1").failed("", &["cannot query `db`", "No such file"]);
}

#[test]
fn an_endless_query_ends_when_it_is_not_wanted_or_times_out() {
    let flow = querying(
        "",
        "take = control/take; input.count.once = 2\nquery/row/n -> take/value\ntake -> stdout",
    );
    flow.run("", format!("{ENDLESS} SELECT n FROM c")).succeeded("1\n2\n");
    flow.run("", format!("{ENDLESS} SELECT n FROM c WHERE n < 3")).succeeded("1\n2\n");
    printing("timeout = '100ms'")
        .run("", format!("{ENDLESS} SELECT max(n) FROM c"))
        .failed("", &["timeout of 100ms"]);
}

#[test]
fn parameters_are_bound_and_none_may_be_missing() {
    let listed = printing("input.params.always = [\"' --\", 2]");
    listed.run("", "SELECT ? a, n FROM t WHERE n = ?").succeeded("{\"a\":\"' --\",\"n\":2}\n");
    listed.run("", "SELECT ?, ?, ? c").failed("", &["two columns"]);
    listed.run("", "SELECT ? + ? + ?").failed("", &["has 2 values, and the query takes 3"]);
    printing("input.params.always = { a = 1 }").run("", "SELECT :a, :b").failed("", &["`:b`"]);
}

#[test]
fn a_query_only_reads_and_only_its_own_file() {
    let flow = printing("");
    for (sql, cause) in [
        ("ATTACH 'other' AS other", "only read"),
        ("VACUUM INTO 'other'", "only read"),
        ("DELETE FROM t RETURNING n", "only read"),
        ("PRAGMA temp_store_directory = '.'", "only read"),
        ("SELECT load_extension('other')", "cannot query"),
        ("SELECT 1; SELECT 2", "more than one statement"),
        ("SELECT \"m\" FROM t", "no such column"),
        ("SELECT 1e999 big", "in row 1 from `db`, `big` is infinite"),
    ] {
        flow.run("", sql).failed("", &[cause]);
    }
    assert!(!flow.path("other").exists());

    let (reader, writer) = (printing(""), inserting(""));
    std::fs::remove_file(reader.path("db")).unwrap();
    for (other, line, flag) in
        [(reader, "SELECT 1", "--allow-read"), (writer, "{}", "--allow-write")]
    {
        std::os::unix::fs::symlink(flow.path("db"), other.path("db")).unwrap();
        other.run("", line).failed("", &[flag]);
    }
    assert_eq!(sqlite3(&flow, "SELECT n FROM t"), "1\n2\n");
}

#[test]
fn a_table_can_be_read_and_added_to_in_one_run() {
    let flow = querying("", &format!("{INSERT}\nquery/row -> insert/row"));
    let rows =
        format!("{ENDLESS} SELECT t.n FROM (SELECT n FROM c LIMIT 5000), t\nSELECT n FROM t");
    flow.run("", rows).succeeded("");
    assert_eq!(sqlite3(&flow, "SELECT count(*), sum(n) FROM t"), "10004|15006\n");
}
