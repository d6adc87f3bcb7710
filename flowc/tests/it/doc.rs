//! `flowc doc`.

use super::*;

fn doc(files: &TempDir, args: &[&str]) -> String {
    prints(flowc(files, &["doc"]).args(args))
}

#[test]
fn the_list_has_every_public_entry_and_each_can_be_explained() {
    let files = library::project(&[]);
    ends(&mut flowc(&files, &["sources"]), 0);
    let list = doc(&files, &[]);
    let sources: Vec<_> = list.lines().map(|line| line.split(' ').next().unwrap()).collect();
    for source in [
        "context://stdio/stdout",
        "lib://flowstdlib/math/add",
        "lib://flowstdlib/math/sequence",
        "lib://mine/math/same",
    ] {
        assert!(sources.contains(&source), "{list}");
        let explained = doc(&files, &[source]);
        let process = &explained[explained.find("[[process]]").unwrap()..];
        let process: toml::Table = process.parse().unwrap();
        assert_eq!(process["process"][0]["source"].as_str(), Some(source));
    }
    assert!(!list.contains("sequence_step"));
    assert_eq!(doc(&files, &["WALRUS", "passes"]), "lib://mine/parts/pass\n");
    assert_eq!(doc(&files, &["lib://mine"]).lines().count(), 3);
}

#[test]
fn markdown_is_shown_as_plain_text() {
    let flow =
        "flow = 'f'\ndescription = 'Reads **[rows](https://example.com/rows)**.'\ndocs = 'f.md'";
    let files = folder(&[
        (".flow/lib/mine/lib.toml", "name = 'mine'\nversion = '1.0.0'"),
        (".flow/lib/mine/src/f.toml", flow),
        (".flow/lib/mine/src/f.md", "## Use\n```sh\nflowc run\n```"),
    ]);
    assert_eq!(doc(&files, &["lib://mine"]), "lib://mine/f  Reads rows.\n");
    let expected =
        "Reads rows.\n\nUse\n\n    flowc run\n\nsee also:\n  rows  https://example.com/rows\n";
    assert!(doc(&files, &["lib://mine/f"]).contains(expected));
    assert!(doc(&files, &["http"]).contains("see also:\n  HTTP  docs/http.md\n"));
    let list = doc(&files, &[]);
    let explained = list.lines().map(|line| doc(&files, &[line.split(' ').next().unwrap()]));
    for text in explained.chain([list.clone()]) {
        assert!(!text.contains("]("), "{text}");
    }
}

#[test]
fn a_name_is_explained_and_a_slip_is_corrected() {
    let files =
        folder(&[(".flow/lib/new/manifest.json", r#"{"format": 9, "library": {"name": "new"}}"#)]);
    insta::assert_snapshot!(doc(&files, &["readline"]));
    assert_eq!(doc(&files, &["multiply"]).matches("[[process]]").count(), 2);
    let said = ends(&mut flowc(&files, &["doc", "raedline"]), 1);
    assert!(
        said.contains("did you mean `readline`?") && said.contains("it has format 9"),
        "{said}"
    );
}
