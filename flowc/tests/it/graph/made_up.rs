//! Manifests that no sample gives: random, hostile and huge.

use std::collections::HashSet;

use flowcore::Value;
use flowcore::manifest::{
    Condition, Connection, FORMAT, Function, Implementation, Input, Manifest, Output, Sends,
};
use flowdraw::Heat;

use super::geometry::Picture;

fn function(path: &str, ports: &[&str]) -> Function {
    Function {
        path: path.into(),
        implementation: Implementation::Expr(path.into()),
        inputs: ports.iter().map(|&name| Input { name: name.into(), ..Input::default() }).collect(),
        outputs: ports
            .iter()
            .map(|&name| Output { name: name.into(), ..Output::default() })
            .collect(),
        ..Function::default()
    }
}

fn manifest(functions: Vec<Function>, connections: Vec<Connection>) -> Manifest {
    let (name, metadata) = ("test".into(), Default::default());
    Manifest {
        service: Default::default(),
        first_record: None,
        description: String::new(),
        options: Vec::new(),
        format: FORMAT,
        strict: false,
        name,
        metadata,
        functions,
        connections,
        gates: Vec::new(),
    }
}

fn link(from: usize, to: usize) -> Connection {
    Connection { from, to, ..Connection::default() }
}

fn when(text: &str) -> Vec<Condition> {
    vec![Condition { when: text.into(), steps: 0, position: String::new() }]
}

fn random(mut seed: u64) -> Manifest {
    let mut below = |limit: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (seed >> 33) as usize % limit
    };
    let long = "long".repeat(20);
    let (folders, names) =
        (["", "", "a/", "a/b/", "a/b/c/", "名前の長い枠/"], ["", "x", "日本語", &long]);
    let functions = Vec::from_iter((0..1 + below(10)).map(|index| {
        let path = format!("{}f{index}{}", folders[below(6)], names[below(3)]);
        let mut function = function(&path, &[0; 3].map(|_| names[below(4)]));
        function.inputs[2].always = (below(3) == 0).then(|| Value::from(names[below(4)]));
        function
    }));
    let count = functions.len();
    let connections = (0..below(3 * count)).map(|_| Connection {
        sends: [Sends::Whole, Sends::Output(below(3)), Sends::Input(0), Sends::Failure][below(4)],
        route: vec!["step".into(); below(5) / 4],
        conditions: if below(6) == 0 { when("value > 1") } else { Vec::new() },
        input: below(2),
        ..link(below(count), below(count))
    });
    manifest(functions, connections.collect())
}

#[test]
fn random_graphs_are_tidy_and_whole() {
    for seed in 0..60 {
        let manifest = random(seed);
        let heats = vec![Heat { level: 0.5, label: "12 ms".into() }; manifest.functions.len()];
        let svg = flowdraw::svg(&manifest, (seed % 2 == 0).then_some(&heats)).unwrap();
        let picture = Picture::checked(&svg, &format!("seed {seed}"));
        let distinct = manifest.connections.iter().map(|connection| format!("{connection:?}"));
        assert_eq!(picture.arrowheads.len(), distinct.collect::<HashSet<_>>().len());
        assert_eq!(picture.paths().len(), manifest.functions.len());
    }
    assert_eq!(flowdraw::svg(&random(7), None), flowdraw::svg(&random(7), None));
}

#[test]
fn failures_conditions_and_heat_are_shown() {
    let connections = vec![
        Connection { sends: Sends::Failure, ..link(0, 1) },
        Connection { conditions: when("value"), route: vec!["id".into()], ..link(0, 1) },
    ];
    let manifest = manifest(vec![function("a", &["x"]), function("b", &[""])], connections);
    let heats = [(7.0, "9 s"), (f64::NAN, "")].map(|(level, it)| Heat { level, label: it.into() });
    let svg = flowdraw::svg(&manifest, Some(&heats)).unwrap();
    let picture = Picture::checked(&svg, "heat");
    for line in ["fail", "failure", "x/id", "when value", "expr", "9 s"] {
        assert!(picture.says(line), "{line}");
    }
    assert!(!picture.says("loop") && !picture.says("context"));
    let fills = svg.lines().filter(|line| line.contains("data-part=\"box\""));
    assert!(fills.zip(["#f87162", "#fff9f0"]).all(|(line, fill)| line.contains(fill)));
}

#[test]
fn text_stays_text() {
    let text = "<i>\"]&\n%%{`\0\\N";
    let mut first = function(&format!("{text}/{text}"), &[text]);
    first.inputs[0].always = Some(text.into());
    let connection = Connection { conditions: when(text), route: vec![text.into()], ..link(0, 0) };
    let manifest = Manifest { name: text.into(), ..manifest(vec![first], vec![connection]) };
    let svg = flowdraw::svg(&manifest, Some(&[Heat { level: 0.0, label: text.into() }])).unwrap();
    let (dot, mermaid) = (flowdraw::dot(&manifest), flowdraw::mermaid(&manifest));
    for output in [&svg, &dot, &mermaid] {
        assert!(["<i>", "\"]& ", "& ", "\n%%", "\0"].iter().all(|raw| !output.contains(raw)));
    }
    assert!(Picture::checked(&svg, "text").says("&lt;i&gt;&quot;]&amp; %%{`\u{fffd}\\N"));
    assert!(dot.contains("&lt;i&gt;&quot;]&amp; %%{`\u{fffd}\\\\N"));
    assert!(mermaid.contains("#60;i#62;#34;#93;#38; #37;#37;#123;#96;\u{fffd}#92;N"));
}

#[test]
fn odd_manifests_are_drawn() {
    let deep = function(&"a/".repeat(100_000), &[""]);
    let astray = vec![link(0, 9), Connection { input: 9, ..link(0, 0) }];
    for manifest in [manifest(Vec::new(), Vec::new()), manifest(vec![deep], astray)] {
        let picture = Picture::checked(&flowdraw::svg(&manifest, Some(&[])).unwrap(), "odd");
        assert_eq!(
            (picture.paths().len(), picture.arrowheads.len()),
            (manifest.functions.len(), 0)
        );
    }
}

#[test]
fn only_svg_has_limits() {
    let chain = |count: usize, more: Vec<Connection>| {
        let functions = (0..count).map(|index| function(&format!("f{index}"), &[""]));
        let links = (1..count).map(|index| link(index - 1, index));
        manifest(functions.collect(), links.chain(more).collect())
    };
    let refusal = |manifest: &Manifest| flowdraw::svg(manifest, None).unwrap_err().to_string();
    assert!(flowdraw::svg(&chain(500, Vec::new()), None).is_ok());
    let long = chain(501, Vec::new());
    assert!(refusal(&long).contains("more than 500 functions; `flowc graph --format dot`"));
    assert_eq!(flowdraw::dot(&long).matches(" -> ").count(), 500);
    assert_eq!(flowdraw::mermaid(&long).matches(" --> ").count(), 500);
    assert!(refusal(&chain(2, vec![link(0, 1); 1500])).contains("1500 connections"));
    let back = (0..500).map(|index| link(index, 0)).collect();
    assert!(refusal(&chain(500, back)).contains("30000 places"));
}
