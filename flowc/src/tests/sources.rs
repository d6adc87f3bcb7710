//! Finding sources.

use flowcore::signature::Class;

use super::*;

fn hello() -> Flow {
    Flow::new("hello").process("print", STDOUT).once("default", "1")
}

fn including(source: &str) -> Flow {
    Flow::new("root").process("sub", source)
}

/// The file that the flow's one function is written in.
#[track_caller]
fn found(files: Memory) -> String {
    let options =
        Options { library_dirs: vec!["/none".into(), "/libs".into()], ..Options::default() };
    let (output, said) = files.build(".", &options);
    output.expect(&said).manifest.functions[0].position.replace(":4:10", "")
}

#[test]
fn candidates_are_tried_in_order() {
    let mut files = root(including("parts/a"));
    for name in ["parts/a/a.toml", "parts/a/root.toml", "parts/a.toml", "parts/a"] {
        files = files.file(name, hello());
        assert_eq!(found(files.clone()), name);
    }
}

#[test]
fn a_cargo_manifest_is_never_taken_for_a_definition() {
    let cargo = "[package]\nname = 'f'";
    for folder in ["", "http://host.test/"] {
        let files = root(including(&format!("{folder}function")))
            .file(&format!("{folder}function.toml"), cargo)
            .file(&format!("{folder}function/root.toml"), hello());
        assert_eq!(found(files), format!("{folder}function/root.toml"));
    }
    assert_eq!(found(root(including("function")).file("function.toml", hello())), "function.toml");
    root(including("Cargo.toml")).file("Cargo.toml", cargo).is_refused_for("is a Cargo manifest");
}

#[test]
fn remote_rust_is_never_built() {
    let function = |source| format!("function = 'f'\nsource = '{source}'\n[[input]]\n[[output]]");
    for (file, source) in [("http://host.test/f.toml", "f.rs"), ("f.toml", "http://host.test/f.rs")]
    {
        let files =
            root(including(file)).file(file, function(source)).file("http://host.test/f.rs", "");
        assert!(files.refusal().contains("remote Rust source is never built"));
    }
}

#[test]
fn no_position_is_an_absolute_path() {
    for (source, file, name) in [
        ("../beside/a", "/beside/a.toml", "../beside/a.toml"),
        ("/flow/parts/a", "parts/a.toml", "parts/a.toml"),
        ("/far/away/a", "/far/away/a.toml", "a.toml"),
        ("file:///far/a%20b.toml", "/far/a b.toml", "a b.toml"),
        ("lib://mine/text/a", "/libs/mine/text/a/a.toml", "lib://mine/text/a/a.toml"),
        (
            "https://me:secret@host.test/a?key",
            "https://me:secret@host.test/a.toml?key",
            "https://host.test/a.toml",
        ),
    ] {
        assert_eq!(found(root(including(source)).file(file, hello())), name);
    }
}

#[test]
fn a_reference_is_relative_to_the_file_that_holds_it() {
    for (source, folder, name) in [
        ("x/y/a", "x", "x/b.toml"),
        ("lib://mine/y/a", "/libs/mine", "lib://mine/b.toml"),
        ("http://host.test/y/a", "http://host.test", "http://host.test/b.toml"),
    ] {
        let files = root(including(source)).file(&format!("{folder}/y/a.toml"), including("../b"));
        assert_eq!(found(files.file(&format!("{folder}/b.toml"), hello())), name);
    }
}

#[test]
fn a_remote_file_cannot_reach_a_local_one() {
    let remote = |source| {
        let files = root(including("http://host.test/a.toml")).file("/flow/b.toml", hello());
        files.file("http://host.test/a.toml", including(source))
    };
    remote("file:///flow/b.toml").is_refused_for("a remote file may not refer to a local one");
    remote("FILE:/flow/b.toml").is_refused_for("a remote file may not refer to a local one");
    remote("/flow/b.toml").is_refused_for("cannot find `http://host.test/flow/b.toml`");
    remote("lib://x/../../flow/b").is_refused_for("is not inside a library");
}

#[test]
fn missing_sources() {
    let sources =
        ["helo", "parts/helo.toml", "parts", "add", "lib://flowstdlb/math/add", "lib://other/a"];
    let sources =
        sources.into_iter().chain(["lib://flowstdlib/stdout", "contxt://stdio/stdout", "root"]);
    let flow = sources
        .enumerate()
        .fold(Flow::new("root"), |flow, (n, source)| flow.process(&n.to_string(), source));
    insta::assert_snapshot!(
        root(flow).file("hello.toml", hello()).file("parts/hello.toml", hello()).refusal()
    );
}

#[test]
fn the_librarys_inner_parts_are_hidden() {
    let mut signatures = flowstdlib::FUNCTIONS.iter().map(|native| &native.signature);
    let inner = signatures.find(|signature| signature.class == Class::Internal).unwrap();
    let said = root(including(&format!("lib://flowstdlib/{}", inner.path))).refusal();
    assert!(said.contains("there is no built-in"), "{said}");
    assert!(!said.contains(&format!("mean `lib://flowstdlib/{}`", inner.path)), "{said}");
}

#[test]
fn the_manifest_never_replaces_a_definition() {
    let hello = r#"{"flow": "a", "process": [{"source": "context://stdio/stdout", "input": {"default": {"once": 1}}}]}"#;
    root(including("manifest")).file("manifest.json", hello).is_refused_for("would replace");
}
