//! Breakpoints, and finding their places by name or by number.

use flowcore::Value;
use flowcore::manifest::{Function, Manifest};
use flowcore::route::Route;

use crate::batch::Batch;
use crate::program::Program;

pub(super) struct Breakpoint {
    pub name: String,
    function: usize,
    kind: Kind,
}

enum Kind {
    /// The run stops before a job of the function runs.
    Job,
    /// The run stops when a value is sent to this input.
    Input(usize),
    /// The run stops when a job gives something at this route. With several outputs, the route
    /// starts at the object of them all.
    Output(Route),
}

pub(super) fn find_function(manifest: &Manifest, name: &str) -> Result<usize, String> {
    let functions = &manifest.functions;
    let by_path = functions.iter().position(|function| function.path == name);
    let by_number = || name.trim_start_matches('#').parse().ok().filter(|id| *id < functions.len());
    by_path
        .or_else(by_number)
        .ok_or_else(|| format!("there is no function `{name}`; `functions` lists them"))
}

fn find_input(function: &Function, name: &str) -> Option<usize> {
    let by_number = || name.parse().ok().filter(|port| *port < function.inputs.len());
    function.inputs.iter().position(|input| input.label() == name).or_else(by_number)
}

/// Lists every place that `break` takes, for completion.
pub(super) fn all_names(manifest: &Manifest) -> Vec<String> {
    let shown = manifest.functions.iter().filter(|function| !function.only_serves_a_step());
    let names = shown.flat_map(|Function { path, inputs, outputs, .. }| {
        let inputs = inputs.iter().map(move |input| format!("{path}:{}", input.label()));
        let outputs = outputs.iter().map(move |output| format!("{path}/{}", output.name));
        std::iter::once(path.clone()).chain(inputs).chain(outputs)
    });
    names.collect()
}

impl Breakpoint {
    pub(super) fn parse(program: &Program, place: &str) -> Result<Breakpoint, String> {
        let manifest = &program.manifest;
        // A function's path has slashes too, so the longest prefix that names a function is taken.
        let cuts =
            std::iter::once(place.len()).chain(place.rmatch_indices(['/', ':']).map(|(at, _)| at));
        let mut found =
            cuts.map(|at| find_function(manifest, &place[..at]).map(|id| (id, &place[at..])));
        let (id, rest) = found
            .clone()
            .find_map(Result::ok)
            .map_or_else(|| found.next().expect("the whole is tried"), Ok)?;
        let function = &manifest.functions[id];
        let at = |kind, name| Ok(Breakpoint { name, function: id, kind });
        let Some(port) = rest.get(1..) else {
            let kind = if function.is_of_a_step() { "step" } else { "function" };
            return at(Kind::Job, format!("{kind} {}", function.path));
        };

        let mut steps: Vec<String> = port.split_terminator('/').map(String::from).collect();
        let output = function.outputs.iter().position(|output| Some(&output.name) == steps.first());
        if let Some(input) = find_input(function, port).filter(|_| {
            rest.starts_with(':') || (output.is_none() && port.parse::<usize>().is_err())
        }) {
            return at(
                Kind::Input(input),
                format!("input {}:{}", function.path, function.inputs[input].label()),
            );
        }
        let wanted = program.code[id].layout.wanted();
        match (output, function.outputs.len()) {
            _ if rest.starts_with(':') => {
                return Err(format!("`{}` has no input `{port}`", function.path));
            }
            (Some(output), _) if wanted >> output & 1 == 0 => {
                return Err(format!("nothing is connected to `{place}`, so it is never built"));
            }
            (Some(_), 1) => drop(steps.remove(0)),
            (None, 0) => return Err(format!("`{}` has no outputs", function.path)),
            (None, count) if count > 1 && !steps.is_empty() => {
                return Err(format!("`{}` has no output `{port}`", function.path));
            }
            _ => {}
        }
        if function.is_of_a_step() && function.outputs.len() == 1 && !steps.is_empty() {
            steps.insert(0, "record".into());
        }
        at(Kind::Output(Route::new(&steps)), format!("output {}/{port}", function.path))
    }

    /// Returns the name of the input or the field that the breakpoint is on.
    pub(super) fn key(&self) -> &str {
        self.name.rsplit(['/', ':']).next().unwrap_or_default()
    }

    pub(super) fn stops_before(&self, function: usize) -> bool {
        matches!(self.kind, Kind::Job) && self.function == function
    }

    /// Returns the value that hits this breakpoint, among the results of a batch of one job.
    pub(super) fn hit_by(&self, program: &Program, batch: &Batch) -> Option<Value> {
        let (row, wired) = (&batch.results.slots, program.wired(batch.function));
        match &self.kind {
            _ if batch.results.rows == 0 => None,
            Kind::Output(route) if self.function == batch.function => {
                route.select(&program.code[batch.function].layout.output_of(row)?).cloned()
            }
            Kind::Input(port) if wired.callee.is_none() => {
                let sent =
                    program.manifest.connections.iter().filter(|it| it.from == batch.function);
                let mut links = wired
                    .links
                    .iter()
                    .zip(sent)
                    .filter(|(_, it)| (it.to, it.input) == (self.function, *port));
                links.find_map(|(link, _)| {
                    let sent = row[link.slot].as_ref().filter(|sent| link.admits(sent))?;
                    link.route.select(sent).cloned()
                })
            }
            _ => None,
        }
    }
}
