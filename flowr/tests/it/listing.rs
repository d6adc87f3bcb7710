//! `file/list`.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::time::{Duration, UNIX_EPOCH};

use crate::support::Flow;

fn listing(settings: &str) -> Flow {
    let flow = Flow::new(&format!(
        "list = file/list; {settings}\nreadline/string -> list/pattern\nlist/file/path -> stdout"
    ));
    let names = ["d/b.csv", "d/a.csv", "d/.c.csv", "d/a/z.csv", "d/a/[1].txt", "d/.git/y.csv"];
    names.iter().fold(flow, |flow, name| flow.file(name, "abc"))
}

#[test]
fn matches_come_once_each_and_sorted() {
    let flow = listing("");
    symlink("..", flow.path("d/a/up")).unwrap();
    symlink("gone", flow.path("d/broken.csv")).unwrap();
    flow.prints("d/*\nd/*.none\n**/**/*.csv\n", "d/a.csv\nd/b.csv\nd/a.csv\nd/a/z.csv\nd/b.csv\n");
    flow.prints("d/.*\n./d/b.csv\n*/*/z.csv\n", "d/.c.csv\n./d/b.csv\nd/a/z.csv\n");
    flow.prints("d/a/\\[1].*\nd/a/**\n", "d/a/[1].txt\nd/a/[1].txt\nd/a/z.csv\n");
}

#[test]
fn a_match_has_its_size_and_time_and_is_replayed() {
    let flow = Flow::new("list = file/list; input.pattern.once = '*.txt'\nlist/file -> stdout");
    let flow = flow.file("a.txt", "abc");
    let time = UNIX_EPOCH - Duration::from_millis(500);
    File::open(flow.path("a.txt")).unwrap().set_modified(time).unwrap();
    let expected = "{\"path\":\"a.txt\",\"size\":3,\"modified\":\"1969-12-31T23:59:59.500Z\"}\n";
    flow.run("--trace trace", "").succeeded(expected);
    fs::remove_file(flow.path("a.txt")).unwrap();
    flow.run("--replay trace", "").succeeded(expected);
}

#[test]
fn a_pattern_that_cannot_be_meant_fails() {
    let flow = listing("");
    flow.run("", "typo/*").failed("", &["`typo`", "No such file"]);
    flow.run("", "d/typo.csv").failed("", &["`d/typo.csv`", "No such file"]);
    flow.run("", "d").failed("", &["`d/*` lists a folder"]);
    flow.run("", "d/[a").failed("", &["`d/[a` is not a glob"]);
}

#[test]
fn only_open_folders_are_searched() {
    let (flow, other) = (listing("on_error = 'skip'"), Flow::empty().file("x.csv", ""));
    let folder = other.path("").display().to_string();
    symlink(&folder, flow.path("d/_out")).unwrap();
    symlink(other.path("x.csv"), flow.path("d/_x.csv")).unwrap();
    let patterns = format!("{folder}*\nd/*/*.csv\nd/?x.csv\n");
    let closed = flow.run("", &patterns);
    assert_eq!(closed.stdout, "d/a/z.csv\n");
    closed.said(&["--allow-read", "skipped 3 failed jobs"]);
    flow.run(&format!("--allow-read {folder}"), &patterns)
        .succeeded(&format!("{folder}x.csv\nd/_out/x.csv\nd/a/z.csv\nd/_x.csv\n"));
}
