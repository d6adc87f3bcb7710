//! Function definitions and their WASM modules.

use flowcore::manifest::{Implementation, Interface, Wasm};

use super::*;

const SAME: &str = "(param i64) (result i64) local.get 0";
const PORTS: &str = "[[input]]\ntype = 'number'\n[[output]]";

fn using(keys: &str) -> Memory {
    let flow = filter().process("f", "f").connect("read/json > f, f > print");
    root(flow).file("f.toml", format!("function = 'f'\n{keys}"))
}

fn module(exports: &[&str]) -> String {
    let functions: String =
        exports.iter().map(|name| format!("(func (export {name:?}) {SAME})")).collect();
    format!("(module {functions})")
}

fn with_text(keys: &str, module: &str) -> Memory {
    using(&format!("source = 'f.wat'\n{keys}")).file("f.wat", module)
}

fn wasm(manifest: &Manifest) -> &Wasm {
    let Implementation::Wasm(wasm) = &manifest.functions[2].implementation else {
        panic!("not WASM")
    };
    wasm
}

#[test]
fn the_export_is_the_one_asked_for_or_named_alike_or_alone() {
    let export = |key, exports| {
        wasm(&with_text(&format!("{key}\n{PORTS}"), &module(exports)).manifest()).export.clone()
    };
    assert_eq!(export("export = 'g'", &["f", "g"]), "g");
    assert_eq!(export("", &["e", "f"]), "f");
    assert_eq!(export("", &["h"]), "h");
}

const MEMORY: &str = r#"(memory (export "memory") 1)"#;
const INPUT: &str = r#"(func (export "flow1_input") (param i32) (result i32) unreachable)"#;
const BATCH: &str = r#"(func (export "flow1_fn_g") (param i32 i32 i64) (result i64) unreachable)"#;
const ALLOC: &str = r#"(func (export "alloc") (param i32) (result i32) unreachable)"#;
const RUN: &str = r#"(func (export "run_wasm") (param i32 i32) (result i32) unreachable)"#;

/// Its input is a string, which only the numeric interface cannot take.
fn guest(keys: &str, fields: &[&str]) -> Memory {
    with_text(&format!("{keys}\n{}", PORTS.replace("number", "string")), &fields.concat())
}

#[test]
fn the_exports_give_the_interface() {
    let (f, h) = (BATCH.replace("fn_g", "fn_f"), BATCH.replace("fn_g", "fn_h"));
    for (keys, fields, interface, export) in [
        ("", &[MEMORY, INPUT, BATCH][..], Interface::MessagePack1, "flow1_fn_g"),
        ("", &[MEMORY, INPUT, BATCH, &f], Interface::MessagePack1, "flow1_fn_f"),
        ("export = 'h'", &[MEMORY, INPUT, &f, &h], Interface::MessagePack1, "flow1_fn_h"),
        ("", &[MEMORY, ALLOC, RUN], Interface::Json, "run_wasm"),
    ] {
        let manifest = guest(keys, fields).manifest();
        assert_eq!((wasm(&manifest).interface, &*wasm(&manifest).export), (interface, export));
    }
}

#[test]
fn the_exports_must_fit_the_interface() {
    let narrow = BATCH.replace("i32 i32 i64", "i32");
    let wide_memory = MEMORY.replace(" 1", " i64 1");
    for (fields, words) in [
        (&[INPUT, BATCH][..], "no 32-bit memory"),
        (&[&wide_memory, ALLOC, RUN], "no 32-bit memory"),
        (&[MEMORY, BATCH], "does not export the function `flow1_input`"),
        (&[MEMORY, INPUT], "exports no function `f`"),
        (&[MEMORY, INPUT, &narrow], "exports `flow1_fn_g` as (i32) -> (i64)"),
        (&[MEMORY, INPUT, BATCH, r#"(func (export "flow1_panic"))"#], "to be () -> (i64)"),
        (&[MEMORY, INPUT, BATCH, &ALLOC.replace("alloc", "_initialize")], "to be () -> ()"),
        (&[MEMORY, ALLOC, &RUN.replace("i32 i32", "i32")], "to be (i32, i32) -> (i32)"),
        (&[MEMORY, &INPUT.replace("flow1", "flow2")], "version 2 of the guest interface"),
    ] {
        guest("", fields).is_refused_for(words);
    }
    guest("export = 'g'", &[MEMORY, ALLOC, RUN]).is_refused_for("leave out `export`");
}

#[test]
fn what_the_runner_cannot_run_is_refused() {
    for field in ["(memory 1 1 shared)", "(type (struct))", "(table 1 externref)", "(tag)"] {
        guest("", &[field]).is_refused_for("uses a feature that flowr lacks");
    }
    let component = using(&format!("source = 'f.wasm'\n{PORTS}"));
    component.file("f.wasm", *b"\0asm\x0d\0\x01\0").is_refused_for("has no function `f`");
}

#[test]
fn faulty_modules() {
    let function = |signature| format!("(module (func (export \"f\") {signature} unreachable))");
    let said = [
        with_text(PORTS, &module(&["g", "h"])),
        with_text(&format!("export = 'ggg'\n{PORTS}"), &module(&["gg"])),
        with_text(PORTS, "(module (import \"env\" \"now\" (func)))"),
        with_text(PORTS, "(module\n  (func i64.frob))"),
        with_text(PORTS, "(module (func (result i64) f32.const 0))"),
        with_text(PORTS, &function("(param i32)")),
        with_text(PORTS, &function("(param v128) (result i32)")),
        with_text(&PORTS.replace("number", "string"), &module(&["f"])),
        using(&format!("source = 'f.wasm'\n{PORTS}")).file("f.wasm", *b"\0asm\x01\0\0\0\x01\x09"),
        using(&format!("source = 'f.wasm'\n{PORTS}")),
        using(&format!("source = 'f.rs'\n{PORTS}")),
        using(&format!("source = 'f.c'\n{PORTS}")),
        using("source = 'f.wat'\n[[input]]"),
        using(&format!("source = 'f.wat'\nimpure = true\n{PORTS}")),
    ];
    insta::assert_snapshot!(said.map(|files| files.refusal()).join("\n\n"));
}

#[test]
fn a_module_is_copied_only_if_it_is_not_below_the_manifest() {
    let files = with_text(PORTS, &module(&["f"]));
    let (beside, _) = files.build(".", &Options::default());
    let (apart, _) =
        files.build(".", &Options { output_dir: Some("out".into()), ..Options::default() });
    let (beside, apart) = (beside.unwrap(), apart.unwrap());
    assert_eq!((&*wasm(&beside.manifest).module, beside.copies.len()), ("f.wat", 0));
    let Wasm { module: path, sha256, .. } = wasm(&apart.manifest);
    assert_eq!(*path, format!("modules/f-{}.wat", &sha256[..16]));
    assert_eq!(apart.copies[path], module(&["f"]).as_bytes());
}

#[test]
fn a_rust_function_can_use_the_module_beside_it() {
    let text = module(&["f"]);
    let buffer = wast::parser::ParseBuffer::new(&text).unwrap();
    let binary = wast::parser::parse::<wast::Wat>(&buffer).unwrap().encode().unwrap();
    let files = using(&format!("source = 'src/f.rs'\n{PORTS}")).file("src/f.wasm", binary);
    let (output, said) = files.build(".", &Options { prebuilt: true, ..Options::default() });
    assert_eq!(wasm(&output.expect(&said).manifest).module, "src/f.wasm");
}

#[test]
fn an_unnamed_output_beside_named_ones_is_the_whole() {
    let keys = "source = 'host://split'\n[[input]]\n[[output]]\n[[output]]\nname = 'a'\n[[output]]\nname = 'b'";
    let manifest = using(keys).manifest();
    assert_eq!(manifest.functions[2].implementation, Implementation::Host("split".into()));
    assert_eq!(manifest.functions[2].outputs.len(), 2);
    assert_eq!(connections(&manifest)[1], "f:* > print");
}

#[test]
fn a_process_overrides_the_definitions_value() {
    let flow =
        filter().process("a", "f").process("b", "f").once("n", "2").connect("a > print, b > print");
    let function = "function = 'f'\nsource = 'host://f'\n[[input]]\nname = 'n'\nvalue = { always = 1 }\n[[output]]";
    assert_eq!(
        initializers(&root(flow).file("f.toml", function).manifest()),
        ["a.n always 1", "b.n once 2"]
    );
}
