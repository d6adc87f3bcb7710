//! The keys of a root flow that only the service reads.

use std::time::UNIX_EPOCH;

use flowcore::option::FlowOption;
use flowcore::service::{CatchUp, Hook, HookSignature, Overlap, Schedule, Service, Times};
use flowexpr::schedule::next_after;

use super::reader::{Reader, Table};
use super::settings::micros;
use crate::diagnostic::Diagnostic;
use crate::syntax::{Content, Node, Spanned};

pub(super) const SCHEDULE: &[&str] = &["cron", "zone", "every", "catch_up", "overlap"];
pub(super) const HOOK: &[&str] = &["signature", "secret"];
pub(super) const CATCH_UP: &[(&str, CatchUp)] =
    &[("none", CatchUp::None), ("last", CatchUp::Last), ("all", CatchUp::All)];
pub(super) const OVERLAP: &[(&str, Overlap)] =
    &[("skip", Overlap::Skip), ("queue", Overlap::Queue), ("allow", Overlap::Allow)];
pub(super) const SIGNATURES: &[(&str, HookSignature)] =
    &[("standard", HookSignature::Standard), ("github", HookSignature::Github)];

/// A shorter `every` would only fill the service's queue.
const MIN_INTERVAL_MICROS: u64 = 10_000;

impl Reader<'_> {
    pub(super) fn service(&mut self, flow: &Table, options: &[Spanned<FlowOption>]) -> Service {
        for key in ["schedule", "hook"] {
            self.refuse_required_options(flow, key, options);
        }
        Service {
            schedule: flow.get("schedule").and_then(|node| self.schedule(node)),
            hook: flow.get("hook").and_then(|node| self.hook(node, options)),
            max_runs: self.count(flow, "max_runs", 1),
            group_signal: (flow.get("group_signal"))
                .map(|_| self.required_name(flow, "group_signal").value),
        }
    }

    /// Nobody is there to give an option to a run that a schedule or a hook starts.
    fn refuse_required_options(
        &mut self,
        flow: &Table,
        key: &str,
        options: &[Spanned<FlowOption>],
    ) {
        let Some(node) = flow.get(key) else { return };
        for option in
            options.iter().filter(|it| it.value.default.is_none() && it.value.env.is_none())
        {
            let name = &option.value.name;
            let message =
                format!("a run that the {key} starts has no value for the option `{name}`");
            let error = Diagnostic::error(option.span, message)
                .related(Some(node.span), format!("the {key} is here"))
                .help("give the option a `default`, or name a variable that holds it with `env`");
            self.diagnostics.report(error);
        }
    }

    fn schedule(&mut self, node: &Node) -> Option<Schedule> {
        if !matches!(node.value, Content::Table(_)) {
            self.mismatch(
                node,
                "a table such as `{ cron = \"30 2 * * *\" }` or `{ every = \"5min\" }`",
            );
            return None;
        }
        let table = self.table(node, "the schedule", SCHEDULE);
        let catch_up = self.word(&table, "catch_up", CATCH_UP).unwrap_or_default();
        let overlap = self.word(&table, "overlap", OVERLAP).unwrap_or_default();
        let times = match (table.get("cron"), table.get("every"), table.get("zone")) {
            (Some(pattern), None, zone) => self.cron(pattern, zone),
            (None, Some(every), None) => match self.quantity(&table, "every", micros)? {
                interval @ MIN_INTERVAL_MICROS.. => Ok(Times::Every(interval)),
                _ => Err(Diagnostic::error(every.span, "`every` must be at least 10ms")),
            },
            (None, Some(_), Some(zone)) => {
                Err(Diagnostic::error(zone.span, "`every` has no `zone`")
                    .help("for a time of day, write a pattern such as `cron = \"30 2 * * *\"`"))
            }
            _ => Err(Diagnostic::error(node.span, "a schedule needs either `cron` or `every`")),
        };
        Some(Schedule { times: self.diagnostics.accept(times)?, catch_up, overlap })
    }

    fn cron(&mut self, pattern: &Node, zone: Option<&Node>) -> Result<Times, Diagnostic> {
        let cron =
            |pattern: &str, zone: &str| Times::Cron { pattern: pattern.into(), zone: zone.into() };
        let (text, name) =
            (self.name(pattern).value, zone.map_or("UTC".into(), |it| self.name(it).value));
        if let (Some(zone), Err(cause)) = (zone, next_after(&cron("@daily", &name), UNIX_EPOCH)) {
            return Err(Diagnostic::error(zone.span, cause));
        }
        let times = cron(&text, &name);
        match next_after(&times, UNIX_EPOCH) {
            Ok(Some(_)) => Ok(times),
            Ok(None) => Err(Diagnostic::error(pattern.span, "no date matches this pattern")),
            Err(cause) => Err(Diagnostic::error(pattern.span, cause).help(
                "its fields are minute, hour, day, month and weekday, perhaps after one for seconds",
            )),
        }
    }

    fn hook(&mut self, node: &Node, options: &[Spanned<FlowOption>]) -> Option<Hook> {
        let table = self.table(node, "the hook", HOOK);
        self.required_name(&table, "signature");
        let signature = self.word(&table, "signature", SIGNATURES);
        let Spanned { value: secret, span } = self.required_name(&table, "secret");
        // What is written here may be the key itself, so no message repeats it.
        let error = match options.iter().find(|option| option.value.name == secret) {
            Some(option) if option.value.secret => {
                return Some(Hook { signature: signature?, secret });
            }
            _ if secret.is_empty() => return None,
            Some(option) => {
                Diagnostic::error(option.span, "the option that holds a hook's key must be secret")
                    .help("add `secret = true`")
            }
            None => Diagnostic::error(span, "`secret` must name the option that holds the key")
                .help("declare one, as in `option.key = { env = \"HOOK_KEY\", secret = true }`"),
        };
        self.diagnostics.report(error);
        None
    }
}
