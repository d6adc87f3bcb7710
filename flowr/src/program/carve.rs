//! Cuts the bodies of some sub-flows out of a graph, so that each call can have a copy of its own.
//!
//! In the graph that is left, such a sub-flow's gate is a plain function whose jobs are calls. It
//! has a connection for each one that left the body. The body becomes a graph whose first function
//! is an *entry* that sends the parameters, and whose last ones are *exits*.

use std::collections::HashMap;

use flowcore::limits::PORTS;
use flowcore::manifest::{
    Connection, Function, Gate, Implementation, Input, Manifest, Output, Sends,
};

use super::nulls::{Nulls, Stray};

/// A graph that is being cut up.
pub(super) struct Part {
    pub manifest: Manifest,
    /// The index in the whole flow of each function. An entry or an exit has that of its gate.
    pub ids: Vec<usize>,
    /// An entry for each connection.
    pub nulls: Vec<Nulls>,
    /// How many of the last functions are exits.
    pub exits: usize,
}

impl Part {
    fn like(whole: &Manifest) -> Part {
        let manifest =
            Manifest { format: whole.format, strict: whole.strict, ..Manifest::default() };
        Part { manifest, ids: Vec::new(), nulls: Vec::new(), exits: 0 }
    }

    fn add(&mut self, function: Function, id: usize) -> usize {
        self.manifest.functions.push(function);
        self.ids.push(id);
        self.ids.len() - 1
    }

    fn connect(&mut self, connection: Connection, nulls: Nulls) {
        self.manifest.connections.push(connection);
        self.nulls.push(nulls);
    }
}

/// Answers which gates can have their bodies cut out.
pub(super) struct Boundaries<'a> {
    manifest: &'a Manifest,
    /// The gate functions around each function, in the order of `Manifest::gates`.
    around: Vec<Vec<usize>>,
    /// The connections that end at each function.
    arriving: Vec<Vec<&'a Connection>>,
    bodies: HashMap<usize, &'a [usize]>,
}

impl<'a> Boundaries<'a> {
    pub(super) fn of(manifest: &'a Manifest) -> Boundaries<'a> {
        let mut around = vec![Vec::new(); manifest.functions.len()];
        for gate in &manifest.gates {
            gate.body.iter().for_each(|member| around[*member].push(gate.function));
        }
        let mut arriving = vec![Vec::new(); manifest.functions.len()];
        manifest.connections.iter().for_each(|it| arriving[it.to].push(it));
        let bodies = manifest.gates.iter().map(|gate| (gate.function, &gate.body[..])).collect();
        Boundaries { manifest, around, arriving, bodies }
    }

    fn has(&self, gate: &Gate, function: usize) -> bool {
        self.around[function].contains(&gate.function)
    }

    /// Whether a call depends on nothing but its parameters and held inputs, and its body nests
    /// properly with the others.
    pub(super) fn stands_alone(&self, gate: &Gate) -> bool {
        let is_inside = |function: usize| function == gate.function || self.has(gate, function);
        let mut inputs = self.manifest.functions[gate.function].inputs.len();
        let mut is_closed = |member: usize| {
            let outer = self.around[member].iter().filter(|other| !is_inside(**other));
            let nested = self.bodies.get(&member).copied().unwrap_or_default();
            outer.eq(&self.around[gate.function])
                && nested.iter().all(|inner| self.has(gate, *inner))
                && self.manifest.functions[member].inputs.iter().enumerate().all(|(port, input)| {
                    let mut arriving = self.arriving[member].iter().filter(|it| it.input == port);
                    let is_fed_from_outside = arriving.any(|it| !is_inside(it.from))
                        || input.once.iter().any(|once| !once.gate.is_some_and(is_inside));
                    inputs += usize::from(is_fed_from_outside);
                    input.hold || !is_fed_from_outside
                })
        };
        gate.body.iter().all(|member| is_closed(*member)) && inputs <= PORTS
    }
}

/// Where a function goes: to one of the bodies or to the rest, and its index there.
#[derive(Clone, Copy)]
struct Home {
    body: Option<usize>,
    index: usize,
}

struct Carver<'a> {
    whole: &'a Part,
    /// The gate function of each body.
    gates: Vec<usize>,
    homes: Vec<Home>,
    rest: Part,
    bodies: Vec<Part>,
    /// For each held input that is fed from outside its body, the gate's input that stands for it.
    hoisted: HashMap<(usize, usize), usize>,
}

/// Cuts out the bodies of these gates, which stand alone and are not inside one another. Returns the
/// rest, and each body with the index of its gate in the rest.
pub(super) fn carve(whole: &Part, gates: &[&Gate]) -> (Part, Vec<(usize, Part)>) {
    let mut carver = Carver {
        whole,
        gates: gates.iter().map(|gate| gate.function).collect(),
        homes: vec![Home { body: None, index: 0 }; whole.ids.len()],
        rest: Part { exits: whole.exits, ..Part::like(&whole.manifest) },
        bodies: gates.iter().map(|_| Part::like(&whole.manifest)).collect(),
        hoisted: HashMap::new(),
    };
    for (body, gate) in gates.iter().enumerate() {
        gate.body.iter().for_each(|member| carver.homes[*member].body = Some(body));
    }
    carver.place_functions();
    carver.place_initializers();
    carver.place_connections();
    carver.place_gates();
    let callers = Vec::from_iter(carver.gates.iter().map(|gate| carver.homes[*gate].index));
    (carver.rest, callers.into_iter().zip(carver.bodies).collect())
}

impl Carver<'_> {
    fn part(&mut self, body: Option<usize>) -> &mut Part {
        body.map_or(&mut self.rest, |body| &mut self.bodies[body])
    }

    fn place_functions(&mut self) {
        let Part { manifest, ids, .. } = self.whole;
        for (body, &gate) in self.gates.iter().enumerate() {
            let bare = |input: &Input| Input { name: input.name.clone(), ..Input::default() };
            let inputs = manifest.functions[gate].inputs.iter().map(bare).collect();
            self.bodies[body].add(Function { inputs, ..Function::default() }, ids[gate]);
        }
        for (function, written) in manifest.functions.iter().enumerate() {
            let body = self.homes[function].body;
            self.homes[function].index = self.part(body).add(written.clone(), ids[function]);
        }
        for &gate in &self.gates {
            self.rest.manifest.functions[self.homes[gate].index].outputs.push(Output::default());
        }
    }

    /// Renumbers the gate of each `once`, and moves one that comes from outside a body to its gate.
    fn place_initializers(&mut self) {
        for (function, written) in self.whole.manifest.functions.iter().enumerate() {
            let Home { body, index } = self.homes[function];
            for (port, input) in written.inputs.iter().enumerate() {
                self.part(body).manifest.functions[index].inputs[port].once.clear();
                for once in &input.once {
                    let is_own = body.is_some_and(|body| once.gate == Some(self.gates[body]));
                    let applier = once.gate.filter(|_| !is_own).map(|gate| self.homes[gate]);
                    let is_local = is_own || applier.and_then(|home| home.body) == body;
                    let (part, (index, port)) = if is_local {
                        (body, (index, port))
                    } else {
                        (None, self.hoist(function, port))
                    };
                    let mut once = once.clone();
                    once.gate = applier.map(|home| home.index);
                    self.part(part).manifest.functions[index].inputs[port].once.push(once);
                }
            }
        }
    }

    /// Returns the function and input of the rest that take the values for this input.
    fn hoist(&mut self, function: usize, port: usize) -> (usize, usize) {
        let Home { body: Some(body), index } = self.homes[function] else {
            return (self.homes[function].index, port);
        };
        let gate = self.homes[self.gates[body]].index;
        let input = *self.hoisted.entry((function, port)).or_insert_with(|| {
            let written = &self.whole.manifest.functions[function];
            let name = format!("{}/{}", written.path, written.inputs[port].label());
            let types = written.inputs[port].types.clone();
            let inputs = &mut self.rest.manifest.functions[gate].inputs;
            inputs.push(Input { name, types, hold: true, ..Input::default() });
            let sends = Sends::Input(inputs.len() - 1);
            self.bodies[body].manifest.functions[0].inputs.push(Input::default());
            let connection =
                Connection { from: 0, sends, to: index, input: port, ..Connection::default() };
            self.bodies[body].connect(connection, Nulls::default());
            inputs.len() - 1
        });
        (gate, input)
    }

    fn place_connections(&mut self) {
        let body_of_gate: HashMap<usize, usize> = self.gates.iter().copied().zip(0..).collect();
        // The links of exits come first, so that an exit and its link have the same number.
        let mut others = Vec::new();
        for (connection, &nulls) in self.whole.manifest.connections.iter().zip(&self.whole.nulls) {
            let from = match body_of_gate.get(&connection.from) {
                Some(&body) if connection.sends != Sends::Failure => {
                    Home { body: Some(body), index: 0 }
                }
                _ => self.homes[connection.from],
            };
            let to = self.homes[connection.to];
            let moved =
                |to, input| Connection { from: from.index, to, input, ..connection.clone() };
            if let Some(body) = from.body.filter(|_| from.body == to.body) {
                self.bodies[body].connect(moved(to.index, connection.input), nulls);
                continue;
            }
            let (to, input) = self.hoist(connection.to, connection.input);
            let Some(body) = from.body else {
                others.push((moved(to, input), nulls));
                continue;
            };
            let gate = self.gates[body];
            let exit = Function {
                inputs: vec![Input::default()],
                implementation: Implementation::Gate,
                ..Function::default()
            };
            let exit = self.bodies[body].add(exit, self.whole.ids[gate]);
            self.bodies[body].exits += 1;
            self.bodies[body]
                .connect(moved(exit, 0), Nulls { stray: Stray::None, brings_eof: false, ..nulls });
            self.rest.connect(
                Connection { from: self.homes[gate].index, to, input, ..Connection::default() },
                nulls,
            );
        }
        others.into_iter().for_each(|(connection, nulls)| self.rest.connect(connection, nulls));
    }

    fn place_gates(&mut self) {
        let carved = std::collections::HashSet::<usize>::from_iter(self.gates.iter().copied());
        for gate in self.whole.manifest.gates.iter().filter(|gate| !carved.contains(&gate.function))
        {
            let Home { body: part, index: function } = self.homes[gate.function];
            let members = gate.body.iter().map(|member| self.homes[*member]);
            let body = members.filter(|home| home.body == part).map(|home| home.index).collect();
            let stream_inputs = gate.stream_inputs.iter().filter_map(|&(member, port)| {
                let home = self.homes[member];
                if home.body == part {
                    return Some((home.index, port));
                }
                Some((
                    self.homes[self.gates[home.body?]].index,
                    *self.hoisted.get(&(member, port))?,
                ))
            });
            let gate =
                Gate { function, body, stream_inputs: stream_inputs.collect(), call: gate.call };
            self.part(part).manifest.gates.push(gate);
        }
    }
}
