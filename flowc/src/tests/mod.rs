//! Whole compilations, on files held in memory.

mod ambiguity;
mod each;
mod errors;
mod expressions;
mod failure;
mod formats;
mod gates;
mod holds;
mod limits;
mod memory;
mod modules;
mod review;
mod settings;
mod sources;
mod wiring;

use std::fmt::Write;
use std::path::Path;

use flowcore::manifest::{Manifest, Sends};

use self::memory::Memory;
use crate::diagnostic::{Report, Style};
use crate::emit::Output;
use crate::options::Options;

const STDOUT: &str = "context://stdio/stdout";
const READLINE: &str = "context://stdio/readline";
const ADD: &str = "lib://flowstdlib/math/add";
const TO_JSON: &str = "lib://flowstdlib/fmt/to_json";
const TAP: &str = "lib://flowstdlib/control/tap";

/// Writes a flow in TOML.
#[derive(Clone)]
struct Flow(String);

impl Flow {
    fn new(name: &str) -> Flow {
        Flow(format!("flow = {name:?}\n"))
    }

    /// More keys for the entry before.
    fn with(mut self, lines: &str) -> Flow {
        writeln!(self.0, "{lines}").unwrap();
        self
    }

    fn input(self, name: &str) -> Flow {
        self.with(&format!("[[input]]\nname = {name:?}"))
    }

    fn output(self, name: &str) -> Flow {
        self.with(&format!("[[output]]\nname = {name:?}"))
    }

    fn process(self, alias: &str, source: &str) -> Flow {
        self.with(&format!("[[process]]\nalias = {alias:?}\nsource = {source:?}"))
    }

    fn once(self, input: &str, value: &str) -> Flow {
        self.with(&format!("input.{input} = {{ once = {value} }}"))
    }

    fn always(self, input: &str, value: &str) -> Flow {
        self.with(&format!("input.{input} = {{ always = {value} }}"))
    }

    /// Each is `from > to to…`, with commas between them.
    fn connect(self, connections: &str) -> Flow {
        connections.split(',').fold(self, |flow, connection| {
            let (from, to) = connection.split_once('>').unwrap();
            let to: Vec<_> = to.split_whitespace().collect();
            flow.with(&format!("[[connection]]\nfrom = {:?}\nto = {to:?}", from.trim()))
        })
    }
}

impl From<Flow> for Vec<u8> {
    fn from(flow: Flow) -> Vec<u8> {
        flow.0.into()
    }
}

/// A root flow with `read` and `print`.
fn filter() -> Flow {
    Flow::new("root").process("read", READLINE).process("print", STDOUT)
}

fn root(flow: impl Into<Vec<u8>>) -> Memory {
    Memory::default().file("root.toml", flow)
}

impl Memory {
    fn build(&self, flow: &str, options: &Options) -> (Option<Output>, String) {
        let build = || {
            let mut report = Report::default();
            let output = crate::pipeline::build(Path::new(flow), options, self, &mut report);
            Ok((output, report.render(Style::Plain)))
        };
        crate::compile::on_large_stack(build).unwrap_or_else(|error| panic!("{error}"))
    }

    /// Of a flow that must compile with no warning.
    #[track_caller]
    fn manifest(&self) -> Manifest {
        let (output, said) = self.build(".", &Options::default());
        assert_eq!(said, "");
        output.unwrap().manifest
    }

    /// The manifest of a flow whose warnings, if it has any, all hold these words.
    #[track_caller]
    fn manifest_despite(&self, words: &str) -> Manifest {
        let (output, said) = self.build(".", &Options::default());
        let mut headings = said.lines().filter(|line| line.starts_with("warning"));
        assert!(output.is_some() && headings.all(|line| line.contains(words)), "{said}");
        output.unwrap().manifest
    }

    #[track_caller]
    fn refusal(&self) -> String {
        let (output, said) = self.build(".", &Options::default());
        assert!(output.is_none(), "the flow was accepted");
        said
    }

    /// Checks that there is exactly one error, and that it holds these words.
    #[track_caller]
    fn is_refused_for(&self, words: &str) {
        let said = self.refusal();
        let errors = said.lines().filter(|line| line.starts_with("error")).count();
        assert!(errors == 1 && said.contains(words), "{said}");
    }
}

fn input_name(manifest: &Manifest, function: usize, input: usize) -> String {
    let function = &manifest.functions[function];
    format!("{}.{}", function.path, function.inputs[input].name).trim_end_matches('.').into()
}

/// Each as `sender:part/route > receiver.input`.
fn connections(manifest: &Manifest) -> Vec<String> {
    let lines = manifest.connections.iter().map(|connection| {
        let sender = &manifest.functions[connection.from];
        let part = match connection.sends {
            Sends::Failure => format!("{}!", sender.path),
            Sends::Whole => format!("{}:*", sender.path),
            Sends::Output(output) => format!("{}:{}", sender.path, sender.outputs[output].name),
            Sends::Input(input) => input_name(manifest, connection.from, input),
        };
        let route: String = connection.route.iter().map(|step| format!("/{step}")).collect();
        let to = input_name(manifest, connection.to, connection.input);
        format!("{}{route} > {to}", part.trim_end_matches(':'))
    });
    lines.collect()
}

/// Each as `input once value @gate` or `input always value`, but for the prompt of `read`.
fn initializers(manifest: &Manifest) -> Vec<String> {
    let mut lines = Vec::new();
    for (index, function) in manifest.functions.iter().enumerate().filter(|(_, f)| f.path != "read")
    {
        for (number, input) in function.inputs.iter().enumerate() {
            let name = input_name(manifest, index, number);
            lines.extend(input.always.iter().map(|value| format!("{name} always {value}")));
            lines.extend(input.once.iter().map(|once| {
                let gate = once.gate.map(|gate| format!(" @{}", manifest.functions[gate].path));
                format!("{name} once {}{}", once.value, gate.unwrap_or_default())
            }));
        }
    }
    lines
}
