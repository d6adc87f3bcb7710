//! The sub-flows that are written for `each`.

use flowcore::manifest::Settings;
use insta::assert_snapshot;

use super::*;

const DIVIDE: &str = "lib://flowstdlib/math/divide";

fn paths(manifest: &Manifest) -> Vec<&str> {
    manifest.functions[2..].iter().map(|function| function.path.as_str()).collect()
}

#[test]
fn the_target_has_the_path_and_the_settings_and_shares_its_failures_with_the_gate() {
    let flow = filter().process("share", DIVIDE).with("each = 'divisor'\nmax_parallel = 2");
    let flow = flow.always("dividend", "12").connect("read/json > share/divisor");
    let flow = flow.connect("share/result > print, share/inputs/divisor > print");
    let manifest = root(flow.with("outcome = 'fail'")).manifest();
    let parts = ["/(each)", "/(step)", "", "/(wrap result)", "/(collect result)"];
    assert_eq!(paths(&manifest), parts.map(|part| format!("share{part}")));
    let set = manifest.functions.iter().filter(|one| one.settings != Settings::default());
    assert_eq!(Vec::from_iter(set.map(|one| &one.path)), ["share/(each)", "share"]);
    assert_eq!(manifest.functions[2].settings.max_parallel, None, "a gate takes only the policy");
    let mut failures = connections(&manifest);
    failures.retain(|line| line.contains('!'));
    assert_eq!(failures, ["share/(each)!/inputs/divisor > print", "share!/inputs/divisor > print"]);
    assert!(initializers(&manifest).contains(&"share.dividend always 12".into()));
}

#[test]
fn a_declared_once_is_one_value_for_an_array() {
    let scale = Flow::new("scale").input("x").input("by").with("value = { once = 3 }");
    let scale = scale.output("out").process("add", ADD);
    let scale = scale.connect("input/x > add/i1, input/by > add/i2, add > output/out");
    let flow = filter().process("scale", "scale").with("each = true");
    let files = root(flow.connect("read/json > scale/x, scale > print"));
    let manifest = files.file("scale.toml", scale).manifest_despite("gets one value");
    let mut threes = initializers(&manifest);
    threes.retain(|line| line.contains("once 3"));
    assert_eq!(threes, ["scale/(each).by once 3"]);
    assert!(paths(&manifest).contains(&"scale/add"));
}

#[test]
fn an_unused_process_gets_one_warning_by_its_own_name() {
    let flow = filter().process("idle", TO_JSON).with("each = true");
    let (_, said) = root(flow.connect("read/json > idle print")).build(".", &Options::default());
    assert!(said.matches("warning").count() == 1 && said.contains("`idle` is removed"), "{said}");
}

#[test]
fn faults_name_the_users_process() {
    let flow = filter().process("wrong", DIVIDE).with("each = 'divsor'");
    let flow = flow.process("share", DIVIDE).with("each = true");
    let flow = flow.connect("read/string > share/dividend, share/reslt > print, wrong > print");
    assert_snapshot!(root(flow).refusal());
}
