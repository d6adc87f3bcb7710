//! `flowc test`, and the samples through it.

use super::*;

const ARGS: &str = "flow = 'args'\n[[process]]\nsource = 'context://args/get'\n[[process]]\n\
                    source = 'context://stdio/stdout'\n[[connection]]\nfrom = 'get/string/1'\nto = 'stdout'\n";
const WRITER: &str = "flow = 'writer'\n[[process]]\nsource = 'context://file/write_lines'\n\
                      input = { filename.once = 'out.txt', value.once = 'new' }\n";

fn test(home: &TempDir, args: &[&str], status: i32) -> String {
    answers(flowc(home, &["test"]).args(args), status)
}

#[test]
fn the_samples_pass_under_any_schedule_and_as_wasm() {
    let home = folder(&[]);
    let made = Command::new("make").arg("-sC").arg(project("samples/checksum")).status().unwrap();
    assert!(made.success(), "`make setup` installs clang");
    let samples = project("samples");
    let count =
        fs::read_dir(&samples).unwrap().filter(|it| it.as_ref().unwrap().path().is_dir()).count();
    for options in [&["--shuffle=3", "--seed=1"][..], &["--wasm"]] {
        let printed =
            answers(flowc(&home, &["test", "--timeout=5min"]).args(options).arg(&samples), 0);
        assert!(printed.ends_with(&format!("\n{count} passed, 0 failed\n")), "{printed}");
    }
}

#[test]
fn every_kind_of_expectation_can_pass_and_nothing_is_left_behind() {
    let home = folder(&[
        ("same.toml", FUNCTION),
        ("same.wat", MODULE),
        ("above/root.toml", &calling("../same")),
        ("above/expected_unordered.stdout", "1\n1"),
        ("args/root.toml", ARGS),
        ("args/test.args", "'a b' c\r\n"),
        ("args/expected.stdout", "a b\n"),
        ("refused/root.toml", "flow = 'empty'"),
        ("refused/expected.status", "refused\n"),
        ("refused/expected.message", "no effect\n"),
        ("untested/root.toml", HELLO),
        ("writer/root.toml", WRITER),
        ("writer/expected.files/out.txt", "new\n"),
    ]);
    let before = files_below(home.path());
    assert!(test(&home, &["--shuffle=2", ".", "args"], 0).ends_with("\n4 passed, 0 failed\n"));
    assert_eq!(files_below(home.path()), before);
}

#[test]
fn every_kind_of_expectation_can_fail() {
    for (name, text, told) in [
        ("expected.stdout", "2\n", "  -2\n  +1\n"),
        ("expected.stdout", "1\r\n", "  -1\\r\n  +1\n"),
        ("expected_unordered.stdout", "1\n1\n", "  -1\n"),
        ("expected.status", "3", "the exit status is 0, not 3"),
        ("expected.status", "refused", "was not refused"),
        ("expected.status", "three", "must hold a number"),
        ("expected.message", "oops", "lacks `oops`"),
        ("expected.files/stale", "", "`stale` was not written"),
        ("test.args", "'open", "ends inside a quote"),
        ("root.toml", "flow = 'empty'", "no effect"),
    ] {
        let home = folder(&[
            ("root.toml", HELLO),
            ("expected.stdout", "1\n"),
            ("stale", ""),
            (name, text),
        ]);
        let printed = test(&home, &[], 1);
        assert!(printed.contains(told) && printed.ends_with("\n0 passed, 1 failed\n"), "{printed}");
    }
    assert!(ends(&mut flowc(&folder(&[("root.toml", HELLO)]), &["test"]), 1).contains("no test"));
}

#[test]
fn bless_rewrites_what_differs() {
    let home = folder(&[
        ("root.toml", WRITER),
        ("expected.stdout", "old\n"),
        ("expected.status", "1"),
        ("expected.files/out.txt", "old\n"),
    ]);
    assert_eq!(test(&home, &["--bless"], 0), "blessed .\n1 passed, 0 failed\n");
    assert_eq!(names(&home, "."), ["expected.files", "expected.stdout", "root.toml"]);
    assert_eq!(read(&home, "expected.files/out.txt"), "new\n");
    assert_eq!(test(&home, &[], 0), "ok .\n1 passed, 0 failed\n");
}

#[test]
fn a_run_that_does_not_end_fails_and_is_not_blessed() {
    let home =
        folder(&[("root.toml", &format!("{HELLO}delay = '1h'")), ("expected.stdout", "1\n")]);
    assert!(test(&home, &["--timeout=100ms", "--bless"], 1).contains("did not end within 100ms"));
    assert_eq!(read(&home, "expected.stdout"), "1\n");
}

#[test]
fn the_command_for_a_race_repeats_it() {
    let racing = format!(
        "{ARGS}[[process]]\nexpr = 'n'\ninput.n.once = 1\n[[connection]]\nfrom = 'expr'\nto = 'stdout'"
    );
    let home = folder(&[
        ("it's/root.toml", &racing),
        ("it's/test.args", "'$a b'"),
        ("it's/expected.stdout", ""),
    ]);
    let printed = test(&home, &["--bless", "--shuffle=30", "--seed=1"], 1);
    assert!(printed.contains("the order first differs at `stdout`"), "{printed}");
    let command = printed.lines().find_map(|line| line.strip_prefix("  to repeat it: ")).unwrap();
    let programs = Path::new(env!("CARGO_BIN_EXE_flowc")).parent().unwrap();
    let again = prints(at_home(&home, "/bin/sh").args(["-c", command]).env("PATH", programs));
    assert!(again.lines().rev().eq(read(&home, "it's/expected.stdout").lines()), "{again}");
    assert!(again.contains("$a b"));
}

#[test]
fn permissions_are_passed_on() {
    let flow = ARGS
        .replace("args/get'", "env/get'\ninput.name.once = 'WORD'")
        .replace("string/1", "value");
    let home = folder(&[("root.toml", &flow), ("expected.stdout", "hi\n")]);
    answers(flowc(&home, &["test"]).env("WORD", "hi"), 1);
    answers(flowc(&home, &["test", "--allow-env=WORD"]).env("WORD", "hi"), 0);
}
