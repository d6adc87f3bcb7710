//! The compiled form of a flow, where `flowc` and `flowr` meet. `docs/manifest.md` describes it.
//!
//! Functions, inputs and outputs are referred to by their index.

use serde::{Deserialize, Deserializer, Serialize};

use crate::Value;
use crate::limits::GATE_NESTING;
use crate::option::FlowOption;
use crate::service::Service;
use crate::step::{self, Step};
use crate::types::Types;

/// The format version that this release writes, and the newest that it reads.
pub const FORMAT: u32 = 2;
/// The name of a manifest in its folder.
pub const FILE_NAME: &str = "manifest.json";

/// A flattened flow.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// See [`FORMAT`].
    pub format: u32,
    /// The root flow's name.
    pub name: String,
    /// The root flow's `[metadata]`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: Metadata,
    /// Whether a loss of values is a failure, where it would otherwise be a warning.
    #[serde(default, skip_serializing_if = "is_default")]
    pub strict: bool,
    /// The root flow's `description`, for `--help` and the service.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: String,
    /// The root flow's options, in the order they are written.
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: Vec<FlowOption>,
    /// What the root flow declares for the service.
    #[serde(default, skip_serializing_if = "is_default")]
    pub service: Service,
    /// The function and input where a flow of steps gets its first record, unless it reads standard
    /// input. The service puts a run's input in place of the `once` value there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_record: Option<(usize, usize)>,
    /// In the order the processes are written, depth first.
    pub functions: Vec<Function>,
    /// Those of one function send in this order.
    pub connections: Vec<Connection>,
    /// One for each function whose implementation is [`Implementation::Gate`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub gates: Vec<Gate>,
}

impl Manifest {
    /// Finds a function that lies deeper than gates may nest, if there is one. Gates that are in
    /// each other's bodies nest without end. Every index in `gates` must be that of a function.
    pub fn too_deeply_gated(&self) -> Option<usize> {
        let mut level: Vec<_> = self.gates.iter().collect();
        for _ in 0..GATE_NESTING {
            if level.is_empty() {
                break;
            }
            let mut is_inside = vec![false; self.functions.len()];
            level.iter().flat_map(|gate| &gate.body).for_each(|id| is_inside[*id] = true);
            level.retain(|gate| is_inside[gate.function]);
        }
        let mut enclosing = vec![0; self.functions.len()];
        self.gates.iter().flat_map(|gate| &gate.body).for_each(|id| enclosing[*id] += 1);
        let crowded = enclosing.iter().position(|count| *count > GATE_NESTING);
        level.first().map(|gate| gate.function).or(crowded)
    }
}

/// Says what a flow is; the runner does not use it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Metadata {
    pub name: String,
    pub version: String,
    pub description: String,
    pub authors: Vec<String>,
}

/// One process of the flattened flow.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Function {
    /// The aliases from the root flow down, joined by `/`. A gate has its sub-flow's path.
    pub path: String,
    /// Where the process is written, as `file:line:column`.
    pub position: String,
    /// What runs.
    pub implementation: Implementation,
    /// A built-in function's are those of its signature, in that order.
    #[serde(default, skip_serializing_if = "is_default")]
    pub inputs: Vec<Input>,
    /// Likewise.
    #[serde(default, skip_serializing_if = "is_default")]
    pub outputs: Vec<Output>,
    /// What its process, or a sub-flow's process around it, sets.
    #[serde(default, skip_serializing_if = "is_default")]
    pub settings: Settings,
}

/// The last name in the path of the gate that the compiler adds for `call` or `carry`.
pub const CALL_GATE: &str = "(call)";

impl Function {
    /// Whether it is a step or serves one, perhaps as its gate.
    pub fn is_of_a_step(&self) -> bool {
        match self.implementation {
            Implementation::Gate => self.inputs.iter().any(|it| it.name == step::GATE_INPUT),
            ref other => matches!(other, Implementation::Step(_)),
        }
    }

    /// Whether the compiler added it for a step, which another function stands for. A user is not
    /// shown such a function.
    pub fn only_serves_a_step(&self) -> bool {
        match &self.implementation {
            Implementation::Step(step) => step.written.is_empty(),
            Implementation::Expr(_) => self.path.ends_with("/(outputs)"),
            _ => self.is_of_a_step(),
        }
    }

    /// Its path or, if the compiler added it for a step or for `call`, the path of that step or process.
    pub fn process_path(&self) -> &str {
        if self.is_of_a_step() || self.only_serves_a_step() {
            return step::owner(&self.path);
        }
        let process = self.path.strip_suffix(CALL_GATE).and_then(|path| path.strip_suffix('/'));
        process.unwrap_or(&self.path)
    }
}

/// How a function's jobs are run. What is absent is left to the runner.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// For each job.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout_micros: Option<u64>,
    /// For each WASM instance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory_bytes: Option<u64>,
    /// What follows a failure, once any retries are used up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_error: Option<OnError>,
    /// How a failed job is tried again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry: Option<Retry>,
    /// The most unfinished jobs at once. At least 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_parallel: Option<u32>,
    /// How long each job waits between being made and being run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_micros: Option<u64>,
    /// How often a job may start, retries included.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<Rate>,
    /// Whether a job that was in flight at a crash fails, instead of being sent again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_most_once: Option<bool>,
}

impl Settings {
    /// Whether a job may have to wait between being made and being run.
    pub fn delays_jobs(&self) -> bool {
        self.delay_micros.is_some() || self.rate.is_some()
    }
}

/// At most `jobs` start in each period, evenly spaced. Neither number is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Rate {
    pub jobs: u32,
    pub period_micros: u64,
}

/// What follows a job's failure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnError {
    /// The run fails.
    #[default]
    Stop,
    /// The run goes on, with a warning.
    Skip,
    /// The run goes on, because the flow has a connection for the failure. It may have been pruned.
    Handled,
}

/// The delay before retry `n`, from 0, is `min(initial × multiplier^n, max)` plus jitter.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Retry {
    /// Tries after the first.
    pub max: u32,
    pub initial_delay_micros: u64,
    pub max_delay_micros: u64,
    /// At least 1.
    pub multiplier: f64,
    /// From 0 to 1: the most that is added, as a part of the delay.
    pub jitter: f64,
}

impl Default for Retry {
    fn default() -> Retry {
        let (initial_delay_micros, max_delay_micros) = (1_000_000, 30_000_000);
        Retry { max: 3, initial_delay_micros, max_delay_micros, multiplier: 2.0, jitter: 0.1 }
    }
}

/// What runs a function's jobs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Implementation {
    /// A `flowstdlib` function, by its path: `math/add`.
    Library(String),
    /// A context function, by its path: `stdio/stdout`.
    Context(String),
    /// A function that the host program adds under this name.
    Host(String),
    /// A CEL expression. Its inputs are named as its free variables, and it has one output.
    Expr(String),
    /// A step, or a function that serves one.
    Step(Box<Step>),
    /// An export of a WASM module.
    Wasm(Wasm),
    /// The boundary of a sub-flow. Its inputs are the parameters, and its connections send them.
    #[default]
    Gate,
}

/// Names a WASM function.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wasm {
    /// A `.wasm` or `.wat` file at or below the manifest's folder, with `/` between names.
    pub module: String,
    /// Of the file that was checked, in lower-case hexadecimal.
    pub sha256: String,
    /// The exported function to call, by its full name.
    pub export: String,
    /// How to call it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub interface: Interface,
    /// Where `module` was copied from, if from a library: `NAME/PATH` below a library folder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub library: Option<String>,
}

/// A way to call a guest. `docs/guest-interface.md` describes each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Interface {
    /// The parameters are the inputs, and the results are the outputs.
    #[default]
    Numeric,
    /// `alloc` and `run_wasm`.
    Json,
    /// `flow1_input` and `flow1_fn_NAME`.
    #[serde(rename = "messagepack-1")]
    MessagePack1,
    /// A function of a component, called with the values of its WIT types.
    Component,
    /// A function in Python or JavaScript: an interpreter's component, with the program after it.
    #[serde(rename = "script-1")]
    Script1,
}

/// A queue of values.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Input {
    /// Empty when unnamed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: String,
    /// Decides how arrays are split or wrapped, initializers included.
    #[serde(default, rename = "type", skip_serializing_if = "is_default")]
    pub types: Types,
    /// Queued in this order.
    #[serde(default, skip_serializing_if = "is_default")]
    pub once: Vec<Once>,
    /// The value for every job. Such an input has no `once` and no connection.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub always: Option<Value>,
    /// The option whose value replaces `always` when the manifest is loaded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub option: Option<String>,
    /// Whether it keeps the first value that arrives, and supplies that to every job.
    #[serde(default, skip_serializing_if = "is_default")]
    pub hold: bool,
}

impl Input {
    /// Its name, which for an unnamed input is `default`.
    pub fn label(&self) -> &str {
        if self.name.is_empty() { "default" } else { &self.name }
    }
}

/// A `once` initializer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Once {
    /// What arrives at the input.
    pub value: Value,
    /// The gate function whose every call applies it. With none, the start of the run does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gate: Option<usize>,
}

/// One of the things that a job can give.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Output {
    /// Empty when unnamed, which only a function's one output may be.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: String,
    /// As declared.
    #[serde(default, rename = "type", skip_serializing_if = "is_default")]
    pub types: Types,
}

/// Joins a real sender to a real receiver.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Connection {
    /// The sending function.
    pub from: usize,
    /// What of each job it sends.
    pub sends: Sends,
    /// The elements and fields to select within that.
    #[serde(default, skip_serializing_if = "is_default")]
    pub route: Vec<String>,
    /// All must hold for a value to be sent. In order of `steps`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub conditions: Vec<Condition>,
    /// The receiving function.
    pub to: usize,
    /// Its input.
    pub input: usize,
}

/// The `when` of a connection. One that passes through sub-flow ports can gather several.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    /// A CEL expression whose only variable is `value`.
    pub when: String,
    /// How many steps of the route lead to that value.
    pub steps: usize,
    /// Where it is written, as `file:line:column`.
    pub position: String,
}

/// The part of a job that a connection starts from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sends {
    /// The only output, or an object of the outputs that the job gave.
    #[default]
    Whole,
    /// One output.
    Output(usize),
    /// The value that the job took at an input.
    Input(usize),
    /// Of a job that failed: `{function, error, attempts, inputs: {name: value}}`.
    Failure,
}

/// What a call of a sub-flow covers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gate {
    /// The function that holds the parameters.
    pub function: usize,
    /// The body, ascending. Nested gates and their functions are listed like any other.
    pub body: Vec<usize>,
    /// The inputs in the body that a call does not empty, as `[function, input]`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub stream_inputs: Vec<(usize, usize)>,
    /// What the process sets for each call as a whole.
    #[serde(default, skip_serializing_if = "is_default")]
    pub call: CallSettings,
}

/// The `call` table of a process. What is absent is left to the runner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CallSettings {
    /// The most calls that run at once, from 1 to [`crate::limits::PARALLEL_CALLS`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parallel: Option<u32>,
    /// The longest that one attempt may take.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout_micros: Option<u64>,
    /// How a failed call is tried again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry: Option<Retry>,
}

impl CallSettings {
    /// Whether a call passes or fails as one unit, and gives its outputs only when it has passed.
    pub fn is_atomic(&self) -> bool {
        self.timeout_micros.is_some() || self.retry.is_some()
    }
}

fn is_default<T: Default + PartialEq>(field: &T) -> bool {
    *field == T::default()
}

/// For serde, to tell a field that is null from one that is absent.
fn present<'de, D: Deserializer<'de>>(field: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(field).map(Some)
}
