//! Random flows, each with a plain model of what it must print.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use proptest::prelude::*;

/// Turns a stream of numbers into another.
#[derive(Clone, Debug)]
pub(super) enum Stage {
    Add(i64),
    /// A host function, so its batches stay in flight.
    Scramble,
    Above(i64),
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
    /// A sub-flow that the numbers stream through.
    Wiring(Vec<Stage>),
}

#[derive(Clone, Debug)]
pub(super) struct Flow {
    pub input: Vec<i64>,
    pub stages: Vec<Stage>,
    pub take: Option<usize>,
    /// A second branch to standard output, which races the first.
    pub rival: Option<Vec<Stage>>,
}

fn stages() -> impl Strategy<Value = Vec<Stage>> {
    let leaf = prop_oneof![
        (-3..4i64).prop_map(Stage::Add),
        (0..8i64).prop_map(Stage::Above),
        Just(Stage::Scramble),
        Just(Stage::RunningSum),
        Just(Stage::Steps),
        Just(Stage::Twice),
    ];
    let stage = leaf.prop_recursive(3, 12, 3, |inner| {
        let chain = || prop::collection::vec(inner.clone(), 0..3);
        prop_oneof![
            1 => (chain(), chain()).prop_map(|(left, right)| Stage::Fork(left, right)),
            2 => chain().prop_map(Stage::Call),
            1 => chain().prop_map(Stage::Wiring),
        ]
    });
    prop::collection::vec(stage, 1..4)
}

pub(super) fn flows() -> impl Strategy<Value = Flow> {
    let input = prop::collection::vec(0..12i64, 0..30);
    (
        input,
        stages(),
        prop::option::weighted(0.2, 0..20usize),
        prop::option::weighted(0.25, stages()),
    )
        .prop_map(|(input, stages, take, rival)| Flow { input, stages, take, rival })
        .prop_filter("a small output", |flow| flow.expected().is_some())
}

pub(super) fn scramble(n: i64) -> i64 {
    (n * 7).rem_euclid(11)
}

/// Computes what the stages give. Returns `None` if some stream on the way would be too long for a
/// quick test.
fn model(stages: &[Stage], input: &[i64]) -> Option<Vec<i64>> {
    stages.iter().try_fold(input.to_vec(), |stream, stage| {
        let numbers = stream.iter().copied();
        let output: Vec<i64> = match stage {
            Stage::Add(more) => numbers.map(|n| n + more).collect(),
            Stage::Scramble => numbers.map(scramble).collect(),
            Stage::Above(floor) => numbers.filter(|n| n > floor).collect(),
            Stage::RunningSum => (1..=stream.len()).map(|end| stream[..end].iter().sum()).collect(),
            Stage::Steps => numbers.flat_map(|n| (1..=n).step_by(4)).take(1000).collect(),
            Stage::Twice => numbers.flat_map(|n| [n, n]).collect(),
            Stage::Fork(left, right) => {
                let pairs = model(left, &stream)?.into_iter().zip(model(right, &stream)?);
                pairs.map(|(left, right)| left - right).collect()
            }
            Stage::Call(body) => {
                numbers.map(|n| model(body, &[n])).collect::<Option<Vec<_>>>()?.concat()
            }
            Stage::Wiring(inner) => model(inner, &stream)?,
        };
        (output.len() < 400).then_some(output)
    })
}

impl Flow {
    /// Returns what the flow must print. With a rival branch, the order is not fixed.
    pub(super) fn expected(&self) -> Option<Vec<i64>> {
        let mut output = model(&self.stages, &self.input)?;
        output.truncate(self.take.unwrap_or(usize::MAX));
        output.extend(
            self.rival.as_ref().map_or(Some(Vec::new()), |rival| model(rival, &self.input))?,
        );
        Some(output)
    }

    /// Writes and compiles the flow, and returns the manifest's path.
    pub(super) fn compile(&self, folder: &Path) -> PathBuf {
        let scramble = "function = 'scramble'\nsource = 'host://scramble'\n\
                        input = [{ type = 'number' }]\noutput = [{ type = 'number' }]";
        std::fs::write(folder.join("scramble.toml"), scramble).unwrap();
        let mut root = Writer { folder, name: "root".into(), text: String::new(), processes: 0 };
        let source = root.process(
            "lib://flowstdlib/math/add",
            &format!("input.i1.once = {:?}\ninput.i2.always = 0", self.input),
        );
        let stdout = root.process("context://stdio/stdout", "");
        let mut end = root.chain(&source, &self.stages);
        if let Some(count) = self.take {
            end = root.step(&end, "control/take", "/value", &format!("input.count.once = {count}"));
        }
        root.connect(&end, &stdout);
        if let Some(rival) = &self.rival {
            let end = root.chain(&source, rival);
            root.connect(&end, &stdout);
        }
        root.save("");
        let compiled = flowc::compile(folder, &flowc::Options::default());
        compiled.unwrap_or_else(|error| panic!("{error}")).manifest_path().into()
    }
}

struct Writer<'a> {
    folder: &'a Path,
    name: String,
    text: String,
    processes: usize,
}

impl Writer<'_> {
    fn process(&mut self, source: &str, settings: &str) -> String {
        self.processes += 1;
        let alias = format!("p{}", self.processes);
        writeln!(self.text, "[[process]]\nalias = '{alias}'\nsource = '{source}'\n{settings}")
            .unwrap();
        alias
    }

    fn connect(&mut self, from: &str, to: &str) {
        writeln!(self.text, "[[connection]]\nfrom = '{from}'\nto = '{to}'").unwrap();
    }

    fn step(&mut self, from: &str, function: &str, port: &str, settings: &str) -> String {
        let alias = self.process(&format!("lib://flowstdlib/{function}"), settings);
        self.connect(from, &format!("{alias}{port}"));
        alias
    }

    /// Adds the stages in a row, and returns the route that carries the last one's numbers.
    fn chain(&mut self, from: &str, stages: &[Stage]) -> String {
        stages.iter().fold(from.into(), |from, stage| self.stage(&from, stage))
    }

    fn stage(&mut self, from: &str, stage: &Stage) -> String {
        match stage {
            Stage::Add(more) => {
                self.step(from, "math/add", "/i1", &format!("input.i2.always = {more}"))
            }
            Stage::Scramble => self.local(from, "scramble"),
            Stage::Above(floor) => {
                let settings = format!("input.right.always = {floor}");
                self.step(from, "control/compare_switch", "/left", &settings) + "/left-gt"
            }
            Stage::RunningSum => {
                let sum = self.step(from, "math/add", "/i1", "input.i2.once = 0");
                self.connect(&sum, &format!("{sum}/i2"));
                sum
            }
            Stage::Steps => {
                let settings = "input.start.always = 1\ninput.step.always = 4";
                self.step(from, "math/sequence", "/limit", settings) + "/number"
            }
            Stage::Twice => {
                let pair = self.step(from, "data/duplicate", "/value", "input.factor.always = 2");
                self.stage(&pair, &Stage::Add(0))
            }
            Stage::Fork(left, right) => {
                let (left, right) = (self.chain(from, left), self.chain(from, right));
                let difference = self.step(&left, "math/subtract", "/i1", "");
                self.connect(&right, &format!("{difference}/i2"));
                difference
            }
            Stage::Call(body) => self.sub_flow(from, body, "parameter"),
            Stage::Wiring(inner) => self.sub_flow(from, inner, "stream"),
        }
    }

    fn sub_flow(&mut self, from: &str, stages: &[Stage], kind: &str) -> String {
        let name = format!("{}-{}", self.name, self.processes);
        let mut inner = Writer { folder: self.folder, name, text: String::new(), processes: 0 };
        let end = inner.chain("input/n", stages);
        inner.connect(&end, "output/n");
        inner.save(&format!("input = [{{ name = 'n', type = 'number', kind = '{kind}' }}]\noutput = [{{ name = 'n' }}]"));
        self.local(from, &inner.name) + "/n"
    }

    fn local(&mut self, from: &str, source: &str) -> String {
        let alias = self.process(source, "");
        self.connect(from, &alias);
        alias
    }

    fn save(&self, ports: &str) {
        let Writer { name, text, .. } = self;
        std::fs::write(
            self.folder.join(format!("{name}.toml")),
            format!("flow = '{name}'\n{ports}\n{text}"),
        )
        .unwrap();
    }
}
