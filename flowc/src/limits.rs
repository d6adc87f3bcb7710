//! The compiler's own limits. `docs/language.md` states them, with those in `flowcore::limits`.

use std::time::Duration;

/// One definition file. Also what the aliases in a YAML file may stand for.
pub(crate) const DEFINITION_BYTES: usize = 64 << 20;
/// All the definitions and modules of one flow.
pub(crate) const SOURCE_BYTES: usize = 1 << 30;
/// Tables and lists inside one another in a file. The TOML parser goes no deeper.
pub(crate) const FILE_NESTING: usize = 80;
/// A name, a route or a source.
pub(crate) const NAME_BYTES: usize = 4096;
/// The types that one port lists.
pub(crate) const TYPE_ALTERNATIVES: usize = 32;
/// Flows inside one another, the root included.
pub(crate) const FLOW_NESTING: usize = 256;
/// Uses of sub-flows in the flattened flow.
pub(crate) const SUB_FLOWS: usize = 1_000_000;
/// Processes, ports and written connections, counted for each use of a sub-flow.
pub(crate) const PARTS: usize = 16_000_000;
/// The parts inside sub-flows that have parameters, counted for each such sub-flow around them.
pub(crate) const GATED_PARTS: usize = 32_000_000;
/// Ports passed on the way from every sender to every receiver.
pub(crate) const PORT_CROSSINGS: usize = 64_000_000;
/// Connections with a route, a `when` or an `outcome` on one way from a sender to a receiver.
pub(crate) const MARKED_CONNECTIONS: usize = 1024;
/// The initializers, names and routes that flattening copies.
pub(crate) const COPIED_BYTES: usize = 512 << 20;
/// One HTTP request, from connecting to the last byte.
pub(crate) const HTTP_TIME: Duration = Duration::from_secs(30);
/// HTTP requests in one compilation.
pub(crate) const HTTP_REQUESTS: usize = 4096;
/// Errors that are drawn, and separately warnings. The rest are counted.
pub(crate) const DRAWN: usize = 50;
