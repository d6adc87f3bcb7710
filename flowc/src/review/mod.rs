//! Warnings about flows that compile, but seldom do what their author meant.
//!
//! Every compile runs these checks, so each takes time in proportion to the flat graph. What they
//! know of a built-in function comes from its signature.

mod amounts;
mod endings;
mod lineage;
mod loops;
mod mistakes;
mod net;
mod notes;
mod nulls;
mod pairs;

use self::amounts::Amounts;
use self::net::Net;
pub(crate) use self::notes::note_parameters;
use self::nulls::Nulls;
use crate::check::Checked;
use crate::diagnostic::Report;
use crate::flatten::{Flat, check_alone};
use crate::options::Options;

/// Reviews a whole program.
pub(crate) fn root(flat: &Flat, options: &Options, report: &mut Report) {
    let (net, amounts) = common(flat, options, report);
    mistakes::streams_that_seed(&net, &amounts, &mut report.diagnostics);
    // In a strict flow the runner checks each pair itself.
    if !flat.graph.strict {
        pairs::out_of_step(&net, &amounts, &mut report.diagnostics);
    }
}

/// Checks and reviews a flow whose user is unknown.
pub(crate) fn part(checked: &Checked, flow: usize, options: &Options, report: &mut Report) {
    if let Some(flat) = check_alone(checked, flow, report)
        && !report.diagnostics.has_errors()
    {
        common(&flat, options, report);
    }
}

fn common<'a>(flat: &'a Flat, options: &Options, report: &mut Report) -> (Net<'a>, Amounts<'a>) {
    let net = Net::new(flat);
    let nulls = Nulls::of(&net);
    let amounts = Amounts::of(&net, &nulls);
    loops::unstarted(&net, &mut report.diagnostics);
    mistakes::one_beside_stream(&net, &amounts, &mut report.diagnostics);
    mistakes::held_streams(&net, &amounts, &mut report.diagnostics);
    endings::unended(&net, &nulls, &mut report.diagnostics);
    if options.reviews {
        notes::note_races(&net, &amounts, report);
    }
    (net, amounts)
}
