//! What `--explain` lists.

use std::collections::BTreeSet;

use super::amounts::{Amount, Amounts};
use super::net::Net;
use crate::check::Flow;
use crate::definition::Role;
use crate::diagnostic::Report;

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.map(|name| format!("`{name}`")).collect();
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

pub(crate) fn note_parameters(flows: &[Flow], report: &mut Report) {
    for Flow { definition, parameters, .. } in flows {
        if definition.processes.iter().any(|process| process.role != Role::Written) {
            continue;
        }
        let [parameters, streams] = [true, false].map(|wanted| {
            let inputs = definition.inputs.iter().enumerate();
            let inputs = inputs.filter(|(index, _)| parameters.contains(index) == wanted);
            listed(
                inputs.map(|(_, port)| if port.name.is_empty() { "default" } else { &port.name }),
            )
        });
        let name = &definition.name;
        let note = format!("sub-flow `{}`: parameters {parameters}; streams {streams}", name.value);
        report.notes.insert((name.span, note));
    }
}

pub(super) fn note_races(net: &Net, amounts: &Amounts, report: &mut Report) {
    for (port, &function) in net.owner.iter().enumerate() {
        let senders: BTreeSet<_> = net.feeds(port).map(|it| it.from).collect();
        let Some(span) = net.span(function).filter(|_| senders.len() > 1) else { continue };
        // A built-in flow, like what serves `each`, orders its own parts.
        let is_inside = |sender: &usize| *sender != function && net.span(*sender) == Some(span);
        let is_hidden = net.visible(function).is_none();
        let rivals = senders.iter().filter(|it| !(is_inside(it) || is_hidden && **it == function));
        // A loop cannot overtake the one job that starts it.
        let mut seeds = net.feeds(port).filter(|it| !net.is_on_loop(it));
        let is_seeded = net.input(port).once.is_empty()
            && seeds.next().is_some_and(|seed| {
                amounts.jobs[seed.from] == Amount::One || Some(seed.from) == net.scope[function]
            })
            && seeds.next().is_none();
        if rivals.clone().count() > 1 + usize::from(is_seeded) {
            let rivals = listed(rivals.map(|sender| net.function(*sender).path.as_str()));
            report
                .notes
                .insert((span, format!("senders can race at `{}`: {rivals}", net.name(port))));
        }
    }
}
