//! The signatures of the `context://` functions. `flowr` has their code.

use crate::signature::{Class, Given, Parts, Port, Runs, Signature, Traits, Waiting, port};

/// The context function at `path`, such as `stdio/stdout`.
pub fn find(path: &str) -> Option<&'static Signature> {
    ALL.iter().find(|signature| signature.path == path)
}

const JSON: Port = port("json", "").given(Given::IfValid("JSON")).with_parts(Parts::Parsed);
const LINE: &[Port] =
    &[port("string", "string"), JSON, port("eof", "null").marks_end().given(Given::AtEnd)];
const VALUES: &[Port] = &[
    port("json", "").with_parts(Parts::Parsed),
    port("line", "number"),
    port("eof", "null").marks_end().given(Given::AtEnd),
];
const ENCODING: Port = port("encoding", "string").setting();
const ELEMENTS: Port = port("elements", "boolean").setting();

const READS_ON: Traits = Traits { waiting: Waiting::ForInput, ..Traits::NONE };
const HARMLESS: Traits = Traits { is_harmless: true, ..Traits::NONE };

const ASKS_THE_SERVICE: Traits = Traits { waiting: Waiting::ForAnswer, ..Traits::NONE };
const USES_STORE: Traits = Traits { uses_store: true, ..ASKS_THE_SERVICE };
const KEY: Port = port("key", "string");
const SCOPE: Port = port("scope", "string").or(r#""flow""#);

/// Every context function.
pub static ALL: &[Signature] = &[
    Signature {
        path: "stdio/stdout",
        doc: "Prints a line on standard output: a string as it is, anything else as compact JSON. \
              Null prints nothing.",
        inputs: &[port("", "")],
        outputs: &[],
        class: Class::Effect,
        traits: Traits { prints: true, ..Traits::NONE },
    },
    Signature {
        path: "stdio/stderr",
        doc: "Prints a line on standard error, as `stdout` does.",
        inputs: &[port("", "")],
        outputs: &[],
        class: Class::Effect,
        traits: Traits { prints: true, ..Traits::NONE },
    },
    Signature {
        path: "stdio/readline",
        doc: "Reads one line of standard input, without its line end. `json` is given only if the \
              line parses. The prompt shows only on a terminal. After the last line it gives `eof` \
              and is Completed.",
        inputs: &[port("prompt", "string").or(r#""""#), ENCODING],
        outputs: LINE,
        class: Class::Source,
        traits: Traits { reads_stdin: true, ..READS_ON },
    },
    Signature {
        path: "stdio/stdin",
        doc: "Reads all of standard input, trims it, and is Completed. `json` is given only if the \
              text parses. With no input, both outputs are null.",
        inputs: &[ENCODING],
        outputs: &[port("string", "string").nullable(), JSON.nullable()],
        class: Class::Source,
        traits: Traits { reads_stdin: true, runs: Runs::Once, ..READS_ON },
    },
    Signature {
        path: "stdio/read_json",
        doc: "Streams the [JSON values](reading.md#json) of standard input, in any layout, each \
              with the `line` where it starts. A top-level array gives its elements, unless \
              `elements` is false. After the last value it gives `eof` and is Completed.",
        inputs: &[ENCODING, ELEMENTS],
        outputs: VALUES,
        class: Class::Source,
        traits: Traits { reads_stdin: true, runs: Runs::Repeatedly, ..READS_ON },
    },
    Signature {
        path: "args/get",
        doc: "Gives the flow's arguments and is Completed. Element 0 is the manifest. In `json`, an \
              argument that does not parse stays a string.",
        inputs: &[],
        outputs: &[
            port("string", "array/string").with_parts(Parts::Single),
            port("json", "array/").with_parts(Parts::Single),
        ],
        class: Class::Source,
        traits: Traits { runs: Runs::Once, ..HARMLESS },
    },
    Signature {
        path: "file/file_read",
        doc: "Reads a whole file. `string` is given only if the file is text, and is decompressed. \
              `bytes` are as they are stored.",
        inputs: &[port("path", "string"), ENCODING],
        outputs: &[
            port("bytes", "array/number"),
            port("string", "string").given(Given::IfValid("text")),
            port("path", "string").echoes(),
        ],
        class: Class::Source,
        traits: Traits::NONE,
    },
    Signature {
        path: "file/file_write",
        doc: "Replaces a file with these bytes, atomically.",
        inputs: &[port("filename", "string"), port("bytes", "array/number")],
        outputs: &[],
        class: Class::Effect,
        traits: Traits::NONE,
    },
    Signature {
        path: "file/read_lines",
        doc: "Streams the lines of each file in turn, as `readline` does, with an `eof` after each \
              file.",
        inputs: &[port("path", "string"), ENCODING],
        outputs: LINE,
        class: Class::Source,
        traits: Traits { runs: Runs::Repeatedly, ..READS_ON },
    },
    Signature {
        path: "file/read_json",
        doc: "Streams the JSON values of each file in turn, as `stdio/read_json` does, with an \
              `eof` after each file.",
        inputs: &[port("path", "string"), ENCODING, ELEMENTS],
        outputs: VALUES,
        class: Class::Source,
        traits: Traits { runs: Runs::Repeatedly, ..READS_ON },
    },
    Signature {
        path: "file/write_lines",
        doc: "Writes a line to a file, as `stdout` does. A run's first write to a file empties it, \
              unless [`mode`](writing.md#modes) is `append` or `atomic`.",
        inputs: &[port("filename", "string"), port("value", ""), port("mode", "string").setting()],
        outputs: &[],
        class: Class::Effect,
        traits: Traits::NONE,
    },
    Signature {
        path: "image/image_read",
        doc: "Reads a PNG as 8-bit grey, over white where it is transparent. `pixels` is flat and \
              `grid` is in rows; `pixels_eof` ends in null; \
              `size` is `[width, height]`; each of `pixel_coords` is `[x, y, value]`.",
        inputs: &[port("filename", "string")],
        outputs: &[
            port("pixels", "array/number"),
            port("pixels_eof", "array/number").marks_end(),
            port("size", "array/number"),
            port("grid", "array/array/number"),
            port("pixel_coords", "array/array/number"),
            port("width", "number"),
            port("height", "number"),
        ],
        class: Class::Source,
        traits: Traits::NONE,
    },
    Signature {
        path: "image/image_write",
        doc: "Writes grey values, truncated and clamped to 0..255, as an RGB PNG. `grid` is an \
              array of rows, or a flat array that `width` cuts into rows.",
        inputs: &[port("grid", ""), port("filename", "string"), port("width", "number").or("0")],
        outputs: &[],
        class: Class::Effect,
        traits: Traits::NONE,
    },
    Signature {
        path: "image/image_buffer",
        doc: "Sets the pixel `[x, y]` to the value `[r, g, b]` in an image of size \
              `[width, height]`. The RGB PNG is written when the run ends.",
        inputs: &[
            port("pixel", "array/number"),
            port("value", "array/number"),
            port("size", "array/number"),
            port("filename", "string"),
        ],
        outputs: &[],
        class: Class::Effect,
        traits: Traits::NONE,
    },
    Signature {
        path: "net/http",
        doc: "Sends a request to a host that `--allow-net` has opened. A string `body` goes as it \
              is, and any other as JSON. `json` is given only if the answer parses. Status 429 and \
              5xx fail the job. See [HTTP](http.md).",
        inputs: &[
            port("url", "string"),
            port("method", "string").or(r#""GET""#),
            port("headers", "object").or("{}"),
            port("body", "").or("null"),
        ],
        outputs: &[
            port("status", "number"),
            port("headers", "object/string"),
            port("text", "string"),
            JSON.nullable(),
            port("set_cookie", "array/string"),
        ],
        class: Class::Effect,
        traits: Traits {
            waiting: Waiting::ForAnswer,
            only_fetches_if: Some((1, "GET")),
            is_recorded: true,
            ..Traits::NONE
        },
    },
    Signature {
        path: "file/list",
        doc: "Streams the files that match a glob, sorted by path, and then an `eof`. Each `file` \
              has `path`, `size` and `modified`. See [Listing files](listing-files.md).",
        inputs: &[port("pattern", "string")],
        outputs: &[port("file", "object"), port("eof", "null").marks_end().given(Given::AtEnd)],
        class: Class::Source,
        traits: Traits { runs: Runs::Repeatedly, ..READS_ON },
    },
    Signature {
        path: "sqlite/query",
        doc: "Streams the rows of a query as objects, and then an `eof`. `params` is an array for \
              `?`, or an object for `:name`. See [SQLite](sqlite.md).",
        inputs: &[
            port("database", "string"),
            port("query", "string"),
            port("params", "array/|object").or("[]"),
        ],
        outputs: &[
            port("row", "object").nullable(),
            port("eof", "null").marks_end().given(Given::AtEnd),
        ],
        class: Class::Source,
        traits: Traits { runs: Runs::Repeatedly, ..READS_ON },
    },
    Signature {
        path: "sqlite/insert",
        doc: "Adds a row to a table, which is made if it is missing. The rows are committed only \
              if the run succeeds. Null adds nothing. See [SQLite](sqlite.md).",
        inputs: &[port("database", "string"), port("table", "string"), port("row", "object")],
        outputs: &[],
        class: Class::Effect,
        traits: Traits::NONE,
    },
    Signature {
        path: "process/run",
        doc: "Runs a program that `--allow-run` has opened, with no shell. `text` is `stdout` \
              without its last line end. A status other than 0 fails the job, unless `status` is \
              connected. See [Running programs](programs.md).",
        inputs: &[
            port("program", "string"),
            port("args", "array/").or("[]"),
            port("stdin", "").or("null"),
        ],
        outputs: &[
            port("text", "string"),
            port("stdout", "string"),
            port("stderr", "string"),
            port("status", "number"),
        ],
        class: Class::Effect,
        traits: Traits { waiting: Waiting::ForAnswer, is_recorded: true, ..Traits::NONE },
    },
    Signature {
        path: "env/get",
        doc: "The value of an environment variable that `--allow-env` has opened, or `fallback` if \
              it is not set.",
        inputs: &[port("name", "string"), port("fallback", "string").or("null")],
        outputs: &[port("value", "string")],
        class: Class::Source,
        traits: Traits { is_recorded: true, ..HARMLESS },
    },
    Signature {
        path: "time/now",
        doc: "The time when a value arrives: in seconds and in milliseconds since 1970, and as \
              RFC 3339 text in UTC.",
        inputs: &[port("trigger", "")],
        outputs: &[port("seconds", "number"), port("millis", "number"), port("text", "string")],
        class: Class::Source,
        traits: Traits { is_recorded: true, ..HARMLESS },
    },
    Signature {
        path: "time/tick",
        doc: "Counts 1, 2, 3 without end, a number after each `interval`: seconds, or text such as \
              `300ms`. Ticks that the flow is too busy for are not made up.",
        inputs: &[port("interval", "number|string")],
        outputs: &[port("count", "number")],
        class: Class::Source,
        traits: Traits { runs: Runs::Repeatedly, ..READS_ON },
    },
    Signature {
        path: "time/sleep",
        doc: "Gives `value` after `duration`: seconds, or text such as `300ms`. Sleeps overlap, up \
              to `max_parallel`, and values keep their order.",
        inputs: &[port("value", ""), port("duration", "number|string")],
        outputs: &[port("", "")],
        class: Class::Source,
        traits: Traits { waiting: Waiting::ForTimer, ..HARMLESS },
    },
    Signature {
        path: "process/exit",
        doc: "Ends the run with this status, from 0 to 255. Values that have already reached a \
              function that prints or writes still go out.",
        inputs: &[port("status", "number")],
        outputs: &[],
        class: Class::Effect,
        traits: Traits::NONE,
    },
    Signature {
        path: "service/wait",
        doc: "Waits for a signal of this name, and gives its body. It fails after the process's \
              `timeout`, and at once outside the service. See [Workflows](workflows.md).",
        inputs: &[port("signal", "string")],
        outputs: &[port("body", "")],
        class: Class::Source,
        traits: ASKS_THE_SERVICE,
    },
    Signature {
        path: "service/start",
        doc: "Starts a run of another flow of the service, and gives the list of its output. With \
              `detach`, it gives the run's id at once. See [Workflows](workflows.md).",
        inputs: &[
            port("flow", "string"),
            port("input", "").or("null"),
            port("options", "object").or("{}"),
            port("detach", "boolean").or("false"),
        ],
        outputs: &[port("result", "")],
        class: Class::Effect,
        traits: ASKS_THE_SERVICE,
    },
    Signature {
        path: "store/get",
        doc: "Gives the value of a key, or null. `scope` is `run`, or in the service `flow` or \
              `group`.",
        inputs: &[KEY, SCOPE],
        outputs: &[port("value", "").nullable()],
        class: Class::Source,
        traits: USES_STORE,
    },
    Signature {
        path: "store/put",
        doc: "Sets a key, or removes it if the value is null. `stored` is true once that is done.",
        inputs: &[KEY, port("value", ""), SCOPE],
        outputs: &[port("stored", "boolean")],
        class: Class::Effect,
        traits: USES_STORE,
    },
    Signature {
        path: "store/add",
        doc: "Adds to the number at a key, atomically, and gives the sum. A key with no value \
              counts as 0.",
        inputs: &[KEY, port("amount", "number").or("1"), SCOPE],
        outputs: &[port("sum", "number")],
        class: Class::Effect,
        traits: USES_STORE,
    },
];
