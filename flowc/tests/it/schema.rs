//! `flowc schema`, under an independent validator.

use serde_json::Value;

use super::*;

/// Gives the validator's complaints, if it has any.
pub(super) fn validate(definitions: &[Value]) -> Result<(), String> {
    let home = folder(&[]);
    fs::write(home.path().join("schema.json"), answers(&mut flowc(&home, &["schema"]), 0)).unwrap();
    let mut validator = Command::new("jsonschema");
    for (index, definition) in definitions.iter().enumerate() {
        fs::write(home.path().join(index.to_string()), definition.to_string()).unwrap();
        validator.args(["-i", &index.to_string()]);
    }
    let output = validator.arg("schema.json").current_dir(&home).output();
    let output = output.expect("`make setup` installs jsonschema");
    if output.status.success() { Ok(()) } else { Err(String::from_utf8(output.stderr).unwrap()) }
}

#[test]
fn every_sample_and_library_flow_satisfies_it() {
    let files =
        [files_below(&project("samples")), files_below(&project("flowstdlib/src"))].concat();
    let definitions = files.iter().filter_map(|file| match file.extension()?.to_str()? {
        "toml" => Some(toml::from_str::<Value>(&fs::read_to_string(file).unwrap()).unwrap()),
        "json" => Some(serde_json::from_slice(&fs::read(file).unwrap()).unwrap()),
        _ => None,
    });
    let definitions = definitions.filter(|it| it.get("flow").or(it.get("function")).is_some());
    let definitions: Vec<_> = definitions.collect();
    assert!(definitions.len() > 40);
    validate(&definitions).unwrap();
}

#[test]
fn it_rejects_unknown_keys_and_types() {
    let faults = [
        (format!("colour = 1\n{HELLO}"), "'colour' was unexpected"),
        (format!("{HELLO}alais = 'a'"), "'alais' was unexpected"),
        (format!("{HELLO}input.x.onse = 1"), "'onse' was unexpected"),
        (format!("{FUNCTION}nmae = 'a'"), "'nmae' was unexpected"),
        (format!("{FUNCTION}type = 'array/nubmer'"), "array/nubmer"),
    ];
    let said =
        validate(&faults.each_ref().map(|(text, _)| toml::from_str(text).unwrap())).unwrap_err();
    assert!(faults.iter().all(|(_, words)| said.contains(words)), "{said}");
}
