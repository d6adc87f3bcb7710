//! Context functions whose jobs each wait for an answer of their own, many at once.

use std::time::Duration;

use crossbeam_channel::Receiver;
use flowcore::{Failure, Value};

use super::answer::{Answer, timed_out};
use super::{Context, http, run, time};
use crate::control::Event;
use crate::layout::Layout;

#[derive(Clone, Copy, Debug)]
pub(crate) enum AsyncFunction {
    Http,
    Run,
    Sleep,
}

impl AsyncFunction {
    pub(crate) fn find(path: &str) -> Option<AsyncFunction> {
        match path {
            "net/http" => Some(Self::Http),
            "process/run" => Some(Self::Run),
            "time/sleep" => Some(Self::Sleep),
            _ => None,
        }
    }
}

pub(crate) enum AsyncJob {
    /// The answer is already known, and is given at this time on the run's clock.
    Timer(Duration, Option<Answer>),
    /// A thread is fetching the answer, and will announce it.
    InFlight(Receiver<Answer>),
    /// A program runs, and a thread will announce its answer. Dropping the job ends it.
    Program(run::Running),
}

impl AsyncJob {
    /// Whether a run that is stopping still waits for the answer.
    pub(crate) fn is_in_flight(&self) -> bool {
        match self {
            AsyncJob::Timer(..) => false,
            AsyncJob::InFlight(_) => true,
            AsyncJob::Program(running) => running.must_finish(),
        }
    }

    pub(crate) fn take_answer(&mut self, now: Duration) -> Option<Answer> {
        match self {
            AsyncJob::Timer(due, answer) => answer.take_if(|_| *due <= now),
            AsyncJob::InFlight(answer) => answer.try_recv().ok(),
            AsyncJob::Program(running) => running.take_answer(),
        }
    }
}

impl Context<'_> {
    pub(crate) fn start_async_job(
        &mut self,
        function: AsyncFunction,
        layout: &Layout,
        timeout: Option<Duration>,
        inputs: &[Value],
    ) -> AsyncJob {
        let now = self.control.clock().now();
        let timed = |pause, outputs| AsyncJob::Timer(now + pause, Some(Answer::new(outputs)));
        let begun = layout.check_kinds(inputs).and_then(|()| match function {
            AsyncFunction::Http => self.send(http::Request::new(inputs, layout, timeout)?),
            AsyncFunction::Run => {
                // The program may read a file that has lines waiting for it.
                self.unreported = self.flush().err();
                self.programs.start(inputs, layout, timeout).map(AsyncJob::Program)
            }
            AsyncFunction::Sleep => {
                Ok(match (time::duration_input(&inputs[1], "duration")?, timeout) {
                    (pause, Some(limit)) if pause > limit => timed(limit, Err(timed_out(limit))),
                    (pause, _) => timed(pause, Ok(vec![(0, inputs[0].clone())])),
                })
            }
        });
        begun.unwrap_or_else(|cause| timed(Duration::ZERO, Err(cause)))
    }

    fn send(&mut self, request: http::Request) -> Result<AsyncJob, Failure> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        let (client, control) = (self.http.clone(), self.control.clone());
        let fetch = move || {
            // The receiver is gone if the run has ended meanwhile.
            sender.send(client.fetch(request, control.clock().date())).ok();
            control.notify(Event::Answer);
        };
        let spawned = std::thread::Builder::new().name("flowr-http".into()).spawn(fetch);
        spawned.map_err(|error| Failure::new(format!("cannot start a request: {error}")))?;
        Ok(AsyncJob::InFlight(answer))
    }
}
