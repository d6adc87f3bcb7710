//! Imports run one way between the top-level modules of every crate of the workspace.

mod graph;
mod source;

use std::path::Path;

use graph::Graph;

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn graph_of(member: &str) -> Graph {
    let roots = ["src/lib.rs", "src/main.rs"].map(|file| workspace().join(member).join(file));
    let root = roots.iter().find(|file| file.exists());
    Graph::of(root.unwrap_or_else(|| panic!("{member} has no root file")))
}

#[test]
fn no_crate_has_a_cycle() {
    let manifest = std::fs::read_to_string(workspace().join("Cargo.toml")).unwrap();
    let list = manifest.split_once("members = [").unwrap().1.split_once(']').unwrap().0;
    let members = Vec::from_iter(list.split('"').skip(1).step_by(2));
    assert!(members.contains(&"flowr") && graph_of("flowr").imports("driver", "scheduler"));
    let cycles = members
        .iter()
        .filter_map(|member| Some(format!("{member}: {}", graph_of(member).cycle()?)));
    assert_eq!(Vec::from_iter(cycles), [""; 0]);
}

/// Finds the cycle in a crate whose module `a` imports `b`, given the rest of its root and the text
/// of `b/inner.rs`.
fn cycle_with(root: &str, inner: &str) -> Option<String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("b")).unwrap();
    for (file, text) in [
        ("lib.rs", &*format!("mod a; pub mod b; {root}")),
        ("a.rs", "use crate::b::B; pub struct A;"),
        ("b/mod.rs", "pub(crate) mod inner; pub struct B;"),
        ("b/inner.rs", inner),
    ] {
        std::fs::write(folder.path().join(file), text).unwrap();
    }
    Graph::of(&folder.path().join("lib.rs")).cycle()
}

#[test]
fn a_cycle_is_found_however_it_is_written() {
    for (root, inner) in [
        ("", "use crate::a::A;"),
        ("", "use crate::{b::B, a::{self, A}};"),
        ("", "use super::super::a;"),
        ("", "mod deeper { use super::super::super::a::*; }"),
        ("", "fn f() { dbg!(crate::a::A); }"),
        ("", "fn f(_: crate::a::A) {}"),
        ("", "#[cfg(test)] use std::{fs, io}; use crate::a::A;"),
        ("pub use a::A;", "use crate::A;"),
        ("use crate::a::{A as Other};", "use crate::Other;"),
    ] {
        assert_eq!(cycle_with(root, inner).as_deref(), Some("a -> b -> a"), "{root} {inner}");
    }
}

#[test]
fn a_cycle_is_found_through_longer_ways() {
    for (root, inner, cycle) in [
        ("mod c { use super::a; }", "use crate::c;", "a -> b -> c -> a"),
        ("const fn f() { a::A; }", "use crate::f;", "a -> b -> crate::f -> a"),
        (
            "use a::A; struct S; impl S { fn f(_: A) {} }",
            "use crate::S;",
            "a -> b -> crate::S -> a",
        ),
    ] {
        assert_eq!(cycle_with(root, inner).as_deref(), Some(cycle), "{root} {inner}");
    }
}

#[test]
fn tests_comments_and_other_names_are_not_imports() {
    for (root, inner) in [
        ("", "#[cfg(test)] mod tests { use crate::a::A; }"),
        ("", "/// See [`crate::a::A`].\nconst TEXT: &str = \"crate::a::A\";"),
        ("", "use super::a; use crate::b::B; use other::a::A;"),
        ("struct S; fn f() { a::A; }", "use crate::S;"),
        ("const C: u8 = f!(); fn f() -> u8 { C }", ""),
        ("fn f(a: u8) {}", "use crate::f;"),
    ] {
        assert_eq!(cycle_with(root, inner), None, "{root} {inner}");
    }
}

#[test]
#[should_panic(expected = "a glob of the root")]
fn a_glob_that_could_hide_a_cycle_is_refused() {
    cycle_with("", "use crate::*;");
}
