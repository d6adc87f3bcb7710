//! What each step and each of its keys is for, as the schema and `flowc doc` say it.

/// The shape of a key's value.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    /// An expression. A list or a table of expressions is one too.
    Expression,
    /// A table of expressions or texts.
    Table,
    /// A string, which for some keys may hold `{{ EXPR }}`.
    Text,
    /// A number or a boolean, or a text that names options.
    Setting,
    /// A field, a list of fields, or a table.
    Keys,
    /// One value, or a list of them.
    Values,
    List,
    Flag,
    Words(&'static [&'static str]),
    Steps,
    NamedSteps,
}

use Form::*;

/// A key, the shape of its value and its meaning.
pub(crate) type Key = (&'static str, Form, &'static str);

/// One kind of step.
pub(crate) struct About {
    /// The key that names the kind, and then its own further keys.
    pub(crate) keys: &'static [Key],
    /// A step of this kind, in TOML.
    pub(crate) example: &'static str,
    /// Whether the manual describes it with the service's other steps.
    pub(crate) needs_the_service: bool,
}

/// The keys that many kinds of step take. The settings of a process come on top of these.
pub(crate) const SHARED: &[Key] = &[
    ("into", Text, "The field that takes each result. Without it, a result replaces the record"),
    ("when", Expression, "Where this is false, a record passes by unchanged"),
    ("name", Text, "What messages, pictures and the debugger call the step"),
];

const SCOPE: Key = (
    "scope",
    Words(&["run", "flow", "group"]),
    "The runs that share the key. By default all of the flow's",
);

const fn step(example: &'static str, keys: &'static [Key]) -> About {
    About { keys, example, needs_the_service: false }
}

const fn service_step(example: &'static str, keys: &'static [Key]) -> About {
    About { needs_the_service: true, ..step(example, keys) }
}

#[rustfmt::skip]
pub(crate) const STEPS: &[About] = &[
    step(r#"{ read = "csv", from = "orders/*.csv" }"#, &[
        ("read", Words(&["csv", "json", "lines", "text", "files", "sqlite"]), "Reads records from files, standard input or a database"),
        ("from", Text, "A path or a glob. By default the files in the arguments, or else standard input"),
        ("delimiter", Text, "For `csv`: the character between cells"),
        ("header", Values, "For `csv`: the names of the columns, if the file has no header"),
        ("numbers", Values, "For `csv`: which cells become numbers"),
        ("elements", Setting, "For `json`: whether a top-level array gives its elements"),
        ("encoding", Text, "The encoding of the text, such as `windows-1252`"),
        ("query", Text, "For `sqlite`: the SQL"),
        ("params", Expression, "For `sqlite`: a list or a table of expressions for the query's parameters"),
    ]),
    step(r#"{ write = "csv", to = "totals.csv" }"#, &[
        ("write", Words(&["csv", "json", "lines", "table", "sqlite"]), "Writes the records, and passes them on"),
        ("to", Text, "The file. By default standard output"),
        ("append", Setting, "Whether to add to the file, and not to replace it"),
        ("text", Text, "For `lines`: the line for each record, with `{{ EXPR }}` in it"),
        ("table", Text, "For `sqlite`: the table to insert into"),
        ("delimiter", Text, "For `csv`: the character between cells"),
        ("formulas", Setting, "For `csv`: whether to leave as it is a cell that a spreadsheet would run"),
    ]),
    step(r#"{ filter = "price > 100" }"#, &[
        ("filter", Expression, "Keeps the records for which an expression is true"),
    ]),
    step(r#"{ set = { total = "quantity * price" } }"#, &[
        ("set", Table, "Sets fields to expressions, in order"),
    ]),
    step(r#"{ map = { id = "id", city = "address.city" } }"#, &[
        ("map", Expression, "Replaces the record with an expression, or with a table of them"),
    ]),
    step(r#"{ drop = ["password"] }"#, &[
        ("drop", Values, "Removes fields"),
    ]),
    step(r#"{ flatten = "items", into = "item" }"#, &[
        ("flatten", Expression, "Gives one result for each element of a list"),
    ]),
    step(r#"{ match = '(?<key>\w+)=(?<value>.*)' }"#, &[
        ("match", Text, "Gives the named groups of a regular expression, as an object"),
        ("text", Expression, "The text to match. By default the record itself"),
    ]),
    step(r#"{ group = "region", totals = { sales = "sum(price)" } }"#, &[
        ("group", Keys, "Gives one record for each key, with its totals"),
        ("totals", Table, "Expressions over the records of a group, such as `count()` or `sum(price)`"),
    ]),
    step(r#"{ window = 5, by = "sensor", totals = { average = "mean(value)" } }"#, &[
        ("window", Setting, "Adds to each record the totals over the last N, over `all`, or over a duration"),
        ("by", Keys, "The key, each value of which has a window of its own"),
        ("time", Expression, "The time of a record, for a window that is a duration"),
        ("totals", Table, "Expressions over the records of the window"),
    ]),
    step(r#"{ totals = { orders = "count()", sales = "sum(price)" } }"#, &[
        ("totals", Table, "Gives one record of totals when the stream ends"),
    ]),
    step(r#"{ sort = "price", descending = true }"#, &[
        ("sort", Expression, "Sorts the records by an expression, or by a list of them"),
        ("descending", Values, "One boolean, or one for each key"),
    ]),
    step("{ take = 10 }", &[
        ("take", Setting, "Keeps the first N records, and then stops the reading"),
    ]),
    step("{ skip = 1 }", &[
        ("skip", Setting, "Leaves out the first N records"),
    ]),
    step(r#"{ distinct = "id" }"#, &[
        ("distinct", Expression, "Keeps the first record with each key"),
    ]),
    step(r#"{ batch = 100, every = "5s" }"#, &[
        ("batch", Setting, "Gathers records into lists of N"),
        ("every", Setting, "The longest that a record waits for its list to fill"),
    ]),
    step(r#"{ join = [{ read = "csv", from = "customers.csv" }], on = { customer = "id" } }"#, &[
        ("join", Steps, "Adds the fields of each matching record of another stream"),
        ("on", Keys, "The fields that must match: names that both have, or `{ OWN = \"OTHER\" }`"),
        ("unmatched", Words(&["fail", "keep", "drop"]), "What becomes of a record with no match. By default it fails"),
    ]),
    step(r#"{ call = "lib://flowstdlib/math/sqrt", with = { default = "area" }, into = "side" }"#, &[
        ("call", Text, "Runs any function or flow on each record"),
        ("with", Table, "An expression for each input. Without it, the first input gets the record"),
    ]),
    step(r#"{ http = "https://example.com/users/{{ id }}", into = "user" }"#, &[
        ("http", Text, "Sends a request, and gives the body of its answer"),
        ("method", Text, "By default `GET`, or `POST` with a `body`"),
        ("query", Table, "An expression for each parameter of the query"),
        ("headers", Table, "A text for each header"),
        ("body", Expression, "What to send. A string goes as it is, and any other value as JSON"),
        ("full", Flag, "Whether to give `{status, headers, body}`"),
        ("accept", Values, "Statuses outside 2xx that give null, and are no failure"),
    ]),
    step(r#"{ run = ["wc", "-l", "{{ path }}"], into = "count" }"#, &[
        ("run", List, "Runs a program, with no shell, and gives its output"),
        ("stdin", Expression, "The program's standard input"),
    ]),
    step(r#"{ ask = "Classify this ticket: {{ text }}", schema = { enum = ["bug", "other"] }, into = "label" }"#, &[
        ("ask", Text, "Asks a language model, and gives its answer"),
        ("model", Values, "The model, or a list that is tried in order. By default the flow's only one"),
        ("system", Text, "The system prompt"),
        ("history", Expression, "The earlier messages, as a list of `{role, content}`"),
        ("schema", Keys, "A JSON Schema that the answer must match, or the file that has it"),
        ("repairs", Setting, "How often a model is asked again when it does not. 2 by default"),
        ("tools", Keys, "The functions and flows that the model may call"),
        ("stop", Values, "The tools whose result is the answer"),
        ("max_rounds", Setting, "The most answers of the model, if it keeps calling tools. 10 by default"),
        ("max_tokens", Setting, "The longest that one answer may be"),
        ("params", Table, "Further fields of each request, such as `temperature`"),
        ("redact", Values, "`true`, or a list of your own patterns, to send placeholders for private text"),
        ("full", Flag, "Whether to give `{answer, model, tokens, calls, stop, history}`"),
    ]),
    step(r#"{ if = "price > 100", then = [{ set = { large = true } }] }"#, &[
        ("if", Expression, "Sends each record through one of two lists"),
        ("then", Steps, "The steps for a record of which the test is true"),
        ("else", Steps, "The steps for the other records"),
    ]),
    step(r#"{ try = [{ map = "int(text)" }], catch = [{ log = "{{ error.message }}" }] }"#, &[
        ("try", Steps, "Runs a list that passes, fails or is retried as one unit"),
        ("catch", Steps, "The steps for a record that failed, which has gained the field `error`"),
    ]),
    step(r#"{ repeat = [{ set = { n = "n * 2" } }], while = "n < 100" }"#, &[
        ("repeat", Steps, "Runs a list again on its own result"),
        ("while", Expression, "Whether to go round again"),
        ("keep", Words(&["last", "each"]), "Whether to give only the last result, which is the default, or each round's"),
        ("max_rounds", Setting, "The rounds after which it fails. A million by default"),
    ]),
    step(r#"{ parallel = { double = [{ map = "n * 2" }], square = [{ map = "n * n" }] } }"#, &[
        ("parallel", NamedSteps, "Runs lists side by side, and sets a field to the result of each"),
    ]),
    step(r#"{ tee = [{ filter = "late" }, { write = "json", to = "late.jsonl" }] }"#, &[
        ("tee", Steps, "Also sends the stream through a list, for its effects"),
    ]),
    service_step(r#"{ wait = "approved", timeout = "2d", into = "approval" }"#, &[
        ("wait", Text, "Waits for a signal that is sent to the run, and gives its body"),
    ]),
    service_step(r#"{ start = "invoice", input = { order = "id" }, into = "invoice" }"#, &[
        ("start", Text, "Runs another flow of the service, and gives each value of its output"),
        ("input", Expression, "The input of that run. By default the record"),
        ("options", Table, "An expression for each option of that flow"),
        ("detach", Flag, "Whether to give the run's id at once, and let it go on alone"),
    ]),
    service_step(r#"{ get = "seen/{{ id }}", default = false, into = "seen" }"#, &[
        ("get", Text, "Gives the value of a key in the store"),
        ("default", Expression, "The result if the key has no value. By default null"),
        SCOPE,
    ]),
    service_step(r#"{ put = "seen/{{ id }}", value = true }"#, &[
        ("put", Text, "Sets a key in the store, and passes the record on"),
        ("value", Expression, "The value. Null removes the key"),
        SCOPE,
    ]),
    service_step(r#"{ add = "invoices", into = "number" }"#, &[
        ("add", Text, "Adds to the number at a key in the store, atomically, and gives the sum"),
        ("amount", Expression, "What to add. By default 1"),
        SCOPE,
    ]),
    step(r#"{ sleep = "2s" }"#, &[
        ("sleep", Setting, "Waits, and then passes the record on"),
    ]),
    step(r#"{ log = "at order {{ id }}" }"#, &[
        ("log", Text, "Prints a line on standard error, and passes the record on"),
    ]),
    step(r#"{ fail = "order {{ id }} has no price", when = "price == null" }"#, &[
        ("fail", Text, "Fails with a message"),
    ]),
];

impl About {
    pub(crate) fn name(&self) -> &'static str {
        self.keys[0].0
    }

    /// What a step of this kind does, in one line.
    pub(crate) fn summary(&self) -> &'static str {
        self.keys[0].2
    }

    /// Every key that the reader accepts in such a step, with its description if it has one here.
    /// Those that have none are settings of a process.
    pub(crate) fn all_keys(&self) -> impl Iterator<Item = (&'static str, Option<&'static Key>)> {
        let kind = super::KINDS.iter().find(|kind| kind.name == self.name());
        let own = self.keys;
        let keys = kind.map(super::Kind::all_keys).unwrap_or_default().into_iter();
        keys.map(move |name| (name, own.iter().chain(SHARED).find(|key| key.0 == name)))
    }
}

#[cfg(test)]
mod tests {
    use super::super::KINDS;
    use super::super::ops::{READ_FORMATS, WRITE_FORMATS};
    use super::*;
    use crate::definition::settings;

    #[test]
    fn exactly_the_steps_keys_and_formats_that_the_reader_accepts_are_described() {
        assert!(STEPS.iter().map(About::name).eq(KINDS.iter().map(|kind| kind.name)));
        for about in STEPS {
            for (name, key) in about.all_keys() {
                assert!(
                    key.is_some() != settings::KEYS.contains(&name),
                    "{}: {name}",
                    about.name()
                );
            }
            assert!(about.keys.iter().all(|key| about.all_keys().any(|it| it.0 == key.0)));
        }
        let (Words(read), Words(write)) = (STEPS[0].keys[0].1, STEPS[1].keys[0].1) else {
            panic!()
        };
        assert!(read.iter().eq(READ_FORMATS.iter().map(|format| &format.0)));
        assert!(write.iter().eq(WRITE_FORMATS.iter().map(|format| &format.0)));
    }
}
