//! Runs the calls of sub-flows side by side, each on its own copy of the body.
//!
//! Each such call has a *frame*, which holds a scheduler for the body's graph. To the frame that made
//! it, a call is one job that gives outputs as it goes. Only the oldest call of a function hands over
//! its outputs, so they leave in the order of the calls. A later one pauses when it holds as many as
//! an input may.
//!
//! The frames that have quick turns take them in rotation. Batches in flight are delivered oldest
//! first when no frame has anything else to do, so the heavy jobs of all calls overlap.
//!
//! Outside this module, functions are numbered as in the manifest.

mod admission;
mod frame;
mod inspect;
#[cfg(test)]
mod invariants;
mod lifecycle;
mod moves;
mod order;
mod saving;

use std::collections::{HashMap, HashSet, VecDeque};

use super::node::Flag;
use super::{Loss, Notice, Probe, Scheduler, Settings, Step};
use crate::batch::{Batch, CallId, Instance, Trigger};
use crate::program::{Direct, Program};
use frame::{Frame, Phase};
pub(crate) use moves::Move;

/// After frames have given way to one another so many times, a batch in flight is delivered although
/// some of them are still busy.
const MAX_ROTATIONS_IN_FLIGHT: usize = 256;

pub(crate) struct CallTree<'w> {
    program: &'w Program,
    settings: Settings,
    /// Whether the flow has only the root's graph, so that its scheduler can be left to itself.
    is_flat: bool,
    frames: Vec<Frame<'w>>,
    /// The slots of each graph's free frames.
    free: Vec<Vec<usize>>,
    /// The frames that may have something on their agenda.
    runnable: VecDeque<usize>,
    /// The frames that may have outputs to hand over, or may be over.
    noted: VecDeque<usize>,
    /// The frames that have gone quiet while they wait for calls of their own or for batches.
    unsettled: Vec<usize>,
    /// The batches in flight, oldest first.
    flights: VecDeque<Instance>,
    /// How often a busy frame has given way since a batch in flight was last delivered.
    rotations: usize,
    /// Batches that have waited for their turn, and may now be run.
    admitted: VecDeque<(Step, Batch)>,
    /// For each function that has a `shared_limit`, the jobs that count towards it or wait for it.
    shares: HashMap<usize, admission::Share>,
    /// The frame that the latest step was for.
    focus: usize,
    attempts_begun: u64,
    /// The jobs that each function has done in calls that are over.
    jobs_retired: Vec<u64>,
    /// The functions that have given their one warning.
    warned: HashSet<usize>,
    /// Whether a failure may have stopped some caller, so that its calls must pause.
    has_had_a_failure: bool,
    random: Option<fastrand::Rng>,
    scratch: Batch,
    notices: Vec<Notice>,
}

impl<'w> CallTree<'w> {
    pub(crate) fn new(program: &'w Program, settings: Settings) -> Self {
        let root = &program.graphs[0];
        let is_flat = program.graphs.len() == 1;
        let mut tree = CallTree {
            program,
            settings,
            is_flat,
            frames: vec![Frame::new(root, 0, Scheduler::new(root, settings))],
            free: vec![Vec::new(); program.graphs.len()],
            runnable: VecDeque::new(),
            noted: VecDeque::new(),
            unsettled: Vec::new(),
            flights: VecDeque::new(),
            rotations: 0,
            admitted: VecDeque::new(),
            shares: HashMap::new(),
            focus: 0,
            attempts_begun: 0,
            jobs_retired: vec![0; if is_flat { 0 } else { program.homes.len() }],
            warned: HashSet::new(),
            has_had_a_failure: false,
            random: settings.seed.map(fastrand::Rng::with_seed),
            scratch: Batch::default(),
            notices: Vec::new(),
        };
        tree.list(0);
        tree
    }

    #[inline]
    fn root(&mut self) -> &mut Scheduler<'w> {
        &mut self.frames[0].scheduler
    }

    /// Returns the next step, and fills `batch` if that makes jobs. The batch must be new or
    /// delivered.
    #[inline(always)]
    pub(crate) fn next(&mut self, batch: &mut Batch) -> Step {
        if self.is_flat {
            return self.root().next(batch);
        }
        self.next_in_any_frame(batch)
    }

    #[inline(never)]
    fn next_in_any_frame(&mut self, batch: &mut Batch) -> Step {
        loop {
            if let Some(step) = self.try_next(batch) {
                return step;
            }
        }
    }

    fn try_next(&mut self, batch: &mut Batch) -> Option<Step> {
        if let Some((step, admitted)) = self.admitted.pop_front() {
            return self.is_running(admitted.call).then(|| {
                *batch = admitted;
                self.launch(step, batch)
            });
        }
        if let Some(slot) = self.noted.pop_front() {
            self.frames[slot].is_noted = false;
            return self.attend_to(slot);
        }
        let (frames, flights) = (self.runnable.len(), self.flights.len());
        if let Some(random) = self.random.as_mut().filter(|_| frames + flights > 0) {
            let choice = random.usize(..frames + flights);
            let Some(flight) = choice.checked_sub(frames) else {
                self.runnable.swap(0, choice);
                return self.visit(batch);
            };
            // The batches of one function are collected in order, whatever their calls.
            let function = self.flights[flight].function;
            return self.land(self.flights.iter().position(|it| it.function == function)?);
        }
        if frames > 0 && !self.has_a_flight_due() {
            self.visit(batch)
        } else if self
            .flights
            .iter()
            .any(|it| self.is_active(it.call.slot) || !self.is_running(it.call))
        {
            self.land(0)
        } else {
            self.rotations = 0;
            if frames > 0 { None } else { self.when_idle(batch) }
        }
    }

    #[inline]
    fn has_a_flight_due(&self) -> bool {
        self.rotations >= MAX_ROTATIONS_IN_FLIGHT && !self.flights.is_empty()
    }

    /// Takes turns for as long as each is one plain job of a function in `direct`, which has an entry
    /// for each graph. See `Scheduler::run_serial_turns`.
    #[inline]
    pub(crate) fn run_serial_turns(
        &mut self,
        direct: &[Vec<Option<Direct>>],
        batch: &mut Batch,
        jobs: &mut usize,
        probe: &mut impl Probe,
    ) -> bool {
        if self.is_flat {
            return self.root().run_serial_turns(&direct[0], batch, jobs, probe);
        }
        let is_next = self.admitted.is_empty() && self.noted.is_empty() && !self.has_a_flight_due();
        let Some(&slot) = self.runnable.front().filter(|slot| is_next && self.can_run(**slot))
        else {
            return false;
        };
        let frame = &mut self.frames[slot];
        let has_a_batch =
            frame.scheduler.run_serial_turns(&direct[frame.graph_index], batch, jobs, probe);
        if has_a_batch {
            (batch.function, batch.call) = (frame.graph.ids[batch.function], frame.id);
        }
        has_a_batch
    }

    /// Takes one item from the agenda of the first runnable frame.
    fn visit(&mut self, batch: &mut Batch) -> Option<Step> {
        let slot = self.runnable[0];
        let can_run = self.can_run(slot);
        let agenda = &mut self.frames[slot].scheduler.agenda;
        let is_quick = agenda.peek_quick().is_some();
        let Some(item) = can_run.then(|| agenda.pop()).flatten() else {
            self.runnable.pop_front();
            self.frames[slot].is_listed = false;
            self.frames[slot].is_suspended |= !self.is_active(slot);
            self.take_stock(slot);
            return if can_run { self.went_quiet(slot, batch) } else { None };
        };
        let step = self.frames[slot].scheduler.step_for(item, batch);
        if step == Some(Step::Start) {
            // `launch` lists this delivery, so `take_stock` must not find it too.
            self.frames[slot].scheduler.agenda.take_delivery();
        }
        if !is_quick {
            self.runnable.rotate_left(1);
            self.rotations +=
                usize::from(self.frames[slot].scheduler.agenda.peek_quick().is_some());
            self.take_stock(slot);
        }
        self.pass_on(slot, step?, batch)
    }

    fn can_run(&self, slot: usize) -> bool {
        let frame = &self.frames[slot];
        frame.phase == Phase::Running && !frame.is_backed_up() && self.is_active(slot)
    }

    /// Whether the call's results are wanted. After a failure, that can change either way.
    fn is_active(&self, mut slot: usize) -> bool {
        while slot != 0 && self.has_had_a_failure {
            let Frame { parent, caller, .. } = self.frames[slot];
            let scheduler = &self.frames[parent].scheduler;
            let is_stopped =
                scheduler.nodes[caller].is(Flag::STOPPED) && !scheduler.is_interrupted();
            if !scheduler.wants_results_of(caller) || is_stopped && !self.is_oldest(slot) {
                return false;
            }
            slot = parent;
        }
        true
    }

    fn is_running(&self, call: CallId) -> bool {
        self.frames[call.slot].id == call && self.frames[call.slot].phase == Phase::Running
    }

    /// Looks at what a frame's turns have changed for the frames above and below it.
    fn take_stock(&mut self, slot: usize) {
        self.take_news(slot);
        if !self.frames[slot].scheduler.outbox.is_empty() {
            self.note(slot);
        }
        for place in 0..self.frames[slot].calls.len() {
            let frame = &self.frames[slot];
            if let Some(&oldest) = frame.calls[place].front()
                && self.frames[oldest].is_stalled
                && !frame.scheduler.nodes[frame.graph.callers[place]].is(Flag::BLOCKED)
            {
                self.note(oldest);
            }
        }
    }

    /// A call that waits for nothing else in the tree is settled at once. Any other frame waits until
    /// the whole tree is idle, so that no capacity grows while work is still under way.
    fn went_quiet(&mut self, slot: usize, batch: &mut Batch) -> Option<Step> {
        let frame = &mut self.frames[slot];
        if slot == 0 || frame.phase != Phase::Running || !frame.parked.is_empty() {
            return None;
        }
        if frame.flights == 0 && frame.calls.iter().all(VecDeque::is_empty) {
            return self.settle(slot, batch);
        }
        if !std::mem::replace(&mut frame.is_unsettled, true) {
            self.unsettled.push(slot);
        }
        None
    }

    /// Lets the scheduler of a quiet frame do what it does when its agenda is empty.
    fn settle(&mut self, slot: usize, batch: &mut Batch) -> Option<Step> {
        let step = self.frames[slot].scheduler.when_idle(batch);
        self.take_news(slot);
        let scheduler = &self.frames[slot].scheduler;
        match step {
            Some(Step::Sleep | Step::End) if slot == 0 => step,
            Some(Step::End) if !scheduler.is_at_work() && !scheduler.is_interrupted() => {
                self.end_attempt(slot);
                None
            }
            Some(Step::Sleep | Step::End) => None,
            _ => {
                self.list(slot);
                self.pass_on(slot, step?, batch)
            }
        }
    }

    #[cold]
    fn when_idle(&mut self, batch: &mut Batch) -> Option<Step> {
        if let Some(slot) = self.unsettled.pop() {
            self.frames[slot].is_unsettled = false;
            self.frames[slot].is_suspended |= !self.is_active(slot);
            let is_quiet = self.can_run(slot) && self.frames[slot].parked.is_empty();
            let step = is_quiet.then(|| self.settle(slot, batch)).flatten();
            if step.is_none() {
                self.resume_calls_of(slot);
            }
            return step;
        }
        let step = self.settle(0, batch)?;
        if !matches!(step, Step::Sleep | Step::End) {
            return Some(step);
        }
        self.resume_calls_of(0);
        self.admit_all_shares();
        if !(self.runnable.is_empty() && self.noted.is_empty() && self.admitted.is_empty()) {
            return None;
        }
        Some(if self.has_sleepers() || self.has_a_pause_running() { Step::Sleep } else { step })
    }

    /// After a failure, gives a turn to the calls below a frame that are wanted again.
    fn resume_calls_of(&mut self, slot: usize) {
        if !self.has_had_a_failure {
            return;
        }
        for call in Vec::from_iter(self.frames[slot].calls.iter().flatten().copied()) {
            if self.is_active(call) && std::mem::take(&mut self.frames[call].is_suspended) {
                self.list(call);
                self.note(call);
            }
            self.resume_calls_of(call);
        }
    }

    fn list(&mut self, slot: usize) {
        if !std::mem::replace(&mut self.frames[slot].is_listed, true) {
            self.runnable.push_back(slot);
        }
    }

    fn note(&mut self, slot: usize) {
        if slot != 0 && !std::mem::replace(&mut self.frames[slot].is_noted, true) {
            self.noted.push_back(slot);
        }
    }

    /// Turns a step of a frame's scheduler into one for the driver, unless it must wait.
    fn pass_on(&mut self, slot: usize, step: Step, batch: &mut Batch) -> Option<Step> {
        let frame = &mut self.frames[slot];
        let (call, ids) = (frame.id, &frame.graph.ids);
        self.focus = slot;
        match step {
            Step::Move(Move::Eof { eof, .. }) => return Some(Step::Move(Move::Eof { call, eof })),
            Step::Collect(it) => {
                return Some(Step::Collect(Instance { function: ids[it.function], call }));
            }
            _ => {}
        }
        let function = batch.function;
        (batch.function, batch.call) = (ids[function], call);
        if step == Step::Run && frame.graph.wiring.functions[function].callee.is_some() {
            return Some(Step::Begin(self.begin_call(slot, function, batch)));
        }
        self.admit(step, batch)
    }

    /// Notes that a batch is about to be run or started.
    fn launch(&mut self, step: Step, batch: &Batch) -> Step {
        self.focus = batch.call.slot;
        if step == Step::Start {
            self.expect_delivery(batch.instance());
        }
        step
    }

    /// Returns the step for a batch in flight, and takes it off the list.
    fn land(&mut self, flight: usize) -> Option<Step> {
        let instance = self.flights.remove(flight)?;
        let (Instance { function, call }, index) =
            (instance, self.program.homes[instance.function].index);
        self.rotations = 0;
        if !self.is_running(call) {
            return Some(Step::Discard(function));
        }
        self.list(call.slot);
        let frame = &mut self.frames[call.slot];
        frame.flights -= 1;
        if frame.scheduler.nodes[index].is(Flag::COMPLETED) {
            return Some(Step::Discard(function));
        }
        // In a call no batch is set aside, as those of other calls are collected after it.
        let is_shelved = call.slot == 0 && frame.scheduler.shelve_if_stopped(index);
        (!is_shelved).then_some(Step::Collect(instance))
    }

    /// Sends the results of the batch that a step named, and leaves it empty.
    #[inline]
    pub(crate) fn deliver(&mut self, batch: &mut Batch) {
        if self.is_flat {
            return self.root().deliver(batch);
        }
        self.deliver_to_a_frame(batch);
    }

    #[inline(never)]
    fn deliver_to_a_frame(&mut self, batch: &mut Batch) {
        let (instance, slot) = (batch.instance(), batch.call.slot);
        if !self.is_running(instance.call) {
            *batch = Batch::default();
            return;
        }
        let index = self.program.homes[instance.function].index;
        let (frame, jobs) = (&mut self.frames[slot], batch.jobs);
        batch.function = index;
        frame.scheduler.deliver(batch);
        batch.function = instance.function;
        let wired = &frame.graph.wiring.functions[index];
        if wired.callee.is_some() {
            frame.scheduler.note_progress_of(index);
            if frame.scheduler.nodes[index].unfinished == 0 {
                frame.scheduler.agenda.ask_for_checkup();
            }
        }
        self.focus = slot;
        self.list(slot);
        let mut writer = slot;
        while wired.writes && writer != 0 {
            self.frames[writer].has_written = true;
            writer = self.frames[writer].parent;
        }
        if wired.shared_limit.is_some() {
            self.release_share(instance, jobs);
        }
        self.take_news(slot);
    }

    /// Takes back a `Collect`, because the outside world answered while it was awaited.
    pub(crate) fn postpone(&mut self, instance: Instance) {
        if self.is_flat {
            return self.root().agenda.put_back_delivery(instance.function);
        }
        self.frames[instance.call.slot].flights += 1;
        self.flights.push_front(instance);
    }

    /// Notes that a batch of this function has been started, and is to be collected.
    pub(crate) fn expect_delivery(&mut self, instance: Instance) {
        if self.is_flat {
            return self.root().agenda.push_delivery(instance.function);
        }
        self.frames[instance.call.slot].flights += 1;
        self.flights.push_back(instance);
    }

    /// Lets a function make more jobs although the batch of its `Run` has not been delivered.
    pub(crate) fn allow_more_jobs(&mut self, Instance { function, call }: Instance) {
        self.frames[call.slot].scheduler.refresh(self.program.homes[function].index);
        self.list(call.slot);
    }

    /// Whether the function's pending results should be delivered now.
    pub(crate) fn wants_results_of(&self, Instance { function, call }: Instance) -> bool {
        self.is_running(call)
            && self.is_active(call.slot)
            && self.frames[call.slot].scheduler.wants_results_of(self.program.homes[function].index)
    }

    /// Whether this attempt of a call is over or has been given up, so that nothing of it is wanted.
    pub(crate) fn is_gone(&self, call: CallId) -> bool {
        !self.is_running(call)
    }

    /// Makes the job that a trace says is next. Returns false if the function cannot make one.
    pub(crate) fn force_turn(
        &mut self,
        instance: Instance,
        trigger: Trigger,
        batch: &mut Batch,
    ) -> bool {
        let (slot, home) = (instance.call.slot, self.program.homes[instance.function]);
        let is_a_call =
            self.program.wired(instance.function).callee.is_some() && trigger != Trigger::Loss;
        let frame = &mut self.frames[slot];
        let made = frame.graph_index == home.graph
            && is_a_call == (trigger == Trigger::Call)
            && frame.scheduler.force_turn(
                home.index,
                if is_a_call { Trigger::Inputs } else { trigger },
                batch,
            );
        (batch.function, batch.call, self.focus) = (instance.function, instance.call, slot);
        if made && is_a_call {
            self.begin_call(slot, home.index, batch);
        }
        made
    }

    /// Returns what the latest `Step::Fail` stands for.
    pub(crate) fn take_loss(&mut self, call: CallId) -> Loss {
        let frame = &mut self.frames[call.slot];
        frame.scheduler.take_loss().renumbered(&frame.graph.ids)
    }

    #[inline]
    pub(crate) fn has_notices(&self) -> bool {
        !self.notices.is_empty() || !self.frames[0].scheduler.notices.is_empty()
    }

    pub(crate) fn take_notices(&mut self) -> Vec<Notice> {
        self.take_news(0);
        std::mem::take(&mut self.notices)
    }

    pub(crate) fn has_sleepers(&self) -> bool {
        self.active_frames()
            .any(|frame| frame.phase == Phase::Running && frame.scheduler.has_sleepers())
    }

    fn has_a_pause_running(&self) -> bool {
        !self.is_interrupted() && self.active_frames().any(|frame| frame.phase == Phase::Pausing)
    }

    fn active_frames(&self) -> impl Iterator<Item = &Frame<'w>> {
        self.frames
            .iter()
            .filter(|frame| frame.phase != Phase::Free && self.is_active(frame.id.slot))
    }

    /// Gives a turn to the functions that wait for the outside world.
    pub(crate) fn wake(&mut self) {
        for slot in 0..self.frames.len() {
            if self.frames[slot].scheduler.has_sleepers() {
                self.frames[slot].scheduler.wake();
                self.list(slot);
            }
        }
    }

    /// Makes no more jobs, except to print and write what the jobs already made have given.
    pub(crate) fn interrupt(&mut self) {
        self.frames.iter_mut().for_each(|frame| frame.scheduler.interrupt());
    }

    pub(crate) fn go_job_by_job(&mut self) {
        self.root().goes_job_by_job = true;
    }

    /// Makes the scheduler behave as it did when a trace of format 1 was written.
    pub(crate) fn never_end_streams(&mut self) {
        self.root().never_end_streams();
    }
}
