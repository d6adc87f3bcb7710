//! Loads every definition that a flow uses, each once.

mod bare;
mod built;
mod draft;
mod expression;
mod function;
mod library;
mod module;
mod options;
mod size;
mod steps;
mod wrap;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use flowcore::manifest::Implementation;
use flowcore::option::FlowOption;
use flowcore::signature::{Class, Signature};

pub(crate) use self::function::Function;
pub(crate) use self::library::resolve_library;
pub(crate) use self::module::Copies;
use self::size::Size;
pub(crate) use self::size::over_limit;
use crate::definition::{self, Definition, Name, Port, Process};
use crate::diagnostic::{Diagnostic, Report};
use crate::limits::FLOW_NESTING;
use crate::options::Options;
use crate::source::{Finder, Found, Location, Place};
use crate::span::Span;

/// The definitions that a flow uses, with their sources found and their size within the limits.
#[derive(Default)]
pub(crate) struct Program {
    pub(crate) functions: Vec<Function>,
    /// The flows. Each comes after those that it uses, so the root is the last.
    pub(crate) flows: Vec<Flow>,
    pub(crate) copies: Copies,
    /// Whether the root flow is strict. A library has no root.
    pub(crate) is_strict: bool,
    /// The definitions of the library that is being compiled, by their paths in it.
    pub(crate) members: BTreeMap<String, (Location, Target)>,
}

pub(crate) struct Flow {
    pub(crate) definition: definition::Flow,
    /// What each process runs: `None` after a fault that has been reported.
    pub(crate) targets: Vec<Option<Target>>,
    /// Whether it comes from the built-in library or the compiler, and not from a user.
    pub(crate) is_built_in: bool,
    size: Size,
    store: StoreUse,
}

/// What a function, or anything in a flow, does with the keys of the store.
#[derive(Clone, Copy, Default)]
struct StoreUse {
    reads: bool,
    writes: bool,
}

impl StoreUse {
    fn or(self, other: StoreUse) -> StoreUse {
        StoreUse { reads: self.reads || other.reads, writes: self.writes || other.writes }
    }
}

/// An index into the program's functions or flows.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    Function(usize),
    Flow(usize),
}

impl Program {
    fn store_use(&self, target: Target) -> StoreUse {
        match target {
            Target::Flow(index) => self.flows[index].store,
            Target::Function(index) => {
                let Function { signature, class, .. } = self.functions[index];
                let uses = signature.is_some_and(|it| it.traits.uses_store);
                StoreUse {
                    reads: uses && class != Class::Effect,
                    writes: uses && class == Class::Effect,
                }
            }
        }
    }

    pub(crate) fn name(&self, target: Target) -> &str {
        match target {
            Target::Function(index) => &self.functions[index].name,
            Target::Flow(index) => &self.flows[index].definition.name.value,
        }
    }

    pub(crate) fn inputs(&self, target: Target) -> &[Port] {
        match target {
            Target::Function(index) => &self.functions[index].inputs,
            Target::Flow(index) => &self.flows[index].definition.inputs,
        }
    }

    pub(crate) fn outputs(&self, target: Target) -> &[Port] {
        match target {
            Target::Function(index) => &self.functions[index].outputs,
            Target::Flow(index) => &self.flows[index].definition.outputs,
        }
    }
}

/// How functions get their modules.
#[derive(Clone, Copy)]
pub(crate) struct Settings<'a> {
    pub(crate) output_dir: &'a Path,
    pub(crate) options: &'a Options,
    /// The name of the library that is being compiled, if one is.
    pub(crate) library: Option<&'a str>,
}

/// Loads the flow `root` and all that it uses. A fault in a part leaves a hole, and `None` means
/// that there is nothing to check further.
pub(crate) fn resolve(
    root: &Location,
    finder: &mut Finder,
    settings: Settings,
    report: &mut Report,
) -> Option<Program> {
    let mut resolver = Resolver::new(finder, settings, report);
    let Target::Flow(index) = resolver.load(root, None)? else {
        let message = format!("`{}` defines a function, not a flow", resolver.finder.shown(root));
        resolver.report.diagnostics.report(Diagnostic::new(message));
        return None;
    };
    resolver.program.is_strict = resolver.program.flows[index].definition.strict.is_some();
    (!resolver.too_large).then_some(resolver.program)
}

struct Resolver<'a, 'f> {
    finder: &'a mut Finder<'f>,
    settings: Settings<'a>,
    report: &'a mut Report,
    program: Program,
    loaded: HashMap<Place, Option<Target>>,
    builtins: HashMap<(bool, &'static str), Target>,
    modules: HashMap<Place, Option<module::Loaded>>,
    /// Whether each source could be built.
    built: HashMap<Place, bool>,
    /// The flows that are being loaded, outermost first.
    open: Vec<Location>,
    /// Roughly how many bytes the flows that are written for `each` take.
    each_bytes: usize,
    too_large: bool,
    /// The root flow's options, which every flow may use, and their names.
    options: Vec<FlowOption>,
    option_names: Vec<String>,
    /// The models of the flows that are being loaded.
    models: steps::ModelScope,
    /// What each flow of steps was written as, by its index.
    steps_of_flows: HashMap<usize, Vec<definition::steps::Step>>,
}

impl<'a, 'f> Resolver<'a, 'f> {
    fn new(finder: &'a mut Finder<'f>, settings: Settings<'a>, report: &'a mut Report) -> Self {
        Resolver {
            finder,
            settings,
            report,
            program: Program::default(),
            loaded: HashMap::new(),
            builtins: HashMap::new(),
            modules: HashMap::new(),
            built: HashMap::new(),
            open: Vec::new(),
            each_bytes: 0,
            too_large: false,
            options: Vec::new(),
            option_names: Vec::new(),
            models: Default::default(),
            steps_of_flows: HashMap::new(),
        }
    }

    /// Loads a definition, unless it is loaded already. `named_at` is the `source` that names it.
    fn load(&mut self, file: &Location, named_at: Option<Span>) -> Option<Target> {
        if let Some(known) = self.loaded.get(&file.place) {
            return *known;
        }
        if let Some(first) = self.open.iter().position(|open| open.place == file.place) {
            let chain = self.open[first..].iter().chain([file]).map(|file| self.finder.shown(file));
            let message = format!("a flow includes itself: {}", Vec::from_iter(chain).join(" → "));
            self.report.diagnostics.report(Diagnostic::new(message).or_at(named_at));
            return None;
        }
        let definition = match self.is_bare(file) {
            true => self.bare(file, named_at).map(Definition::Function),
            false => self.parse(file, named_at),
        };
        let target = match definition {
            Some(Definition::Flow(mut flow)) => {
                self.resolve_options(&mut flow);
                let outer = self.enter_models(std::mem::take(&mut flow.models));
                let target = self.flow(flow, file, named_at);
                self.models = outer;
                target
            }
            Some(Definition::Function(function)) => self.function(function, file),
            None => None,
        };
        self.loaded.insert(file.place.clone(), target);
        target
    }

    fn parse(&mut self, file: &Location, named_at: Option<Span>) -> Option<Definition> {
        log::info!("reading {}", self.finder.shown(file));
        let tree = self.finder.parse(file, self.report).map_err(|error| error.or_at(named_at));
        let diagnostics = &mut self.report.diagnostics;
        definition::read(&diagnostics.accept(tree)?, diagnostics)
    }

    fn flow(
        &mut self,
        mut definition: definition::Flow,
        file: &Location,
        named_at: Option<Span>,
    ) -> Option<Target> {
        if self.open.len() == FLOW_NESTING {
            self.refuse_size(size::too_deep().or_at(named_at));
            return None;
        }
        let is_root = self.open.is_empty() && self.settings.library.is_none();
        self.open.push(file.clone());
        if let Some(steps) = definition.steps.take() {
            let target = self.flow_of_steps(definition, &steps, file, is_root);
            self.open.pop();
            if let Some(Target::Flow(index)) = target {
                self.steps_of_flows.insert(index, steps);
            }
            return target;
        }
        let mut found = HashMap::new();
        let mut targets = Vec::new();
        for Process { source, is_expression, step, .. } in &definition.processes {
            targets.push(if let Some(step) = step {
                self.stream_function(step, file)
            } else if *is_expression {
                self.expression(source)
            } else {
                *found.entry(&source.value).or_insert_with(|| self.target(source, file))
            });
        }
        self.open.pop();
        for when in definition.connections.iter_mut().flat_map(|connection| &mut connection.when) {
            self.condition(when);
        }
        self.wrap_processes(&definition, &mut targets);
        Some(self.add_flow(definition, targets))
    }

    fn add_flow(&mut self, definition: definition::Flow, targets: Vec<Option<Target>>) -> Target {
        let size = Size::of(&definition, &targets, &self.program).unwrap_or_else(|error| {
            self.refuse_size(error);
            Size::default()
        });
        let is_built_in = definition.gate_name.is_some()
            || self.report.sources.file(definition.name.span.file).is_built_in();
        let uses = targets.iter().flatten().map(|target| self.program.store_use(*target));
        let store = uses.fold(StoreUse::default(), StoreUse::or);
        self.program.flows.push(Flow { definition, targets, is_built_in, size, store });
        Target::Flow(self.program.flows.len() - 1)
    }

    fn target(&mut self, source: &Name, from: &Location) -> Option<Target> {
        if self.too_large {
            return None;
        }
        let diagnostics = &mut self.report.diagnostics;
        let found = self.finder.definition(&source.value, Some(from), !diagnostics.is_full());
        let (signature, is_context) =
            match diagnostics.accept(found.map_err(|error| error.or_at(Some(source.span))))? {
                Found::Definition(file) => return self.follow(source, from, &file),
                Found::Library(signature) => (signature, false),
                Found::Context(signature) => (signature, true),
            };
        Some(self.builtin(signature, is_context))
    }

    fn builtin(&mut self, signature: &'static Signature, is_context: bool) -> Target {
        *self.builtins.entry((is_context, signature.path)).or_insert_with(|| {
            let kind = if is_context { Implementation::Context } else { Implementation::Library };
            self.program.functions.push(Function::builtin(signature, kind(signature.path.into())));
            Target::Function(self.program.functions.len() - 1)
        })
    }

    /// Reports only the innermost flow that is too large, since all those around it are too.
    fn refuse_size(&mut self, error: Diagnostic) {
        if !std::mem::replace(&mut self.too_large, true) {
            self.report.diagnostics.report(error);
        }
    }
}
