//! `flowc graph` and `-g`.

mod geometry;
mod made_up;

use std::fs;
use std::path::{Path, PathBuf};

use self::geometry::Picture;
use crate::{HELLO, calling, ends, flowc, folder, names, read};

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn drawn(flow: &Path, format: &str) -> String {
    let home = folder(&[]);
    let output = flowc(&home, &["graph", "--format", format]).arg(flow).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_sample_and_case_is_tidy() {
    let folders = ["samples", "flowr/tests/cases"].map(|it| fs::read_dir(project(it)).unwrap());
    let flows = folders.into_iter().flatten().map(Result::unwrap).filter(|entry| {
        entry.path().is_dir() && !entry.file_name().to_string_lossy().starts_with("refuse-")
    });
    let flows = Vec::from_iter(flows.map(|entry| entry.path()));
    assert!(flows.len() > 30);
    for flow in flows {
        let picture = Picture::checked(&drawn(&flow, "svg"), &flow.to_string_lossy());
        assert!(!picture.paths().is_empty());
    }
}

#[test]
fn a_built_in_flow_is_one_box_and_another_is_a_frame() {
    let picture = Picture::checked(&drawn(&project("samples/primes"), "svg"), "primes");
    assert_eq!(picture.paths()[..4], ["get", "sequence", "stdout", "prime"]);
    for line in ["math/sequence", "limit", "once 2", "always 1", "json/1", "gate", "loop"] {
        assert!(picture.says(line), "{line}");
    }
}

#[test]
fn each_step_is_one_box_and_its_lists_are_frames() {
    let flow = r#"flow = "all"
        model.m = { api = "openai", name = "m" }
        step = [
          { read = "json" },
          { if = "n > 1", then = [{ take = 1 }], when = "n > 0", rate = "9/s" },
          { try = [{ map = "n" }], catch = [{ log = "no" }] },
          { repeat = [{ set = { n = "n + 1" } }], while = "n < 3" },
          { parallel = { a = [{ map = "1" }], b = [{ map = "2" }] } },
          { join = [{ read = "csv", from = "other.csv" }], on = "id" },
          { tee = [{ write = "json", to = "copy" }] },
          { call = "lib://flowstdlib/math/sequence", with = { start = 1, step = 1, limit = 2 } },
          { call = "context://stdio/stderr", name = "show" },
          { call = "part" },
          { skip = 1 },
          { ask = "Hi", tools = [{ source = "part", description = "Drops." }] },
        ]"#;
    let home =
        folder(&[("root.toml", flow), ("part.toml", "flow = 'part'\nstep = [{ drop = 'a' }]")]);
    let picture = Picture::checked(&drawn(home.path(), "svg"), "steps");
    assert!(picture.paths().iter().all(|path| !path.contains('(')), "{:?}", picture.paths());

    let mermaid = drawn(home.path(), "mermaid");
    let title = |node: &str| {
        let line =
            mermaid.lines().find(|line| line.trim().starts_with(&format!("{node}("))).unwrap();
        line.split('"').nth(1).unwrap().split("<br>").next().unwrap().replace("#45;", "-")
    };
    let wires = mermaid.lines().filter(|line| line.contains(" -->") || line.contains(" -.-"));
    let ends = wires.map(|line| Vec::from_iter(line.split_whitespace()));
    let wires =
        Vec::from_iter(ends.map(|it| format!("{}>{}", title(it[0]), title(it[it.len() - 1]))));
    let expected = "read>if if>take if>try take>try try>map try>log map>set log>set set>repeat \
        repeat>parallel repeat>set parallel>map parallel>map map>join map>join join>tee read>join \
        tee>call tee>write call>show show>call-2 call-2>drop drop>skip skip>ask ask>drop drop>ask";
    let (mut wires, mut expected) = (wires, Vec::from_iter(expected.split(' ')));
    wires.sort();
    expected.sort_unstable();
    assert_eq!(wires, expected);
    for frame in ["if", "then", "try", "catch", "repeat", "a", "b", "join", "tee", "part"] {
        assert!(mermaid.contains(&format!(" [\"{frame}\"]")), "{frame}: {mermaid}");
    }
}

#[test]
fn a_held_input_says_so_in_every_format() {
    let flow = "flow = 'sums'
        connection = [{ from = 'add', to = 'stdout' }, { from = 'get/json/1', to = 'add/i2' }]
        [[process]]
        source = 'lib://flowstdlib/math/add'
        input.i1 = { once = [1, 2] }
        hold = ['i2']
        [[process]]
        source = 'context://args/get'
        [[process]]
        source = 'context://stdio/stdout'";
    let home = folder(&[("root.toml", flow)]);
    assert!(Picture::checked(&drawn(home.path(), "svg"), "hold").says("hold"));
    assert!(drawn(home.path(), "dot").contains(">i2<br/>hold<"));
    assert!(drawn(home.path(), "mermaid").contains("<br>i2 hold"));
}

#[test]
fn each_adds_one_box_before_its_process_and_one_after() {
    let flow = "flow = 'shares'
        connection = [{ from = 'divide/result', to = 'stdout' }]
        [[process]]
        source = 'lib://flowstdlib/math/divide'
        each = 'divisor'
        input = { dividend = { once = 12 }, divisor = { once = [1, 2] } }
        [[process]]
        source = 'context://stdio/stdout'";
    let picture = Picture::checked(&drawn(folder(&[("root.toml", flow)]).path(), "svg"), "each");
    assert_eq!(picture.paths(), ["stdout", "divide", "divide", "divide"]);
    for line in ["each", "once [1,2]", "math/divide", "collect"] {
        assert!(picture.says(line), "{line}");
    }
    assert!(!picture.says("loop") && !picture.says("gate"));
}

#[test]
fn the_pictures_in_the_manual_are_current() {
    let shown = |page: &str, name: &str| {
        let page = fs::read_to_string(project(page)).unwrap();
        let (_, rest) = page.split_once(&format!("# {name}.toml\n")).unwrap();
        folder(&[("root.toml", rest.split_once("```").unwrap().0)])
    };
    let (sales, total) = (shown("README.md", "sales"), shown("README.md", "total"));
    let (orders, primes) = (shown("docs/graphs.md", "orders"), project("samples/primes"));
    for (flow, name) in [
        (sales.path(), "sales"),
        (total.path(), "total"),
        (orders.path(), "orders"),
        (&primes, "primes"),
    ] {
        let kept = fs::read_to_string(project(&format!("docs/{name}.svg"))).unwrap();
        assert!(kept == drawn(flow, "svg"), "draw docs/{name}.svg again with `flowc graph`");
    }
}

#[test]
fn the_name_or_the_flag_picks_the_format() {
    let files = folder(&[("root.toml", HELLO), ("mine/lib.toml", "")]);
    let (svg, dot, mermaid) = ("<svg ", "digraph ", "flowchart ");
    for (name, start) in [
        ("a.SVG", svg),
        ("a.dot", dot),
        ("a.gv", dot),
        ("a.mmd", mermaid),
        ("b/a.mermaid", mermaid),
    ] {
        ends(&mut flowc(&files, &["graph", "-o", name]), 0);
        assert!(read(&files, name).starts_with(start), "{name}");
    }
    ends(&mut flowc(&files, &["-o", "a.svg", "graph", "--format", "dot"]), 0);
    assert!(read(&files, "a.svg").starts_with(dot));
    assert!(ends(&mut flowc(&files, &["graph", "-o", "a.png"]), 2).contains("`--format`"));
    assert!(
        ends(&mut flowc(&files, &["graph", "-o", "root.toml/a.svg"]), 1).contains("cannot write")
    );
    assert!(ends(&mut flowc(&files, &["graph", "rot"]), 1).contains("did you mean"));
    for command in ["graph", "-g"] {
        assert!(ends(&mut flowc(&files, &[command, "mine"]), 1).contains("has no graph"));
    }
}

#[test]
fn graph_builds_and_writes_nothing_else() {
    let function = "function = 'same'\nsource = 'same.rs'\n[[input]]\n[[output]]\n";
    let files = folder(&[
        ("root.toml", &calling("same")),
        ("same.toml", function),
        ("same.rs", "not Rust"),
    ]);
    ends(&mut flowc(&files, &["graph", "-o", "a.svg"]), 0);
    assert!(Picture::checked(&read(&files, "a.svg"), "Rust").says("same.wasm"));
    assert_eq!(names(&files, "."), ["a.svg", "root.toml", "same.rs", "same.toml"]);
}

#[test]
fn the_flag_draws_beside_the_manifest() {
    let files = folder(&[("root.toml", HELLO)]);
    ends(&mut flowc(&files, &["-g", "-o", "out"]), 0);
    assert_eq!(names(&files, "out"), ["graph.svg", "manifest.json"]);
    assert_eq!(read(&files, "out/graph.svg"), drawn(files.path(), "svg"));
}
