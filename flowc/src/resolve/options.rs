//! The root flow's options, and the initializers that name them.

use super::Resolver;
use crate::definition::{Flow, Initializer};
use crate::diagnostic::Diagnostic;

impl Resolver<'_, '_> {
    /// Takes the options of the root flow, and checks what any flow says about them. It must see
    /// each flow before the flow's parts are resolved.
    pub(super) fn resolve_options(&mut self, flow: &mut Flow) {
        if self.open.is_empty() && self.settings.library.is_none() {
            self.options = flow.options.iter().map(|option| option.value.clone()).collect();
            self.option_names = self.options.iter().map(|option| option.name.clone()).collect();
        }
        for option in &flow.options {
            let name = &option.value.name;
            if !self.option_names.contains(name) {
                let message = format!("the root flow has no option `{name}`");
                let help = "only the root flow's options can be given, so declare it there too";
                self.report.diagnostics.report(Diagnostic::error(option.span, message).help(help));
            }
        }
        let ports = flow.inputs.iter_mut().chain(&mut flow.outputs);
        let on_ports = ports.filter_map(|port| port.initializer.as_mut());
        let on_processes = flow.processes.iter_mut().flat_map(|process| &mut process.initializers);
        on_ports.chain(on_processes.map(|(_, it)| it)).for_each(|it| self.give_stand_in(it));
    }

    /// Gives an initializer that names an option a value of that option's type, which the later
    /// phases check as they would check a constant.
    fn give_stand_in(&mut self, initializer: &mut Initializer) {
        let Some(name) = &initializer.option else { return };
        if let Some(option) = self.options.iter().find(|option| option.name == *name) {
            initializer.value = option.kind.sample();
            return;
        }
        let error = Diagnostic::error(initializer.span, format!("there is no option `{name}`"));
        self.report.diagnostics.report(if self.options.is_empty() {
            error.help(format!(
                "declare it in the root flow: `option.{name} = {{ default = VALUE }}`"
            ))
        } else {
            error.suggest_among(name, "the options are", self.option_names.iter().map(|it| &**it))
        });
    }
}
