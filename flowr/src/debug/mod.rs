//! `flowr -d`: an observer that stops the run and takes commands.

mod breakpoint;
mod command;
mod console;
mod recorded_input;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::path::Path;

pub(crate) use recorded_input::RecordedInput;

use crate::batch::{Batch, Instance};
use crate::context::WriteError;
use crate::observe::{Observer, View};
use crate::stderr::tell;
use crate::{explain, messages};
use breakpoint::{Breakpoint, find_function};
use console::Console;

const SHOWN_BYTES: usize = 120;

pub(crate) struct Debugger {
    console: Console,
    /// The breakpoints by number. A number is never used again.
    breakpoints: BTreeMap<usize, Breakpoint>,
    breakpoints_made: usize,
    /// How many more jobs to show before the next stop.
    steps_left: u64,
    /// Whether the step under way ends in a stop.
    is_stopping: bool,
    /// For each function, the text that shows each job that is made and not yet delivered.
    made: HashMap<Instance, VecDeque<String>>,
    leaving: Option<Leaving>,
}

#[derive(Clone, Copy, PartialEq)]
enum Leaving {
    Restart,
    Quit,
    /// The script is over, and the run goes on alone.
    Detach,
}

enum Reply {
    Say(String),
    Resume,
}

impl Debugger {
    pub(crate) fn new(script: Option<&Path>) -> Result<Debugger, String> {
        Ok(Debugger {
            console: script.map_or_else(Console::terminal, Console::script)?,
            breakpoints: BTreeMap::new(),
            breakpoints_made: 0,
            steps_left: 0,
            is_stopping: false,
            made: HashMap::new(),
            leaving: None,
        })
    }

    pub(crate) fn take_restart(&mut self) -> bool {
        self.leaving.take_if(|leaving| *leaving == Leaving::Restart).is_some()
    }

    /// Takes commands until one lets the run go on.
    fn take_commands(&mut self, view: View) -> Result<(), WriteError> {
        (self.steps_left, self.is_stopping) = (0, false);
        while self.leaving.is_none() {
            let Some(line) = self.console.next_command() else {
                self.leaving = Some(Leaving::Detach);
                break;
            };
            match Some(line.trim())
                .filter(|line| !line.is_empty())
                .map(|line| self.execute(view, line))
            {
                None => {}
                Some(Ok(Reply::Resume)) => break,
                Some(Ok(Reply::Say(text))) => tell(text),
                Some(Err(cause)) => tell(format_args!("error: {cause}")),
            }
        }
        match self.leaving {
            Some(Leaving::Restart | Leaving::Quit) => Err(WriteError::Quiet),
            _ => Ok(()),
        }
    }

    fn execute(&mut self, view: View, line: &str) -> Result<Reply, String> {
        let (command, argument) = command::parse(line)?;
        let number = || {
            argument
                .parse::<u64>()
                .ok()
                .filter(|n| *n > 0)
                .ok_or(format!("`{argument}` is not a number from 1"))
        };
        let function = || find_function(&view.program.manifest, argument);
        Ok(Reply::Say(match (command, argument) {
            ("step" | "continue" | "restart" | "quit", _) => {
                self.steps_left =
                    if argument.is_empty() { (command == "step").into() } else { number()? };
                self.leaving = (command == "restart")
                    .then_some(Leaving::Restart)
                    .or((command == "quit").then_some(Leaving::Quit));
                return Ok(Reply::Resume);
            }
            ("break", place) => {
                let breakpoint = Breakpoint::parse(view.program, place)?;
                self.breakpoints_made += 1;
                let said = format!("breakpoint {}: {}", self.breakpoints_made, breakpoint.name);
                self.breakpoints.insert(self.breakpoints_made, breakpoint);
                said
            }
            ("list", _) if self.breakpoints.is_empty() => "there are no breakpoints".into(),
            ("list", _) => Vec::from_iter(
                self.breakpoints.iter().map(|(number, it)| format!("{number}: {}", it.name)),
            )
            .join("\n"),
            ("delete", "") => format!(
                "deleted {}",
                messages::count(std::mem::take(&mut self.breakpoints).len() as u64, "breakpoint")
            ),
            ("delete", _) => {
                let deleted = self.breakpoints.remove(&(number()? as usize));
                format!(
                    "deleted the breakpoint on {}",
                    deleted.ok_or(format!("there is no breakpoint {argument}"))?.name
                )
            }
            ("functions", _) | ("inspect", "") => explain::states(view),
            ("inspect", _) => explain::inspect(view, function()?),
            ("why", _) => explain::why(view, function()?),
            _ => command::help(),
        }))
    }
}

impl Observer for Debugger {
    fn is_interactive(&self) -> bool {
        true
    }

    fn begin(&mut self, view: View) -> Result<(), WriteError> {
        self.made.clear();
        self.console.complete_from(|| breakpoint::all_names(&view.program.manifest));
        tell(format_args!("debugging `{}`; `help` lists the commands", view.program.manifest.name));
        self.take_commands(view)
    }

    fn made(&mut self, view: View, batch: &Batch) -> Result<(), WriteError> {
        if self.leaving.is_some() {
            return Ok(());
        }
        let function = &view.program.manifest.functions[batch.function];
        let inputs = function.inputs.iter().zip(&batch.inputs);
        let inputs = inputs.map(|(input, value)| {
            let shown = messages::value((function, &input.name), value, view.secrets, SHOWN_BYTES);
            format!("{} = {shown}", input.label())
        });
        let job = format!("{}({})", function.process_path(), Vec::from_iter(inputs).join(", "));
        let call = view.scheduler.call_name(batch.instance());
        let job = call.map_or_else(|| job.clone(), |call| format!("[{call}] {job}"));
        self.made.entry(batch.instance()).or_default().push_back(job.clone());
        let Some((number, _)) =
            self.breakpoints.iter().find(|(_, it)| it.stops_before(batch.function))
        else {
            return Ok(());
        };
        tell(format_args!("breakpoint {number}: about to run {job}"));
        self.take_commands(view)
    }

    fn delivering(&mut self, view: View, batch: &Batch) -> Result<(), WriteError> {
        let (program, has_result) = (view.program, batch.results.rows_with_failure() > 0);
        if self.leaving.is_some() || (!has_result && batch.unused == 0) {
            return Ok(());
        }
        let job =
            self.made.get_mut(&batch.instance()).and_then(VecDeque::pop_front).unwrap_or_default();
        self.made.retain(|_, jobs| !jobs.is_empty());
        if let Some(failed) = batch.results.failed_jobs().next() {
            let failure = messages::failure(
                &program.manifest.functions[batch.function],
                failed,
                view.secrets,
            );
            tell(failure + &messages::in_call(view.scheduler.call_name(batch.instance())));
            // The debugger stops before the failure takes effect, so that the state is still the
            // one that led to it.
            return self.take_commands(view);
        }
        let function = &program.manifest.functions[batch.function];
        let show =
            |key, value: &_| messages::value((function, key), value, view.secrets, SHOWN_BYTES);
        if self.steps_left > 0 && has_result && !function.only_serves_a_step() {
            let output = program.code[batch.function].layout.output_of(&batch.results.slots);
            tell(
                output
                    .map_or_else(|| job.clone(), |output| format!("{job} → {}", show("", &output))),
            );
            self.steps_left -= 1;
            self.is_stopping = self.steps_left == 0;
        }
        for (number, breakpoint) in &self.breakpoints {
            if let Some(value) = breakpoint.hit_by(program, batch) {
                tell(format_args!(
                    "breakpoint {number}: {} at {}, from {job}",
                    show(breakpoint.key(), &value),
                    breakpoint.name
                ));
                self.is_stopping = true;
            }
        }
        Ok(())
    }

    fn stepped(&mut self, view: View) -> Result<(), WriteError> {
        if self.is_stopping { self.take_commands(view) } else { Ok(()) }
    }

    fn end(&mut self, view: View, _: bool) -> Result<(), WriteError> {
        if self.leaving.is_some() {
            return Ok(());
        }
        tell("the run has ended; look around, `restart`, or `continue` to leave");
        self.take_commands(view)
    }
}
