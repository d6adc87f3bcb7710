//! JSON Schemas: checking a value against one, and what each API can be told of one.

use boon::{Compiler, ErrorKind, SchemaIndex, Schemas, SchemeUrlLoader, ValidationError};
use flowcore::suggest::nearest;
use flowcore::{Object, Value};

use super::json::{Fields, set};

/// The name under which the validator knows a schema.
const ADDRESS: &str = "flow:///schema";
const DRAFTS: &[&str] = &["draft/2020-12/schema", "draft-07/schema"];
/// How many faults of one value are named.
const MAX_FAULTS: usize = 5;

/// The keywords whose value is a schema or a list of schemas, and those with a table of schemas.
const WITH_SCHEMAS: &str = "additionalProperties allOf anyOf contains else if items not oneOf \
    prefixItems propertyNames then unevaluatedItems unevaluatedProperties";
const WITH_TABLES: &str = "$defs definitions dependentSchemas patternProperties properties";
const ASSERTIONS: &str = "$ref const dependentRequired enum exclusiveMaximum exclusiveMinimum \
    format maxContains maxItems maxLength maxProperties maximum minContains minItems minLength \
    minProperties minimum multipleOf pattern required type uniqueItems";
const ANNOTATIONS: &str =
    "$comment $id $schema default deprecated description examples readOnly title writeOnly";
const FORMATS: &str = "date date-time duration email hostname idn-email idn-hostname ipv4 ipv6 \
    iri iri-reference json-pointer regex relative-json-pointer time uri uri-reference uri-template \
    uuid";
/// The keywords that both APIs can hold a model to.
const ENFORCEABLE: &str =
    "additionalProperties anyOf const description enum items properties required title type";

/// A longer array has a grammar that llama.cpp refuses.
const MAX_ENFORCED_ITEMS: u64 = 100;

/// What a server needs of a schema, and what it can hold a model to.
#[derive(Clone, Copy)]
pub(super) struct Abilities {
    pub needs_every_field: bool,
    /// Whether it makes a grammar of the schema, and so can also keep to simple limits.
    pub has_a_grammar: bool,
}

/// Whether a limit is one that a grammar can have. llama.cpp fails a request with most others.
fn suits_a_grammar(keyword: &str, limit: &Value) -> bool {
    let text = limit.as_str().unwrap_or_default();
    match keyword {
        "minimum" | "maximum" | "exclusiveMinimum" | "exclusiveMaximum" => true,
        "minItems" | "maxItems" => limit.as_u64().is_some_and(|it| it <= MAX_ENFORCED_ITEMS),
        "format" => is_among("date time date-time uuid", text),
        "pattern" => {
            let inside = text.strip_prefix('^').and_then(|rest| rest.strip_suffix('$'));
            inside.is_some_and(|it| !it.contains(['\\', '?', '$']))
        }
        _ => false,
    }
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|it| it == word)
}

pub(super) struct Schema {
    pub written: Value,
    compiled: Schemas,
    root: SchemaIndex,
}

impl Schema {
    /// Refuses a schema that is not valid, or that has a keyword which would not be checked.
    pub(super) fn new(written: &Value) -> Result<Schema, String> {
        check_keywords(written, "")?;
        // Every keyword that is let through means the same in the older draft, which would however
        // pass over the newer ones and those beside a `$ref`.
        let current = without(written, |keyword| ["$schema", "$id"].contains(&keyword));
        let (mut compiler, mut compiled) = (Compiler::new(), Schemas::new());
        compiler.use_loader(Box::new(SchemeUrlLoader::new()));
        compiler.enable_format_assertions();
        let added = compiler.add_resource(ADDRESS, for_the_validator(&current)?);
        added.map_err(|error| format!("{error:#}").replace(ADDRESS, ""))?;
        match compiler.compile(ADDRESS, &mut compiled) {
            Ok(root) => Ok(Schema { written: current, compiled, root }),
            Err(boon::CompileError::ValidationError { src, .. }) => Err(faults(&src)),
            Err(error) => Err(format!("{error:#}").replace(ADDRESS, "")),
        }
    }

    /// Says how a value differs from the schema, in the same words every time.
    pub(super) fn check(&self, value: &Value) -> Result<(), String> {
        self.compiled.validate(&for_the_validator(value)?, self.root).map_err(|it| faults(&it))
    }

    pub(super) fn is_of_an_object(&self) -> bool {
        self.written.text("type") == "object"
    }

    /// The schema in the subset that a server can enforce: every object is closed, and the other
    /// limits are left to our own check. It is `None` if that would rule out a meant answer.
    pub(super) fn enforceable(&self, server: Abilities) -> Option<Value> {
        let subset = Subset { root: &self.written, server, room: 2000.into() };
        subset.of(&self.written, 0).filter(|_| self.is_of_an_object())
    }
}

fn for_the_validator(value: &Value) -> Result<serde_json::Value, String> {
    serde_json::from_str(&value.to_string())
        .map_err(|error| format!("it cannot be checked: {error}"))
}

fn without(schema: &Value, is_dropped: impl Fn(&str) -> bool) -> Value {
    let Some(object) = schema.as_object() else { return schema.clone() };
    let kept = object.iter().filter(|(keyword, _)| !is_dropped(keyword));
    Object::from_iter(kept.map(|(keyword, value)| (keyword.clone(), value.clone()))).into()
}

fn faults(error: &ValidationError) -> String {
    fn describe(error: &ValidationError) -> Vec<String> {
        let mut causes = Vec::from_iter(error.causes.iter().flat_map(describe));
        causes.sort();
        causes.dedup();
        match (&error.kind, error.instance_location.to_string()) {
            (ErrorKind::AnyOf | ErrorKind::OneOf(None), _) if !causes.is_empty() => {
                vec![causes.join(", or ")]
            }
            (ErrorKind::Contains | ErrorKind::MinContains { .. }, place) => {
                vec![format!("at {place}/: {}", error.kind)]
            }
            _ if !causes.is_empty() => causes,
            (kind, place) if place.is_empty() => vec![kind.to_string()],
            (kind, place) => vec![format!("at {place}: {kind}")],
        }
    }
    let mut all = describe(error);
    all.truncate(MAX_FAULTS);
    // The validator's escapes would keep redaction from knowing a quoted text.
    let unescaped = |part: &str| part.replace("\\'", "'");
    Vec::from_iter(all.join("; ").split("\\\\").map(unescaped)).join("\\")
}

fn check_keywords(schema: &Value, path: &str) -> Result<(), String> {
    let place = if path.is_empty() { String::new() } else { format!("at {path}: ") };
    for (keyword, value) in schema.as_object().into_iter().flat_map(Object::iter) {
        let (keyword, text) = (&**keyword, value.as_str().unwrap_or_default());
        let inside = |name: &dyn std::fmt::Display| format!("{path}/{keyword}/{name}");
        let needs = |other| (!schema.has(other)).then(|| format!("`{keyword}` needs `{other}`"));
        let fault = match (keyword, value) {
            ("format", _) if !is_among(FORMATS, text) => {
                Some(format!("the format {value} cannot be checked"))
            }
            ("$ref", _)
                if !["#/$defs/", "#/definitions/"].iter().any(|it| text.starts_with(it)) =>
            {
                (text != "#").then(|| "a `$ref` must be `#`, or point into `#/$defs`".into())
            }
            ("$schema", _) if !DRAFTS.iter().any(|it| text.trim_end_matches('#').ends_with(it)) => {
                Some("`$schema` must name draft 2020-12 or draft 7".into())
            }
            ("$schema" | "$id", _) if !path.is_empty() => {
                Some(format!("only the whole schema may have `{keyword}`"))
            }
            ("minContains" | "maxContains", _) => needs("contains"),
            ("then" | "else", _) if !schema.has("if") => needs("if"),
            (_, Value::Object(table)) if is_among(WITH_TABLES, keyword) => {
                table.iter().try_for_each(|(name, it)| check_keywords(it, &inside(name)))?;
                None
            }
            (_, Value::Array(list)) if is_among(WITH_SCHEMAS, keyword) => {
                (list.iter().enumerate())
                    .try_for_each(|(at, it)| check_keywords(it, &inside(&at)))?;
                None
            }
            _ if is_among(WITH_SCHEMAS, keyword) => {
                check_keywords(value, &format!("{path}/{keyword}"))?;
                None
            }
            _ => unknown(keyword),
        };
        if let Some(fault) = fault {
            return Err(place + &fault);
        }
    }
    Ok(())
}

fn unknown(keyword: &str) -> Option<String> {
    let known = [WITH_SCHEMAS, WITH_TABLES, ASSERTIONS, ANNOTATIONS];
    if keyword.starts_with("x-") || known.iter().any(|words| is_among(words, keyword)) {
        return None;
    }
    let meant = nearest(keyword, known.iter().flat_map(|words| words.split(' ')));
    let hint = meant.map(|meant| format!("; did you mean `{meant}`?")).unwrap_or_default();
    Some(format!("the keyword `{keyword}` cannot be checked{hint}"))
}

struct Subset<'s> {
    root: &'s Value,
    server: Abilities,
    /// How many more schemas it may have, as writing references out can multiply them.
    room: std::cell::Cell<usize>,
}

impl Subset<'_> {
    /// A schema that refers to itself passes this depth, and so has no subset.
    const MAX_DEPTH: usize = 10;

    fn of(&self, schema: &Value, depth: usize) -> Option<Value> {
        self.room.set(self.room.get().checked_sub(1).filter(|_| depth <= Self::MAX_DEPTH)?);
        let widens = |(keyword, _): (&flowcore::Text, _)| {
            is_among("allOf oneOf if prefixItems patternProperties dependentSchemas", keyword)
        };
        if schema.as_object()?.iter().any(widens) {
            return None;
        }
        if let Some(pointer) = schema.at("$ref").as_str() {
            let target = pointer.split('/').skip(1).fold(self.root, |schema, key| schema.at(key));
            return self.of(target, depth + 1).filter(|_| !schema.has("properties"));
        }
        let mut subset = without(schema, |keyword| {
            let is_in_grammar =
                self.server.has_a_grammar && suits_a_grammar(keyword, schema.at(keyword));
            !is_in_grammar && !is_among(ENFORCEABLE, keyword)
        });
        let is = |kind: &str| {
            schema.text("type") == kind || schema.list("type").contains(&Value::from(kind))
        };
        let values =
            || schema.list("enum").iter().chain(schema.has("const").then(|| schema.at("const")));
        if schema.has("anyOf") {
            let ways = schema.list("anyOf").iter().map(|way| self.of(way, depth + 1));
            set(&mut subset, "anyOf", ways.collect::<Option<Value>>().filter(|_| !is("object"))?);
        } else if values().any(|value| value.nesting() > 0) {
            return None;
        } else if !schema.has("type") {
            values().next().filter(|_| values().all(|value| value.as_str().is_some()))?;
            set(&mut subset, "type", "string");
        }
        if is("array") {
            set(&mut subset, "items", self.of(schema.at("items"), depth + 1)?);
        }
        if is("object") {
            let (fields, required) = (schema.fields("properties"), schema.list("required"));
            let is_open = schema.has("additionalProperties")
                && schema.at("additionalProperties").as_bool() != Some(false);
            let is_listed = |name: &Value| name.as_str().and_then(|it| fields.get(it)).is_some();
            let lacks_a_field = self.server.needs_every_field && required.len() < fields.len();
            if fields.is_empty() || is_open || lacks_a_field || !required.iter().all(is_listed) {
                return None;
            }
            let fields =
                fields.iter().map(|(name, it)| Some((name.clone(), self.of(it, depth + 1)?)));
            set(&mut subset, "properties", fields.collect::<Option<Object>>()?);
            set(&mut subset, "additionalProperties", false);
        }
        Some(subset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schema(text: &str) -> Result<Schema, String> {
        Schema::new(&Value::from_json(text).unwrap())
    }

    #[test]
    fn what_would_not_be_checked_is_refused() {
        for (text, words) in [
            (r#"{"properties":{"n":{"maximun":1}}}"#, "at /properties/n: the keyword `maximun`"),
            (r#"{"anyOf":[{"nullable":true}]}"#, "at /anyOf/0: the keyword `nullable`"),
            (r#"{"items":{"format":"phone"}}"#, r#"the format "phone""#),
            (r#"{"$ref":"file:///other.json"}"#, "a `$ref` must"),
            (r##"{"$ref":"#/$defs/gone"}"##, "gone"),
            (r#"{"then":{}}"#, "`then` needs `if`"),
            (r#"{"type":"text"}"#, "at /type"),
            (r#"{"pattern":"("}"#, "at /pattern"),
            ("7", "want"),
        ] {
            let error = schema(text).err().expect(text);
            assert!(error.contains(words), "{text}: {error}");
        }
    }

    #[test]
    fn formats_and_keywords_beside_a_reference_count_in_either_draft() {
        let text = r##"{"$schema":"http://json-schema.org/draft-07/schema#",
            "definitions":{"day":{"format":"date"}},
            "items":{"$ref":"#/definitions/day","pattern":"^2"}}"##;
        let check = |value| schema(text).unwrap().check(&Value::from_json(value).unwrap());
        assert_eq!(check(r#"["2024-02-29"]"#), Ok(()));
        let error = check(r#"["2023-02-29","1999-01-01"]"#).unwrap_err();
        assert!(error.starts_with("at /0: ") && error.contains("; at /1: "), "{error}");
    }

    #[test]
    fn a_grammar_gets_the_limits_that_it_can_have() {
        let server = Abilities { needs_every_field: true, has_a_grammar: true };
        for (limit, is_sent) in [
            (r#""maximum":5"#, true),
            (r#""format":"date""#, true),
            (r#""pattern":"^[0-9]{3}$""#, true),
            (r#""maxItems":3"#, true),
            (r#""maxItems":5000"#, false),
            (r#""pattern":"[0-9]+""#, false),
            (r#""pattern":"^\\d$""#, false),
        ] {
            let field = format!(r#"{{"a":{{"type":"string",{limit}}}}}"#);
            let text = format!(r#"{{"type":"object","required":["a"],"properties":{field}}}"#);
            let sent = schema(&text).unwrap().enforceable(server).unwrap().to_string();
            assert_eq!(sent.contains(limit), is_sent, "{sent}");
        }
    }

    #[test]
    fn a_server_is_told_only_what_rules_out_no_meant_answer() {
        let subset = |fields: &str, needs_every_field| {
            let text = format!(
                r#"{{"type":"object","$defs":{{"n":{{"type":"number","maximum":1}}}},{fields}}}"#
            );
            let server = Abilities { needs_every_field, has_a_grammar: false };
            schema(&text).unwrap().enforceable(server).map(|it| it.to_string())
        };
        let plain = r##""properties":{"a":{"$ref":"#/$defs/n"},"b":{"enum":["x"]}}"##;
        assert_eq!(
            subset(plain, false).unwrap(),
            r#"{"type":"object","properties":{"a":{"type":"number"},"b":{"enum":["x"],"type":"string"}},"additionalProperties":false}"#
        );
        assert_eq!(subset(plain, true), None);
        for field in [r#"{"type":"object"}"#, "{}", r#"{"type":"array"}"#, r##"{"$ref":"#"}"##] {
            assert_eq!(subset(&format!(r#""properties":{{"a":{field}}}"#), false), None, "{field}");
        }
    }
}
