//! The kinds of step, and the keys that each takes.

/// One kind of step, which is named by its first key.
pub(crate) struct Kind {
    pub(crate) name: &'static str,
    /// Its own further keys.
    pub(crate) keys: &'static [&'static str],
    pub(crate) reach: Reach,
}

/// What a kind of step works on, which decides the keys that it shares with others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// The stream as a whole.
    Stream,
    /// Each record. It takes `when` and the settings of a process.
    Record,
    /// Likewise, and it makes results that `into` can put in a field.
    Producer,
}

const fn kind(name: &'static str, reach: Reach, keys: &'static [&'static str]) -> Kind {
    Kind { name, keys, reach }
}

/// `totals` comes after the kinds that have it as a further key.
pub(crate) const KINDS: &[Kind] = &[
    kind(
        "read",
        Reach::Producer,
        &["from", "delimiter", "header", "numbers", "elements", "encoding", "query", "params"],
    ),
    kind("write", Reach::Record, &["to", "append", "text", "table", "delimiter", "formulas"]),
    kind("filter", Reach::Record, &[]),
    kind("set", Reach::Record, &[]),
    kind("map", Reach::Record, &[]),
    kind("drop", Reach::Record, &[]),
    kind("flatten", Reach::Producer, &[]),
    kind("match", Reach::Producer, &["text"]),
    kind("group", Reach::Stream, &["totals"]),
    kind("window", Reach::Stream, &["by", "time", "totals"]),
    kind("totals", Reach::Stream, &[]),
    kind("sort", Reach::Stream, &["descending"]),
    kind("take", Reach::Stream, &[]),
    kind("skip", Reach::Stream, &[]),
    kind("distinct", Reach::Stream, &[]),
    kind("batch", Reach::Stream, &["every"]),
    kind("join", Reach::Stream, &["on", "unmatched", "into", "when"]),
    kind("call", Reach::Producer, &["with"]),
    kind("http", Reach::Producer, &["method", "query", "headers", "body", "full", "accept"]),
    kind("run", Reach::Producer, &["stdin"]),
    kind(
        "ask",
        Reach::Producer,
        &[
            "model",
            "system",
            "history",
            "schema",
            "repairs",
            "tools",
            "stop",
            "max_rounds",
            "max_tokens",
            "params",
            "redact",
            "full",
        ],
    ),
    kind("if", Reach::Record, &["then", "else"]),
    kind("try", Reach::Record, &["catch"]),
    kind("repeat", Reach::Record, &["while", "keep", "max_rounds"]),
    kind("parallel", Reach::Record, &[]),
    kind("tee", Reach::Stream, &[]),
    kind("wait", Reach::Producer, &[]),
    kind("start", Reach::Producer, &["input", "options", "detach"]),
    kind("get", Reach::Producer, &["default", "scope"]),
    kind("put", Reach::Record, &["value", "scope"]),
    kind("add", Reach::Producer, &["amount", "scope"]),
    kind("sleep", Reach::Record, &[]),
    kind("log", Reach::Record, &[]),
    kind("fail", Reach::Record, &[]),
];

/// The keys whose values are lists of steps, or for `parallel` a table of such lists.
pub(crate) const LISTS: &[&str] =
    &["join", "then", "else", "try", "catch", "repeat", "parallel", "tee"];

impl Kind {
    /// Every key that a step of this kind may have.
    pub(crate) fn all_keys(&self) -> Vec<&'static str> {
        let shared: &[&[&str]] = match self.reach {
            Reach::Stream => &[&["on_error"]],
            Reach::Record => &[&["when"], crate::definition::settings::KEYS],
            Reach::Producer => &[&["into", "when"], crate::definition::settings::KEYS],
        };
        [&[self.name], self.keys, &shared.concat(), &["name"]].concat()
    }
}
