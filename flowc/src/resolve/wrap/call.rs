//! The sub-flow around a process that has `call` or `carry`. Each input that is connected becomes a
//! parameter, so one set of values is one call, whatever the process runs.

use flowcore::manifest::CallSettings;
use flowcore::signature::Waiting;

use super::draft::{Draft, port};
use super::{Plan, Supply};
use crate::definition::{InputKind, Name, Port, Process, Role, input_named, of_any_kind};
use crate::diagnostic::Diagnostic;
use crate::resolve::{Resolver, Target};
use crate::span::Span;

/// The field that holds the result, beside the carried value.
const RESULT: &str = "result";
/// How many jobs of a function that sends requests overlap by default, with or without `carry`.
const REQUESTS_AT_ONCE: u32 = 8;

/// What one such sub-flow does.
pub(super) struct Wrapper<'p> {
    pub gate_name: &'static str,
    pub call: CallSettings,
    pub carry: Option<&'p Name>,
    /// Where the key that asks for it is written.
    pub span: Span,
}

impl Resolver<'_, '_> {
    pub(super) fn for_calls(
        &mut self,
        process: &Process,
        plan: &Plan,
        wrapper: &Wrapper,
    ) -> Result<Target, Diagnostic> {
        let Wrapper { gate_name, call, carry, span } = *wrapper;
        let mut draft = Draft::new(self.program.name(plan.target), gate_name, plan.span);
        draft.flow.call = call;
        if self.sends_requests(plan.target) {
            let jobs = process.settings.max_parallel.unwrap_or(REQUESTS_AT_ONCE);
            draft.flow.call.parallel.get_or_insert(jobs.min(flowcore::limits::PARALLEL_CALLS));
        }
        draft.process("target", plan.target, Role::Wrapped);
        let ports = Vec::from_iter(plan.inputs.iter().map(|(input, _)| input.clone()));
        let mut has_a_parameter = carry.is_some();
        for (index, (input, supply)) in plan.inputs.iter().enumerate() {
            let is_held =
                process.hold.iter().any(|it| input_named(&ports, &it.value) == Some(index));
            let is_chosen = process
                .each
                .as_ref()
                .is_some_and(|it| input_named(&ports, &it.value) == Some(index));
            let is_parameter = !is_held && (is_chosen || *supply == Supply::Repeated);
            if is_parameter && input.kind == Some(InputKind::Stream) {
                let message =
                    format!("`{}` takes a stream, so this process makes no calls", input.name);
                let help = "put it in a sub-flow that makes the whole stream from its parameters";
                return Err(Diagnostic::error(span, message).help(help));
            }
            has_a_parameter |= is_parameter;
            let queued_as = input.queued_as.clone().or_else(|| Some(of_any_kind(&input.types)));
            let own = Port { queued_as, ..input.clone() };
            draft.input(own, if is_parameter { InputKind::Parameter } else { InputKind::Stream });
            draft.connect(&format!("input/{}", input.name), &format!("target/{}", input.name));
        }
        if !has_a_parameter {
            let help = "connect an input, or give it `once`: each value there is then one call";
            return Err(Diagnostic::error(
                span,
                "no input of this process gets a value for each call",
            )
            .help(help));
        }
        if let Some(carry) = carry {
            check_name(carry, &ports)?;
            draft.input(port(&carry.value, ""), InputKind::Parameter);
        }
        for (output, is_used) in &plan.outputs {
            let (from, to) = (format!("target/{}", output.name), format!("output/{}", output.name));
            let types = carry.map_or(output.types.clone(), |_| port("", "object").types);
            draft.flow.outputs.push(Port { types, initializer: None, ..output.clone() });
            match carry {
                _ if !is_used => {}
                None => draft.connect(&from, &to),
                Some(carry) => {
                    let pair = self.pairing(&mut draft, carry, &output.name);
                    draft.connect(&from, &format!("{pair}/{RESULT}"));
                    draft.connect(&pair, &to);
                }
            }
        }
        Ok(self.add_flow(draft.flow, draft.targets))
    }

    fn sends_requests(&self, target: Target) -> bool {
        let Target::Function(function) = target else { return false };
        self.program.functions[function]
            .signature
            .is_some_and(|it| it.traits.waiting == Waiting::ForAnswer)
    }

    /// Adds the function that puts the carried value beside each result of an output, and gives its
    /// alias.
    fn pairing(&mut self, draft: &mut Draft, carry: &Name, output: &str) -> String {
        let alias = if output.is_empty() { "(carry)".into() } else { format!("(carry {output})") };
        let value = format!("{{'{}': carried, '{RESULT}': {RESULT}}}", carry.value);
        let pair =
            self.expression(&Name { value, span: carry.span }).expect("the name is a plain word");
        draft.process(&alias, pair, Role::Machinery);
        draft.hold("carried");
        draft.connect(&format!("input/{}", carry.value), &format!("{alias}/carried"));
        alias
    }
}

fn check_name(carry: &Name, inputs: &[Port]) -> Result<(), Diagnostic> {
    let name = carry.value.as_str();
    let problem =
        if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c)) {
            "may have only letters, digits, `_` and `-`"
        } else if name == RESULT {
            "is the name of the field that holds the result"
        } else if input_named(inputs, name).is_some() {
            "is already an input of this process"
        } else {
            return Ok(());
        };
    let help = "`carry` adds an input of its own, and names the field that its value comes out in";
    Err(Diagnostic::error(carry.span, format!("`{name}` {problem}")).help(help))
}
