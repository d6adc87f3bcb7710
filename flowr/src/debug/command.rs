//! The debugger's commands, and their help.

/// The commands, each with its argument and its purpose. A prefix of a name selects the first
/// command that starts with it.
pub(super) const COMMANDS: &[(&str, &str, &str)] = &[
    ("step", "[N]", "runs N jobs, or one, and shows each"),
    ("continue", "", "runs to a breakpoint, a failure or the end"),
    (
        "break",
        "PLACE",
        "stops at a function (add, 3), an input (add:i1, 3:0) or an output route (compare/lt, add/)",
    ),
    ("list", "", "lists the breakpoints"),
    ("delete", "[N]", "deletes breakpoint N, or all"),
    ("functions", "", "lists the functions, with their numbers and states"),
    ("inspect", "[FUNCTION]", "shows what a function's inputs hold"),
    ("why", "FUNCTION", "follows a Waiting or Blocked function back to the cause"),
    ("restart", "", "starts the run again, with the same input and breakpoints"),
    ("quit", "", "ends the run"),
    ("help", "", "shows this"),
];

/// Returns the full name of the line's command, and its argument.
pub(super) fn parse(line: &str) -> Result<(&'static str, &str), String> {
    let (word, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let found = COMMANDS.iter().find(|(name, ..)| name.starts_with(word));
    match (found, argument.trim()) {
        (None, _) => Err(format!("there is no command `{word}`; `help` lists them")),
        (Some((name, "", _)), argument) if !argument.is_empty() => {
            Err(format!("`{name}` takes no argument"))
        }
        (Some((name, needed @ ("PLACE" | "FUNCTION"), _)), "") => {
            Err(format!("usage: {name} {needed}"))
        }
        (Some((name, ..)), argument) => Ok((name, argument)),
    }
}

pub(super) fn help() -> String {
    let line = |(name, argument, purpose): &(&str, &str, &str)| {
        format!("{:20}{purpose}", format!("{name} {argument}"))
    };
    Vec::from_iter(COMMANDS.iter().map(line)).join("\n")
}
