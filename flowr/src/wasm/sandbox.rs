//! One instance of a module or a component, and the limits on its time and memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use flowcore::Failure;
use flowcore::units::{show_duration, show_size};
use wasmtime::{Engine, Extern, Instance, Module, ResourceLimiter, Store, Trap, UpdateDeadline};

use super::world::World;
use flowcore::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) struct Limits {
    /// The time limit for each job, and for the module's start function.
    pub timeout: Duration,
    /// The limit in bytes for the memories and tables of an instance together.
    pub memory: u64,
}

/// A crossing of several jobs gets no longer than this. Past it they run one by one, each with the
/// whole timeout, so that no job is charged for another's time.
const SHARED_TIMEOUT: Duration = Duration::from_secs(1);

/// Why the host stopped a guest.
#[derive(Debug, thiserror::Error)]
pub(super) enum Breach {
    #[error("it ran past its timeout of {}", show_duration(*.0))]
    Timeout(Duration),
    #[error("it needed more than its memory limit of {}", show_size(*.0))]
    Memory(u64),
    #[error("the system refused it more memory, as it may under `ulimit -v`: {0}")]
    Refused(String),
    #[error("the run no longer needs it")]
    Abandoned,
}

/// The host's side of an instance.
pub(super) struct Watch {
    limits: Limits,
    memory_left: u64,
    /// The time limit of the present call.
    timeout: Duration,
    /// When the first tick of the clock found the present call running. Reading the time at each
    /// call would cost more than a light job.
    running_since: Option<Instant>,
    abandoned: Option<Arc<AtomicBool>>,
    pub world: World,
}

pub(super) struct Sandbox {
    pub store: Store<Watch>,
    /// The instance of a core module, once it has started. A component's is in its export.
    pub module: Option<Instance>,
}

impl Sandbox {
    /// Makes an empty sandbox. The timeout of the guest's start begins here.
    pub(super) fn new(
        engine: &Engine,
        world: World,
        limits: Limits,
        abandoned: Option<&Arc<AtomicBool>>,
    ) -> Sandbox {
        let watch = Watch {
            limits,
            memory_left: limits.memory,
            timeout: limits.timeout,
            running_since: None,
            abandoned: abandoned.cloned(),
            world,
        };
        let mut store = Store::new(engine, watch);
        store.limiter(|watch| watch);
        store.epoch_deadline_callback(|mut store| store.data_mut().on_tick());
        store.set_epoch_deadline(1);
        Sandbox { store, module: None }
    }

    #[inline]
    pub(super) fn world(&mut self) -> &mut World {
        &mut self.store.data_mut().world
    }

    /// Finds an export of the core module.
    pub(super) fn export(&mut self, name: &str) -> Option<Extern> {
        self.module?.get_export(&mut self.store, name)
    }

    /// Instantiates a module of ours beside the guest. Its `bytes` of memory are not the guest's.
    pub(super) fn add_helper(
        &mut self,
        module: &Module,
        import: Extern,
        bytes: usize,
    ) -> wasmtime::Result<Instance> {
        let watch = self.store.data_mut();
        watch.memory_left = watch.memory_left.saturating_add(bytes as u64);
        Instance::new(&mut self.store, module, &[import])
    }

    pub(super) fn watch_for(&mut self, abandoned: Option<&Arc<AtomicBool>>) {
        self.store.data_mut().abandoned = abandoned.cloned();
    }

    pub(super) fn limits(&self) -> Limits {
        self.store.data().limits
    }

    /// Starts a crossing of `jobs` jobs, which have these `inputs`, and its timeout.
    #[inline]
    pub(super) fn begin_jobs(&mut self, jobs: usize, inputs: &[Value]) {
        let watch = self.store.data_mut();
        watch.world.begin_crossing(jobs, inputs);
        watch.running_since = None;
        watch.timeout = watch.limits.timeout;
        if jobs > 1 {
            self.begin_aside();
        }
    }

    /// Starts the timeout of a call that must not take long.
    pub(super) fn begin_aside(&mut self) {
        let watch = self.store.data_mut();
        watch.running_since = None;
        watch.timeout = watch.limits.timeout.min(SHARED_TIMEOUT);
    }
}

impl Watch {
    fn on_tick(&mut self) -> wasmtime::Result<UpdateDeadline> {
        if self.abandoned.as_ref().is_some_and(|abandoned| abandoned.load(Relaxed)) {
            return Err(Breach::Abandoned.into());
        }
        if self.running_since.get_or_insert_with(Instant::now).elapsed() > self.timeout {
            return Err(Breach::Timeout(self.limits.timeout).into());
        }
        Ok(UpdateDeadline::Continue(1))
    }

    fn grow(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
        unit: usize,
    ) -> wasmtime::Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        }
        let more = (desired - current).saturating_mul(unit) as u64;
        self.memory_left =
            self.memory_left.checked_sub(more).ok_or(Breach::Memory(self.limits.memory))?;
        Ok(true)
    }
}

impl ResourceLimiter for Watch {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(current, desired, maximum, 1)
    }

    /// By default the guest would see its `memory.grow` fail and go on, and so its result would
    /// depend on the machine.
    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        Err(Breach::Refused(format!("{error:#}")).into())
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(current, desired, maximum, size_of::<usize>())
    }
}

/// Words the error of a call into a guest.
#[cold]
pub(super) fn explain(error: &wasmtime::Error) -> Failure {
    Failure::new(match (error.downcast_ref::<Breach>(), error.downcast_ref::<Trap>()) {
        (Some(breach), _) => breach.to_string(),
        (_, Some(Trap::StackOverflow)) => {
            "stack overflow: it recursed past the limit of 1MiB of stack".into()
        }
        (_, Some(trap)) => trap.to_string(),
        _ => format!("{error:#}"),
    })
}
