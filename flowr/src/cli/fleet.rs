//! The flags for running on many machines.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use flowcore::units::parse_duration;

use crate::remote::Server;

/// The fleet's flags. This type has no `Debug`, because a URL may hold a password.
#[derive(Args)]
#[command(next_help_heading = "Many machines", about = None, long_about = None)]
pub(super) struct Fleet {
    /// Sends WASM jobs to the workers on this NATS server, or a list of them with commas
    #[arg(long, value_name = "URL", conflicts_with_all = ["worker", "replay"])]
    remote: Option<String>,

    /// Runs jobs from this NATS server, with --timeout and --memory as the most that any may ask
    #[arg(long, value_name = "URL", group = "no_flow")]
    worker: Option<String>,

    /// How long to wait for a server or a worker
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_duration)]
    patience: Duration,

    /// How many servers of a cluster keep a copy of the queues, at least
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=5))]
    nats_replicas: u8,

    /// A NATS credentials file [default: NATS_CREDS]
    #[arg(long, value_name = "FILE")]
    nats_creds: Option<PathBuf>,

    /// Uses TLS, and trusts the certificates in this PEM file
    #[arg(long, value_name = "FILE")]
    nats_ca: Option<PathBuf>,

    /// Uses TLS, with this client certificate
    #[arg(long, value_name = "FILE", requires = "nats_key")]
    nats_cert: Option<PathBuf>,

    /// The key of the client certificate
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,
}

impl Fleet {
    pub(super) fn is_worker(&self) -> bool {
        self.worker.is_some()
    }

    pub(super) fn server(&self) -> Result<Option<Server>, String> {
        let Some(url) = self.remote.as_ref().or(self.worker.as_ref()) else { return Ok(None) };
        let mut server = Server::new(url, self.patience)?;
        server.creds = self.nats_creds.clone().or(server.creds);
        server.replicas = self.nats_replicas;
        server.ca.clone_from(&self.nats_ca);
        server.identity = self.nats_cert.clone().zip(self.nats_key.clone());
        Ok(Some(server))
    }
}
