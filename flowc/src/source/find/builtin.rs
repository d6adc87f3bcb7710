//! `context://` and `lib://flowstdlib`.

use flowcore::signature::Class;

use super::Found;
use crate::diagnostic::{Diagnostic, nearest};
use crate::source::{Location, Place};

pub(super) const LIBRARY: &str = "flowstdlib";

pub(super) fn context(reference: &str, path: &str) -> Result<Found, Diagnostic> {
    let signature = flowcore::context::find(path.trim_matches('/'));
    signature.map(Found::Context).ok_or_else(|| unknown(reference))
}

pub(super) fn library(
    reference: &str,
    path: &str,
    from: Option<&Location>,
) -> Result<Found, Diagnostic> {
    let path = path.trim_matches('/');
    let from_within = from.is_some_and(|from| matches!(from.place, Place::Builtin(_)));
    match (flowstdlib::function(path), flowstdlib::flow(path)) {
        (Some(native), _) if from_within || native.signature.class != Class::Internal => {
            Ok(Found::Library(&native.signature))
        }
        (_, Some(flow)) => Ok(Found::Definition(Location {
            place: Place::Builtin(flow.definition),
            name: format!("lib://{LIBRARY}/{}", flow.file_name),
        })),
        _ => Err(unknown(reference)),
    }
}

fn unknown(reference: &str) -> Diagnostic {
    Diagnostic::new(format!("there is no built-in `{reference}`"))
        .suggest(nearest_builtin(reference).as_deref())
}

/// The built-in source nearest to `reference`. Only the last parts are compared, so that a name in
/// the wrong group is found too.
pub(super) fn nearest_builtin(reference: &str) -> Option<String> {
    fn last(path: &str) -> &str {
        path.rsplit('/').next().unwrap_or(path)
    }
    let signatures = flowstdlib::FUNCTIONS.iter().map(|native| &native.signature);
    let public = signatures.filter(|signature| signature.class != Class::Internal);
    let paths = public.map(|signature| signature.path);
    let paths = paths.chain(flowstdlib::FLOWS.iter().map(|flow| flow.path));
    let library = paths.map(|path| format!("lib://{LIBRARY}/{path}"));
    let context = flowcore::context::ALL.iter().map(|one| format!("context://{}", one.path));
    let all: Vec<String> = library.chain(context).collect();
    let name = nearest(last(reference), all.iter().map(|source| last(source)))?;
    let named = all.iter().filter(|source| last(source) == name);
    // A bare name says nothing of its group, and then the library's function comes first.
    let distance =
        |source: &&String| reference.contains('/').then(|| strsim::osa_distance(source, reference));
    named.min_by_key(distance).cloned()
}
