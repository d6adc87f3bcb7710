//! Writes out every use of a sub-flow, and joins real senders to real receivers.

mod census;
mod connections;
mod constants;
mod expand;
mod fields;
mod gates;
mod holds;
mod initializers;
mod layout;
mod scope;
mod trace;
mod unfed;

use std::collections::HashSet;
use std::ops::Range;

use flowcore::limits::GATE_NESTING;
use flowcore::manifest::{self, Manifest};
use flowcore::signature::Class;

use self::census::Census;
use self::fields::Fields;
use self::layout::Layout;
use crate::check::Checked;
use crate::diagnostic::{Diagnostic, Diagnostics, Report};
use crate::limits::COPIED_BYTES;
use crate::resolve::over_limit;
use crate::span::{SourceMap, Span};

/// A flat graph in which no fault was found.
pub(crate) struct Flat<'p> {
    pub(crate) graph: Manifest,
    /// The class of each function. A gate counts as pure.
    pub(crate) classes: Vec<Class>,
    /// Every use of a process, each before those inside it.
    pub(crate) uses: Vec<Use<'p>>,
    /// For each function, the place of the innermost process around it that a user wrote.
    pub(crate) spans: Vec<Option<Span>>,
    /// The inputs, by function and number, that the user of a library's flow will feed.
    pub(crate) open: Vec<(usize, usize)>,
}

/// A process in one use of its flow. One that the compiler wrote counts as having no functions.
pub(crate) struct Use<'p> {
    pub(crate) alias: &'p str,
    pub(crate) span: Span,
    pub(crate) functions: Range<usize>,
}

/// Flattens the root flow. Gives `None` if this phase or an earlier one has reported an error.
pub(crate) fn flatten<'p>(checked: &'p Checked<'p>, report: &mut Report) -> Option<Flat<'p>> {
    let root = checked.flows.last()?.definition;
    let flat = build(checked, checked.flows.len() - 1, 0, report)
        .map_err(|error| error.or_at(Some(root.name.span)));
    let diagnostics = &mut report.diagnostics;
    if root.strict.is_none() {
        for span in checked.flows.iter().filter_map(|flow| flow.definition.strict) {
            let message = "`strict` has no effect here, because the root flow is not strict";
            let warning = Diagnostic::warning(span, message);
            diagnostics
                .report(warning.related(Some(root.name.span), "add `strict = true` to this flow"));
        }
    }
    let flat = diagnostics.accept(flat)?;
    // A process that could not be read may have been the one with the effect.
    let is_whole =
        checked.flows.iter().flat_map(|flow| &flow.processes).all(|one| one.target.is_some());
    if is_whole && !flat.classes.contains(&Class::Effect) {
        let help = if root.outputs.is_empty() {
            "send a result to a function that prints or writes, such as `context://stdio/stdout`"
        } else {
            "it has outputs, so it is a sub-flow: name a flow that uses it and prints or writes"
        };
        diagnostics.report(
            Diagnostic::error(root.name.span, "this flow has no effect on the outside").help(help),
        );
    }
    (!diagnostics.has_errors()).then_some(flat)
}

/// Reports what is wrong with a flow however it is used. Its user will feed its inputs.
pub(crate) fn check_alone<'p>(
    checked: &'p Checked<'p>,
    flow: usize,
    report: &mut Report,
) -> Option<Flat<'p>> {
    let definition = checked.flows[flow].definition;
    let flat = build(checked, flow, definition.inputs.len(), report);
    report.diagnostics.accept(flat.map_err(|error| error.or_at(Some(definition.name.span))))
}

/// Flattens the flow `root`, whose first `fed` inputs need no value. It fails only at a limit.
fn build<'p>(
    checked: &'p Checked<'p>,
    root: usize,
    fed: usize,
    report: &mut Report,
) -> Result<Flat<'p>, Diagnostic> {
    let mut budget = Budget::default();
    let (layout, mut flat) =
        expand::expand(checked, &checked.flows[root], &report.sources, &mut budget)?;
    let census = Census::take(&layout, fed)?;
    flat.graph.gates = gates::find(&layout, &flat.classes)?;
    if let Some(function) = flat.graph.too_deeply_gated() {
        let message = format!(
            "sub-flows that have parameters are nested deeper than the limit of {GATE_NESTING} levels"
        );
        let help = "`each` and a built-in flow count too; an input with `kind = \"stream\"` is no parameter";
        return Err(Diagnostic::new(message).or_at(flat.spans[function]).help(help));
    }
    let mut feeder = Feeder {
        layout: &layout,
        graph: &mut flat.graph,
        diagnostics: &mut report.diagnostics,
        sources: &report.sources,
        budget,
        fields: Fields::default(),
        stopped: HashSet::new(),
        feeds: vec![Feed::Nothing; layout.nodes()],
    };
    feeder.connect()?;
    feeder.initialize()?;
    feeder.check_unfed(&census);
    feeder.fields.check(feeder.graph, feeder.diagnostics);
    holds::apply(checked.program, &layout, &census, &mut flat, &mut report.diagnostics);
    gates::check_calls(&flat, &mut report.diagnostics);
    let open = (0..layout.nodes()).filter(|node| census.excused[*node]);
    flat.open =
        open.filter_map(|node| layout.receiver(node)).map(|at| (at.function, at.input)).collect();
    Ok(flat)
}

/// Fills in what feeds each input.
struct Feeder<'a, 'p> {
    layout: &'a Layout<'p>,
    graph: &'a mut Manifest,
    diagnostics: &'a mut Diagnostics,
    sources: &'a SourceMap,
    budget: Budget,
    fields: Fields<'p>,
    /// The nodes that a `when` keeps an initializer from.
    stopped: HashSet<usize>,
    /// For each node, the first thing that was found to feed it.
    feeds: Vec<Feed>,
}

#[derive(Clone, Copy)]
enum Feed {
    Nothing,
    Connection(Span),
    Once(Span),
    Always(Span),
}

impl Feeder<'_, '_> {
    fn input(&mut self, receiver: layout::Receiver) -> &mut manifest::Input {
        &mut self.graph.functions[receiver.function].inputs[receiver.input]
    }
}

/// Counts the bytes that flattening copies.
#[derive(Default)]
struct Budget(usize);

impl Budget {
    fn spend(&mut self, bytes: usize) -> Result<(), Diagnostic> {
        self.0 += bytes;
        if self.0 > COPIED_BYTES {
            return Err(over_limit(COPIED_BYTES, "bytes of initializers, names and routes"));
        }
        Ok(())
    }
}
