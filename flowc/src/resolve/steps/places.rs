//! Checks where a flow of steps reads and writes.

use std::collections::HashMap;

use flowcore::step::{Op, Read, ReadFormat, Write};

use crate::definition::steps::{Body, Reach, Step};
use crate::diagnostic::{Diagnostic, Diagnostics};

/// Refuses two writes to one place, and two reads of standard input. `prints` says that the records
/// are printed when they reach the end.
pub(super) fn check(steps: &[Step], prints: bool, diagnostics: &mut Diagnostics) {
    let (mut pending, mut writes, mut first_read) =
        (Vec::from_iter(steps.iter().rev()), HashMap::new(), None);
    while let Some(step) = pending.pop() {
        pending.extend(step.inner().into_iter().rev());
        let span = step.node.span;
        match &step.body {
            Body::Function(Op::Write(Write { to: None, .. })) if prints => {
                let message =
                    "this writes to standard output, where the records at the flow's end go too";
                let help = "make it the last step, give it `to`, or use `log`";
                diagnostics.report(Diagnostic::error(span, message).help(help));
            }
            Body::Function(Op::Write(Write { to, table, .. })) => {
                if let Some(first) = writes.insert((to, table), span) {
                    let place =
                        to.as_ref().map_or("standard output".into(), |to| format!("`{to}`"));
                    let error = Diagnostic::error(span, format!("two steps write to {place}"));
                    diagnostics.report(error.related(Some(first), "the other is here"));
                }
            }
            Body::Function(Op::Read(Read { from: None, format, .. }))
                if ![ReadFormat::Files, ReadFormat::Sqlite].contains(format) =>
            {
                if let Some(first) = first_read.replace(span) {
                    let error = Diagnostic::error(span, "two steps read the flow's input");
                    let help = "say what this one reads, as in `from = \"{{ path }}\"`";
                    diagnostics.report(error.related(Some(first), "the other is here").help(help));
                }
            }
            _ => {}
        }
    }
}

/// Warns of a root flow that begins with a step which makes no sense for one empty record.
pub(super) fn check_start(steps: &[Step], diagnostics: &mut Diagnostics) {
    let needs_records =
        |step: &&Step| step.kind.reach == Reach::Stream && !matches!(step.body, Body::Tee(_));
    if let Some(step) = steps.first().filter(needs_records) {
        let message =
            format!("`{}` gets only the one empty record that a flow starts from", step.kind.name);
        let help = "begin with a step such as `{ read = \"csv\" }`";
        diagnostics.report(Diagnostic::warning(step.node.span, message).help(help));
    }
}
