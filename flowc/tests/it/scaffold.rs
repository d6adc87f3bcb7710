//! `flowc new`. The tutorial's test builds the function and the library.

use super::*;

#[test]
fn a_new_flow_passes_its_test() {
    let files = folder(&[]);
    ends(&mut flowc(&files, &["new", "flow", "my-flow"]), 0);
    let input = fs::File::open(files.path().join("my-flow/test.stdin")).unwrap();
    let printed = prints(flowc(&files, &["run", "my-flow"]).stdin(input));
    assert_eq!(printed, read(&files, "my-flow/expected.stdout"));
    let larger = prints(&mut flowc(&files, &["run", "my-flow", "--min=10", "my-flow/test.stdin"]));
    assert_eq!(larger, "region,sales\nsouth,50\nnorth,20\n");
}

#[test]
fn a_new_function_has_a_rust_name_and_no_path_of_this_machine() {
    let files = folder(&[]);
    ends(&mut flowc(&files, &["new", "function", "My-fn"]), 0);
    assert!(read(&files, "My-fn/src/lib.rs").contains("flowkit::export!(my_fn);"));
    assert!(read(&files, "My-fn/Cargo.toml").contains("path = \".flowkit\""));
    assert!(!read(&files, "My-fn/.flowkit/Cargo.toml").contains("workspace"));
}

#[test]
fn nothing_is_overwritten_and_bad_names_are_refused() {
    let files = folder(&[("taken/root.toml", "mine"), ("rival.toml", "mine")]);
    for (kind, name, words) in [
        ("flow", "taken", "`taken` already exists"),
        ("flow", "rival", "`rival.toml` already exists"),
        ("flow", "../up", "starts with a letter"),
        ("flow", "", "starts with a letter"),
        ("lib", "a\"b", "only letters"),
        ("lib", &"a".repeat(65), "at most 64"),
        ("lib", "flowstdlib", "built-in"),
        ("function", "match", "keyword"),
        ("function", "Self", "keyword"),
        ("function", "root", "has that name"),
    ] {
        let said = ends(&mut flowc(&files, &["new", kind, name]), 1);
        assert!(said.contains(words), "{said}");
    }
    assert_eq!(names(&files, "."), ["rival.toml", "taken"]);
    assert_eq!(read(&files, "taken/root.toml"), "mine");
}
