//! Each limit, and flows that are large but within them.

use super::*;

/// `levels` flows, each made by `level` from the source of the next, and then `last`.
fn tower(levels: usize, level: impl Fn(&str) -> Flow, last: Flow) -> Memory {
    let files = Memory::default().file(&format!("f{levels}.toml"), last);
    (0..levels)
        .fold(files, |files, n| files.file(&format!("f{n}.toml"), level(&format!("f{}", n + 1))))
}

fn doubling(levels: usize, last: Flow) -> Memory {
    tower(levels, |next| Flow::new("f").process("a", next).process("b", next), last)
        .file("root.toml", Flow::new("root").process("f", "f0"))
}

fn printers(count: usize, value: &str) -> Flow {
    (0..count).fold(Flow::new("f"), |flow, n| {
        flow.process(&format!("p{n}"), STDOUT).once("default", value)
    })
}

fn wire() -> Flow {
    Flow::new("f").input("in").output("out")
}

fn through(files: Memory) -> Memory {
    files.file("root.toml", filter().process("f", "f0").connect("read/json > f, f > print"))
}

#[test]
fn doubling_sub_flows() {
    doubling(60, printers(8, "1")).is_refused_for("limit of 1000000 functions");
    doubling(60, Flow::new("f")).is_refused_for("limit of 1000000 sub-flows");
    let ports = (0..64).fold(Flow::new("f"), |flow, n| flow.input(&format!("i{n}")));
    doubling(18, ports).is_refused_for("limit of 16000000 processes, ports and connections");
    let large = format!("'{}'", "x".repeat(100_000));
    doubling(15, printers(1, &large)).is_refused_for("limit of 536870912 bytes of initializers");
}

#[test]
fn doubling_wiring() {
    let level = |next: &str| wire().process("f", next).connect("input > f f, f > output");
    through(tower(100, level, wire().connect("input > output")))
        .is_refused_for("crossings of a port");
    let last = wire().process("p", STDOUT).connect(&format!("input > output {}", "p ".repeat(100)));
    through(tower(16, level, last)).is_refused_for("limit of 4000000 connections");
}

#[test]
fn an_initializer_copied_by_wiring() {
    let level = |next: &str| wire().process("f", next).connect("input > f f");
    let files = tower(12, level, wire().process("p", STDOUT).connect("input > p"));
    let flow =
        Flow::new("root").process("f", "f0").once("in", &format!("'{}'", "x".repeat(200_000)));
    files.file("root.toml", flow).is_refused_for("bytes of initializers, names and routes");
}

#[test]
fn nesting_of_flows() {
    let level = |next: &str| wire().process("f", next).connect("input > f, f > output");
    let nested = |levels| through(tower(levels, level, wire().connect("input > output")));
    assert_eq!(nested(254).manifest().connections.len(), 1);
    nested(255).is_refused_for("limit of 256 levels");
    // A definition that was first met higher up counts as well.
    let both = Flow::new("root").process("low", "f200").process("high", "f0");
    nested(300).file("root.toml", both).is_refused_for("limit of 256 levels");
}

#[test]
fn gates_around_gates() {
    let gated = || Flow::new("f").input("in").with("kind = 'parameter'").output("out");
    let level = |next: &str| gated().process("f", next).connect("input > f, f > output");
    let wide = (0..64).fold(Flow::new("f"), |flow, n| flow.input(&format!("i{n}")));
    let last = (0..1100).fold(gated(), |flow, n| flow.process(&format!("p{n}"), "wide"));
    through(tower(250, level, last).file("wide.toml", wide))
        .is_refused_for("limit of 32000000 parts");
}

#[test]
fn a_manifest_is_measured_as_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let (output, _) = root(printers(3, r#""\u0001é""#)).build(".", &Options::default());
    let output = Output { folder: folder.path().into(), ..output.unwrap() };
    let bytes = output.write().ok().unwrap().0.metadata().unwrap().len() as usize;
    assert!(crate::emit::check_size(&output.manifest, bytes).is_ok());
    assert!(crate::emit::check_size(&output.manifest, bytes - 1).is_err());
}

#[test]
fn nesting_in_a_file() {
    let nested = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
    for (name, start, end) in [
        ("toml", "flow = 'f'\nx = ", ""),
        ("json", r#"{"flow":"f","x":"#, "}"),
        ("yaml", "flow: f\nx: ", ""),
    ] {
        let file = |depth| {
            Memory::default()
                .file(&format!("root.{name}"), format!("{start}{}{end}", nested(depth)))
        };
        assert!(file(79).refusal().contains("unknown key `x`"));
        file(80).is_refused_for("limit of 80 levels");
        file(100_000).is_refused_for("limit of 80 levels");
    }
    root(format!("{}b = 1", "a.".repeat(10_000))).is_refused_for("limit of 80 levels");
}

#[test]
fn yaml_aliases() {
    let yaml = |levels, width| {
        let line = |n: usize| format!("a{}: &a{0} [{}]\n", n + 1, format!("*a{n}, ").repeat(width));
        Memory::default()
            .file("root.yaml", format!("a0: &a0 x\n{}", String::from_iter((0..levels).map(line))))
    };
    yaml(30, 9).is_refused_for("stand for more than the limit of 64MiB");
    yaml(100, 1).is_refused_for("limit of 80 levels");
}

#[test]
fn ports_types_names_and_routes() {
    root((0..65).fold(Flow::new("f"), |flow, n| flow.output(&format!("o{n}"))))
        .is_refused_for("at most 64 outputs");
    root(printers(1, "1").input("in").with(&format!("type = {:?}", ["number"; 33])))
        .is_refused_for("at most 32 types");
    root(Flow::new(&"x".repeat(4097))).is_refused_for("limit of 4096 bytes");
    root(filter().connect(&format!("read/json{} > print", "/0".repeat(257))))
        .is_refused_for("256 levels");
}

#[test]
fn requests() {
    let next = |n: usize| format!("http://host.test/{n}.toml");
    let flow =
        (0..4097).fold(Flow::new("root"), |flow, n| flow.process(&format!("p{n}"), &next(n)));
    (0..4097)
        .fold(root(flow), |files, n| files.file(&next(n), "flow = 'f'"))
        .is_refused_for("4096 requests");
}

#[test]
fn all_files_together() {
    let files = Memory::default().file("root.toml", vec![0; 64 << 20]);
    let mut finder = crate::source::Finder::new(&files, &[]);
    let file = finder.root(Path::new(".")).ok().unwrap();
    assert_eq!((0..20).take_while(|_| finder.read(&file, usize::MAX).is_ok()).count(), 16);
}

/// Recursion would overflow the test's stack, and quadratic work would not end.
#[test]
fn a_loop_of_a_hundred_thousand_functions_on_one_line() {
    const COUNT: usize = 100_000;
    let list = |item: &dyn Fn(usize) -> String| Vec::from_iter((0..COUNT).map(item)).join(",");
    let processes = list(&|n| format!(r#"{{"alias":"{n}","source":"{TO_JSON}"}}"#));
    let links = list(&|n| format!(r#"{{"from":"{n}","to":"{}"}}"#, (n + 1) % COUNT));
    let ends = r#"{"from":"input","to":"0"},{"from":"0","to":"output"}"#;
    let text = format!(
        r#"{{"flow":"f","input":[{{}}],"output":[{{}}],"process":[{processes}],"connection":[{links},{ends}]}}"#
    );
    let manifest = through(Memory::default().file("f0.json", text)).manifest();
    assert_eq!((manifest.functions.len(), manifest.gates[0].body.len()), (COUNT + 3, COUNT));
}
