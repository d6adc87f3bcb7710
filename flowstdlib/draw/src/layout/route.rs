//! Gives each net a level track in a channel, so that no two nets run along each other.

use std::collections::BTreeSet;

use super::Trace;
use super::grid::{Grid, Segment};

const TRACK_GAP: i32 = 9;
const ABOVE_TRACKS: i32 = 13;
/// The margin at the bottom of a channel, which has room for an arrowhead.
const BELOW_TRACKS: i32 = 19;
/// Upright lines nearer than this look like one.
const CLEARANCE: i32 = 6;

struct Net<'a> {
    segments: &'a [Segment],
    /// The places of its pins on the channel's upper side, and on the lower one.
    uppers: BTreeSet<i32>,
    lowers: BTreeSet<i32>,
    span: (i32, i32),
    track: i32,
    /// Where it steps down to a second track, and that track.
    dogleg: Option<(i32, i32)>,
}

impl<'a> Net<'a> {
    fn new(grid: &Grid, segments: &'a [Segment]) -> Net<'a> {
        let pins = || segments.iter().flat_map(|segment| segment.ends);
        let side = |upper| {
            pins().filter(|pin| grid.pins[*pin].is_output == upper).map(|pin| grid.x(pin)).collect()
        };
        let span = pins().map(|pin| grid.x(pin));
        let span = span.fold((i32::MAX, i32::MIN), |(left, right), x| (left.min(x), right.max(x)));
        Net { segments, uppers: side(true), lowers: side(false), span, track: 0, dogleg: None }
    }

    fn meets(&self, other: &Net) -> bool {
        self.span.0 <= other.span.1 + CLEARANCE && other.span.0 <= self.span.1 + CLEARANCE
    }

    /// Whether this net would run along `other` if it lay above it, and how often they would cross.
    fn harm_above(&self, other: &Net) -> (i32, i32) {
        let within = |pins: &BTreeSet<i32>, (left, right)| pins.range(left..=right).count() as i32;
        let clashes = self.lowers.iter().any(|x| is_near(&other.uppers, *x));
        (clashes.into(), within(&self.lowers, other.span) + within(&other.uppers, self.span))
    }
}

fn is_near(places: &BTreeSet<i32>, x: i32) -> bool {
    places.range(x - CLEARANCE + 1..x + CLEARANCE).next().is_some()
}

/// Routes the channel below the row that lies from `top` to `bottom`. Gives the next row's top.
pub(super) fn channel(
    grid: &Grid,
    segments: &[Segment],
    top: i32,
    bottom: i32,
    traces: &mut Vec<Trace>,
) -> i32 {
    let nets = segments.chunk_by(|a, b| a.net == b.net);
    let mut nets = Vec::from_iter(nets.map(|segments| Net::new(grid, segments)));
    let tracks = assign_tracks(&mut nets);
    let level = |track| bottom + ABOVE_TRACKS + track * TRACK_GAP;
    let next = if nets.is_empty() { bottom + ABOVE_TRACKS } else { level(tracks) + BELOW_TRACKS };
    for net in &nets {
        for segment in net.segments {
            let [(start, from), (end, to)] = segment.ends.map(|pin| {
                let (x, pin) = (grid.x(pin), grid.pins[pin]);
                match pin.is_output {
                    true => ((x, top + grid.items[pin.block].height), level(net.track)),
                    false => ((x, next), level(net.dogleg.map_or(net.track, |(_, track)| track))),
                }
            });
            let mut points = vec![start];
            match net.dogleg {
                Some((x, _)) if from != to => {
                    points.extend([(start.0, from), (x, from), (x, to), (end.0, to)]);
                }
                _ if start.0 != end.0 => points.extend([(start.0, from), (end.0, to)]),
                _ => {}
            }
            points.push(end);
            traces.push(Trace { net: segment.net, goes_back: segment.goes_back, points });
        }
    }
    next
}

/// From the top down, takes the net that does least harm above all the rest. Gives the last track.
fn assign_tracks(nets: &mut [Net]) -> i32 {
    let mut taken = BTreeSet::from_iter(nets.iter().flat_map(|net| &net.uppers | &net.lowers));
    let mut waiting = Vec::from_iter((0..nets.len()).filter(|i| nets[*i].span.0 < nets[*i].span.1));
    let harm = |net: &Net, other: &Net| {
        let (clashes, crossings) = net.harm_above(other);
        (clashes, crossings - other.harm_above(net).1)
    };
    let mut harms = vec![(0, 0); nets.len()];
    for &net in &waiting {
        for &other in waiting.iter().filter(|it| **it != net && nets[net].meets(&nets[**it])) {
            let (clashes, crossings) = harm(&nets[net], &nets[other]);
            harms[net] = (harms[net].0 + clashes, harms[net].1 + crossings);
        }
    }
    let (mut last, mut split) = (0, Vec::new());
    while let Some(place) = (0..waiting.len()).min_by_key(|place| harms[waiting[*place]]) {
        let net = waiting.remove(place);
        // Nets that change places must each be above the other, so one takes two whole tracks.
        let is_split = harms[net].0 > 0;
        if is_split {
            nets[net].track = last + 1;
            split.push(net);
        }
        last = last.max(nets[net].track);
        for &other in &waiting {
            let meets = nets[net].meets(&nets[other]);
            if meets {
                let (clashes, crossings) = harm(&nets[other], &nets[net]);
                harms[other] = (harms[other].0 - clashes, harms[other].1 - crossings);
            }
            if meets || is_split {
                nets[other].track = nets[other].track.max(nets[net].track + 1);
            }
        }
    }
    for net in split {
        let mut x = nets[net].span.0.midpoint(nets[net].span.1);
        while is_near(&taken, x) {
            x += 1;
        }
        taken.insert(x);
        last += 1;
        nets[net].dogleg = Some((x, last));
    }
    last
}
