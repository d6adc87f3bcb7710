//! What the threads of the service share.

use std::sync::Arc;

use super::catalog::Catalog;
use super::limits::Limits;
use super::store::Store;
use crate::remote::Server;

pub(super) struct Shared {
    pub catalog: Arc<Catalog>,
    pub store: Arc<Store>,
    pub limits: Limits,
    /// The server that WASM jobs are sent to.
    pub fleet: Option<Server>,
}
