//! The compiler's own limits. `docs/limits.md` states them, with those in `flowcore::limits`.

use std::time::Duration;

/// The size of one definition file, and of what the aliases in a YAML file stand for.
pub(crate) const DEFINITION_BYTES: usize = 64 << 20;
/// The size of all the definitions and modules of one flow.
pub(crate) const SOURCE_BYTES: usize = 1 << 30;
/// How deep tables and lists may nest in a file. The TOML parser goes no deeper.
pub(crate) const FILE_NESTING: usize = 80;
/// The length of a name, a route or a source.
pub(crate) const NAME_BYTES: usize = 4096;
/// How many types one port may list.
pub(crate) const TYPE_ALTERNATIVES: usize = 32;
/// How deep flows may nest, the root included.
pub(crate) const FLOW_NESTING: usize = 256;
/// How many uses of sub-flows the flattened flow may have.
pub(crate) const SUB_FLOWS: usize = 1_000_000;
/// How many processes, ports and written connections there may be, counting every use of a
/// sub-flow.
pub(crate) const PARTS: usize = 16_000_000;
/// How many parts may lie in sub-flows that have parameters, counted once for each such sub-flow
/// around them.
pub(crate) const GATED_PARTS: usize = 32_000_000;
/// How many ports may be passed on all the ways from senders to receivers.
pub(crate) const PORT_CROSSINGS: usize = 64_000_000;
/// How many connections with a route, a `when` or an `outcome` may lie on one way to a receiver.
pub(crate) const MARKED_CONNECTIONS: usize = 1024;
/// The size of all the initializers, names and routes that flattening copies.
pub(crate) const COPIED_BYTES: usize = 512 << 20;
/// How long one HTTP request may take, from connecting to the last byte.
pub(crate) const HTTP_TIME: Duration = Duration::from_secs(30);
/// How many HTTP requests one compilation may make.
pub(crate) const HTTP_REQUESTS: usize = 4096;
/// How many errors are shown, and separately how many warnings. The rest are only counted.
pub(crate) const DRAWN: usize = 50;
