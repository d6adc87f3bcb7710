//! The HTTP client that `flowc` and `flowr` share: connections, certificates, proxies and
//! compression. It makes one exchange at a time, and leaves redirects to its caller.
//!
//! This crate only joins the workspace's parts, and promises nothing to others.

mod client;
mod compression;
mod error;
mod proxy;
mod tls;
mod transport;

pub use client::{Client, Request, Settings, redirect_of};
pub use compression::decompress;
pub use error::Error;
pub use proxy::ProxyChoice;
pub use tls::check_ca_file;
