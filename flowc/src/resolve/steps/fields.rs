//! Finds the fields that a flow of steps reads from the records that it is given.

use flowcore::step::{Op, Shape};
use flowexpr::Options;

use crate::definition::steps::{Body, Reach, Step};

/// Returns the fields in the order of their first use, and whether the steps may use others too.
pub(super) fn fields_read(steps: &[Step], options: &[String]) -> (Vec<String>, bool) {
    let mut survey = Survey { options, read: Vec::new(), set: Vec::new(), is_open: false };
    let passes_on = survey.steps(steps);
    let is_open = survey.is_open || passes_on && survey.read.is_empty();
    (survey.read, is_open)
}

struct Survey<'o> {
    options: &'o [String],
    read: Vec<String>,
    /// The fields that the steps so far have made themselves.
    set: Vec<String>,
    is_open: bool,
}

impl Survey<'_> {
    /// Returns whether the given record may still be there after the steps.
    fn steps(&mut self, steps: &[Step]) -> bool {
        steps.iter().all(|step| {
            step.when.iter().for_each(|test| self.expression(test));
            let keeps = self.body(&step.body);
            self.set.extend(step.into.clone());
            let replaces = !keeps || step.kind.reach == Reach::Producer && step.into.is_none();
            !replaces || step.when.is_some()
        })
    }

    fn body(&mut self, body: &Body) -> bool {
        match body {
            Body::Function(op) => return self.op(op),
            Body::Call { with, .. } => {
                self.is_open |= with.is_empty();
                with.iter().for_each(|(_, value)| self.expression(value));
            }
            Body::Ask(ask) => {
                ask.own.system.iter().chain([&ask.own.prompt]).for_each(|it| self.text(it));
                ask.own.history.iter().for_each(|it| self.expression(it));
            }
            Body::Join { own_keys, .. } => {
                own_keys.iter().for_each(|key| self.expression(key));
                // Any later field may be one of the other stream's.
                self.is_open = true;
                return false;
            }
            Body::If { test, then, otherwise } => {
                self.expression(test);
                return self.steps(then) | self.steps(otherwise);
            }
            Body::Try { list, catch } => {
                let keeps = self.steps(list);
                self.set.push("error".into());
                catch.iter().for_each(|catch| _ = self.steps(catch));
                return keeps;
            }
            Body::Repeat { list, decider } => return self.steps(list) && self.op(decider),
            Body::Parallel(lists) => {
                lists.iter().for_each(|(_, list)| _ = self.steps(list));
                self.set.extend(lists.iter().map(|(name, _)| name.value.clone()));
            }
            Body::Tee(list) => _ = self.steps(list),
        }
        true
    }

    fn op(&mut self, op: &Op) -> bool {
        match op {
            Op::Filter(it) | Op::Flatten(it) => self.expression(it),
            Op::Match { text: it, .. } | Op::While { test: it, .. } => self.expression(it),
            Op::Sort { keys, .. } | Op::Distinct(keys) => {
                keys.iter().for_each(|it| self.expression(it))
            }
            Op::Sleep(it) | Op::Log(it) | Op::Fail(it) => self.text(it),
            Op::Take(_) | Op::Skip(_) => {}
            Op::Set(fields) => {
                for (name, value) in fields {
                    self.expression(value);
                    self.set.push(name.clone());
                }
            }
            Op::Map(shape) => self.shape(shape),
            Op::Read(read) => {
                read.from.iter().for_each(|it| self.text(it));
                read.params.iter().for_each(|it| self.shape(it));
            }
            Op::Write(write) => {
                self.is_open |= write.text.is_none();
                write.to.iter().chain(&write.text).for_each(|it| self.text(it));
            }
            Op::Http(http) => {
                let headers = http.headers.iter().map(|(_, text)| text);
                [&http.url, &http.method].into_iter().chain(headers).for_each(|it| self.text(it));
                http.query.iter().for_each(|(_, value)| self.expression(value));
                http.body.iter().for_each(|it| self.shape(it));
            }
            Op::Run { command, stdin } => {
                command.iter().for_each(|word| self.text(word));
                stdin.iter().for_each(|it| self.expression(it));
            }
            _ => self.is_open = true,
        }
        !matches!(op, Op::Map(_) | Op::Group { .. } | Op::Batch { .. })
    }

    fn shape(&mut self, shape: &Shape) {
        match shape {
            Shape::Value(it) => self.expression(it),
            Shape::List(values) => values.iter().for_each(|it| self.expression(it)),
            Shape::Object(fields) => fields.iter().for_each(|(_, it)| self.expression(it)),
        }
    }

    fn expression(&mut self, expression: &str) {
        let parsed =
            flowexpr::Expression::parse_record(expression, Options::Declared(self.options));
        self.note(parsed.map(|it| it.paths()).unwrap_or_default());
    }

    fn text(&mut self, text: &str) {
        self.note(flowsteps::paths_in_text(text, Options::Declared(self.options)));
    }

    fn note(&mut self, paths: Vec<Vec<flowcore::Text>>) {
        for path in paths.iter().rev() {
            match path.first().map(|name| name.to_string()) {
                None => self.is_open = true,
                Some(name) if self.set.contains(&name) || self.read.contains(&name) => {}
                Some(name) => self.read.push(name),
            }
        }
    }
}
