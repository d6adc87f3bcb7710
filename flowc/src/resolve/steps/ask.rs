//! The step `ask`: a call for each record, in which one pure function leads the conversation.
//!
//! Whatever that function wants done goes to another function, whose result or failure comes back to
//! it as the next event.

use flowcore::limits::PARALLEL_CALLS;
use flowcore::manifest::{CALL_GATE, Settings};
use flowcore::step::{self, Op};
use flowcore::{Object, Value};

use super::lists::{OWN, call_settings, sub_flow};
use crate::definition::steps::{Ask, Step};
use crate::definition::{DeclaredModel, Outcome, Role};
use crate::resolve::{Resolver, Target};
use crate::source::Location;
use crate::syntax::Node;

const LEADER: &str = "(conversation)";
const EVENT: &str = "(conversation)/event";

impl Resolver<'_, '_> {
    pub(super) fn ask_step(
        &mut self,
        step: &Step,
        ask: &Ask,
        file: &Location,
    ) -> Option<(Target, Settings)> {
        let models = self.models_named(&ask.models, step.node.span);
        let schema = ask.schema.as_ref().map(|node| self.schema(node, file));
        let (tools, toolbox) = self.tools(step, ask, file)?;
        let models = models?;
        let own = step::Ask {
            models: models.iter().map(|it| it.model.clone()).collect(),
            schema: schema.map_or(Some(None), |schema| schema.map(Some))?,
            tools,
            max_tokens_total: self.models.models.max_tokens_total.as_ref().map(Node::to_value),
            ..ask.own.clone()
        };
        let leader =
            step::Step { into: step.into.clone(), ..step::Step::serving(Op::Ask(own.into())) };

        let mut draft = sub_flow(step, Some(CALL_GATE));
        draft.flow.call = call_settings(&step.settings);
        draft.flow.call.parallel.get_or_insert(records_at_once(&models, &step.settings));
        draft.process(OWN, self.own(step, Op::Pass)?, Role::Wrapped);
        draft.process(LEADER, self.checked(step, leader)?, Role::Written);
        draft.hold("held");
        draft.once("state", Object::default().into());
        for (from, to) in [
            ("input", OWN),
            (OWN, EVENT),
            (OWN, "(conversation)/held"),
            ("(conversation)/next", "(conversation)/state"),
            ("(conversation)/done", "output"),
        ] {
            draft.connect(from, to);
        }
        let mut attend = |output: &str, alias: &str, target, role, settings| {
            draft.process(alias, target, role);
            draft.configure(step.node.span, settings);
            draft.connect(&format!("{LEADER}/{output}"), alias);
            draft.connect(alias, EVENT);
        };
        for (output, op) in [("count", Op::Count), ("note", Op::Note)] {
            let settings = Settings { max_parallel: Some(PARALLEL_CALLS), ..Settings::default() };
            attend(output, &format!("({output})"), self.serving(op), Role::Written, settings);
        }
        if let Some(toolbox) = toolbox {
            attend("calls", "(tools)", toolbox, Role::Wrapped, Settings::default());
        }
        for (place, DeclaredModel { model, settings, .. }) in models.into_iter().enumerate() {
            let (choice, sender) = (format!("(is model {place})"), format!("(model {place})"));
            let is_meant = Op::Filter(format!("model == {place}"));
            draft.process(&choice, self.serving(is_meant), Role::Written);
            draft.process(&sender, self.serving(Op::Send(model.into())), Role::Written);
            draft.configure(step.node.span, settings);
            for (from, to) in
                [("(conversation)/send", &*choice), (&choice, &sender), (&sender, EVENT)]
            {
                draft.connect(from, to);
            }
            draft.connect_outcome(&sender, EVENT, Outcome::Fail);
        }
        let Settings { delay_micros, rate, .. } = step.settings;
        self.guarded(step, draft, Settings { delay_micros, rate, ..Settings::default() })
    }

    /// Reads a schema, which is written in place or in a file.
    pub(super) fn schema(&mut self, node: &Node, file: &Location) -> Option<Value> {
        let Some(name) = node.text() else { return Some(node.to_value()) };
        let found = self.finder.file(name, file, crate::limits::DEFINITION_BYTES);
        let tree = found.and_then(|found| self.finder.parse(&found, self.report));
        let tree = tree.map_err(|error| error.or_at(Some(node.span)));
        self.report.diagnostics.accept(tree).map(|tree| tree.to_value())
    }
}

/// How many records are under way at once by default. Results leave in order, so with only as many
/// as the models take, one slow answer would leave them idle. More would however fill their queues.
fn records_at_once(models: &[DeclaredModel], settings: &Settings) -> u32 {
    let requests = models.iter().fold(0, |sum, it| it.model.max_parallel.saturating_add(sum));
    let may_queue =
        settings.timeout_micros.is_none() && models.iter().all(|it| it.model.max_wait.is_none());
    requests.saturating_mul(if may_queue { 2 } else { 1 }).min(PARALLEL_CALLS)
}
