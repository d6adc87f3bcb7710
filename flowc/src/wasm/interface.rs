//! Tells which guest interface a module has, and checks the exports that a function would use.

use flowcore::guest::{
    FUNCTION_PREFIX, INITIALIZE, INPUT, JSON_ALLOC, JSON_RUN, MEMORY, PANIC, PRINTED,
};
use flowcore::manifest::Interface;
use wasmparser::ValType::{self, I32, I64};

use super::CoreModule;
use super::numeric::fit_numbers;
use crate::definition::Function;
use crate::diagnostic::Diagnostic;

impl CoreModule {
    /// How to call `function`, and the full name of the export that implements it.
    pub(super) fn entry_for(&self, function: &Function) -> Result<(Interface, String), Diagnostic> {
        let interface = self.interface()?;
        if self.functions.len() == 1
            && self.functions.get("_start").is_some_and(|start| start.params().is_empty())
        {
            return Err(Diagnostic::new(format!(
                "`{}` is a whole program, not a module of functions",
                self.name
            ))
            .help(
                "export a function, and build it as a reactor: in C, with `-mexec-model=reactor`",
            ));
        }
        self.check_optional(INITIALIZE, &[], &[])?;
        let export = match interface {
            Interface::MessagePack1 => {
                self.check_memory()?;
                self.check(INPUT, &[I32], &[I32])?;
                self.check_optional(PANIC, &[], &[I64])?;
                self.check_optional(PRINTED, &[], &[I64])?;
                let export = self.choose(function, FUNCTION_PREFIX)?;
                self.check(&export, &[I32, I32, I64], &[I64])?;
                export
            }
            Interface::Json => {
                if let Some(export) = function.export.as_ref().filter(|it| it.value != JSON_RUN) {
                    let message = format!(
                        "`{}` has the JSON interface, which has only one function",
                        self.name
                    );
                    return Err(Diagnostic::error(export.span, message).help("leave out `export`"));
                }
                self.check_memory()?;
                self.check(JSON_ALLOC, &[I32], &[I32])?;
                self.check(JSON_RUN, &[I32, I32], &[I32])?;
                JSON_RUN.into()
            }
            // A core module has no other interface than the numeric one.
            _ => {
                let export = self.choose(function, "")?;
                let signature = &self.functions[&export];
                fit_numbers(&export, signature.params(), "parameter", &function.inputs, "input")?;
                fit_numbers(&export, signature.results(), "result", &function.outputs, "output")?;
                export
            }
        };
        Ok((interface, export))
    }

    fn interface(&self) -> Result<Interface, Diagnostic> {
        let has = |name| self.functions.contains_key(name);
        let names = || self.functions.keys();
        let version = |name: &str| name.strip_prefix("flow")?.strip_suffix("_input")?.parse().ok();
        if has(INPUT) || names().any(|name| name.starts_with(FUNCTION_PREFIX)) {
            Ok(Interface::MessagePack1)
        } else if has(JSON_RUN) && has(JSON_ALLOC) {
            Ok(Interface::Json)
        } else if let Some(newer @ 2u32..) = names().find_map(|name| version(name)) {
            let message = format!("`{}` has version {newer} of the guest interface", self.name);
            Err(Diagnostic::new(message).help("this flowc knows version 1: install a newer one"))
        } else {
            Ok(Interface::Numeric)
        }
    }

    /// Chooses among the exports that start with `prefix`: the one asked for, or else the one with
    /// the function's name, or else the only one.
    fn choose(&self, function: &Function, prefix: &str) -> Result<String, Diagnostic> {
        let names = self.functions.keys().filter(|name| *name != INITIALIZE);
        let names: Vec<_> = names.filter_map(|name| name.strip_prefix(prefix)).collect();
        let wanted = function.export.as_ref().unwrap_or(&function.name);
        match names[..] {
            _ if names.contains(&&*wanted.value) => Ok(format!("{prefix}{}", wanted.value)),
            [only] if function.export.is_none() => Ok(format!("{prefix}{only}")),
            _ => {
                let message = format!("`{}` exports no function `{}`", self.name, wanted.value);
                let error = Diagnostic::error(wanted.span, message);
                Err(if names.is_empty() {
                    error.help("in Rust, `flowkit::export!(NAME);` exports a function")
                } else {
                    error.suggest_among(&wanted.value, "set `export` to one of", names.into_iter())
                })
            }
        }
    }

    fn check_memory(&self) -> Result<(), Diagnostic> {
        if self.has_buffer_memory {
            return Ok(());
        }
        Err(Diagnostic::new(format!("`{}` exports no 32-bit memory called `{MEMORY}`", self.name)))
    }

    fn check(&self, export: &str, takes: &[ValType], gives: &[ValType]) -> Result<(), Diagnostic> {
        let needed = show(takes, gives);
        let fault = match self.functions.get(export) {
            Some(real) if real.params() == takes && real.results() == gives => return Ok(()),
            Some(real) => format!("exports `{export}` as {}", show(real.params(), real.results())),
            None => format!("does not export the function `{export}`"),
        };
        Err(Diagnostic::new(format!("`{}` {fault}", self.name))
            .help(format!("its guest interface needs `{export}` to be {needed}")))
    }

    fn check_optional(
        &self,
        export: &str,
        takes: &[ValType],
        gives: &[ValType],
    ) -> Result<(), Diagnostic> {
        if self.functions.contains_key(export) { self.check(export, takes, gives) } else { Ok(()) }
    }
}

fn show(takes: &[ValType], gives: &[ValType]) -> String {
    let list = |types: &[ValType]| Vec::from_iter(types.iter().map(ValType::to_string)).join(", ");
    format!("({}) -> ({})", list(takes), list(gives))
}
