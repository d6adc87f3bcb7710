//! Lays out each frame, innermost first, and makes it a block of the frame around it.

use std::collections::{BTreeMap, BTreeSet};

use super::canvas::Font;
use super::card::{Card, PIN};
use crate::layout::{self, Layout, Pin, Point, Problem, Wire};
use crate::limits::TooLarge;
use crate::model::{Link, Model};
use crate::style::Heat;

const PADDING: i32 = 16;
const HEADER: i32 = 15;
/// The effort for the search is shared among the frames, so that a picture's time is bounded.
const EFFORT: usize = 1_000_000;

/// Where a wire meets a member of a frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Socket {
    Output { net: usize },
    Input { node: usize, input: usize, net: usize },
    Entry { frame: usize, net: usize },
    Exit { frame: usize, net: usize },
}

/// A frame's blocks are its nodes, then its frames.
#[derive(Default)]
pub(super) struct Sheet {
    pub(super) layout: Layout,
    pub(super) pins: BTreeMap<Socket, usize>,
    pub(super) size: Point,
    /// The distances from the frame's left side to its layout and to its title.
    pub(super) indent: i32,
    pub(super) title: i32,
}

pub(super) struct Plan<'a> {
    pub(super) cards: Vec<Card<'a>>,
    pub(super) sheets: Vec<Sheet>,
    /// A net is all the wires from one output. These are numbered from each node's first.
    pub(super) first_net: Vec<usize>,
    /// The nets at each input of each node.
    pub(super) arrivals: Vec<Vec<Vec<usize>>>,
}

type Wires = BTreeSet<(usize, Option<Socket>, Option<Socket>)>;

impl<'a> Plan<'a> {
    pub(super) fn new(model: &'a Model, heats: Option<&'a [Heat]>) -> Result<Plan<'a>, TooLarge> {
        let counts = model.nodes.iter().map(|node| node.outputs.len());
        let first_net = counts.scan(0, |next, count| Some(std::mem::replace(next, *next + count)));
        let first_net = Vec::from_iter(first_net);
        let arrivals = model.nodes.iter().map(|node| vec![Vec::new(); node.inputs.len()]);
        let mut arrivals = Vec::from_iter(arrivals);
        let mut wires = vec![Wires::new(); model.frames.len()];
        for link in &model.links {
            let net = first_net[link.from] + link.output;
            arrivals[link.to][link.input].push(net);
            cut(model, link, net, &mut wires);
        }
        let cards = model.nodes.iter().zip(&arrivals).map(|(node, inputs)| {
            Card::new(node, &Vec::from_iter(inputs.iter().map(|nets| nets.len() as i32)), heats)
        });
        let sheets = model.frames.iter().map(|_| Sheet::default()).collect();
        let mut plan = Plan { cards: cards.collect(), sheets, first_net, arrivals };
        let (all, mut lanes) = (wires.iter().map(Wires::len).sum::<usize>(), 0);
        for (frame, wires) in wires.iter().enumerate().rev() {
            let (problem, pins) = plan.problem(model, frame, wires);
            let layout = layout::solve(problem, &mut lanes, EFFORT / all.max(1) * wires.len())?;
            plan.sheets[frame] = Sheet::new(layout, pins, &model.frames[frame].title);
        }
        Ok(plan)
    }

    fn problem(
        &self,
        model: &Model,
        frame: usize,
        wires: &Wires,
    ) -> (Problem, BTreeMap<Socket, usize>) {
        let mut problem =
            Problem { header: if frame == 0 { 0 } else { HEADER }, ..Problem::default() };
        let mut known = BTreeMap::new();
        let mut pin = |problem: &mut Problem, socket, (offset, width)| {
            let is_output = matches!(socket, Socket::Output { .. } | Socket::Exit { .. });
            known.insert(socket, problem.pins.len());
            problem.pins.push(Pin { block: problem.blocks.len(), offset, width, is_output });
            problem.pins.len() - 1
        };
        for &node in &model.frames[frame].nodes {
            let card = &self.cards[node];
            for (input, nets) in self.arrivals[node].iter().enumerate() {
                let first = card.inputs[input].0 - (nets.len() as i32 - 1) * PIN / 2;
                let group = Vec::from_iter(nets.iter().zip(0..).map(|(&net, index)| {
                    pin(
                        &mut problem,
                        Socket::Input { node, input, net },
                        (first + index * PIN, PIN),
                    )
                }));
                problem.groups.push(group);
            }
            let outputs = card.outputs.iter().zip(self.first_net[node]..);
            let group =
                outputs.map(|(place, net)| pin(&mut problem, Socket::Output { net }, *place));
            let group = group.collect();
            problem.groups.push(group);
            problem.blocks.push(card.size);
        }
        for &frame in &model.frames[frame].frames {
            let Sheet { layout, indent, size, .. } = &self.sheets[frame];
            for (&net, x) in &layout.entries {
                pin(&mut problem, Socket::Entry { frame, net }, (indent + x, 0));
            }
            for (&net, x) in &layout.exits {
                pin(&mut problem, Socket::Exit { frame, net }, (indent + x, 0));
            }
            problem.blocks.push(*size);
        }
        problem.groups.retain(|group| group.len() > 1);
        let end = |socket: Option<Socket>| socket.map(|socket| known[&socket]);
        let wires = wires.iter().map(|&(net, from, to)| Wire { net, from: end(from), to: end(to) });
        problem.wires = wires.collect();
        (problem, known)
    }
}

/// Cuts a link at the border of each frame that it leaves or enters.
fn cut(model: &Model, link: &Link, net: usize, wires: &mut [Wires]) {
    let (mut outer, mut inner) = (model.nodes[link.from].frame, model.nodes[link.to].frame);
    let mut from = Socket::Output { net };
    let mut to = Socket::Input { node: link.to, input: link.input, net };
    // A frame comes after all that are around it, so the later one cannot hold the other.
    while outer != inner {
        if outer > inner {
            wires[outer].insert((net, Some(from), None));
            (from, outer) = (Socket::Exit { frame: outer, net }, model.frames[outer].parent);
        } else {
            wires[inner].insert((net, None, Some(to)));
            (to, inner) = (Socket::Entry { frame: inner, net }, model.frames[inner].parent);
        }
    }
    wires[outer].insert((net, Some(from), Some(to)));
}

impl Sheet {
    /// The contents move right if a wire would come in through the title.
    fn new(layout: Layout, pins: BTreeMap<Socket, usize>, title: &str) -> Sheet {
        let title = Font::Title.width(title);
        let clear = title + PADDING + 8;
        let first_entry = layout.entries.values().min();
        let indent = first_entry.map_or(PADDING, |x| PADDING.max(clear - x));
        let width = (indent + layout.size.0 + PADDING).max(clear);
        let size = (width + width % 2, layout.size.1);
        Sheet { layout, pins, size, indent, title: 12 + title / 2 }
    }
}
