//! The functions of a source or a component, and what each takes.
//!
//! A source is only skimmed, so that its ports are known without its toolchain.

mod comment;
mod javascript;
mod python;
mod rust;
#[cfg(test)]
mod tests;
mod tokens;

use flowcore::Value;
use flowcore::types::Types;
use serde::{Deserialize, Serialize};

pub(crate) use self::comment::documentation;
pub(crate) use self::python::imports as python_imports;
use crate::definition::{Function, Language};
use crate::diagnostic::Diagnostic;

/// A script's module carries this as JSON, so fields may be added but not changed.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Outline(pub(crate) Vec<Declared>);

/// A function at the top level of a file.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Declared {
    pub(crate) name: String,
    /// Its full name in the module.
    pub(crate) export: String,
    /// The parameters that can be inputs, in order.
    pub(crate) parameters: Vec<Parameter>,
    /// How many of them have no default.
    pub(crate) required: usize,
    /// Whether it takes more arguments than `parameters` lists.
    pub(crate) takes_more: bool,
    pub(crate) result: Types,
    /// Whether the file offers it to others, so that it is not a mere helper.
    pub(crate) is_exported: bool,
    /// Whether it is preferred among those: JavaScript's default export, or Rust's `pub`.
    pub(crate) is_preferred: bool,
    /// Why a flow cannot call it, in words that follow its name.
    pub(crate) fault: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) types: Types,
    /// Its default, if it has one. Null is a default too, so this is not an `Option`.
    pub(crate) default: Vec<Value>,
}

impl Declared {
    fn named(name: &str) -> Declared {
        Declared { name: name.into(), export: name.into(), ..Declared::default() }
    }

    /// Adds the next parameter, whose `default` is `Some(None)` if only the language can work it
    /// out. Such a parameter keeps its default and is no input, and neither is any after it.
    fn add(&mut self, name: &str, types: &str, default: Option<Option<Value>>) {
        self.takes_more |= matches!(default, Some(None));
        if self.takes_more {
            return;
        }
        let is_taken = name.is_empty() || self.parameters.iter().any(|other| other.name == name);
        let name =
            if is_taken { format!("input{}", self.parameters.len() + 1) } else { name.into() };
        if default.is_none() {
            self.required = self.parameters.len() + 1;
        }
        let (types, default) = (Types::parse([types]).unwrap_or_default(), default.flatten());
        let types =
            if default.iter().all(|value| types.admits(value)) { types } else { Types::default() };
        self.parameters.push(Parameter { name, types, default: Vec::from_iter(default) });
    }
}

impl Outline {
    pub(crate) fn of_source(text: &str, language: Language) -> Outline {
        Outline(match language {
            Language::Python => python::functions(text),
            Language::JavaScript => javascript::functions(text),
            Language::Rust => rust::functions(text),
            Language::Wasm => Vec::new(),
        })
    }

    /// Chooses the function that `export` names, or else the one called `name`, or else the only
    /// one that the file offers. `file` is what messages call the file.
    pub(crate) fn choose(
        &self,
        export: Option<&str>,
        name: &str,
        file: &str,
    ) -> Result<&Declared, Diagnostic> {
        let wanted = export.unwrap_or(name);
        let letters = |name: &str| name.replace(['-', '_'], "").to_lowercase();
        let exported = Vec::from_iter(self.0.iter().filter(|it| it.is_exported));
        let offered = if exported.is_empty() { Vec::from_iter(&self.0) } else { exported };
        let only = |test: &dyn Fn(&Declared) -> bool| match Vec::from_iter(
            offered.iter().filter(|it| test(it)),
        )[..]
        {
            [one] => Some(*one),
            _ => None,
        };
        let exact =
            self.0.iter().find(|it| it.export == wanted && (export.is_some() || it.is_exported));
        let named = exact
            .or_else(|| only(&|it| it.name == wanted))
            .or_else(|| only(&|it| letters(&it.name) == letters(wanted)));
        let implied =
            || only(&|it| it.is_preferred).or_else(|| only(&|_| true)).filter(|_| export.is_none());
        let Some(found) = named.or_else(implied) else {
            let error = Diagnostic::new(format!("`{file}` has no function `{wanted}`"));
            let names = offered.iter().map(|it| &*it.export);
            return Err(match export {
                _ if offered.is_empty() => error.help("define it at the top level of the file"),
                Some(_) => error.suggest_among(wanted, "set `export` to one of", names),
                None => error.choices(
                    "give one that name, or choose with `export` in a definition, among",
                    names,
                ),
            });
        };
        match &found.fault {
            Some(fault) => {
                Err(Diagnostic::new(format!("the function `{}` in `{file}` {fault}", found.name)))
            }
            None => Ok(found),
        }
    }

    /// Finds what implements a defined function, and checks that it takes the function's inputs.
    pub(crate) fn implementing(
        &self,
        function: &Function,
        file: &str,
    ) -> Result<&Declared, Diagnostic> {
        let export = function.export.as_ref();
        let found = self.choose(export.map(|it| &*it.value), &function.name.value, file);
        let found = found.map_err(|error| error.or_at(export.map(|it| it.span)))?;
        let (inputs, parameters) = (function.inputs.len(), found.parameters.len());
        if inputs < found.required || (inputs > parameters && !found.takes_more) {
            return Err(Diagnostic::new(format!(
                "the function `{}` in `{file}` has {parameters} parameter(s), but its definition has {inputs} input(s)",
                found.name
            )));
        }
        Ok(found)
    }
}
