//! The steps on whole streams as library functions, for graphs: `lib://flowstdlib/stream/sort`.

use super::{KINDS, Reach, Step};
use crate::definition::reader::Reader;
use crate::definition::{Initializer, Name, Repeat};
use crate::diagnostic::Diagnostic;
use crate::syntax::{Content, Node};

const PREFIX: &str = "lib://flowstdlib/stream/";

impl Reader<'_> {
    /// Reads a process whose source is such a function. Its initializers become the step's keys.
    pub(in crate::definition) fn stream_function(
        &mut self,
        source: &Name,
        initializers: &mut Vec<(Name, Initializer)>,
    ) -> Option<Step> {
        let name = source.value.strip_prefix(PREFIX)?;
        let kinds = KINDS
            .iter()
            .filter(|kind| kind.reach == Reach::Stream && !super::LISTS.contains(&kind.name));
        if kinds.clone().all(|kind| kind.name != name) {
            let error =
                Diagnostic::error(source.span, format!("there is no function `stream/{name}`"));
            self.refuse(error.suggest_among(
                name,
                "those of `stream` are",
                kinds.map(|kind| kind.name),
            ));
            return None;
        }
        let mut fields = Vec::new();
        for (key, Initializer { repeat, option, node, span, .. }) in
            initializers.extract_if(.., |(key, _)| key.value != "default")
        {
            if repeat == Repeat::Once {
                self.refuse(Diagnostic::error(
                    span,
                    format!("`{}` takes `always`, as it holds for the whole stream", key.value),
                ));
            }
            let text =
                option.map(|name| Content::Scalar(format!("{{{{ option['{name}'] }}}}").into()));
            fields.push((key, text.map_or(node, |value| Node { value, span })));
        }
        if fields.iter().all(|(key, _)| key.value != name) {
            let error = Diagnostic::error(source.span, format!("the input `{name}` has no value"));
            self.refuse(error.help(format!(
                "give it what the step `{name}` takes: `input.{name} = {{ always = … }}`"
            )));
            return None;
        }
        self.step(&Node { value: Content::Table(fields.into()), span: source.span })
    }
}
