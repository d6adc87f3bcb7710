//! Reads the debugger's commands from the terminal or a script. Standard input is left to the flow.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{
    Behavior, CompletionType, Config, Editor, Helper, highlight::Highlighter, hint::Hinter,
    validate::Validator,
};

use super::command::COMMANDS;
use crate::limited_read::read_limited;
use crate::stderr::tell;

const PROMPT: &str = "(flowr) ";
const SCRIPT_BYTES: usize = 16 << 20;

pub(super) enum Console {
    Terminal(Box<Editor<Names, DefaultHistory>>),
    Script(VecDeque<String>),
}

/// The names that can follow a command, for completion.
pub(super) struct Names(Vec<String>);

impl Console {
    pub(super) fn terminal() -> Result<Console, String> {
        File::open("/dev/tty")
            .map_err(|_| "the debugger needs a terminal, or `--debug-script FILE`")?;
        let config = Config::builder().behavior(Behavior::PreferTerm).auto_add_history(true);
        let editor = Editor::with_config(config.completion_type(CompletionType::List).build());
        editor
            .map(|editor| Console::Terminal(Box::new(editor)))
            .map_err(|error| format!("cannot use the terminal: {error}"))
    }

    pub(super) fn script(path: &Path) -> Result<Console, String> {
        let about =
            |cause: &dyn std::fmt::Display| format!("cannot read {}: {cause}", path.display());
        let bytes = read_limited(path, SCRIPT_BYTES).map_err(|error| about(&error))?;
        let text = flowcore::text::decode(&bytes).map_err(|error| about(&error))?;
        let lines = text
            .split(['\r', '\n'])
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.starts_with('#'));
        Ok(Console::Script(lines.map(String::from).collect()))
    }

    pub(super) fn complete_from(&mut self, names: impl FnOnce() -> Vec<String>) {
        if let Console::Terminal(editor) = self {
            editor.set_helper(Some(Names(names())));
        }
    }

    /// Returns the next command, or `None` at the end of a script.
    pub(super) fn next_command(&mut self) -> Option<String> {
        match self {
            Console::Script(lines) => {
                lines.pop_front().inspect(|line| tell(format_args!("{PROMPT}{line}")))
            }
            Console::Terminal(editor) => Some(match editor.readline(PROMPT) {
                Ok(line) => line,
                Err(ReadlineError::Interrupted) => String::new(),
                Err(_) => "quit".into(),
            }),
        }
    }
}

impl Completer for Names {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        end: usize,
        _: &rustyline::Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let (start, choices): (usize, Vec<&str>) = match line[..end].find(' ') {
            None => (0, COMMANDS.iter().map(|(name, ..)| *name).collect()),
            Some(space) => (space + 1, self.0.iter().map(String::as_str).collect()),
        };
        let fitting = choices.into_iter().filter(|choice| choice.starts_with(&line[start..end]));
        Ok((start, fitting.map(String::from).collect()))
    }
}

impl Hinter for Names {
    type Hint = String;
}

impl Highlighter for Names {}
impl Validator for Names {}
impl Helper for Names {}
