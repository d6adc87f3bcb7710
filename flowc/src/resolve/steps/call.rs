//! The step `call`, which runs any function or flow on each record.

use flowcore::Value;
use flowcore::manifest::{CALL_GATE, CallSettings, Implementation, Settings};
use flowcore::step::{self, Argument, Op};

use super::alias_for;
use super::lists::{OWN, call_settings, one_attempt, sub_flow};
use crate::definition::steps::Step;
use crate::definition::{Name, Outcome, Role, input_named};
use crate::diagnostic::Diagnostic;
use crate::resolve::draft::Draft;
use crate::resolve::{Resolver, Target};
use crate::source::Location;

impl Resolver<'_, '_> {
    pub(super) fn call_step(
        &mut self,
        step: &Step,
        source: &Name,
        with: &[(Name, String)],
        file: &Location,
    ) -> Option<(Target, Settings)> {
        let target = self.target(source, file)?;
        let arguments = self.arguments(target, source, with);
        let arguments = self.report.diagnostics.accept(arguments)?;
        if let Target::Function(index) = target
            && let Implementation::Library(function) = &self.program.functions[index].implementation
            && self.program.functions[index].signature.is_some_and(flowsteps::is_inlined)
        {
            let with = arguments.into_iter().map(|it| (it.name, it.value)).collect();
            let call = Op::Library { function: function.clone(), with };
            return Some((self.whole_step(step, call)?, step.settings.clone()));
        }

        let (mut draft, alias) =
            (sub_flow(step, Some(CALL_GATE)), alias_for(self.program.name(target)));
        for (place, argument) in arguments.iter().enumerate() {
            draft.connect(&format!("{OWN}/{place}"), &format!("{alias}/{}", argument.name));
        }
        draft.process(OWN, self.own(step, Op::Arguments(arguments))?, Role::Wrapped);
        draft.connect("input", OWN);
        draft.process(&alias, target, Role::Written);
        let Settings { timeout_micros, retry, max_parallel, delay_micros, rate, .. } =
            step.settings;
        let mut pace = Settings { delay_micros, rate, ..Settings::default() };
        // A failure inside a user's flow must not leave a part of its results behind.
        let is_users_flow =
            matches!(target, Target::Flow(index) if !self.program.flows[index].is_built_in);
        if is_users_flow {
            draft.flow.call = call_settings(&step.settings);
        } else {
            let own = Settings { timeout_micros, retry, max_parallel, ..std::mem::take(&mut pace) };
            draft.configure(step.node.span, own);
            let rest = Settings { timeout_micros: None, retry: None, ..step.settings.clone() };
            draft.flow.call = call_settings(&rest);
        }
        let has_outputs = !self.program.outputs(target).is_empty();
        if is_users_flow || !has_outputs {
            let CallSettings { retry, .. } = &mut draft.flow.call;
            retry.get_or_insert_with(one_attempt);
        } else {
            self.beside_the_record(&mut draft, "(failure)", step::Step::serving(Op::Blame));
            draft.connect_outcome(&alias, "(failure)/value", Outcome::Fail);
        }
        if has_outputs {
            let result = self.result_of(&mut draft, &alias, target)?;
            let function =
                step::Step { into: step.into.clone(), ..step::Step::serving(Op::Result) };
            self.beside_the_record(&mut draft, "(result)", function);
            draft.connect(&result, "(result)/value");
        } else {
            // The record leaves only when the call has passed.
            draft.connect("input", "output");
        }
        self.guarded(step, draft, pace)
    }

    /// Finds the expression for each input that gets one.
    fn arguments(
        &self,
        target: Target,
        source: &Name,
        with: &[(Name, String)],
    ) -> Result<Vec<Argument>, Diagnostic> {
        let (name, inputs) = (self.program.name(target), self.program.inputs(target));
        let reads_stdin = matches!(target, Target::Function(index)
            if self.program.functions[index].signature.is_some_and(|it| it.traits.reads_stdin));
        if inputs.is_empty() || reads_stdin {
            let error =
                Diagnostic::error(source.span, format!("`{name}` cannot run once for each record"));
            return Err(
                error.help("`read` takes in files and standard input, and options take arguments")
            );
        }
        let mut values = vec![None; inputs.len()];
        for (input, value) in with {
            let Some(place) = input_named(inputs, &input.value) else {
                let error = Diagnostic::error(
                    input.span,
                    format!("`{name}` has no input `{}`", input.value),
                );
                return Err(error.suggest_among(
                    &input.value,
                    "its inputs are",
                    inputs.iter().map(|it| &*it.name),
                ));
            };
            values[place] = Some(value.clone());
        }
        let is_optional =
            |place: usize| inputs[place].default.is_some() || inputs[place].initializer.is_some();
        if with.is_empty() || !is_optional(0) {
            values[0].get_or_insert("this".into());
        }
        if let Some(place) =
            (0..inputs.len()).find(|place| values[*place].is_none() && !is_optional(*place))
        {
            let input = &inputs[place].name;
            let error = Diagnostic::error(
                source.span,
                format!("the input `{input}` of `{name}` gets no value"),
            );
            return Err(error.help(format!("give it one: `with = {{ {input} = \"EXPR\" }}`")));
        }
        let given = inputs.iter().zip(values).filter_map(|(input, value)| {
            Some(Argument { name: input.name.clone(), value: value?, types: input.types.clone() })
        });
        Ok(given.collect())
    }

    /// Adds a function that holds the record, and gives the step's results.
    fn beside_the_record(&mut self, draft: &mut Draft, alias: &str, function: step::Step) {
        draft.process(alias, self.step_function(function), Role::Written);
        draft.hold("held");
        draft.connect("input", &format!("{alias}/held"));
        draft.connect(alias, "output");
    }

    /// Returns the route to the target's only output, or to an object of all its outputs.
    fn result_of(&mut self, draft: &mut Draft, alias: &str, target: Target) -> Option<String> {
        let names =
            Vec::from_iter(self.program.outputs(target).iter().map(|port| port.name.clone()));
        if names.len() == 1 || matches!(target, Target::Function(_)) {
            return Some(alias.into());
        }
        let fields = names
            .iter()
            .enumerate()
            .map(|(place, name)| format!("{}: v{place}", Value::from(&**name)));
        let value = format!("{{{}}}", Vec::from_iter(fields).join(", "));
        let object = self.expression(&Name { value, span: draft.flow.name.span })?;
        draft.process("(outputs)", object, Role::Written);
        for (place, name) in names.iter().enumerate() {
            draft.connect(&format!("{alias}/output:{name}"), &format!("(outputs)/v{place}"));
        }
        Some("(outputs)".into())
    }
}
