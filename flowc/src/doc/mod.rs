//! `flowc doc`: lists, searches and explains the steps, and what a process can run.

mod entry;
mod markdown;
mod steps;

use flowcore::signature::Class;

pub(crate) use self::entry::Entry;
use crate::diagnostic::{Diagnostic, Diagnostics, harmless, nearest};
use crate::source::{Finder, Found};

const BUILT_IN: &str = "lib://flowstdlib/";
/// The steps on whole streams are functions here too.
const STREAM: &str = "lib://flowstdlib/stream/";
/// Sources that are longer stick out of their column.
const SOURCE_WIDTH: usize = 44;

/// What to print for these words. A library that cannot be read gets a warning.
pub(crate) fn answer(
    words: &[String],
    finder: &mut Finder,
    diagnostics: &mut Diagnostics,
) -> Result<String, Diagnostic> {
    let query = words.join(" ");
    if query == steps::ALL {
        return Ok(steps::list(""));
    }
    let mut entries = catalog(finder, diagnostics);
    let is_named =
        |entry: &&Entry| entry.source == query || entry.source.ends_with(&format!("/{query}"));
    let named = entries.iter().filter(is_named).map(Entry::explain);
    let step = steps::explain(query.strip_prefix(STREAM).unwrap_or(&query));
    let named = Vec::from_iter(step.into_iter().chain(named));
    if !named.is_empty() {
        return Ok(named.join("\n"));
    }
    // A longer way to write a source, or one in a plain folder.
    if query.starts_with("lib://")
        && let Ok(Found::Definition(file)) = finder.definition(&query, None, false)
        && let Some(entry) = Entry::defined_in(&file, finder)
    {
        return Ok(entry.explain());
    }
    let names = entries.iter().map(|entry| last(&entry.source));
    let near = nearest(last(&query), names.chain(steps::names())).map(String::from);
    let steps = steps::list(&query.to_lowercase());
    entries.retain(|entry| {
        let text = format!("{} {} {}", entry.source, entry.description, entry.docs).to_lowercase();
        query.to_lowercase().split_whitespace().all(|word| text.contains(word))
    });
    if entries.is_empty() && steps.is_empty() {
        let error = Diagnostic::new(format!("no step, function or flow matches `{query}`"));
        return Err(error.suggest(near.as_deref()).help("`flowc doc` lists them all"));
    }
    let width = entries.iter().map(|entry| entry.source.len()).max().unwrap_or(0).min(SOURCE_WIDTH);
    let line = |entry: &Entry| {
        harmless(format!("{:width$}  {}", entry.source, entry.summary()).trim_end()) + "\n"
    };
    Ok(steps + &String::from_iter(entries.iter().map(line)))
}

/// Context functions, then the built-in library, then the others.
fn catalog(finder: &mut Finder, diagnostics: &mut Diagnostics) -> Vec<Entry> {
    let context = flowcore::context::ALL.iter().map(|one| Entry::built_in("context://", one));
    let signatures = flowstdlib::FUNCTIONS.iter().map(|native| &native.signature);
    let public = signatures.filter(|signature| signature.class != Class::Internal);
    let mut entries: Vec<_> =
        context.chain(public.map(|one| Entry::built_in(BUILT_IN, one))).collect();
    for flow in flowstdlib::FLOWS {
        if let Ok(Found::Definition(file)) =
            finder.definition(&format!("{BUILT_IN}{}", flow.path), None, false)
        {
            entries.extend(Entry::defined_in(&file, finder));
        }
    }
    entries.sort_by(|a, b| a.source.cmp(&b.source));
    for name in finder.library_names() {
        let library =
            diagnostics.accept(finder.library(&name, false).map_err(Diagnostic::into_warning));
        let files = library.map(|library| finder.definitions_in(&library)).unwrap_or_default();
        entries.extend(files.iter().flat_map(|file| Entry::defined_in(file, finder)));
    }
    entries
}

fn last(source: &str) -> &str {
    source.rsplit('/').next().unwrap_or(source)
}
