//! What the scheduler needs to know of the graph to end streams and to notice losses.

use flowcore::graph::Edges;
use flowcore::manifest::Manifest;

use super::nulls::sends_end_mark;
use super::wiring::{Gate, Role, Wiring};

#[derive(Debug)]
pub(crate) struct Streams {
    /// From each input to the functions that send to it.
    pub senders: Edges,
    /// From each input to the gates whose calls initialize it, or start its stream afresh.
    pub starters: Edges,
    /// How each input is fed.
    pub feeds: Vec<Feed>,
    /// The functions that get a last job when their input ends.
    pub gatherers: Vec<usize>,
    pub eofs: Vec<Eof>,
    /// For each gate, whether a call can leave anything behind but a loop's own state.
    pub may_strand: Vec<bool>,
    /// Every function, each before those that it feeds unless both are on one loop.
    pub order: Vec<usize>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Feed {
    /// Whether the input's own function leads back to it.
    pub is_on_loop: bool,
    /// Whether a loop in the same sub-flow leads to it.
    pub is_after_loop: bool,
    /// Whether it gets only what is computed from `always` values, again and again.
    pub is_constant: bool,
    /// How many values its `once` initializers queue.
    pub initial: usize,
}

/// A link from a reader's `eof`, which is held back while earlier lines are still on their way.
#[derive(Debug)]
pub(crate) struct Eof {
    pub reader: usize,
    /// Its index in `Wired::links`.
    pub link: usize,
    /// The functions between the reader and each input where `eof` and the lines can race. Each has
    /// a bit for every input by which lines come to it.
    pub between: Vec<(usize, u64)>,
}

impl Streams {
    /// Also sets `Wired::deferred_slot`.
    pub(super) fn new(manifest: &Manifest, wiring: &mut Wiring) -> Streams {
        let functions = &wiring.functions;
        let inputs = functions.last().map_or(0, |wired| wired.inputs.end);
        let mut sent = Vec::from_iter(
            functions
                .iter()
                .enumerate()
                .flat_map(|(id, wired)| wired.links.iter().map(move |link| (link.input, id))),
        );
        sent.sort_unstable();
        sent.dedup();
        let mut started = Vec::new();
        for gate in &wiring.gates {
            started.extend(gate.initial.iter().map(|(input, _)| (*input, gate.function)));
            started.extend(gate.gatherers.iter().filter_map(|id| {
                Some((functions[*id].inputs.start + functions[*id].gatherer?.port, gate.function))
            }));
        }
        let to_receivers = |id: usize| functions[id].receivers.iter().map(move |to| (id, *to));
        let graph = Edges::new(functions.len(), (0..functions.len()).flat_map(to_receivers));
        let mut streams = Streams {
            senders: Edges::new(inputs, sent.into_iter()),
            starters: Edges::new(inputs, started.into_iter()),
            feeds: vec![Feed::default(); inputs],
            gatherers: graph.vertices().filter(|id| functions[*id].gatherer.is_some()).collect(),
            eofs: Vec::new(),
            may_strand: Vec::new(),
            order: Vec::new(),
        };
        streams.describe_feeds(wiring, &graph);
        let may_strand = |gate: &Gate| {
            !gate.gatherers.is_empty()
                || gate.emptied.iter().any(|input| !streams.feeds[*input].is_on_loop)
        };
        streams.may_strand = wiring.gates.iter().map(may_strand).collect();
        streams.find_eofs(manifest, wiring, &graph);
        streams
    }

    fn describe_feeds(&mut self, wiring: &Wiring, whole_graph: &Edges) {
        let functions = &wiring.functions;
        let initial = wiring.initial.iter().chain(wiring.gates.iter().flat_map(|it| &it.initial));
        initial.for_each(|(input, _)| self.feeds[*input].initial += 1);
        let has_cue = |id: usize| functions[id].reads_on && !functions[id].senders.is_empty();
        let with_cues =
            if whole_graph.vertices().any(has_cue) { whole_graph.components() } else { Vec::new() };
        // What comes back to a reader is only its cue to read on, so it makes no loop of the rest.
        let is_cue = |from: usize, to: usize| {
            from != to && functions[to].reads_on && with_cues[from] == with_cues[to]
        };
        let is_cue = &is_cue;
        let to_receivers = |id: usize| {
            let receivers = functions[id].receivers.iter();
            receivers.filter(move |to| !is_cue(id, **to)).map(move |to| (id, *to))
        };
        let graph = Edges::new(functions.len(), (0..functions.len()).flat_map(to_receivers));
        let component = graph.components();
        self.order = graph.order();
        let mut is_looping = vec![false; functions.len()];
        let mut is_constant = vec![false; functions.len()];
        for &id in &self.order {
            let wired = &functions[id];
            let shares_a_body = |sender: usize| {
                let bodies = &functions[sender].bodies;
                let own = wired.bodies.last();
                own.map_or(wiring.is_a_body, |own| bodies.iter().any(|it| it.gate == own.gate))
            };
            is_constant[id] = matches!(wired.role, Role::Quick | Role::Heavy);
            for (port, input) in wired.inputs.clone().enumerate() {
                let (senders, feed) = (self.senders.from(input), &mut self.feeds[input]);
                let component = if wired.reads_on { &with_cues } else { &component };
                feed.is_on_loop = senders.iter().any(|sender| component[*sender] == component[id]);
                feed.is_after_loop = feed.is_on_loop
                    || senders.iter().any(|sender| is_looping[*sender] && shares_a_body(*sender));
                feed.is_constant = !senders.is_empty()
                    && !feed.is_on_loop
                    && senders.iter().all(|sender| is_constant[*sender]);
                is_looping[id] |= feed.is_after_loop || wired.callee.is_some();
                is_constant[id] &= feed.is_constant || wired.always >> port & 1 == 1;
            }
        }
    }

    fn find_eofs(&mut self, manifest: &Manifest, wiring: &mut Wiring, graph: &Edges) {
        let mut links_seen = vec![0; wiring.functions.len()];
        let mut reversed = None;
        for connection in &manifest.connections {
            let (reader, link) = (connection.from, links_seen[connection.from]);
            links_seen[reader] += 1;
            if wiring.functions[reader].reads_on
                && sends_end_mark(&manifest.functions[reader], connection)
            {
                let reversed = reversed.get_or_insert_with(|| graph.reversed());
                let input = wiring.functions[reader].links[link].input;
                let between =
                    self.between(wiring, (graph, reversed), reader, (connection.to, input));
                self.eofs.push(Eof { reader, link, between });
            }
        }
        for eof in self.eofs.iter().filter(|eof| !eof.between.is_empty()) {
            let wired = &mut wiring.functions[eof.reader];
            wired.deferred_slot = Some(wired.links[eof.link].slot);
        }
        self.eofs.retain(|eof| wiring.functions[eof.reader].deferred_slot.is_some());
    }

    /// Finds `Eof::between` for the `eof` that goes to this function and input.
    fn between(
        &self,
        wiring: &Wiring,
        (graph, reversed): (&Edges, &Edges),
        reader: usize,
        (receiver, input): (usize, usize),
    ) -> Vec<(usize, u64)> {
        let (after_reader, after_eof) = (graph.reach([reader]), graph.reach([receiver]));
        let mut rivals = Vec::new();
        for id in graph.vertices().filter(|id| after_eof.has(*id)) {
            for meeting in wiring.functions[id].inputs.clone() {
                let senders = self.senders.from(meeting).iter().copied().filter(|it| *it != id);
                let gets_eof = meeting == input || senders.clone().any(|it| after_eof.has(it));
                if gets_eof && senders.clone().count() > 1 {
                    rivals.extend(senders);
                }
            }
        }
        let before_meeting = reversed.reach(rivals.iter().copied());
        let is_between =
            |id: &usize| *id != reader && after_reader.has(*id) && before_meeting.has(*id);
        let line_inputs = |id: usize| {
            let inputs = wiring.functions[id].inputs.clone().enumerate();
            let carrying = inputs.filter(|(_, input)| {
                let mut senders = self.senders.from(*input).iter();
                senders.any(|it| after_reader.has(*it)) && !self.feeds[*input].is_on_loop
            });
            carrying.map(|(port, _)| 1 << port).sum()
        };
        let between = graph.vertices().filter(is_between);
        between.map(|id| (id, line_inputs(id))).collect()
    }
}
