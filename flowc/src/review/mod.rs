//! Warnings about flows that compile, but seldom do what their author meant.

mod amounts;
mod endings;
mod loops;
mod mistakes;
mod net;
mod notes;

use self::amounts::Amounts;
use self::net::Net;
pub(crate) use self::notes::note_parameters;
use crate::check::Checked;
use crate::diagnostic::Report;
use crate::flatten::{Flat, check_alone};

/// Reviews a whole program.
pub(crate) fn root(checked: &Checked, flat: &Flat, report: &mut Report) {
    let (net, amounts) = common(flat, report);
    mistakes::streams_that_seed(&net, &amounts, &mut report.diagnostics);
    note_parameters(&checked.flows[..checked.flows.len() - 1], report);
}

/// Reviews a flow whose user is unknown.
pub(crate) fn part(checked: &Checked, flow: usize, report: &mut Report) {
    if let Some(flat) = check_alone(checked, flow, report)
        && !report.diagnostics.has_errors()
    {
        common(&flat, report);
    }
}

fn common<'a>(flat: &'a Flat, report: &mut Report) -> (Net<'a>, Amounts) {
    let net = Net::new(flat);
    let amounts = Amounts::of(&net);
    loops::unstarted(&net, &mut report.diagnostics);
    mistakes::one_beside_stream(&net, &amounts, &mut report.diagnostics);
    endings::unended(&net, &mut report.diagnostics);
    notes::note_races(&net, &amounts, report);
    (net, amounts)
}
