//! A JSON Schema for definitions, for editors.

use flowcore::limits::PORTS;
use flowcore::option::OptionKind;
use flowcore::types::Kind;
use serde_json::{Value, json};

use super::flow::OUTCOMES;
use super::service::{CATCH_UP, OVERLAP, SIGNATURES};
use super::settings::ON_ERROR;
use super::steps::about::{About, Form, STEPS};

fn table(required: &[&str], properties: Value) -> Value {
    json!({ "type": "object", "required": required, "properties": properties, "additionalProperties": false })
}

fn described(mut schema: Value, description: &str) -> Value {
    schema["description"] = description.into();
    schema
}

fn typed(types: impl Into<Value>, description: &str) -> Value {
    described(json!({ "type": types.into() }), description)
}

fn text(description: &str) -> Value {
    typed("string", description)
}

fn word<'a>(words: impl IntoIterator<Item = &'a str>, description: &str) -> Value {
    described(json!({ "enum": Vec::from_iter(words) }), description)
}

fn at_least(kind: &str, minimum: u32, description: &str) -> Value {
    described(json!({ "type": kind, "minimum": minimum }), description)
}

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/definitions/{name}") })
}

fn one(name: &str, description: &str) -> Value {
    described(json!({ "allOf": [reference(name)] }), description)
}

fn list(name: &str, description: &str) -> Value {
    described(json!({ "type": "array", "items": reference(name) }), description)
}

fn one_or_list(item: Value, description: &str) -> Value {
    described(json!({ "anyOf": [item, { "type": "array", "items": item }] }), description)
}

fn ports(least: usize, description: &str) -> Value {
    let mut ports = list("port", description);
    (ports["minItems"], ports["maxItems"]) = (least.into(), PORTS.into());
    ports
}

pub(crate) fn schema() -> Value {
    let string = || json!({ "type": "string" });
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A flow or a function",
        "type": "object",
        "if": { "required": ["function"] },
        "then": reference("function"),
        "else": reference("flow"),
        "definitions": {
            "flow": flow(),
            "function": function(),
            "port": port(),
            "process": process(),
            "retry": retry(),
            "call": call(),
            "initializer": initializer(),
            "option": option(),
            "model": model(),
            "schedule": schedule(),
            "hook": table(&["signature", "secret"], json!({
                "signature": word(SIGNATURES.iter().map(|it| it.0), "Standard Webhooks, or GitHub's `X-Hub-Signature-256`"),
                "secret": text("The name of the secret option that holds the key"),
            })),
            "step": { "anyOf": Vec::from_iter(STEPS.iter().map(step)) },
            "metadata": table(&[], json!({
                "name": text("The name of the program"),
                "version": text("Its version"),
                "description": text("What it does"),
                "authors": one_or_list(string(), "Who wrote it"),
            })),
            "connection": table(&["from", "to"], json!({
                "from": text("The route that sends, such as `compare/lt` or `input/size`"),
                "to": one_or_list(string(), "The inputs that receive, such as `add/i1` or `output/sum`"),
                "name": text("A label"),
                "outcome": word(OUTCOMES.iter().map(|it| it.0), "Send the output (the default), the failure, or either"),
                "when": text("An expression over `value`. Only values for which it is true are sent"),
            })),
        },
    })
}

fn flow() -> Value {
    let properties = json!({
        "flow": text("The flow's name"),
        "description": text("What it does"),
        "docs": text("More text, or a Markdown file relative to this one"),
        "strict": typed("boolean", "In the root flow: whether a loss of values is a failure"),
        "metadata": one("metadata", "The root flow's goes into the manifest"),
        "option": described(
            json!({
                "type": "object",
                "propertyNames": { "pattern": "^[A-Za-z][A-Za-z0-9_]*$" },
                "additionalProperties": reference("option"),
            }),
            "In the root flow: the options that its command line takes, by name",
        ),
        "schedule": one("schedule", "In the root flow: when the service starts a run by itself"),
        "hook": one("hook", "In the root flow: lets another system's signed webhook start a run"),
        "max_runs": at_least("integer", 1, "In the root flow: the most runs that the service has under way at once"),
        "group_signal": text("In the root flow: the signal that a submission becomes while its group has an active run"),
        "model": described(
            json!({ "type": "object", "additionalProperties": reference("model") }),
            "The language models that its steps may ask, by name",
        ),
        "max_tokens_total": typed(["integer", "string"], "In the root flow: the most tokens that a run may spend"),
        "input": ports(0, "Its inputs"),
        "output": ports(0, "Its outputs"),
        "step": list("step", "What it does, as a list of steps"),
        "process": list("process", "The functions and flows that it runs"),
        "connection": list("connection", "Where values go"),
    });
    let mut flow = table(&["flow"], properties);
    let graph =
        ["process", "connection", "input", "output"].map(|key| json!({ "required": [key] }));
    flow["dependencies"] = json!({ "step": { "not": { "anyOf": graph } } });
    flow
}

fn schedule() -> Value {
    let properties = json!({
        "cron": text("A cron pattern, such as `30 2 * * *`"),
        "zone": text("The time zone of `cron`, such as `Europe/Oslo`; UTC by default"),
        "every": text("An interval, such as `5min`"),
        "catch_up": word(CATCH_UP.iter().map(|it| it.0), "Which of the times that were missed get a run; `none` by default"),
        "overlap": word(OVERLAP.iter().map(|it| it.0), "What a time does if the last run is not over; `skip` by default"),
    });
    let mut schedule = table(&[], properties);
    schedule["oneOf"] = json!([{ "required": ["cron"] }, { "required": ["every"] }]);
    schedule["dependencies"] = json!({ "zone": ["cron"] });
    schedule
}

fn step(about: &About) -> Value {
    let settings = process();
    let properties = about.all_keys().map(|(name, key)| {
        let own = key.map(|(_, form, meaning)| described(of_form(*form), meaning));
        (name.to_owned(), own.unwrap_or_else(|| settings["properties"][name].clone()))
    });
    let mut step = described(table(&[about.name()], Value::from_iter(properties)), about.summary());
    step["title"] = about.name().into();
    step
}

fn of_form(form: Form) -> Value {
    let steps = || json!({ "type": "array", "items": reference("step") });
    match form {
        Form::Expression => json!({ "type": ["string", "number", "boolean", "array", "object"] }),
        Form::Table => json!({ "type": "object" }),
        Form::Text => json!({ "type": "string" }),
        Form::Setting => json!({ "type": ["string", "number", "boolean"] }),
        Form::Keys => json!({ "type": ["string", "array", "object"] }),
        Form::Values => json!({ "type": ["string", "number", "boolean", "array"] }),
        Form::List => json!({ "type": "array", "minItems": 1 }),
        Form::Flag => json!({ "type": "boolean" }),
        Form::Words(words) => json!({ "enum": words }),
        Form::Steps => steps(),
        Form::NamedSteps => json!({ "type": "object", "additionalProperties": steps() }),
    }
}

fn function() -> Value {
    let properties = json!({
        "function": text("The function's name"),
        "description": text("What it does"),
        "docs": text("More text, or a Markdown file relative to this one"),
        "source": text("A .py, .js, .rs, .wasm or .wat file relative to this one, or `host://NAME`"),
        "type": word(["rust", "wasm"], "By default the extension of `source` decides"),
        "export": text("Which function of the module to call"),
        "impure": described(json!({ "const": false }), "Effects belong to context functions"),
        "input": ports(1, "Its inputs. A job takes one value from each"),
        "output": ports(1, "Its outputs. Several are the fields of one object"),
    });
    table(&["function", "source", "input", "output"], properties)
}

fn port() -> Value {
    let kinds = Kind::ALL.map(Kind::name).join("|");
    let pattern = format!("^((array|object)/)*({kinds})?$");
    let properties = json!({
        "name": text("One input and one output may go without"),
        "type": one_or_list(json!({ "type": ["string", "null"], "pattern": pattern }), "Such as `number` or `array/string`. Absent or empty is any"),
        "value": one("initializer", "An initializer"),
        "kind": word(["parameter", "stream"], "On a flow's input: whether each value starts a call"),
    });
    table(&[], properties)
}

fn option() -> Value {
    let properties = json!({
        "default": typed(["string", "number", "boolean", "array"], "Its value when it is not given. Without one, the option is required"),
        "type": word(OptionKind::ALL.map(|it| it.0), "By default that of `default`, or else `string`"),
        "help": text("What `--help` says of it"),
        "env": text("An environment variable that gives it when the command line does not"),
        "secret": typed("boolean", "Whether its value is masked in messages and traces"),
    });
    table(&[], properties)
}

fn model() -> Value {
    let properties = json!({
        "api": word(super::model::APIS.iter().map(|it| it.0), "The format that its server speaks"),
        "name": text("What its server calls it"),
        "url": text("The address of its server. By default that of the API's maker"),
        "key": text("A secret option, as in `{{ option.key }}`"),
        "headers": typed("object", "Further headers of each request"),
        "max_tokens": typed(["integer", "string"], "The longest that one answer may be"),
        "params": typed("object", "Further fields of each request, such as `temperature`"),
        "structured": typed("boolean", "Whether its server is asked to enforce a schema"),
        "timeout": text("The longest that one request may take; `10m` by default"),
        "retry": one("retry", "How a failed request is tried again; twice by default"),
        "max_parallel": at_least("integer", 1, "The most requests at once, of all steps; 8 by default"),
        "rate": text("How often a request may start, such as `10/s`"),
        "max_wait": text("How long a request may wait for its turn before it fails"),
        "command": typed("array", "The program that serves it on `{{ port }}`, and its arguments"),
        "health": text("The path that says when that program is ready"),
        "start_timeout": text("How long it may take to be ready; `5m` by default"),
    });
    table(&["api"], properties)
}

fn initializer() -> Value {
    let properties = json!({
        "once": { "description": "A value that is queued at the start" },
        "always": { "description": "A value that the input holds for every job" },
        "constant": { "description": "The same as `always`" },
        "option": text("An option of the root flow, whose value the input holds for every job"),
    });
    let mut initializer = table(&[], properties);
    (initializer["minProperties"], initializer["maxProperties"]) = (1.into(), 1.into());
    initializer
}

fn process() -> Value {
    let ignored = json!({ "description": "For editors; ignored" });
    let initializers =
        json!({ "type": "object", "additionalProperties": reference("initializer") });
    let properties = json!({
        "source": text("A path, or a `lib://`, `context://` or `https://` address"),
        "expr": text("An expression to run, whose variables are its inputs"),
        "alias": text("Its name in this flow"),
        "each": typed(["string", "boolean"], "An input whose arrays it takes element by element"),
        "hold": one_or_list(json!({ "type": "string" }), "The inputs that keep their first value for every job"),
        "call": one("call", "Settings for each call of the process as a whole"),
        "carry": text("An extra input, whose value comes out beside each result"),
        "input": described(initializers, "Initializers, by input. `default` names the first"),
        "timeout": text("The longest that one job may take, such as `2s`"),
        "memory": typed(["string", "integer"], "The most memory of one WASM instance, such as `4MiB`"),
        "on_error": word(ON_ERROR.iter().map(|it| it.0), "What follows a failure"),
        "retry": one("retry", "How a failed job is tried again"),
        "max_parallel": at_least("integer", 1, "The most unfinished jobs of one function"),
        "delay": text("How long each job waits before it runs, such as `300ms`"),
        "rate": text("How often a job may start, such as `10/s`"),
        "at_most_once": typed("boolean", "Whether an effect that a crash interrupted fails, instead of being sent again"),
        "x": ignored, "y": ignored, "width": ignored, "height": ignored,
    });
    let mut process = table(&[], properties);
    process["oneOf"] = json!([{ "required": ["source"] }, { "required": ["expr"] }]);
    process
}

fn call() -> Value {
    let mut parallel = at_least("integer", 1, "The most calls that run at once");
    parallel["maximum"] = flowcore::limits::PARALLEL_CALLS.into();
    let properties = json!({
        "parallel": parallel,
        "timeout": text("The longest that one attempt of a call may take, such as `30s`"),
        "retry": one("retry", "How a failed call is tried again"),
    });
    table(&[], properties)
}

fn retry() -> Value {
    let mut jitter = at_least("number", 0, "The share by which a delay varies; 0.1 by default");
    jitter["maximum"] = 1.into();
    let properties = json!({
        "max": at_least("integer", 0, "The most retries; 3 by default"),
        "initial_delay": text("The first wait; `1s` by default"),
        "max_delay": text("The longest wait; `30s` by default"),
        "multiplier": at_least("number", 1, "How each wait grows; 2 by default"),
        "jitter": jitter,
    });
    table(&[], properties)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::super::{flow, function, option, port, service, settings};

    #[test]
    fn it_describes_exactly_the_keys_that_the_reader_accepts() {
        let tables = [
            ("flow", flow::FLOW),
            ("metadata", flow::METADATA),
            ("process", &[flow::PROCESS, settings::KEYS].concat()),
            ("connection", flow::CONNECTION),
            ("function", function::FUNCTION),
            ("port", port::PORT),
            ("initializer", port::INITIALIZER),
            ("option", option::OPTION),
            ("schedule", service::SCHEDULE),
            ("hook", service::HOOK),
            ("model", super::super::model::MODEL),
            ("retry", settings::RETRY),
            ("call", settings::CALL),
        ];
        let schema = super::schema();
        assert_eq!(
            schema["definitions"].as_object().unwrap().len(),
            tables.len() + 1,
            "and `step`"
        );
        for (name, keys) in tables {
            let properties = schema["definitions"][name]["properties"].as_object().unwrap();
            let described = properties.iter().filter(|(_, it)| it["description"].is_string());
            let described: BTreeSet<_> = described.map(|(key, _)| key.as_str()).collect();
            assert_eq!(described, keys.iter().copied().collect(), "{name}");
        }
    }
}
