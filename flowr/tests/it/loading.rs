//! Whatever `flowc` compiles, `flowr` loads: flows at the edge of what each of them accepts.

use crate::sketch::definition;
use crate::support::Flow;

fn compile(flow: &Flow, sketch: &str) -> Result<(), String> {
    let root = format!("flow = 'test'\n{}", definition(sketch));
    std::fs::write(flow.path("root.toml"), root).unwrap();
    flow.compile()
}

/// Sub-flows `g1` to `g{levels}`, each with a parameter. `g1` is the innermost.
fn gates(levels: usize, innermost: &str) -> Flow {
    let ports = "input = [{ kind = 'parameter' }]\noutput = [{}]";
    (2..=levels).fold(Flow::empty().sub_flow("g1", ports, innermost), |flow, n| {
        let sketch = format!("inner = g{}\ninput -> inner\ninner -> output", n - 1);
        flow.sub_flow(&format!("g{n}"), ports, &sketch)
    })
}

#[test]
fn gates_nest_as_deep_in_both() {
    for innermost in ["input -> output", "same = fmt/to_string\ninput -> same\nsame -> output"] {
        let flow = gates(129, innermost);
        let root = |n| format!("outer = g{n}\nreadline/json -> outer\nouter -> stdout");
        compile(&flow, &root(128)).unwrap();
        flow.run("", "1\n2\n").succeeded("1\n2\n");
        let said = compile(&flow, &root(129)).unwrap_err();
        assert!(said.contains("limit of 128 levels") && said.contains("g2.toml:"), "{said}");
    }
}

#[test]
fn the_most_ports_and_the_deepest_value_type_and_route_load() {
    let deep = format!("{}1{}", "[".repeat(75), "]".repeat(75));
    let names: Vec<_> = (0..64).map(|n| format!("v{n}")).collect();
    let inputs: Vec<_> = names.iter().map(|name| format!("{name} = {{ once = 1 }}")).collect();
    let root = format!(
        "flow = 'test'
         process = [
           {{ expr = '{}', input = {{ {} }} }},
           {{ source = 'typed', input.default.once = 1 }},
           {{ source = 'context://stdio/stdout', input.default.once = {deep} }},
         ]
         connection = [
           {{ from = 'expr', to = 'stdout' }},
           {{ from = 'typed{}', to = 'stdout' }},
         ]",
        names.join(" + "),
        inputs.join(", "),
        "/0".repeat(256),
    );
    let ports = format!(
        "input = [{{ kind = 'parameter', type = '{}' }}]\noutput = [{{}}]",
        "array/".repeat(32)
    );
    let flow = Flow::empty().sub_flow("typed", &ports, "input -> output").file("root.toml", root);
    flow.compile().unwrap();
    flow.run("", "").succeeded(&format!("{deep}\n64\n"));
}

#[test]
fn a_module_of_any_proposal_is_refused_or_runs() {
    for (is_accepted, fields) in [
        (true, "(memory 1) (memory 1)"),
        (true, "(memory i64 1) (table i64 1 funcref)"),
        (true, "(global i32 (i32.add (i32.const 1) (i32.const 2)))"),
        (true, "(func $again (return_call $again))"),
        (true, "(type $t (func)) (func (param (ref $t)) (call_ref $t (local.get 0)))"),
        (true, "(type $t (func)) (table 1 (ref null $t)) (global (ref null $t) (ref.null $t))"),
        (true, "(func (param v128) (result v128) (i32x4.relaxed_trunc_f32x4_s (local.get 0)))"),
        (true, "(memory 1) (func (memory.fill (i32.const 0) (i32.const 0) (i32.const 0)))"),
        (false, "(table 1 externref)"),
        (false, "(type (struct))"),
        (false, "(tag)"),
        (false, "(memory 1 1 shared)"),
        (false, "(memory 1 (pagesize 1))"),
    ] {
        let fields =
            format!(r#"{fields} (func (export "same") (param i32) (result i32) (local.get 0))"#);
        let flow = Flow::empty().wasm("same", &["n"], &[""], &fields);
        let compiled = compile(&flow, "same = same\nreadline/json -> same\nsame -> stdout");
        match compiled {
            Ok(()) if is_accepted => flow.run("", "7\n").succeeded("7\n"),
            Err(said) if !is_accepted => assert!(said.contains("flowr lacks"), "{said}"),
            other => panic!("{fields}: {other:?}"),
        }
    }
}
