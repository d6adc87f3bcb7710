//! The names by which a flow's connections know its processes.

use std::collections::HashMap;
use std::path::Path;

use super::Flow;
use crate::diagnostic::{Diagnostic, Diagnostics, nearest};
use crate::resolve::Program;

/// The words that a route may start with, other than an alias.
const RESERVED: [&str; 2] = ["input", "output"];

pub(super) struct Aliases<'p> {
    /// The process that each alias names. It is `None` if that is faulty, or if two share the
    /// alias.
    known: HashMap<&'p str, Option<usize>>,
    /// The valid aliases, in the order they are written.
    names: Vec<&'p str>,
    /// What each process whose definition could not be read might be called.
    guesses: Vec<&'p str>,
}

/// What a name stands for.
pub(super) enum Lookup {
    Process(usize),
    /// A process whose fault has been reported.
    Faulty,
    /// No process has the name. This holds the error, and the process that was probably meant.
    Unknown(Diagnostic, Option<usize>),
}

impl<'p> Aliases<'p> {
    /// Gives each process its alias.
    pub(super) fn of(
        flow: &mut Flow<'p>,
        program: &'p Program,
        diagnostics: &mut Diagnostics,
    ) -> Aliases<'p> {
        let mut aliases = Aliases { known: HashMap::new(), names: Vec::new(), guesses: Vec::new() };
        let mut firsts = HashMap::new();
        for (index, written) in flow.definition.processes.iter().enumerate() {
            let target = flow.processes[index].target;
            let (alias, span) = match (&written.alias, target) {
                (Some(alias), _) => (alias.value.as_str(), alias.span),
                (None, Some(target)) => (program.name(target), written.source.span),
                (None, None) if written.is_expression => ("expr", written.source.span),
                (None, None) => {
                    let stem = Path::new(&written.source.value).file_stem();
                    aliases.guesses.push(stem.and_then(|stem| stem.to_str()).unwrap_or_default());
                    continue;
                }
            };
            flow.processes[index].alias = alias;
            let (first, first_span) = *firsts.entry(alias).or_insert((index, span));
            let error = if alias.contains('/') || RESERVED.contains(&alias) {
                aliases.guesses.push(alias);
                Diagnostic::error(span, format!("a process cannot be called `{alias}`"))
                    .help("give it an `alias` that has no `/` and is not `input` or `output`")
            } else if first != index {
                Diagnostic::error(span, format!("two processes are called `{alias}`"))
                    .related(Some(first_span), "the first is here")
                    .help("give one of them another `alias`")
            } else {
                aliases.known.insert(alias, target.map(|_| index));
                aliases.names.push(alias);
                continue;
            };
            diagnostics.report(error);
            aliases.known.insert(alias, None);
            flow.excuse_process(first);
            flow.excuse_process(index);
        }
        aliases
    }

    /// Whether `input` or `output` was wrongly taken as an alias.
    pub(super) fn shadows(&self, name: &str) -> bool {
        self.known.contains_key(name)
    }

    /// Finds what `name` stands for. With `advise`, an unknown name gets a suggestion.
    pub(super) fn look_up(&self, name: &str, advise: bool) -> Lookup {
        if let Some(known) = self.known.get(name) {
            return known.map_or(Lookup::Faulty, Lookup::Process);
        }
        let error = Diagnostic::new(format!("there is no process `{name}`"));
        if let Some((process, _)) = name.split_once('.')
            && let Some(meant) = self.known.get(process)
        {
            return Lookup::Unknown(error.suggest(Some(&name.replace('.', "/"))), *meant);
        }
        let names = self.names.iter().copied();
        let candidates = self.guesses.iter().copied().chain(names.clone()).chain(RESERVED);
        let near = advise.then(|| nearest(name, candidates)).flatten();
        let near = near.filter(|near| self.known.contains_key(near) || RESERVED.contains(near));
        match near {
            Some(near) => {
                Lookup::Unknown(error.suggest(Some(near)), self.known.get(near).copied().flatten())
            }
            None if self.guesses.is_empty() => {
                Lookup::Unknown(error.choices("the processes are", names), None)
            }
            None => Lookup::Faulty,
        }
    }
}

impl Flow<'_> {
    pub(super) fn excuse_process(&mut self, index: usize) {
        let process = &self.processes[index];
        self.excused[process.input_point(0)..process.output_point(0)].fill(true);
    }
}
