//! Does what the manual's walk-throughs say, and checks what they print.

use super::*;

/// A `console` block is commands and their output. Any other block whose first line is a comment
/// with a path is that file.
pub(super) fn follow(page: &str) -> TempDir {
    let home = folder(&[]);
    let programs = Path::new(env!("CARGO_BIN_EXE_flowc")).parent().unwrap().to_path_buf();
    let path = env::var_os("PATH").unwrap();
    let path = env::join_paths([programs].into_iter().chain(env::split_paths(&path))).unwrap();
    let mut commands = 0;
    for block in page.replace("\r\n", "\n").split("```").skip(1).step_by(2) {
        let (language, text) = block.split_once('\n').unwrap();
        if language != "console" {
            let name = text.lines().next().unwrap().trim_start_matches(['/', '#', ' ']);
            fs::create_dir_all(home.path().join(name).parent().unwrap()).unwrap();
            fs::write(home.path().join(name), text).unwrap();
            continue;
        }
        for step in format!("\n{}", text.trim_end()).split("\n$ ").skip(1) {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            let mut shell = at_home(&home, "sh");
            shell.args(["-ec", command]).env("PATH", &path);
            shell.env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("tutorial"));
            let printed = prints(&mut shell);
            if command.contains("cargo test") {
                assert!(printed.contains("1 passed"), "{printed}");
            } else {
                assert_eq!(printed.trim_end(), expected, "{command}");
            }
            commands += 1;
        }
    }
    assert!(commands >= 5);
    home
}

#[test]
fn the_page_finds_a_stuck_flow_and_a_race() {
    follow(include_str!("../../../docs/troubleshooting.md"));
}

#[test]
fn the_page_on_expressions_is_true() {
    follow(include_str!("../../../docs/expressions.md"));
}

#[test]
fn the_page_on_csv_is_true() {
    follow(include_str!("../../../docs/csv.md"));
}

#[test]
fn the_page_on_calls_is_true() {
    follow(include_str!("../../../docs/calls.md"));
}

#[test]
fn the_page_on_streams_is_true() {
    follow(include_str!("../../../docs/streams.md"));
}

#[test]
fn the_pages_on_files_programs_and_databases_are_true() {
    follow(include_str!("../../../docs/listing-files.md"));
    follow(include_str!("../../../docs/programs.md"));
    follow(include_str!("../../../docs/sqlite.md"));
}

#[test]
fn the_pages_on_reading_and_writing_are_true() {
    follow(include_str!("../../../docs/reading.md"));
    follow(include_str!("../../../docs/writing.md"));
}

#[test]
fn the_page_of_differences_is_true() {
    follow(include_str!("../../../docs/differences.md"));
}

#[test]
fn the_page_takes_an_author_to_a_shared_library() {
    let home = follow(include_str!("../../../docs/rust-functions.md"));
    assert_eq!(
        prints(
            flowc(&home, &["run", "-L", "shared", "text/example"])
                .stdin(fs::File::open(home.path().join("text/example/test.stdin")).unwrap())
        ),
        read(&home, "text/example/expected.stdout")
    );
}
