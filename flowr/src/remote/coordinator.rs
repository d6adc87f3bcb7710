//! The executor's handle on the fleet.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use flowcore::manifest::{Function, Implementation, Input};
use tokio::sync::mpsc::{self, UnboundedSender};

use super::dispatcher::{Dispatcher, RemoteFunction};
use super::runtime::new_runtime;
use super::server::Server;
use super::wire::{Request, headed};
use crate::control::{Control, Event};
use crate::program::{Body, Program};
use crate::shared_batch::SharedBatch;

pub(super) type Batches = Vec<Arc<SharedBatch>>;

/// A run's connection to the fleet. Dropping it removes the run from the server.
pub(crate) struct Remote {
    takes: Vec<bool>,
    /// The batches that wait for `dispatch`, so that small ones can share a message.
    outbox: Batches,
    /// The channel to the dispatcher, and the dispatcher's thread.
    dispatcher: Option<(UnboundedSender<Batches>, JoinHandle<()>)>,
    fault: Arc<OnceLock<String>>,
}

impl Remote {
    pub(crate) fn connect(
        server: Server,
        program: &Program,
        keep_going: bool,
        control: &Control,
    ) -> Result<Remote, String> {
        let functions = remote_functions(program, keep_going);
        let takes =
            (0..program.code.len()).map(|function| functions.contains_key(&function)).collect();
        let runtime = new_runtime()?;
        let dispatcher =
            runtime.block_on(Dispatcher::connect(server, functions, control.clone()))?;

        let (batches, received) = mpsc::unbounded_channel();
        let fault = Arc::new(OnceLock::new());
        let (reported, control) = (Arc::clone(&fault), control.clone());
        let give_up = move |cause| {
            reported.get_or_init(|| cause);
            control.notify(Event::BatchDone);
        };
        let thread = std::thread::Builder::new().name("flowr-remote".into());
        let thread = thread
            .spawn(move || runtime.block_on(dispatcher.run(received, give_up)))
            .map_err(|error| error.to_string())?;
        Ok(Remote { takes, outbox: Vec::new(), dispatcher: Some((batches, thread)), fault })
    }

    pub(crate) fn takes(&self, function: usize) -> bool {
        self.takes[function]
    }

    pub(crate) fn submit(&mut self, batch: Arc<SharedBatch>) {
        self.outbox.push(batch);
    }

    pub(crate) fn dispatch(&mut self) {
        if let Some((batches, _)) = self.dispatcher.as_ref().filter(|_| !self.outbox.is_empty()) {
            // If the dispatcher has given up, `fault` says why.
            batches.send(std::mem::take(&mut self.outbox)).ok();
        }
    }

    /// Returns why no more results will come, if the dispatcher has given up.
    pub(crate) fn fault(&self) -> Option<&str> {
        self.fault.get().map(String::as_str)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        if let Some((batches, thread)) = self.dispatcher.take() {
            drop(batches);
            thread.join().ok();
        }
    }
}

/// Describes each function that runs remotely, keyed by its index.
fn remote_functions(program: &Program, keep_going: bool) -> HashMap<usize, RemoteFunction> {
    let describe = |(id, function): (usize, &Function)| {
        let code = &program.code[id];
        let (Implementation::Wasm(_), Body::Wasm(guest)) = (&function.implementation, &code.body)
        else {
            return None;
        };
        let bare = |input: &Input| Input {
            once: Vec::new(),
            always: None,
            option: None,
            hold: false,
            ..input.clone()
        };
        let (inputs, path, position) =
            (function.inputs.iter().map(bare).collect(), String::new(), String::new());
        let function = Function { inputs, path, position, ..function.clone() };
        let request = Request {
            function,
            sent: code.layout.sent.to_vec(),
            keep_going,
            terms: guest.terms().clone(),
        };
        Some((
            id,
            RemoteFunction {
                heading: std::mem::take(headed(&request).bytes()),
                module: Arc::clone(guest.file()),
            },
        ))
    };
    program.manifest.functions.iter().enumerate().filter_map(describe).collect()
}
