//! TOML, JSON and YAML mean the same, and fail as well.

use super::*;

const TOML: &str = r#"flow = "f"
[[process]]
source = "context://stdio/stdout"
x = 1.5
input.default.once = { z = 18446744073709551615, a = [-1, 1.0, 1e3, "é\n", true], d = 2024-01-31 }
"#;
const JSON: &str = r#"{"flow": "f", "docs": null, "process": [{"source": "context://stdio/stdout",
  "input": {"default": {"once":
    {"z": 18446744073709551615, "a": [-1, 1.0, 1e3, "\u00e9\n", true], "d": "2024-01-31"}}}}]}"#;
const YAML: &str = r#"# é
flow: f
connection:
process:
  - source: context://stdio/stdout
    x: &list [-1, 1.0, 1e3, "é\n", true]
    input:
      default:
        once: {z: 0xffffffffffffffff, <<: {z: 0, a: *list, d: 2024-01-31}}
"#;
const FORMATS: [(&str, &str); 3] = [("root.toml", TOML), ("root.json", JSON), ("root.yml", YAML)];

fn file(name: &str, content: impl Into<Vec<u8>>) -> Memory {
    Memory::default().file(name, content)
}

#[test]
fn every_format_and_encoding_gives_the_same_value() {
    let expected =
        r#"print once {"z":18446744073709551615,"a":[-1,1.0,1000.0,"é\n",true],"d":"2024-01-31"}"#;
    for (name, text) in FORMATS {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [Vec::from(text), windows.into(), wide] {
            assert_eq!(
                initializers(&file(name, bytes).manifest()),
                [expected.replace("print", "stdout")]
            );
        }
    }
}

#[test]
fn a_fault_is_placed_in_every_format() {
    let said = FORMATS.map(|(name, text)| file(name, text.replace("stdout", "stdot")).refusal());
    insta::assert_snapshot!(said.join("\n\n"));
}

#[test]
fn syntax_errors() {
    let said = [
        ("root.toml", "flow = \"f\"\n[[process]\n"),
        ("root.toml", "flow = \"f\"\nflow = \"g\"\n"),
        ("root.toml", "flow = \"f\"\nx = -inf\n"),
        ("root.toml", "flow = \"f\"\nx = 18446744073709551616\n"),
        ("root.toml", ""),
        ("root.json", "{\"flow\": \"f\",\n}"),
        ("root.json", "{\"flow\": \"f\"\n \"x\": 1}"),
        ("root.json", "{\"flow\": \"f\", \"flow\": \"g\"}"),
        ("root.json", "{\"flow\": \"a\\qb\"}"),
        ("root.json", "{\"flow\": f}"),
        ("root.json", "{\"flow\": 1e999}"),
        ("root.json", "{\"flow\": \"f\"\n"),
        ("root.yaml", "flow: f\n  x: 1\n"),
        ("root.yaml", "flow: f\nx: .nan\n"),
        ("root.yaml", "flow: f\nx: &a [*a]\n"),
        ("root.yaml", "flow: f\n---\nflow: g\n"),
    ]
    .map(|(name, text)| file(name, text).refusal());
    insta::assert_snapshot!(said.join("\n\n"));
}

#[test]
fn a_legacy_code_page_is_guessed_unless_the_file_has_shown_itself_to_be_utf8() {
    let flow = root(
        b"flow = 'f'\n[[process]]\nsource = 'context://stdio/stdout'\n\
          input.default.once = 'caf\xE9'\n",
    );
    let (output, said) = flow.build(".", &Options::default());
    assert!(said.contains("Windows-1252") && said.contains("root.toml:4:26"), "{said}");
    assert_eq!(output.unwrap().manifest.functions[0].inputs[0].once[0].value, "café".into());
    root(b"# \xC3\xA9\n# caf\xE9\n").is_refused_for("line 2 is not valid UTF-8");
    root(b"PK\x03\x04").is_refused_for("a ZIP archive");
}

#[test]
fn what_pasting_leaves_is_named() {
    root(TOML.replace('\n', "\r")).is_refused_for("CR alone");
    root(TOML.replace("source ", "source\u{a0}")).is_refused_for("no-break space");
    root("flow = “f”").is_refused_for("curly quotes");
    file("root.json", format!("```json\n{JSON}\n```")).is_refused_for("Markdown fence");
}

#[test]
fn yaml_words_are_names_where_names_are_expected() {
    let text = "flow: 2024\nmetadata: {version: 1.10}\ninput: [{name: true, type: null, value: {once: ~}}]\n\
                process: [{source: 'context://stdio/stdout'}]\nconnection: [{from: input/true, to: stdout}]";
    let manifest = file("root.yaml", text).manifest();
    assert_eq!((&*manifest.name, &*manifest.metadata.version), ("2024", "1.10"));
    assert_eq!(initializers(&manifest), ["stdout once null"]);
    file("root.yaml", text.replace("input/true", "input/true/0"))
        .is_refused_for("type null has no");
}

#[test]
fn a_file_cut_or_holed_anywhere_is_compiled_or_refused_with_a_reason() {
    for (name, text) in FORMATS {
        for (at, character) in text.char_indices() {
            let holed = format!("{}{}", &text[..at], &text[at + character.len_utf8()..]);
            for text in [&text[..at], &holed, &holed.replace('\n', "\r\n")] {
                let (output, said) = file(name, text).build(".", &Options::default());
                assert_eq!(output.is_none(), said.contains("error: "), "{text}");
            }
        }
    }
}
