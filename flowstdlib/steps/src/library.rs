//! The inputs of a `call`, and calls of built-in functions that need no sub-flow.

use flowcore::signature::{Class, Signature};
use flowcore::step::{Argument, Pairs};
use flowcore::types::{Kind, Shape, Types};
use flowcore::{Failure, Native, Notes, Object, Outputs, SlotMap, Value};
use flowexpr::{Expression, Options};

use crate::compile::{Compiled, Compiler, StepError};
use crate::record::shown;

/// The most inputs, and the most outputs, of a function that is called within its step.
const MAX_PORTS: usize = 6;

/// Whether a `call` of this library function runs within its step.
pub fn is_inlined(signature: &Signature) -> bool {
    matches!(signature.class, Class::Quick | Class::Heavy)
        && signature.traits.gathering.is_none()
        && signature.inputs.len().max(signature.outputs.len()) <= MAX_PORTS
}

/// Gives one input its value.
#[derive(Debug)]
pub(crate) struct Input {
    name: String,
    pub value: Expression,
    types: Types,
    shape: Shape,
    kinds: u8,
}

impl Input {
    pub(crate) fn new(argument: &Argument, compiler: Compiler) -> Compiled<Input> {
        let Argument { name, value, types } = argument.clone();
        let (shape, kinds) = (types.shape(), types.outer_kinds());
        Ok(Input { name, value: compiler.expression(&value)?, types, shape, kinds })
    }

    /// Evaluates the value. An array that the input would split is refused, as it is one record's.
    #[inline]
    pub(crate) fn on(&self, record: &Value) -> Result<Value, Failure> {
        let value = self.value.on(record)?.into_owned();
        let fits = |value: &Value| self.kinds >> Kind::of(value) as u8 & 1 == 1;
        if self.shape.takes_unchanged(&value) && fits(&value) {
            return Ok(value);
        }
        match &mut self.shape.apply(value.clone())[..] {
            [only] if fits(only) && only.nesting() >= value.nesting() => Ok(only.take()),
            _ => {
                let name = if self.name.is_empty() { "default" } else { &self.name };
                let (types, value) = (&self.types, shown(&value));
                Err(Failure::new(format!("the input `{name}` takes {types}, but got {value}")))
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Call {
    native: &'static Native,
    /// Each input, or its default if the step gives it nothing.
    pub inputs: Vec<Result<Input, Value>>,
    slots: SlotMap,
}

impl Call {
    pub(crate) fn new(function: &str, with: &Pairs, compiler: Compiler) -> Compiled<Call> {
        let native = flowstdlib::function(function).filter(|it| is_inlined(&it.signature));
        let refuse = |cause: String| StepError::new(cause, Value::Null);
        let native = native.ok_or_else(|| refuse(format!("a step cannot call `{function}`")))?;
        let inputs = native.signature.inputs.iter().map(|port| {
            let Some((name, value)) = with.iter().find(|(name, _)| name == port.name).cloned()
            else {
                let missing = || refuse(format!("the input `{}` has no value", port.name));
                return port.default_value().map(Err).ok_or_else(missing);
            };
            let input = Input::new(
                &Argument { name, value: value.clone(), types: port.parsed_types() },
                compiler,
            )?;
            let is_known = !input.value.uses_options() || matches!(compiler.0, Options::Known(_));
            if is_known && input.value.paths().is_empty() {
                let constant = input.on(&Value::Null).map_err(|it| StepError::new(it, &*value))?;
                flowstdlib::check_constant(function, port.name, &constant)
                    .map_err(|error| StepError::new(error.message, &*value))?;
            }
            Ok(Ok(input))
        });
        Ok(Call { native, inputs: inputs.collect::<Compiled<_>>()?, slots: SlotMap::identity() })
    }

    /// Returns the only output, or an object of those that were given. It is `None` if none was.
    pub(crate) fn on(&self, record: &Value) -> Result<Option<Value>, Failure> {
        let mut values = [const { Value::Null }; MAX_PORTS];
        for (value, input) in values.iter_mut().zip(&self.inputs) {
            *value =
                input.as_ref().map_or_else(|default| Ok(default.clone()), |it| it.on(record))?;
        }
        let ports = self.native.signature.outputs;
        let (mut row, mut notes) = ([const { None }; MAX_PORTS], Notes::default());
        let outputs = &mut Outputs::new(&mut row[..ports.len()], &self.slots, &mut notes);
        let outcome = (self.native.run)(&mut values[..self.inputs.len()], outputs);
        notes.verdict(outcome)?;
        if let Some(loss) = notes.warning {
            return Err(Failure::new(loss));
        }
        if ports.len() == 1 {
            return Ok(row[0].take());
        }
        let given = ports.iter().zip(row).filter_map(|(port, value)| Some((port.name, value?)));
        Ok(Some(Object::from_iter(given)).filter(|it| !it.is_empty()).map(Value::from))
    }
}
