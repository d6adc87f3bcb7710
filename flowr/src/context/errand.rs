//! Context functions whose jobs each wait for an answer of their own, many at once.

use std::time::Duration;

use crossbeam_channel::Receiver;
use flowcore::units::show_duration;
use flowcore::{Failure, Value};

use super::{Context, http, time};
use crate::control::Event;
use crate::executor::{Body, Code};

#[derive(Clone, Copy, Debug)]
pub(crate) enum ErrandFunction {
    Http,
    Sleep,
}

impl ErrandFunction {
    pub(crate) fn find(path: &str) -> Option<ErrandFunction> {
        match path {
            "net/http" => Some(Self::Http),
            "time/sleep" => Some(Self::Sleep),
            _ => None,
        }
    }
}

pub(crate) enum Errand {
    /// The answer is known, and is given at this time.
    Timed(Duration, Option<Answer>),
    /// A thread is fetching the answer, and will announce it.
    Out(Receiver<Answer>),
}

pub(crate) struct Answer {
    /// Each with its port.
    pub outputs: Result<Vec<(usize, Value)>, Failure>,
    /// The least pause before another try.
    pub retry_after: Duration,
}

impl Answer {
    pub(super) fn new(outputs: Result<Vec<(usize, Value)>, Failure>) -> Answer {
        Answer { outputs, retry_after: Duration::ZERO }
    }
}

impl Errand {
    pub(crate) fn take_answer(&mut self, now: Duration) -> Option<Answer> {
        match self {
            Errand::Timed(due, answer) => answer.take_if(|_| *due <= now),
            Errand::Out(answer) => answer.try_recv().ok(),
        }
    }
}

impl Context<'_> {
    pub(crate) fn begin_errand(&mut self, code: &Code, inputs: &[Value]) -> Errand {
        let now = self.control.clock().now();
        let timed = |pause, outputs| Errand::Timed(now + pause, Some(Answer::new(outputs)));
        let begun = code.layout.check_kinds(inputs).and_then(|()| match code.body {
            Body::Errand(ErrandFunction::Http) => self.send(http::Request::new(inputs, code)?),
            _ => Ok(match (time::duration_input(&inputs[1], "duration")?, code.timeout) {
                (pause, Some(limit)) if pause > limit => timed(limit, Err(timed_out(limit))),
                (pause, _) => timed(pause, Ok(vec![(0, inputs[0].clone())])),
            }),
        });
        begun.unwrap_or_else(|cause| timed(Duration::ZERO, Err(cause)))
    }

    fn send(&mut self, request: http::Request) -> Result<Errand, Failure> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        let (client, control) = (self.http.clone(), self.control.clone());
        let fetch = move || {
            // Nobody listens if the run has ended meanwhile.
            sender.send(client.fetch(request, control.clock().date())).ok();
            control.notify(Event::Answer);
        };
        let spawned = std::thread::Builder::new().name("flowr-http".into()).spawn(fetch);
        spawned.map_err(|error| Failure::new(format!("cannot start a request: {error}")))?;
        Ok(Errand::Out(answer))
    }
}

pub(super) fn timed_out(limit: Duration) -> Failure {
    Failure::new(format!("it waited past its timeout of {}", show_duration(limit)))
}
