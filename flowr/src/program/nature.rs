//! How the scheduler is to treat a function, given what it is and what its process sets.

use flowcore::Value;
use flowcore::manifest::{Connection, Function, Implementation};
use flowcore::signature::Class;

use super::validate::signature_of;
use super::wiring::Role;
use crate::context::{ContextFunction, ErrandFunction};

/// Unless the process sets `max_parallel`.
const REQUESTS_AT_ONCE: usize = 8;
/// Each takes a thread.
const MOST_REQUESTS_AT_ONCE: usize = 1024;

/// Of a function that is not a gate.
pub(super) fn role_of(function: &Function, outgoing: &[&Connection]) -> Role {
    let class = signature_of(function).ok().flatten().map(|signature| signature.class);
    match (&function.implementation, class) {
        (Implementation::Wasm(_) | Implementation::Host(_), _) | (_, Some(Class::Heavy)) => {
            Role::Heavy
        }
        (_, Some(Class::Source)) => Role::Source,
        // So that `control/take` can end a flow that polls.
        _ if only_fetches(function) && !outgoing.is_empty() => Role::Source,
        (_, Some(Class::Effect)) => Role::Effect,
        _ => Role::Quick,
    }
}

fn only_fetches(function: &Function) -> bool {
    let method = || function.inputs[1].always.as_ref().and_then(Value::as_str);
    matches!(errand_of(function), Some(ErrandFunction::Http))
        && method().is_some_and(|method| method.eq_ignore_ascii_case("GET"))
}

fn context_path(function: &Function) -> Option<&str> {
    match &function.implementation {
        Implementation::Context(path) => Some(path),
        _ => None,
    }
}

pub(super) fn is_harmless(function: &Function) -> bool {
    context_path(function)
        .is_none_or(|path| ["args/get", "env/get", "time/now", "time/sleep"].contains(&path))
}

pub(super) fn errand_of(function: &Function) -> Option<ErrandFunction> {
    ErrandFunction::find(context_path(function)?)
}

pub(super) fn most_unfinished(function: &Function, is_delayed: bool) -> usize {
    let set = function.settings.max_parallel.map(|most| most as usize);
    let reads_on = context_path(function)
        .and_then(ContextFunction::find)
        .is_some_and(ContextFunction::reads_on);
    match errand_of(function) {
        Some(ErrandFunction::Http) => set.unwrap_or(REQUESTS_AT_ONCE).min(MOST_REQUESTS_AT_ONCE),
        // It may hand a job back, which must not then be overtaken.
        _ if reads_on && is_delayed => 1,
        _ => set.unwrap_or(usize::MAX),
    }
}
