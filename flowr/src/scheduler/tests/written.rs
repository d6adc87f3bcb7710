//! Writes a generated flow as definition files, and compiles it.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use super::generated::{Flow, Source, Stage};

impl Flow {
    /// Writes and compiles the flow, and returns the manifest's path.
    pub(super) fn compile(&self, folder: &Path) -> PathBuf {
        for name in ["scramble", "flaky"] {
            let ports = "input = [{ type = 'number' }]
output = [{ type = 'number' }]";
            let text = format!(
                "function = '{name}'
source = 'host://{name}'
{ports}"
            );
            std::fs::write(folder.join(format!("{name}.toml")), text).unwrap();
        }
        let mut root = Writer::new(folder, "root".into());
        let source = if self.source == Source::Initializer {
            let settings = format!(
                "input.i1.once = {:?}
input.i2.always = 0",
                self.input
            );
            root.process("lib://flowstdlib/math/add", &settings)
        } else {
            let reader = root.process("context://stdio/readline", "");
            root.eof = (self.source == Source::LinesWithEof).then(|| format!("{reader}/eof"));
            reader + "/json"
        };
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
    /// The route of the `eof` that totals get, if any.
    eof: Option<String>,
}

impl Writer<'_> {
    fn new(folder: &Path, name: String) -> Writer<'_> {
        Writer { folder, name, text: String::new(), processes: 0, eof: None }
    }

    fn add(&mut self, keys: &str) -> String {
        self.processes += 1;
        let alias = format!("p{}", self.processes);
        writeln!(
            self.text,
            "[[process]]
alias = '{alias}'
{keys}"
        )
        .unwrap();
        alias
    }

    fn process(&mut self, source: &str, settings: &str) -> String {
        self.add(&format!(
            "source = '{source}'
{settings}"
        ))
    }

    /// Adds an expression whose variable `n` gets the numbers.
    fn expression(&mut self, from: &str, text: &str, settings: &str) -> String {
        let alias = self.add(&format!(
            "expr = '{text}'
{settings}"
        ));
        self.connect(from, &format!("{alias}/n"));
        alias
    }

    /// Adds a key to the last connection.
    fn set(&mut self, key: &str) {
        writeln!(self.text, "{key}").unwrap();
    }

    fn failing(&mut self, from: &str, divisor: i64, settings: &str) -> String {
        self.expression(from, &format!("n % {divisor} == 0 ? n / 0 : n"), settings)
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
            Stage::Flaky => {
                let flaky = self.process(
                    "flaky",
                    "retry = { max = 100, initial_delay = '0.001ms', multiplier = 1.0 }",
                );
                self.connect(from, &flaky);
                flaky
            }
            Stage::When(floor) => {
                let passed = self.stage(from, &Stage::Add(0));
                self.set(&format!("when = 'value > {floor}'"));
                passed
            }
            Stage::Skip(divisor) => self.failing(from, *divisor, "on_error = 'skip'"),
            Stage::Stop(divisor) => self.failing(from, *divisor, ""),
            Stage::Catch(divisor) => {
                let failing = self.failing(from, *divisor, "");
                let caught =
                    self.expression(&failing, "string(n).contains(\"error\") ? -1 : n", "");
                self.set("outcome = 'always'");
                caught
            }
            Stage::Total => {
                let total =
                    self.step(from, "data/fold", "/value", "input.step.always = 'total + value'");
                if let Some(eof) = self.eof.clone() {
                    self.connect(&eof, &format!("{total}/value"));
                }
                total
            }
            Stage::Share => {
                let total = self.stage(from, &Stage::Total);
                let share = self.expression(from, "n - sum", "hold = ['sum']");
                self.connect(&total, &format!("{share}/sum"));
                share
            }
            Stage::Each => {
                let array = self.expression(from, "[n]", "");
                let each = self.expression(&array, "n + 1", "each = 'n'");
                self.stage(&each, &Stage::Add(0))
            }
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
            Stage::Call(body) => self.sub_flow(from, body, "parameter", ""),
            Stage::Unit(body) => {
                let call = "call = { parallel = 3, retry = { max = 20, initial_delay = '1us', multiplier = 1.0 } }";
                self.sub_flow(from, body, "parameter", call)
            }
            Stage::Wiring(inner) => self.sub_flow(from, inner, "stream", ""),
        }
    }

    fn sub_flow(&mut self, from: &str, stages: &[Stage], kind: &str, call: &str) -> String {
        let name = format!("{}-{}", self.name, self.processes);
        let mut inner = Writer::new(self.folder, name);
        let start =
            if call.is_empty() { "input/n".into() } else { inner.local("input/n", "flaky") };
        let end = inner.chain(&start, stages);
        inner.connect(&end, "output/n");
        inner.save(&format!("input = [{{ name = 'n', type = 'number', kind = '{kind}' }}]\noutput = [{{ name = 'n' }}]"));
        let alias = self.process(&inner.name, call);
        self.connect(from, &alias);
        alias + "/n"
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
