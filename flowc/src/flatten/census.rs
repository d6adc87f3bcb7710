//! One pass over the ports, which counts the ways through them before any is followed: wiring that
//! doubles at each port has too many to follow.

use flowcore::graph::Edges;
use flowcore::limits::CONNECTIONS;

use super::layout::Layout;
use crate::check::Point;
use crate::diagnostic::Diagnostic;
use crate::limits::PORT_CROSSINGS;
use crate::resolve::{Target, over_limit};

pub(super) struct Census {
    /// For each node, a node at which one of the ways to it starts.
    pub(super) origins: Vec<usize>,
    /// For each node, whether something faulty may have been meant to feed it.
    pub(super) excused: Vec<bool>,
    /// For each node, how many ways lead to it from a sender or an initializer, its own included.
    pub(super) feeds: Vec<usize>,
}

impl Census {
    /// Counts the ways to every node. The first `fed` nodes are taken to be fed from outside.
    pub(super) fn take(layout: &Layout, fed: usize) -> Result<Census, Diagnostic> {
        let nodes = layout.nodes();
        let hops = (0..nodes).flat_map(|node| layout.hops(node).map(move |(next, _)| (node, next)));
        let edges = Edges::new(nodes, hops);
        let mut census = Census {
            origins: (0..nodes).collect(),
            excused: vec![false; nodes],
            feeds: vec![0; nodes],
        };
        let (mut connections, mut crossings) = (0usize, 0usize);
        for node in edges.order() {
            let (instance, point) = layout.locate(node);
            let is_receiver = layout.receiver(node).is_some();
            let is_initialized = layout.initializer(node).is_some();
            let is_function = matches!(instance.flow.points[point], Point::Process(process)
if matches!(instance.flow.processes[process].target, Some(Target::Function(_))));
            let total = if is_receiver { &mut connections } else { &mut crossings };
            *total = total.saturating_add(census.feeds[node]);
            if connections > CONNECTIONS {
                return Err(over_limit(CONNECTIONS, "connections"));
            } else if crossings > PORT_CROSSINGS {
                return Err(over_limit(PORT_CROSSINGS, "crossings of a port"));
            }
            census.excused[node] |= instance.flow.excused[point] || node < fed;
            if is_initialized {
                census.origins[node] = node;
                census.feeds[node] += 1;
            }
            // The only receivers that have a way on are gates, which send as functions do.
            let ways = census.feeds[node] + usize::from(is_function || is_receiver);
            for &next in edges.from(node) {
                census.feeds[next] = census.feeds[next].saturating_add(ways);
                census.origins[next] = census.origins[node];
                census.excused[next] |= census.excused[node];
            }
        }
        Ok(census)
    }
}
