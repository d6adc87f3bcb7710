//! Every library function gives the same results natively and as WASM.

use std::path::PathBuf;

use flowcore::manifest::{Connection, FORMAT, Function, Implementation, Input, Manifest};
use flowcore::{Native, Value};

use crate::batch::{Results, Worker};
use crate::program::Body;
use crate::{Options, Runner};

const VALUES: &str = r#"[null, true, 0, 1, -1, 2, 0.5, 1e22, 1e308, -9223372036854775808,
    9223372036854775807, 18446744073709551615, "", " ", "é b,c", "[1]", [], [0,1], [3,1.5,2], [1,null],
    ["a"], [[]], [[0,2]], [[1,2],[3,4.5]], {}, {"a":[1],"b":"c"}, "value",
    "{{ value }}", "a;b\n1;2.5", {"a":"value == 1"}]"#;
const JOBS: usize = 1500;

/// Builds a flow that prints the function's whole output. The test gives the function its jobs
/// directly.
fn manifest(native: &Native) -> Manifest {
    let input =
        |name: &str| Input { name: name.into(), always: Some(Value::Null), ..Input::default() };
    let subject = Function {
        implementation: Implementation::Library(native.signature.path.into()),
        inputs: native.signature.inputs.iter().map(|port| input(port.name)).collect(),
        ..Function::default()
    };
    let stdout = Implementation::Context("stdio/stdout".into());
    Manifest {
        service: Default::default(),
        first_record: None,
        description: String::new(),
        options: Vec::new(),
        format: FORMAT,
        strict: false,
        name: String::new(),
        metadata: Default::default(),
        functions: vec![
            subject,
            Function {
                implementation: stdout,
                inputs: vec![Input::default()],
                ..Function::default()
            },
        ],
        connections: vec![Connection { to: 1, ..Connection::default() }],
        gates: Vec::new(),
    }
}

/// Where `make wasm-stdlib` puts the module.
fn built_libraries() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(3).unwrap().join("lib/flow")
}

#[test]
fn both_builds_of_the_library_agree() {
    let in_wasm = Options {
        stdlib_in_wasm: true,
        library_dirs: vec![built_libraries()],
        ..Options::default()
    };
    let runners = [Options::default(), in_wasm].map(Runner::new);
    let values = Value::from_json(VALUES).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for native in flowstdlib::FUNCTIONS {
        let file = tempfile::NamedTempFile::new().unwrap();
        serde_json::to_writer(&file, &manifest(native)).unwrap();
        let programs = runners.each_ref().map(|runner| {
            runner.load(&crate::Submission::new(file.path())).expect("run `make wasm-stdlib`")
        });
        assert!(matches!(programs[1].code[0].body, Body::Wasm(_)));
        let choices = native.signature.inputs.iter().map(|port| {
            let types = port.parsed_types();
            Vec::from_iter(values.as_array().unwrap().iter().filter(|value| types.admits(value)))
        });
        let choices: Vec<_> = choices.collect();
        let mut outputs = 0;
        for _ in 0..JOBS {
            let job: Vec<Value> =
                choices.iter().map(|fitting| (*random.choice(fitting).unwrap()).clone()).collect();
            let [natively, as_wasm] = programs.each_ref().map(|program| {
                let mut results = Results::default();
                program.code[0].run(Worker::INLINE, 1, &mut job.clone(), &mut results);
                outputs += results.slots.iter().flatten().count();
                format!("{results:?}")
            });
            assert_eq!(natively, as_wasm, "{} of {}", native.signature.path, Value::from(job));
        }
        assert!(outputs > 0, "{} gave nothing", native.signature.path);
    }
}
