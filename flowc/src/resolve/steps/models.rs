//! The models that a flow declares, and those that a step names.

use flowcore::option::FlowOption;
use flowexpr::Options;

use crate::definition::{DeclaredModel, Models, Name};
use crate::diagnostic::Diagnostic;
use crate::resolve::Resolver;
use crate::span::Span;

/// The models that the steps of one file can name.
#[derive(Clone, Default)]
pub(in crate::resolve) struct Scope {
    pub(super) models: Models,
    /// The names of those whose faults have been reported.
    unsound: Vec<String>,
    /// How many of the models are the root flow's.
    of_the_root: usize,
}

impl Resolver<'_, '_> {
    /// Checks a flow's models, and adds them to the root flow's, which take precedence.
    /// Returns the scope to go back to after the flow.
    pub(in crate::resolve) fn enter_models(&mut self, own: Models) -> Scope {
        let outer = self.models.clone();
        let is_root = self.open.is_empty() && self.settings.library.is_none();
        // A file is loaded once, so what it sees must not depend on which flow has named it.
        self.models.models.declared.truncate(outer.of_the_root);
        match own.max_tokens_total {
            Some(node) if is_root => self.models.models.max_tokens_total = Some(node),
            Some(node) if outer.models.max_tokens_total.is_none() => {
                let error = Diagnostic::error(node.span, "the root flow has no `max_tokens_total`");
                let help = "the limit is for a whole run, so only the root flow's counts";
                self.report.diagnostics.report(error.help(help));
            }
            _ => {}
        }
        for declared in own.declared {
            if self.models.models.declared.iter().all(|it| it.model.alias != declared.model.alias) {
                if let Err(error) = self.check_model(&declared) {
                    self.report.diagnostics.report(error);
                    self.models.unsound.push(declared.model.alias.clone());
                }
                self.models.models.declared.push(declared);
            }
        }
        if is_root {
            self.models.of_the_root = self.models.models.declared.len();
        }
        outer
    }

    fn check_model(
        &self,
        DeclaredModel { model, node, .. }: &DeclaredModel,
    ) -> Result<(), Diagnostic> {
        let checked = flowsteps::check_model(model, Options::Declared(&self.option_names));
        checked.map_err(|error| self.locate(error, node))?;
        match (&model.key, node.part("key")) {
            (Some(key), Some(node)) if !names_a_secret(key, &self.options) => {
                let message = "`key` must be a secret option, so that it is not stored or shown";
                Err(Diagnostic::error(node.span, message).help(
                    "declare `option.key = { env = \"API_KEY\", secret = true }`, and write \
                     `key = \"{{ option.key }}\"`",
                ))
            }
            _ => Ok(()),
        }
    }

    /// Finds the models that the step at `span` names.
    pub(super) fn models_named(
        &mut self,
        names: &[Name],
        span: Span,
    ) -> Option<Vec<DeclaredModel>> {
        let Scope { models: Models { declared, .. }, unsound, .. } = &self.models;
        let aliases = || declared.iter().map(|it| &*it.model.alias);
        let find = |Name { value: name, span }: &Name| {
            declared.iter().find(|it| it.model.alias == *name).cloned().ok_or_else(|| {
                let error = Diagnostic::error(*span, format!("there is no model `{name}`"));
                error.suggest_among(name, "the models are", aliases())
            })
        };
        let found = match (names, &declared[..]) {
            (_, []) => Err(Diagnostic::error(span, "this flow has no model to ask").help(
                "declare one: `model.local = { api = \"openai\", url = \"http://127.0.0.1:8080/v1\", \
                 name = \"NAME\" }`",
            )),
            ([], [only]) => Ok(vec![only.clone()]),
            ([], _) => Err(Diagnostic::error(span, "this step needs `model`, as there are several")
                .choices("the models are", aliases())),
            _ => names.iter().map(find).collect(),
        };
        let found: Vec<DeclaredModel> = self.report.diagnostics.accept(found)?;
        found.iter().all(|it| !unsound.contains(&it.model.alias)).then_some(found)
    }
}

/// Whether a text is nothing but a secret option.
fn names_a_secret(text: &str, options: &[FlowOption]) -> bool {
    let inside = text.strip_prefix("{{").and_then(|rest| rest.strip_suffix("}}"));
    let name = inside.and_then(|inside| inside.trim().strip_prefix("option."));
    options.iter().any(|option| option.secret && Some(&*option.name) == name)
}
