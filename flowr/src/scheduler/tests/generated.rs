//! Random flows, each with a plain model of what it must print.

use proptest::prelude::*;

/// Turns a stream of numbers into another.
#[derive(Clone, Debug)]
pub(super) enum Stage {
    Add(i64),
    /// A host function, so its batches stay in flight.
    Scramble,
    /// The same, but some attempts fail and are retried.
    Flaky,
    Above(i64),
    /// The same filter, as a condition on a connection.
    When(i64),
    /// Fails for the multiples of this number, and skips them.
    Skip(i64),
    /// Fails for the multiples of this number, which a fail connection turns into -1.
    Catch(i64),
    /// Fails for the multiples of this number, which stops the run.
    Stop(i64),
    /// Gives the sum when the stream ends.
    Total,
    /// Subtracts the sum, which an input holds, from each number.
    Share,
    /// Puts each number in an array, adds one to each element, and splits the arrays that come back.
    Each,
    /// A function that loops to itself.
    RunningSum,
    /// A library sub-flow with a loop: 1, 5, 9… up to each number.
    Steps,
    /// Each number twice, as an array that the receiver splits.
    Twice,
    /// Fan-out to two branches, whose numbers are then subtracted in pairs.
    Fork(Vec<Stage>, Vec<Stage>),
    /// A sub-flow that is called once for each number.
    Call(Vec<Stage>),
    /// The same with `call`: it begins with a function that fails now and then, and is retried whole.
    Unit(Vec<Stage>),
    /// A sub-flow that the numbers stream through.
    Wiring(Vec<Stage>),
}

#[derive(Clone, Debug)]
pub(super) struct Flow {
    pub input: Vec<i64>,
    pub source: Source,
    pub stages: Vec<Stage>,
    pub take: Option<usize>,
    /// A second branch to standard output, which races the first.
    pub rival: Option<Vec<Stage>>,
}

/// Where the numbers come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Source {
    Initializer,
    Lines,
    /// Lines, whose `eof` also goes to each total of the root flow.
    LinesWithEof,
}

/// What a stream brings.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Stream {
    pub numbers: Vec<i64>,
    /// Whether a failure has cut it short, so that it never ends.
    pub is_cut: bool,
}

fn stages() -> impl Strategy<Value = Vec<Stage>> {
    let leaf = prop_oneof![
        (-3..4i64).prop_map(Stage::Add),
        (0..8i64).prop_map(Stage::Above),
        (0..8i64).prop_map(Stage::When),
        (2..6i64).prop_map(Stage::Skip),
        (2..6i64).prop_map(Stage::Catch),
        Just(Stage::Flaky),
        Just(Stage::Total),
        Just(Stage::Share),
        Just(Stage::Each),
        Just(Stage::Scramble),
        Just(Stage::RunningSum),
        Just(Stage::Steps),
        Just(Stage::Twice),
    ];
    let stage = leaf.prop_recursive(3, 12, 3, |inner| {
        let chain = || prop::collection::vec(inner.clone(), 0..3);
        prop_oneof![
            1 => (chain(), chain()).prop_map(|(left, right)| Stage::Fork(left, right)),
            3 => chain().prop_map(Stage::Call),
            1 => chain().prop_map(Stage::Unit),
            1 => chain().prop_map(Stage::Wiring),
        ]
    });
    prop::collection::vec(stage, 1..4)
}

pub(super) fn flows() -> impl Strategy<Value = Flow> {
    let input = prop::collection::vec(0..12i64, 0..30);
    let source =
        prop::sample::select(&[Source::Initializer, Source::Lines, Source::LinesWithEof][..]);
    let take = prop::option::weighted(0.2, 0..20usize);
    let stop = prop::option::weighted(0.25, (0..3usize, 5..12i64));
    (input, source, stages(), take, prop::option::weighted(0.25, stages()), stop)
        .prop_map(|(input, source, mut stages, take, rival, stop)| match stop {
            // What a rival prints before the run stops is a race.
            Some((place, divisor)) => {
                stages.insert(place.min(stages.len()), Stage::Stop(divisor));
                Flow { input, source, stages, take: None, rival: None }
            }
            None => Flow { input, source, stages, take, rival },
        })
        .prop_filter("a small output", |flow| flow.expected().is_some())
}

pub(super) fn scramble(n: i64) -> i64 {
    (n * 7).rem_euclid(11)
}

/// Computes what the stages give. Returns `None` if some stream on the way would be too long for a
/// quick test.
fn model(stages: &[Stage], input: &Stream) -> Option<Stream> {
    stages.iter().try_fold(input.clone(), |stream, stage| {
        let (numbers, mut is_cut) = (stream.numbers.iter().copied(), stream.is_cut);
        let total = (!is_cut).then(|| numbers.clone().sum::<i64>());
        let numbers: Vec<i64> = match stage {
            Stage::Add(more) => numbers.map(|n| n + more).collect(),
            Stage::Each => numbers.map(|n| n + 1).collect(),
            Stage::Scramble | Stage::Flaky => numbers.map(scramble).collect(),
            Stage::Above(floor) | Stage::When(floor) => numbers.filter(|n| n > floor).collect(),
            Stage::Skip(divisor) => numbers.filter(|n| n % divisor != 0).collect(),
            Stage::Catch(divisor) => {
                numbers.map(|n| if n % divisor == 0 { -1 } else { n }).collect()
            }
            Stage::Stop(divisor) => {
                is_cut = numbers.clone().any(|n| n % divisor == 0);
                numbers.take_while(|n| n % divisor != 0).collect()
            }
            Stage::Total => total.into_iter().collect(),
            Stage::Share => numbers.filter_map(|n| Some(n - total?)).collect(),
            Stage::RunningSum => {
                (1..=numbers.len()).map(|end| stream.numbers[..end].iter().sum()).collect()
            }
            Stage::Steps => numbers.flat_map(|n| (1..=n).step_by(4)).take(1000).collect(),
            Stage::Twice => numbers.flat_map(|n| [n, n]).collect(),
            Stage::Fork(left, right) => {
                let (left, right) = (model(left, &stream)?, model(right, &stream)?);
                left.numbers.iter().zip(right.numbers).map(|(left, right)| left - right).collect()
            }
            Stage::Call(body) => calls(body, numbers)?,
            Stage::Unit(body) => calls(body, numbers.map(scramble))?,
            Stage::Wiring(inner) => model(inner, &stream)?.numbers,
        };
        (numbers.len() < 400).then_some(Stream { numbers, is_cut })
    })
}

fn calls(body: &[Stage], parameters: impl Iterator<Item = i64>) -> Option<Vec<i64>> {
    let call = |n| Some(model(body, &Stream { numbers: vec![n], is_cut: false })?.numbers);
    Some(parameters.map(call).collect::<Option<Vec<_>>>()?.concat())
}

impl Flow {
    /// Returns what the flow must print. With a rival branch, the order is not fixed.
    pub(super) fn expected(&self) -> Option<Stream> {
        let input = Stream { numbers: self.input.clone(), is_cut: false };
        let mut output = model(&self.stages, &input)?;
        output.numbers.truncate(self.take.unwrap_or(usize::MAX));
        if let Some(rival) = &self.rival {
            output.numbers.extend(model(rival, &input)?.numbers);
        }
        Some(output)
    }

    /// Whether a strict run may fail, because some branches that are paired can fall out of step.
    pub(super) fn may_lose_values(&self) -> bool {
        self.stages.iter().chain(self.rival.iter().flatten()).any(Stage::may_lose_values)
    }
}

impl Stage {
    fn may_lose_values(&self) -> bool {
        match self {
            Stage::Fork(left, right) => !left.iter().chain(right).all(Stage::is_one_to_one),
            Stage::Call(inner) | Stage::Unit(inner) | Stage::Wiring(inner) => {
                inner.iter().any(Stage::may_lose_values)
            }
            _ => false,
        }
    }

    fn is_one_to_one(&self) -> bool {
        match self {
            Stage::Fork(left, right) => left.iter().chain(right).all(Stage::is_one_to_one),
            Stage::Call(inner) | Stage::Unit(inner) | Stage::Wiring(inner) => {
                inner.iter().all(Stage::is_one_to_one)
            }
            Stage::Above(_)
            | Stage::When(_)
            | Stage::Skip(_)
            | Stage::Steps
            | Stage::Twice
            | Stage::Total => false,
            _ => true,
        }
    }
}
