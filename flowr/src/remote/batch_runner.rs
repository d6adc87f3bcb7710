//! A worker's side of one batch: checking it, finding its code and running it. It does no I/O.

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use flowcore::limits::MODULE_BYTES;
use flowcore::{Failure, Unpacker};

use super::wire::{Outcome, Reply, Request, headed, parse, read_heading, read_jobs, write_rows};
use crate::Options;
use crate::batch::{Results, Stop, Worker};
use crate::layout::Layout;
use crate::locking::lock;
use crate::program::validate::check_remote_function;
use crate::program::{Body, Code};
use crate::wasm::{Guest, Host, Limits, ModuleFile};

/// The most modules, and the most functions with their instances, that a worker keeps. Past this
/// they are dropped and loaded again.
const MAX_KEPT: usize = 64;

pub(super) struct BatchRunner {
    pub name: String,
    pub threads: usize,
    /// The highest limits that a job may ask for.
    caps: Limits,
    isolates: bool,
    host: Host,
    /// The modules that have been fetched, by hash.
    modules: Mutex<HashMap<String, Arc<ModuleFile>>>,
    /// The loaded functions. They are keyed by run and heading, so that runs never share an
    /// instance.
    functions: Mutex<HashMap<(String, String), Arc<Code>>>,
}

fn keep<K: Eq + std::hash::Hash, V>(kept: &mut HashMap<K, V>, key: K, value: V) {
    if kept.len() >= MAX_KEPT {
        kept.clear();
    }
    kept.insert(key, value);
}

pub(super) fn refusal(cause: &Failure) -> Outcome {
    log::warn!("refusing a malformed batch: {}", cause.to_string().escape_debug());
    Outcome::Refused(format!("a worker refused its batch: {cause}"))
}

impl BatchRunner {
    pub(super) fn new(options: &Options) -> BatchRunner {
        let host_name = ["/proc/sys/kernel/hostname", "/etc/hostname"]
            .iter()
            .find_map(|file| std::fs::read_to_string(file).ok());
        BatchRunner {
            name: format!(
                "{}:{}",
                host_name.as_deref().unwrap_or("worker").trim(),
                std::process::id()
            ),
            threads: options.pool_threads(),
            caps: Limits { timeout: options.timeout, memory: options.memory },
            isolates: options.isolate,
            host: Host::default(),
            modules: Mutex::default(),
            functions: Mutex::default(),
        }
    }

    fn reply(&self, outcome: Outcome) -> Reply {
        Reply { worker: self.name.clone(), threads: self.threads, outcome }
    }

    /// Encodes a reply that has no rows.
    pub(super) fn bare_reply(&self, outcome: Outcome) -> Vec<u8> {
        std::mem::take(headed(&self.reply(outcome)).bytes())
    }

    /// Returns the hash of the batch's module, unless the worker has that module already.
    pub(super) fn module_to_fetch(&self, payload: &[u8]) -> Result<Option<String>, Failure> {
        let hash = parse::<Request>(&read_heading(&mut Unpacker::new(payload))?)?.terms.sha256;
        if hash.len() != 64 || !hash.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(Failure::new("it names no hash"));
        }
        Ok(Some(hash).filter(|hash| !self.has_module(hash)))
    }

    pub(super) fn has_module(&self, hash: &str) -> bool {
        lock(&self.modules).contains_key(hash)
    }

    /// Runs a batch, and returns the encoded reply. `keeps_digits` says whether the run can read
    /// the big integers that a JSON guest may give.
    pub(super) fn run(
        &self,
        thread: usize,
        run: &str,
        payload: &[u8],
        keeps_digits: bool,
        has_ended: &Arc<AtomicBool>,
    ) -> Vec<u8> {
        let attempt = || {
            let mut unpacker = Unpacker::new(payload);
            let Some(code) = self.code(run, read_heading(&mut unpacker)?)? else {
                return Ok(self.bare_reply(Outcome::Missing));
            };
            let mut inputs = read_jobs(&mut unpacker, code.layout.arity())?;
            let (mut results, start) = (Results::default(), Instant::now());
            let worker = Worker { index: thread, abandoned: Some(has_ended) };
            code.run(worker, inputs.len() / code.layout.arity(), &mut inputs, &mut results);

            let (time, is_complete) =
                (start.elapsed(), matches!(results.stop, Some(Stop::Complete)));
            let loss = results.losses.first().map(|loss| loss.cause.to_string());
            let warning = results.warning.take().map(String::from).or(loss);
            let mut packer = headed(&self.reply(Outcome::Done {
                rows: results.rows,
                time,
                is_complete,
                warning,
                printed: std::mem::take(&mut results.printed),
            }))
            .keeping_digits(keeps_digits);
            write_rows(&mut packer, &results, code.layout.width);
            Ok(std::mem::take(packer.bytes()))
        };
        attempt().unwrap_or_else(|cause| self.bare_reply(refusal(&cause)))
    }

    /// Returns the code that a heading describes, or `None` if its module is not kept.
    fn code(&self, run: &str, heading: String) -> Result<Option<Arc<Code>>, Failure> {
        let key = (run.to_owned(), heading);
        if let Some(code) = lock(&self.functions).get(&key) {
            return Ok(Some(Arc::clone(code)));
        }
        let Request { function, sent, keep_going, mut terms } = parse(&key.1)?;
        check_remote_function(&function, &sent).map_err(Failure::new)?;
        let Some(file) = lock(&self.modules).get(&terms.sha256).cloned() else { return Ok(None) };
        terms.is_isolated |= self.isolates;

        let guest = Guest::new(&self.host, file, terms, self.threads).map_err(Failure::new)?;
        guest.check_fit(&function).map_err(Failure::new)?;
        let code = Arc::new(Code::new(
            Layout::new(&function, &sent, keep_going).0,
            Body::Wasm(Arc::new(guest.capped(self.caps))),
            None,
        ));
        keep(&mut lock(&self.functions), key, Arc::clone(&code));
        Ok(Some(code))
    }

    pub(super) fn keep_module(&self, hash: String, bytes: Vec<u8>) -> Result<(), Failure> {
        let file = ModuleFile::new(bytes);
        if file.sha256 != hash || file.bytes.len() > MODULE_BYTES {
            return Err(Failure::new(
                "the module in the object store is not the one that its hash names",
            ));
        }
        keep(&mut lock(&self.modules), hash, Arc::new(file));
        Ok(())
    }
}
