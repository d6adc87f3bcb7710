//! The tools of an `ask`: what the model is told of each, and the sub-flow that runs their calls.

use flowcore::manifest::Settings;
use flowcore::step::{self, Op};
use flowcore::types::Types;
use flowcore::{Object, Value};

use super::fields::fields_read;
use super::lists::{one_attempt, sub_flow};
use crate::definition::steps::{Ask, Body, KINDS, Step, Tool};
use crate::definition::{Name, Outcome, Port, Role};
use crate::diagnostic::Diagnostic;
use crate::resolve::{Resolver, Target};
use crate::source::Location;
use crate::syntax::{Content, Node};

/// The most calls of one answer that run at once.
const CALLS_AT_ONCE: u32 = 16;
/// The longest name that both APIs take.
const MAX_NAME_BYTES: usize = 64;

impl Resolver<'_, '_> {
    /// Describes the tools. If there are any, it also makes the sub-flow that takes each call as
    /// `{tool, arguments}`, and gives one record for it, with its `results` or an `error`.
    pub(super) fn tools(
        &mut self,
        step: &Step,
        ask: &Ask,
        file: &Location,
    ) -> Option<(Vec<step::Tool>, Option<Target>)> {
        let found = Vec::from_iter(ask.tools.iter().map(|tool| self.tool(tool, file)));
        let (mut tools, mut draft) =
            (Vec::<step::Tool>::new(), sub_flow(step, Some("(tool call)")));
        draft.flow.call.parallel = Some(CALLS_AT_ONCE);
        for (place, (found, written)) in found.into_iter().zip(&ask.tools).enumerate() {
            let (mut tool, target) = found?;
            if tools.iter().any(|other| other.name == tool.name) {
                let message = format!("two tools are named `{}`", tool.name);
                let help = "rename one: `{ source = \"…\", name = \"NAME\" }`";
                self.report
                    .diagnostics
                    .report(Diagnostic::error(written.source.span, message).help(help));
                return None;
            }
            tool.stops = ask.stop.iter().any(|name| name.value == tool.name);
            let alias = super::alias_for(&tool.name);
            let (choice, caught) = (format!("(is tool {place})"), format!("(caught {place})"));
            draft.process(
                &choice,
                self.serving(Op::Filter(format!("tool == {place}"))),
                Role::Written,
            );
            draft.process(&alias, target, Role::Written);
            draft.configure(written.source.span, Settings::default());
            draft.process(&caught, self.serving(Op::Catch), Role::Written);
            for (from, to) in
                [("input", &*choice), (&choice, &alias), (&alias, "output"), (&caught, "output")]
            {
                draft.connect(from, to);
            }
            draft.connect_outcome(&alias, &caught, Outcome::Fail);
            tools.push(tool);
        }
        if let Some(Name { value: name, span }) =
            ask.stop.iter().find(|name| tools.iter().all(|tool| tool.name != name.value))
        {
            let error = Diagnostic::error(*span, format!("there is no tool `{name}`"));
            let names = tools.iter().map(|tool| &*tool.name);
            self.report.diagnostics.report(error.suggest_among(name, "the tools are", names));
            return None;
        }
        let toolbox = (!tools.is_empty()).then(|| self.add_flow(draft.flow, draft.targets));
        Some((tools, toolbox))
    }

    /// Describes a tool, and makes the call of it that passes or fails as one unit.
    fn tool(&mut self, tool: &Tool, file: &Location) -> Option<(step::Tool, Target)> {
        let (target, span) = (self.target(&tool.source, file)?, tool.source.span);
        let (own_schema, with) = self.parameters(target);
        let described = step::Tool {
            name: self.tool_name(tool, target)?,
            description: tool.description.clone().unwrap_or_else(|| self.description(target)),
            parameters: match &tool.schema {
                Some(node) => self.schema(node, file)?,
                None => own_schema,
            },
            stops: false,
        };
        if described.parameters.as_object().and_then(|it| it.get("type")) != Some(&"object".into())
        {
            let message = "the schema of a tool's arguments must have `type = \"object\"`";
            self.report.diagnostics.report(Diagnostic::error(span, message));
            return None;
        }
        if described.description.trim().is_empty() {
            let message = format!("the model is not told what `{}` does", described.name);
            let help = "give it a `description`, or a comment that documents the function";
            self.report.diagnostics.report(Diagnostic::warning(span, message).help(help));
        }
        let with =
            Vec::from_iter(with.into_iter().map(|(value, from)| (Name { value, span }, from)));
        let call = Step {
            kind: KINDS.iter().find(|kind| kind.name == "call")?,
            name: None,
            node: Node { value: Content::Scalar(Value::Null), span },
            when: None,
            into: Some("result".into()),
            settings: Settings::default(),
            body: Body::Call { source: tool.source.clone(), with: Vec::new() },
        };
        let mut draft = sub_flow(&call, Some("(attempt)"));
        draft.flow.call.retry = Some(one_attempt());
        draft.process("(run)", self.call_step(&call, &tool.source, &with, file)?.0, Role::Wrapped);
        let totals = vec![("results".into(), "list(this)".into())];
        draft.process(
            "(results)",
            self.serving(Op::Group { keys: Vec::new(), totals }),
            Role::Written,
        );
        for (from, to) in [("input", "(run)"), ("(run)", "(results)"), ("(results)", "output")] {
            draft.connect(from, to);
        }
        Some((described, self.add_flow(draft.flow, draft.targets)))
    }

    fn tool_name(&mut self, tool: &Tool, target: Target) -> Option<String> {
        let is_fit = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        let (name, span) = match &tool.name {
            Some(name) => (name.value.clone(), name.span),
            None => (self.program.name(target).replace(|c| !is_fit(c), "_"), tool.source.span),
        };
        if name.len() > MAX_NAME_BYTES || !name.chars().all(is_fit) {
            let message =
                format!("a tool's name has up to {MAX_NAME_BYTES} letters, digits, `_` and `-`");
            self.report.diagnostics.report(Diagnostic::error(span, message));
            return None;
        }
        Some(name)
    }

    fn description(&self, target: Target) -> String {
        match target {
            Target::Function(index) => self.program.functions[index].description.clone(),
            Target::Flow(index) => self.program.flows[index].definition.about.description.clone(),
        }
    }

    /// Returns the schema of a target's arguments, and the expression that feeds each input.
    fn parameters(&self, target: Target) -> (Value, Vec<(String, String)>) {
        let object = |fields: Object, required: Vec<Value>, is_open: bool| {
            let keywords = [
                ("type", "object".into()),
                ("properties", fields.into()),
                ("required", required.into()),
                ("additionalProperties", is_open.into()),
            ];
            Value::from(Object::from_iter(keywords))
        };
        if let Target::Flow(index) = target
            && let Some(steps) = self.steps_of_flows.get(&index)
        {
            let (fields, is_open) = fields_read(steps, &self.option_names);
            let fields = fields.into_iter().map(|name| (name, Object::default().into()));
            let with = vec![("default".into(), "arguments".into())];
            return (object(fields.collect(), Vec::new(), is_open), with);
        }
        let (mut fields, mut required, mut with) = (Object::default(), Vec::new(), Vec::new());
        let is_offered = |port: &&Port| !port.is_setting && port.initializer.is_none();
        for port in self.program.inputs(target).iter().filter(is_offered) {
            let (name, input) = match &*port.name {
                "" => ("input", "default"),
                name => (name, name),
            };
            let mut schema = schema_of(&port.types);
            match &port.default {
                Some(default) => schema.insert("default", default.clone()),
                None => required.push(name.into()),
            }
            fields.insert(name, schema.into());
            // A schema that the step gives may leave an optional input out.
            let given = match &port.default {
                Some(default) => format!("arguments[?{}].orValue({default})", Value::from(name)),
                None => format!("arguments[{}]", Value::from(name)),
            };
            with.push((input.into(), given));
        }
        (object(fields, required, false), with)
    }
}

fn schema_of(types: &Types) -> Object {
    fn of_kinds(kinds: &str) -> Object {
        let (outer, inner) = kinds.split_once('/').unwrap_or((kinds, ""));
        let mut schema = Object::from_iter((!outer.is_empty()).then(|| ("type", outer.into())));
        match outer {
            "array" => schema.insert("items", of_kinds(inner).into()),
            "object" if !inner.is_empty() => {
                schema.insert("additionalProperties", of_kinds(inner).into());
            }
            _ => {}
        }
        schema
    }
    match &Vec::<String>::from(types.clone())[..] {
        [] => Object::default(),
        [only] => of_kinds(only),
        several => Object::from_iter([("anyOf", several.iter().map(|it| of_kinds(it)).collect())]),
    }
}
