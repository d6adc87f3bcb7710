//! What a root flow declares for the service that runs it. `docs/service.md` describes each key.

use serde::{Deserialize, Serialize};

/// The keys of a root flow that only the service reads.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Service {
    /// When the service starts a run by itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<Schedule>,
    /// How another system's webhook proves itself. Without this, the flow has no hook.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hook: Option<Hook>,
    /// The most runs that are under way at once. At least 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_runs: Option<u32>,
    /// With this, a group has one active run, and a later submission is this signal to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group_signal: Option<String>,
}

/// The `schedule` of a flow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Schedule {
    pub times: Times,
    pub catch_up: CatchUp,
    pub overlap: Overlap,
}

/// When a schedule fires.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[allow(missing_docs)]
pub enum Times {
    /// The times that match a cron pattern, in an IANA time zone.
    Cron { pattern: String, zone: String },
    /// Each multiple of this many microseconds since 1970.
    Every(u64),
}

/// Which of the times that passed while the service was down still get a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum CatchUp {
    #[default]
    None,
    Last,
    All,
}

/// What a time does if the schedule's last run is not over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    /// It starts no run.
    #[default]
    Skip,
    /// Its run waits for the earlier ones.
    Queue,
    /// Its run starts at once.
    Allow,
}

/// The `hook` of a flow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hook {
    /// How the body is signed.
    pub signature: HookSignature,
    /// The name of the secret option that holds the key.
    pub secret: String,
}

/// A way to sign a webhook.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HookSignature {
    /// Standard Webhooks.
    Standard,
    /// The header `X-Hub-Signature-256`.
    Github,
}
