//! Finds the inputs that nothing feeds, and blames the place where the feeding stops.

use super::census::Census;
use super::layout::Layout;
use super::{Feed, Feeder};
use crate::check::Point;
use crate::diagnostic::Diagnostic;

impl Feeder<'_, '_> {
    /// Reports each input that nothing feeds. An optional input gets its default instead.
    pub(super) fn check_unfed(&mut self, census: &Census) {
        let layout = self.layout;
        for node in 0..layout.nodes() {
            let (Feed::Nothing, Some(receiver)) = (self.feeds[node], layout.receiver(node)) else {
                continue;
            };
            let (instance, point) = layout.locate(node);
            match instance.flow.port(point).and_then(|port| port.default.clone()) {
                None if census.excused[node] => {}
                None => {
                    let is_stopped = self.stopped.contains(&node);
                    self.diagnostics.report(blame(layout, census.origins[node], node, is_stopped));
                }
                default => self.input(receiver).always = default,
            }
        }
    }
}

/// Explains why the input `unfed` gets nothing. The way to it starts at `origin`, which may be that
/// input itself.
fn blame(layout: &Layout, origin: usize, unfed: usize, is_stopped: bool) -> Diagnostic {
    if let Some(initializer) = layout.initializer(origin) {
        let input = name(layout, unfed);
        let message = if is_stopped {
            format!("this value does not get past the `when` on the way to `{input}`")
        } else {
            format!("this value has nothing at the route to `{input}`")
        };
        return Diagnostic::error(initializer.span, message)
            .label("and nothing else feeds that input");
    }
    let (instance, point) = layout.locate(origin);
    let (flow, name) = (instance.flow, name(layout, origin));
    let port = flow.port(point);
    let declared_at = port.and_then(|port| port.span);
    match flow.points[point] {
        Point::ProcessInput(process, _) => {
            let key = port.map(|port| port.name.as_str()).filter(|name| !name.is_empty());
            let key = key.unwrap_or("default");
            let message = format!("the input `{name}` is neither connected nor initialized");
            Diagnostic::error(flow.processes[process].span, message)
                .help(format!("connect something to it, or add `input.{key} = {{ once = VALUE }}`"))
        }
        Point::Process(process) => {
            let message = format!("no failure can come out of `{name}`");
            Diagnostic::error(flow.processes[process].span, message)
                .label("each function in it handles or skips its own")
                .help(format!("nothing else feeds `{}`", self::name(layout, unfed)))
        }
        Point::Input(_) => Diagnostic::new(format!("nothing feeds `{name}`"))
            .or_at(declared_at)
            .help("an input of the root flow needs a `value`"),
        _ => Diagnostic::new(format!("nothing feeds `{name}`"))
            .or_at(declared_at)
            .help(format!("`{}` depends on it", self::name(layout, unfed))),
    }
}

/// Names a node as a connection in its own flow would.
fn name(layout: &Layout, node: usize) -> String {
    let (instance, point) = layout.locate(node);
    let owner = match instance.flow.points[point] {
        Point::Input(_) | Point::Gate => "input",
        Point::Output(_) => "output",
        Point::Process(process)
        | Point::ProcessInput(process, _)
        | Point::SubFlowOutput(process, _) => instance.flow.processes[process].alias,
    };
    match instance.flow.port(point).filter(|port| !port.name.is_empty()) {
        Some(port) => format!("{owner}/{}", port.name),
        None => owner.into(),
    }
}
