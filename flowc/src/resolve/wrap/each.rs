//! The sub-flows around a process that has `each`.
//!
//! The outer one is called once for each array. The inner one sends the elements to the target. The
//! results are gathered until their stream ends with the call, however many there are.

use flowcore::Value;
use flowcore::types::Types;

use super::draft::{Draft, port};
use super::{Plan, Supply};
use crate::definition::{InputKind, Port, Role, of_any_kind};
use crate::resolve::{Resolver, Target};

impl Supply {
    fn kind(self) -> InputKind {
        if self == Supply::Constant { InputKind::Stream } else { InputKind::Parameter }
    }
}

impl Resolver<'_, '_> {
    /// The outer flow. It has the target's name and ports, so routes and messages are as without it.
    pub(super) fn for_arrays(&mut self, plan: &Plan) -> Target {
        let mut draft = Draft::new(self.program.name(plan.target), "(each)", plan.span);
        draft.process("inner", self.for_elements(plan), Role::Wrapped);
        let mut array = String::new();
        for (index, (input, supply)) in plan.inputs.iter().enumerate() {
            let (types, queued_as) = match supply {
                Supply::Elements => (array_of(&input.types), array_of(&Types::default())),
                _ => (input.types.clone(), of_any_kind(&input.types)),
            };
            let default = input.default.clone().filter(|_| *supply == Supply::Repeated);
            let own = Port { types, queued_as: Some(queued_as), default, ..input.clone() };
            draft.input(own, supply.kind());
            draft.connect(&format!("input/{}", input.name), &format!("inner/{index}"));
            if *supply == Supply::Elements {
                array = format!("input/{}", input.name);
            }
        }
        for (index, (output, is_used)) in plan.outputs.iter().enumerate() {
            let types = array_of(&output.types);
            draft.flow.outputs.push(Port { types, initializer: None, ..output.clone() });
            if *is_used {
                let collect = self.machine(&mut draft, "each_gather", "collect", &output.name);
                draft.once("partial", Vec::<Value>::new().into());
                draft.connect(&format!("inner/{index}"), &format!("{collect}/item"));
                draft.connect(&array, &format!("{collect}/whole"));
                draft.connect(&format!("{collect}/whole"), &format!("{collect}/whole"));
                draft.connect(&format!("{collect}/partial"), &format!("{collect}/partial"));
                draft.connect(&format!("{collect}/array"), &format!("output/{}", output.name));
            }
        }
        self.add_flow(draft.flow, draft.targets)
    }

    /// The inner flow, which is only wiring. Its ports are named by the indexes of the target's.
    fn for_elements(&mut self, plan: &Plan) -> Target {
        let mut draft = Draft::new("inner", "(elements)", plan.span);
        let step = self.machine(&mut draft, "each_step", "step", "");
        draft.once("index", 0usize.into());
        for (from, to) in [("array", "array"), ("next", "index")] {
            draft.connect(&format!("{step}/{from}"), &format!("{step}/{to}"));
        }
        let mut element = format!("{step}/element");
        if let Some(splitter) = self.splitter(plan) {
            draft.process("split", splitter, Role::Wrapped);
            draft.connect(&element, "split");
            element = "split".into();
        }

        draft.process("target", plan.target, Role::Wrapped);
        for (index, (input, supply)) in plan.inputs.iter().enumerate() {
            draft.input(port(&index.to_string(), ""), InputKind::Stream);
            let (from, to) = (format!("input/{index}"), format!("target/{}", input.name));
            match supply {
                Supply::Constant => draft.connect(&from, &to),
                Supply::Elements => {
                    draft.connect(&from, &format!("{step}/array"));
                    draft.connect(&element, &to);
                }
                Supply::Repeated => {
                    let repeat = self.machine(&mut draft, "join", "repeat", &input.name);
                    let data = format!("{repeat}/data");
                    draft.connect(&from, &data);
                    draft.connect(&data, &data);
                    draft.connect(&element, &format!("{repeat}/control"));
                    draft.connect(&repeat, &to);
                }
            }
        }
        for (index, (output, _)) in plan.outputs.iter().enumerate().filter(|(_, (_, used))| *used) {
            draft.flow.outputs.push(port(&index.to_string(), ""));
            let wrap = self.machine(&mut draft, "each_wrap", "wrap", &output.name);
            draft.connect(&format!("target/{}", output.name), &wrap);
            draft.connect(&wrap, &format!("output/{index}"));
        }
        self.add_flow(draft.flow, draft.targets)
    }

    /// The target splits an element that is too deep for it, and each piece needs the repeated
    /// values. So a bare gate splits it first.
    fn splitter(&mut self, plan: &Plan) -> Option<Target> {
        let supplied = |wanted| plan.inputs.iter().find(|(_, supply)| *supply == wanted);
        let (input, _) = supplied(Supply::Repeated).and(supplied(Supply::Elements))?;
        if input.types.is_any() {
            return None;
        }
        let mut draft = Draft::new("split", "(split)", plan.span);
        let queued_as = Some(of_any_kind(&input.types));
        draft.input(Port { queued_as, ..Port::default() }, InputKind::Parameter);
        draft.flow.outputs.push(Port::default());
        draft.connect("input", "output");
        Some(self.add_flow(draft.flow, draft.targets))
    }

    /// Adds a function of `control` that does a `job` for a port, and gives its alias.
    fn machine(&mut self, draft: &mut Draft, function: &str, job: &str, port: &str) -> String {
        let alias = if port.is_empty() { format!("({job})") } else { format!("({job} {port})") };
        let native = flowstdlib::function(&format!("control/{function}"));
        let signature = &native.expect("the library has the parts of `each`").signature;
        draft.process(&alias, self.builtin(signature, false), Role::Machinery);
        alias
    }
}

fn array_of(types: &Types) -> Types {
    let names = Vec::from(types.clone()).into_iter().map(|name| format!("array/{name}"));
    let known = Types::try_from(Vec::from_iter(names)).ok().filter(|types| !types.is_any());
    known.unwrap_or_else(|| port("", "array").types)
}
