//! The definitions of the library's flows.

use flowcore::Value;
use flowstdlib::{FLOWS, Flow};

pub(crate) fn parse(flow: &Flow) -> Value {
    if flow.file_name.ends_with(".json") {
        Value::from_json(flow.definition).unwrap()
    } else {
        toml::from_str(flow.definition).unwrap()
    }
}

/// The text at a key of a table, which is empty if the key is absent.
pub(crate) fn text<'a>(table: &'a Value, key: &str) -> &'a str {
    table.as_object().unwrap().get(key).map_or("", |text| text.as_str().unwrap())
}

pub(crate) fn list<'a>(table: &'a Value, key: &str) -> &'a [Value] {
    table.as_object().unwrap().get(key).unwrap().as_array().unwrap()
}

#[test]
fn every_flow_states_its_kinds_and_uses_functions_that_exist() {
    for flow in FLOWS {
        let definition = parse(flow);
        assert_eq!(flow.path.rsplit('/').next(), Some(text(&definition, "flow")));
        for input in list(&definition, "input") {
            assert!(["parameter", "stream"].contains(&text(input, "kind")), "{}", flow.path);
        }
        for process in list(&definition, "process") {
            let path = text(process, "source").strip_prefix("lib://flowstdlib/").unwrap();
            assert!(flowstdlib::function(path).is_some(), "{path}");
        }
    }
}
