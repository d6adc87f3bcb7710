//! The expressions of `expr` and `when`.

use flowcore::limits::PORTS;
use flowcore::manifest::Implementation;
use flowcore::signature::Class;
use flowexpr::{Expression, Options, SyntaxError};

use super::{Function, Resolver, Target};
use crate::definition::{Name, Port, When};
use crate::diagnostic::Diagnostic;

impl Resolver<'_, '_> {
    /// Makes the function that an `expr` stands for.
    pub(super) fn expression(&mut self, text: &Name) -> Option<Target> {
        let parsed = Expression::parse_in(&text.value, None, Options::Declared(&self.option_names));
        let expression = self.parsed(text, parsed)?;
        let variables = expression.variables();
        if !(1..=PORTS).contains(&variables.len()) {
            let message = format!("an `expr` needs from 1 to {PORTS} variables");
            let error = Diagnostic::error(text.span, message)
                .label(format!("this has {}", variables.len()))
                .help("its variables are its inputs; for a constant, use an initializer");
            self.report.diagnostics.report(error);
            return None;
        }
        let input =
            |name: &String| Port { name: name.clone(), bytes: name.len(), ..Port::default() };
        self.program.functions.push(Function {
            name: "expr".into(),
            description: String::new(),
            inputs: variables.iter().map(input).collect(),
            outputs: vec![Port::default()],
            declares_whole: false,
            implementation: Implementation::Expr(text.value.clone()),
            class: Class::Quick,
            signature: None,
            expression: Some(expression),
        });
        Some(Target::Function(self.program.functions.len() - 1))
    }

    pub(super) fn condition(&mut self, when: &mut When) {
        let options = Options::Declared(&self.option_names);
        let parsed = Expression::parse_in(&when.text.value, Some(&["value"]), options);
        when.expression = self.parsed(&when.text, parsed);
    }

    fn parsed(
        &mut self,
        text: &Name,
        result: Result<Expression, SyntaxError>,
    ) -> Option<Expression> {
        self.report.diagnostics.accept(result.map_err(|SyntaxError { message, range }| {
            Diagnostic::error(self.report.sources.within(text.span, &text.value, range), message)
        }))
    }
}
