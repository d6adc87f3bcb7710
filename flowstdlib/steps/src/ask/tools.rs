//! The part of a conversation in which the model calls tools.

use flowcore::{Failure, Value};
use flowstdlib::redaction::restore;

use super::conversation::Conversation;
use super::json::{Fields, object, set};
use super::message::{Call, Message, Reply, ToolResult};
use super::state::Action;

fn is_open(call: &Value) -> bool {
    call.as_object().is_some_and(|call| call.get("result").or(call.get("error")).is_none())
}

impl Conversation<'_> {
    pub(super) fn call_tools(&mut self, reply: Reply) -> Result<(), Failure> {
        let Reply { text, mut calls, mut original, .. } = reply;
        self.state.rounds += 1;
        if self.state.rounds >= self.step.max_rounds && !calls.iter().any(|it| self.stops(&it.name))
        {
            self.run_out_of_rounds();
            return Ok(());
        }
        for place in 0..calls.len() {
            // Some servers give no ids, or the same one twice, or such as another API refuses.
            let (earlier, call) = (&calls[..place], &calls[place]);
            if !is_an_id(&call.id)
                || earlier.iter().chain(self.past_calls()).any(|it| it.id == call.id)
            {
                calls[place].id = format!("call_{}_{place}", self.state.rounds);
                original = Value::Null;
            }
            let call = &calls[place];
            let arguments = restore(&call.arguments, &self.state.hidden)?;
            let mut entry = object! { "tool": &*call.name, "arguments": arguments.clone() };
            if let Err(fault) = self.check_call(&call.name, &arguments) {
                set(&mut entry, "error", fault);
            }
            self.state.calls.push(entry);
        }
        self.state.messages.push(Message::Assistant { text, calls, original });
        self.state.next = Action::RunTools;
        self.end_the_round_if_whole().map(drop)
    }

    fn past_calls(&self) -> impl Iterator<Item = &Call> {
        self.state.messages.iter().flat_map(|message| match message {
            Message::Assistant { calls, .. } => &calls[..],
            _ => &[],
        })
    }

    fn place_of(&self, tool: &str) -> Option<usize> {
        self.step.tools.iter().position(|it| it.name == tool)
    }

    fn stops(&self, tool: &str) -> bool {
        self.place_of(tool).is_some_and(|place| self.step.tools[place].stops)
    }

    fn check_call(&self, tool: &str, arguments: &Value) -> Result<(), String> {
        let Some(place) = self.place_of(tool) else {
            let names = Vec::from_iter(self.step.tools.iter().map(|it| &*it.name)).join(", ");
            return Err(format!("there is no tool `{tool}`; the tools are [{names}]"));
        };
        if let Some(text) = arguments.as_str() {
            let cause =
                Value::from_json(text).err().map(|it| format!(" ({it})")).unwrap_or_default();
            return Err(format!("the arguments are not a JSON object{cause}: {text}"));
        }
        let checked = self.step.parameters[place].check(arguments);
        checked.map_err(|fault| format!("the arguments do not match the tool's schema: {fault}"))
    }

    /// The records for the calls that are to run, each with its tool's place in the list.
    pub(super) fn open_calls(&self) -> impl Iterator<Item = Value> {
        self.state.calls.iter().filter(|call| is_open(call)).filter_map(|call| {
            let (place, mut arguments) =
                (self.place_of(call.text("tool"))?, call.fields("arguments"));
            for (name, schema) in self.step.tools[place].parameters.fields("properties").iter() {
                let default = schema.as_object().and_then(|schema| schema.get("default"));
                if let Some(default) = default.filter(|_| arguments.get(name).is_none()) {
                    arguments.insert(name.clone(), default.clone());
                }
            }
            Some(object! { "tool": place, "arguments": arguments })
        })
    }

    /// Takes the outcome of the oldest open call: its `results`, or an `error`. Returns false if
    /// other calls are still open.
    pub(super) fn tool_answered(&mut self, outcome: &Value) -> Result<bool, Failure> {
        let place = self.state.calls.iter().position(is_open);
        let place = place.ok_or_else(|| Failure::new("a tool has answered that was not called"))?;
        let result = match outcome.list("results") {
            [only] => only.at("result").clone(),
            results => results.iter().map(|it| it.at("result").clone()).collect(),
        };
        let stops = self.stops(self.state.calls[place].text("tool"));
        let misfit =
            self.step.schema.as_ref().filter(|_| stops).and_then(|it| it.check(&result).err());
        let call = &mut self.state.calls[place];
        match misfit {
            _ if outcome.has("error") => set(call, "error", outcome.at("error").text("message")),
            Some(fault) => set(call, "error", format!("its result is not a valid answer: {fault}")),
            None => set(call, "result", result),
        }
        self.end_the_round_if_whole()
    }

    fn end_the_round_if_whole(&mut self) -> Result<bool, Failure> {
        let Some(Message::Assistant { calls, .. }) = self.state.messages.last() else {
            return Err(Failure::new("a tool has answered that was not called"));
        };
        let ids = Vec::from_iter(calls.iter().map(|call| call.id.clone()));
        let round = self.state.calls[self.state.calls.len().saturating_sub(ids.len())..].to_vec();
        if round.iter().any(is_open) {
            return Ok(false);
        }
        for call in round.iter().filter(|call| call.has("error")) {
            // Names that a model makes up share one counter, so that they cannot fill the store.
            let tool = self.place_of(call.text("tool")).map_or("(unknown)", |_| call.text("tool"));
            self.count(&format!("failures/tool/{tool}"), 1);
            let cause = call.at("error").shortened(300);
            let text =
                format!("a call of the tool `{tool}` failed, and the model is told: {cause}");
            self.warn(&format!("tool/{tool}"), text);
        }
        if let Some(last) = round.iter().find(|it| !it.has("error") && self.stops(it.text("tool")))
        {
            self.finish(last.at("result").clone(), Some(last.text("tool")))?;
        } else if self.state.rounds >= self.step.max_rounds {
            self.run_out_of_rounds();
        } else {
            let results = ids.into_iter().zip(&round).map(|(id, call)| {
                let is_error = call.has("error");
                let text = match is_error {
                    true => self.hide_message(call.text("error")),
                    false => self.hide(call.at("result")).to_text().into(),
                };
                ToolResult { id, text, is_error }
            });
            let results = Message::Results(results.collect());
            self.state.messages.push(results);
            self.ask_the_model();
        }
        Ok(true)
    }

    pub(super) fn run_out_of_rounds(&mut self) {
        let (alias, rounds) = (&self.step.models[self.state.model].alias, self.state.rounds);
        let cause =
            format!("the model `{alias}` still calls tools in round {rounds} (`max_rounds`)");
        self.state.next = Action::Fail(cause);
    }
}

fn is_an_id(id: &str) -> bool {
    !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}
