//! What `flowc doc` says of steps.

use super::markdown::{columns, to_plain};
use crate::definition::steps::about::{About, STEPS};

/// The word that asks for the list of steps alone.
pub(super) const ALL: &str = "steps";

/// Lists the steps that have each of these words somewhere, in lower case.
pub(super) fn list(words: &str) -> String {
    let is_found = |about: &&About| {
        let text = String::from_iter(about.keys.iter().map(|key| format!("{} {} ", key.0, key.2)));
        words.split_whitespace().all(|word| text.to_lowercase().contains(word))
    };
    let row = |about: &About| vec![about.name().into(), to_plain(about.summary()).text + "."];
    let lines = columns(&Vec::from_iter(STEPS.iter().filter(is_found).map(row)));
    String::from_iter(lines.iter().map(|line| format!("step {}\n", line.trim_start())))
}

/// Explains the step of this name, if there is one.
pub(super) fn explain(name: &str) -> Option<String> {
    let about = STEPS.iter().find(|about| about.name() == name)?;
    let (described, settings): (Vec<_>, Vec<_>) =
        about.all_keys().skip(1).partition(|(_, key)| key.is_some());
    let keys = described.iter().filter_map(|(_, key)| *key);
    let rows = Vec::from_iter(keys.map(|key| vec![key.0.into(), to_plain(key.2).text]));
    let settings = Vec::from_iter(settings.iter().map(|(name, _)| *name)).join(", ");
    let page = if about.needs_the_service {
        "Workflows  docs/workflows.md"
    } else {
        "Steps  docs/steps.md"
    };
    Some(format!(
        "step {name}\n\n{}.\n\nkeys:\n{}\n\nsettings: {settings}\n\nsee also:\n  {page}\n\n{}\n",
        to_plain(about.summary()).text,
        columns(&rows).join("\n"),
        about.example
    ))
}

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    STEPS.iter().map(|about| about.name() as &str)
}
