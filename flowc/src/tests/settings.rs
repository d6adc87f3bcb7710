//! What a process passes on to the functions inside it.

use super::*;

fn pass(name: &str, source: &str, keys: &str) -> Flow {
    let flow = Flow::new(name).input("in").output("out").process("step", source).with(keys);
    flow.connect("input/in > step, step > output/out")
}

#[test]
fn the_nearest_setting_holds() {
    let flow = filter().process("outer", "outer").with("timeout = '2s'\nmemory = '4MiB'");
    let manifest = root(flow.connect("read/json > outer, outer > print"))
        .file("outer.toml", pass("outer", "inner", "timeout = '300ms'"))
        .file("inner.toml", pass("inner", TO_JSON, ""))
        .manifest();
    let settings = manifest.functions.iter().map(|function| &function.settings);
    assert_eq!(
        Vec::from_iter(settings.map(|set| (set.timeout_micros, set.memory_bytes))),
        [(None, None), (None, None), (Some(300_000), Some(4 << 20))]
    );
}

#[test]
fn a_limit_is_a_positive_amount() {
    for (keys, words) in [
        ("timeout = '0s'", "`timeout` must be more than zero"),
        ("timeout = '0.1us'", "`timeout` must be more than zero"),
        ("memory = 0", "`memory` must be more than zero"),
        ("rate = 10", "`rate` must be a whole number of jobs in a time"),
        ("rate = '0/s'", "`rate` must be"),
        ("rate = '0.5/s'", "`rate` must be"),
        ("rate = '1/0s'", "`rate` must be"),
        ("rate = '10/'", "`rate` must be"),
        ("timeout = 300", "`300` is not a duration"),
        ("memory = 'lots'", "`lots` is not a size"),
        ("memory = [1]", "must be a string"),
        ("timout = '1s'", "did you mean `timeout`?"),
    ] {
        root(filter().with(keys).connect("read > print")).is_refused_for(words);
    }
}

#[test]
fn the_parts_of_a_built_in_flow_are_placed_at_the_users_process() {
    let flow = Flow::new("root").process("count", "lib://flowstdlib/math/sequence");
    let flow = flow.once("start", "1").once("limit", "2").once("step", "1");
    let manifest = root(flow.process("print", STDOUT).connect("count/number > print")).manifest();
    let places = manifest.functions.iter().map(|one| format!("{} {}", one.path, one.position));
    assert_eq!(
        Vec::from_iter(places),
        ["count root.toml:4:10", "count/advance root.toml:4:10", "print root.toml:10:10"]
    );
}

#[test]
fn only_the_root_makes_a_flow_strict() {
    let files = |outer: &str, inner: &str| {
        let part = Flow::new("part").with(inner).process("print", STDOUT).once("default", "1");
        root(Flow::new("root").with(outer).process("part", "part")).file("part.toml", part)
    };
    assert!(files("strict = true", "strict = false").manifest().strict);
    assert!(files("strict = true", "strict = true").manifest().strict);
    assert!(!files("strict = false", "").manifest().strict);
    let (output, said) = files("", "strict = true").build(".", &Options::default());
    assert!(!output.unwrap().manifest.strict);
    assert!(said.starts_with("warning: `strict` has no effect") && said.contains("part.toml:2"));
    files("strict = 'yes'", "").is_refused_for("expected `true` or `false`, found a string");
}
