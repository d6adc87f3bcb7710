//! Compiling libraries, and using them.

use flowcore::manifest::{Implementation, Wasm};

use super::*;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/library-format-1");

/// A flow with one input and one output, around the process `source`.
fn around(source: &str) -> String {
    format!(
        "flow = 'same'\ndocs = 'pass.md'\n[[input]]\nname = 'in'\n[[output]]\nname = 'out'\n\
         [[process]]\nalias = 'inner'\nsource = '{source}'\n\
         [[connection]]\nfrom = 'input/in'\nto = 'inner'\n\
         [[connection]]\nfrom = 'inner'\nto = 'output/out'\n"
    )
}

/// The sources of the library `mine`, and a flow `user` that calls it.
pub(super) fn project(more: &[(&str, &str)]) -> TempDir {
    let (by_name, by_path) = (around("lib://mine/parts/pass"), around("../math/same"));
    let (function, user) =
        (FUNCTION.replace("same.wat", "../../../vendor/same.wat"), calling("lib://mine/outer"));
    let files = [
        ("sources/lib.toml", "name = 'mine'\nversion = '1.2.3'\ndescription = ''\nauthors = ['A']"),
        ("sources/README.md", "About it all"),
        ("sources/src/outer.toml", &by_name),
        ("sources/src/parts/pass.toml", &by_path),
        ("sources/src/parts/pass.md", "Passes a walrus on."),
        ("sources/src/parts/data.json", "[1]"),
        ("sources/src/math/same/same.toml", &function),
        ("sources/src/math/same/function.toml", "[package]"),
        ("sources/vendor/same.wat", MODULE),
        ("user/root.toml", &user),
    ];
    folder(&[&files, more].concat())
}

fn wasm(files: &TempDir) -> Wasm {
    match manifest(files, "user/manifest.json").functions.remove(1).implementation {
        Implementation::Wasm(wasm) => wasm,
        other => panic!("{other:?} is not WASM"),
    }
}

#[test]
fn a_compiled_library_needs_nothing_else() {
    let files = project(&[]);
    ends(&mut flowc(&files, &["sources", "-o", "libs/mine"]), 0);
    ends(&mut flowc(&files, &["sources/lib.toml"]), 0);
    insta::assert_snapshot!(read(&files, "libs/mine/manifest.json"));
    assert_eq!(
        read(&files, ".flow/lib/mine/manifest.json"),
        read(&files, "libs/mine/manifest.json")
    );
    fs::remove_dir_all(files.path().join("sources")).unwrap();
    assert_eq!(prints(&mut flowc(&files, &["run", "user"])), "1\n1\n");

    fs::remove_dir_all(files.path().join(".flow")).unwrap();
    assert!(ends(&mut flowc(&files, &["user"]), 1).contains("cannot find the library `mine`"));
    ends(&mut flowc(&files, &["-L", "libs", "user"]), 0);
    fs::rename(files.path().join("libs/mine"), files.path().join("user/renamed")).unwrap();
    ends(&mut flowc(&files, &["-L", "user/renamed", "user"]), 0);
    let Wasm { module, library, .. } = wasm(&files);
    assert_eq!(read(&files, format!("user/{module}")), MODULE);
    assert!(module.starts_with("modules/"));
    let original = library.unwrap().replace("mine/", "user/renamed/");
    assert_eq!(read(&files, &original), MODULE);

    fs::write(files.path().join(original), format!("{MODULE} ")).unwrap();
    let said = ends(&mut flowc(&files, &["-L", "user/renamed", "user"]), 1);
    assert!(said.contains("not the one that its library was compiled with"), "{said}");
}

#[test]
fn sources_can_be_used_as_they_are() {
    let files = project(&[
        ("sources/src/math/same/same.toml", FUNCTION),
        ("sources/src/math/same/same.wat", MODULE),
    ]);
    ends(&mut flowc(&files, &["-L", "sources", "user"]), 0);
    assert_eq!(wasm(&files).library.unwrap(), "mine/src/math/same/same.wat");
}

#[test]
fn only_an_older_copy_is_replaced() {
    let files = project(&[
        ("sources/src/old.toml", HELLO),
        ("other/lib.toml", ""),
        ("other/src/a.toml", HELLO),
    ]);
    let compile = |what, to, status| ends(&mut flowc(&files, &[what, "-o", to]), status);
    compile("sources", "libs/out", 0);
    fs::remove_file(files.path().join("sources/src/old.toml")).unwrap();
    assert!(names(&files, "libs/out").contains(&"old.toml".into()));
    compile("sources", "libs/out", 0);
    assert!(!names(&files, "libs/out").contains(&"old.toml".into()));

    assert!(compile("other", "libs/out", 1).contains("it is the library `mine`"));
    for folder in ["user", "user/root.toml", "libs", "sources", "."] {
        assert!(compile("sources", folder, 1).contains("it is not a compiled library"), "{folder}");
    }
    assert!(compile("sources", "sources/src/new", 1).contains("own sources"));
    fs::write(files.path().join("libs/out/parts/notes"), "mine").unwrap();
    assert!(compile("sources", "libs/out", 1).contains("parts/notes` is not a part"));
    assert_eq!(read(&files, "libs/out/parts/notes"), "mine");
    assert_eq!(names(&files, "libs"), ["out"]);
    assert_eq!(names(&files, "user"), ["root.toml"]);
}

#[test]
fn every_definition_is_checked() {
    for (name, text, words) in [
        (
            "src/a.toml",
            &*around("lib://flowstdlib/math/add").replace("to = 'inner'", "to = 'inner/i1'"),
            "`inner/i2` is neither",
        ),
        ("src/a.toml", &around("lib://mine/none"), "cannot find `lib://mine/none`"),
        ("src/a.toml", &around("../../user"), "could not find this source"),
        ("src/a.toml", &FUNCTION.replace("function", "functon"), "did you mean `function`?"),
        ("src/a.yaml", "flow: [", "a.yaml"),
        ("src/manifest.json", r#"{"flow": "a"}"#, "would replace"),
        ("lib.toml", "name = '../mine'", "cannot be called"),
    ] {
        let files = project(&[(&format!("sources/{name}"), text)]);
        let said = ends(&mut flowc(&files, &["sources"]), 1);
        assert!(said.contains(words), "{said}");
        assert_eq!(names(&files, "."), ["sources", "user"]);
    }
    let files = folder(&[("lib.toml", "name = 'empty'\nlicense = 'MIT'")]);
    let said = ends(&mut flowc(&files, &[]), 1);
    assert!(
        said.contains("`license` is ignored") && said.contains("no function or flow"),
        "{said}"
    );
}

/// Never regenerate the fixture: it stands for the libraries that users already have.
#[test]
fn format_1_opens_and_a_newer_one_is_refused() {
    let files = project(&[]);
    assert_eq!(prints(&mut flowc(&files, &["run", "-L", FIXTURE, "user"])), "1\n1\n");
    let current = fs::read_to_string(Path::new(FIXTURE).join("manifest.json")).unwrap();
    for (manifest, words) in [
        (r#"{"format": 2, "library": {"name": "mine"}}"#, "it has format 2"),
        (&current[..40], "it is damaged"),
        (&current.replace(r#""file": ""#, r#""file": "../"#), "is not inside it"),
    ] {
        let files = project(&[(".flow/lib/mine/manifest.json", manifest)]);
        let said = ends(&mut flowc(&files, &["user"]), 1);
        assert!(said.contains(words), "{said}");
    }
}
