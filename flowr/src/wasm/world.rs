//! All that a guest can learn of the world or do to it: it can print, read a clock that stands
//! still, and draw random bytes that depend only on its job.

use std::collections::BTreeMap;

use flowcore::Value;
use flowcore::units::show_size;
use sha2::{Digest, Sha256};

/// The most that one job may print. The rest is not shown.
pub(super) const JOB_PRINT_BYTES: usize = 16 << 10;
/// The most random bytes in one request.
const RANDOM_BYTES: u64 = 16 << 20;
/// What the monotonic clock always says. Go takes zero for a broken clock.
pub(super) const MONOTONIC_NANOS: u64 = 1_000_000_000;

/// Stops a guest that did something for a job while several were crossing, as the host cannot tell
/// for which. The jobs then cross one by one.
#[derive(Debug, thiserror::Error)]
#[error("its job must cross alone")]
pub(super) struct Crowded;

/// The world of one instance. A *job* here is a place in the present crossing, from 0.
pub(super) struct World {
    /// The function's name in its module, so that two functions draw different bytes.
    export: String,
    /// Whether the guest can draw random bytes, for which the inputs must be kept.
    may_draw: bool,
    /// How many jobs are crossing. It is zero while the instance starts.
    jobs: usize,
    inputs: Vec<Value>,
    /// The job whose result is read next. It only counts while there is news.
    next_job: usize,
    has_news: bool,
    printed: BTreeMap<usize, Vec<u8>>,
    /// The last job that drew random bytes, its seed, and how many blocks it has had.
    generator: Option<(usize, [u8; 32], u64)>,
    /// Whether a job has drawn random bytes through WASI. The guest may have seeded a generator of
    /// its own with them, so no other job may use this instance.
    pub is_tainted: bool,
    pub has_read_clock: bool,
}

impl World {
    pub(super) fn new(export: &str, may_draw: bool) -> World {
        World {
            export: export.into(),
            may_draw,
            jobs: 0,
            inputs: Vec::new(),
            next_job: 0,
            has_news: false,
            printed: BTreeMap::new(),
            generator: None,
            is_tainted: false,
            has_read_clock: false,
        }
    }

    #[inline]
    pub(super) fn begin_crossing(&mut self, jobs: usize, inputs: &[Value]) {
        (self.jobs, self.next_job, self.generator) = (jobs, 0, None);
        if std::mem::take(&mut self.has_news) {
            self.printed.clear();
        }
        if self.may_draw {
            self.inputs.clear();
            self.inputs.extend_from_slice(inputs);
        }
    }

    /// Lets go of the inputs, so that the flow can change them in place.
    pub(super) fn end_batch(&mut self) {
        self.inputs.clear();
    }

    /// Whether the jobs of this crossing have done anything that the host must look at.
    #[inline]
    pub(super) fn has_news(&self) -> bool {
        self.has_news
    }

    /// Moves on to the next job of the crossing, and returns what the last one printed.
    pub(super) fn finish_job(&mut self) -> Option<String> {
        self.next_job += 1;
        let bytes = self.printed.remove(&(self.next_job - 1)).filter(|bytes| !bytes.is_empty())?;
        let text = String::from_utf8_lossy(&bytes[..bytes.len().min(JOB_PRINT_BYTES)]);
        Some(match bytes.len() > JOB_PRINT_BYTES {
            true => {
                let (text, limit) =
                    (text.trim_end_matches('\n'), show_size(JOB_PRINT_BYTES as u64));
                format!("{text}\n(a job may print {limit}, and the rest is not shown)")
            }
            false => text.into_owned(),
        })
    }

    /// The job that is running, for a guest that does not say.
    pub(super) fn only_job(&self) -> Result<usize, Crowded> {
        if self.jobs > 1 { Err(Crowded) } else { Ok(0) }
    }

    /// Checks a job that a guest has named.
    pub(super) fn named_job(&self, job: u32) -> wasmtime::Result<usize> {
        wasmtime::ensure!(
            (job as usize) < self.jobs.max(1),
            "it named a job that it was not given"
        );
        Ok(job as usize)
    }

    pub(super) fn print(&mut self, job: usize, bytes: &[u8]) {
        let printed = self.printed.entry(job).or_default();
        // One byte past the limit is kept, to show that there was more.
        printed.extend_from_slice(&bytes[..bytes.len().min(JOB_PRINT_BYTES + 1 - printed.len())]);
        self.has_news = true;
    }

    /// Returns the time of day, as nanoseconds since 1970.
    pub(super) fn wall_clock(&mut self) -> u64 {
        (self.has_read_clock, self.has_news) = (true, true);
        0
    }

    /// Gives random bytes to a guest that may keep them beyond its job.
    pub(super) fn draw_through_wasi(&mut self, length: u64) -> wasmtime::Result<Vec<u8>> {
        let job = self.only_job()?;
        self.is_tainted |= self.jobs > 0;
        self.has_news = true;
        self.draw(job, length)
    }

    /// Gives the job's next random bytes, which are SHA-256 of its inputs and a counter.
    pub(super) fn draw(&mut self, job: usize, length: u64) -> wasmtime::Result<Vec<u8>> {
        let limit = || show_size(RANDOM_BYTES);
        wasmtime::ensure!(
            length <= RANDOM_BYTES,
            "it asked for over {} of random bytes at once",
            limit()
        );
        let (_, seed, first) =
            self.generator.filter(|it| it.0 == job).unwrap_or_else(|| (job, self.seed(job), 0));
        let end = first + length.div_ceil(32);
        self.generator = Some((job, seed, end));
        let block =
            |n: u64| Sha256::new().chain_update(seed).chain_update(n.to_le_bytes()).finalize();
        Ok((first..end).flat_map(block).take(length as usize).collect())
    }

    fn seed(&self, job: usize) -> [u8; 32] {
        let arity = self.inputs.len() / self.jobs.max(1);
        // A worker gets the inputs in this form, so its jobs draw the same bytes.
        let mut packer = flowcore::Packer::default();
        packer.text(&self.export);
        packer.array(&self.inputs[job * arity..][..arity]);
        Sha256::digest(packer.bytes()).into()
    }
}
