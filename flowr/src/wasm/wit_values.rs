//! Values to and from the types of WIT, as `docs/components.md` has them.

use std::fmt;

use flowcore::guest::snake_case;
use flowcore::{Object, Value};
use wasmtime::component::{Type, Val};

/// Why a value does not fit a type.
pub(super) struct Misfit {
    /// The way to the part that does not fit, innermost first.
    route: Vec<String>,
    cause: String,
}

impl Misfit {
    fn within(mut self, step: impl ToString) -> Misfit {
        self.route.push(step.to_string());
        self
    }
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if !self.route.is_empty() {
            let route = Vec::from_iter(self.route.iter().rev().map(String::as_str));
            write!(f, "at `{}` ", route.join("/"))?;
        }
        f.write_str(&self.cause)
    }
}

/// Whether a key or a string stands for a WIT name, in which it may have `_` for `-`.
fn is_name(given: &str, name: &str) -> bool {
    given.len() == name.len()
        && given.bytes().zip(name.bytes()).all(|(a, b)| a == b || (a, b) == (b'_', b'-'))
}

fn one_of<'a>(names: impl Iterator<Item = &'a str>) -> String {
    format!("one of {}", Vec::from_iter(names.map(|name| format!("`{name}`"))).join(", "))
}

/// Converts a value for a guest.
pub(super) fn lower(value: &Value, kind: &Type) -> Result<Val, Misfit> {
    let needs = |what: &str| Misfit {
        route: Vec::new(),
        cause: format!("is {}, but it must be {what}", value.shortened(60)),
    };
    macro_rules! integer {
        ($variant:ident, $type:ty) => {{
            let whole = value
                .as_number()
                .filter(|_| value.big_digits().is_none())
                .and_then(|number| number.whole());
            let fitting = whole.and_then(|whole| <$type>::try_from(whole).ok());
            Val::$variant(fitting.ok_or_else(|| {
                needs(&format!("an integer from {} to {}", <$type>::MIN, <$type>::MAX))
            })?)
        }};
    }
    let elements = |what: &str| value.as_array().ok_or_else(|| needs(what));
    Ok(match kind {
        Type::Bool => Val::Bool(value.as_bool().ok_or_else(|| needs("a boolean"))?),
        Type::S8 => integer!(S8, i8),
        Type::U8 => integer!(U8, u8),
        Type::S16 => integer!(S16, i16),
        Type::U16 => integer!(U16, u16),
        Type::S32 => integer!(S32, i32),
        Type::U32 => integer!(U32, u32),
        Type::S64 => integer!(S64, i64),
        Type::U64 => integer!(U64, u64),
        Type::Float32 => {
            let narrow = value.as_f64().map(|wide| wide as f32).filter(|narrow| narrow.is_finite());
            Val::Float32(narrow.ok_or_else(|| needs("a number that fits 32 bits"))?)
        }
        Type::Float64 => Val::Float64(value.as_f64().ok_or_else(|| needs("a number"))?),
        Type::Char => Val::Char(
            value
                .as_str()
                .and_then(|text| text.parse().ok())
                .ok_or_else(|| needs("one character"))?,
        ),
        Type::String => Val::String(value.as_str().ok_or_else(|| needs("a string"))?.into()),
        Type::List(list) => {
            Val::List(lower_each(elements("an array")?, std::iter::repeat(list.ty()))?)
        }
        Type::Tuple(tuple) => {
            match value.as_array().filter(|array| array.len() == tuple.types().len()) {
                Some(array) => Val::Tuple(lower_each(array, tuple.types())?),
                None => return Err(needs(&format!("an array of {} values", tuple.types().len()))),
            }
        }
        Type::Record(record) => {
            let object = value
                .as_object()
                .filter(|_| value.big_digits().is_none())
                .ok_or_else(|| needs("an object"))?;
            let fields = record.fields().map(|field| {
                let given = object.get(field.name).or_else(|| object.get(&snake_case(field.name)));
                let lowered = match (given, &field.ty) {
                    (None, Type::Option(_)) => Ok(Val::Option(None)),
                    (None, _) => Err(Misfit { route: Vec::new(), cause: "is missing".into() }),
                    (Some(given), kind) => lower(given, kind),
                };
                Ok((
                    field.name.into(),
                    lowered.map_err(|misfit| misfit.within(snake_case(field.name)))?,
                ))
            });
            Val::Record(fields.collect::<Result<_, _>>()?)
        }
        Type::Option(_) if value.is_null() => Val::Option(None),
        Type::Option(inner) => Val::Option(Some(lower(value, &inner.ty())?.into())),
        Type::Enum(cases) => {
            let case =
                value.as_str().and_then(|given| cases.names().find(|name| is_name(given, name)));
            Val::Enum(case.ok_or_else(|| needs(&one_of(cases.names())))?.into())
        }
        Type::Flags(flags) => {
            let wrong = || needs(&format!("an array in which each is {}", one_of(flags.names())));
            let flag = |given: &Value| {
                Some(
                    flags
                        .names()
                        .find(|name| given.as_str().is_some_and(|given| is_name(given, name)))?
                        .into(),
                )
            };
            Val::Flags(
                value
                    .as_array()
                    .and_then(|array| array.iter().map(flag).collect())
                    .ok_or_else(wrong)?,
            )
        }
        Type::Variant(variant) => {
            let cases = Vec::from_iter(variant.cases().map(|case| (case.name, case.ty)));
            let (name, payload) = lower_case(value, &cases, needs)?;
            Val::Variant(name.into(), payload)
        }
        Type::Result(result) => {
            match lower_case(value, &[("ok", result.ok()), ("err", result.err())], needs)? {
                ("ok", payload) => Val::Result(Ok(payload)),
                (_, payload) => Val::Result(Err(payload)),
            }
        }
        _ => return Err(needs("a resource or a stream, which no value is")),
    })
}

fn lower_each(values: &[Value], kinds: impl Iterator<Item = Type>) -> Result<Vec<Val>, Misfit> {
    let lowered = values.iter().zip(kinds).map(|(value, kind)| lower(value, &kind));
    lowered.enumerate().map(|(index, part)| part.map_err(|misfit| misfit.within(index))).collect()
}

/// Converts `"case"` or `{"case": payload}`.
fn lower_case<'a>(
    value: &Value,
    cases: &[(&'a str, Option<Type>)],
    needs: impl Fn(&str) -> Misfit,
) -> Result<(&'a str, Option<Box<Val>>), Misfit> {
    let only_field = value
        .as_object()
        .filter(|object| object.len() == 1)
        .and_then(|object| object.iter().next());
    let given = value
        .as_str()
        .map(|name| (name, &Value::Null))
        .or(only_field.map(|(key, payload)| (&**key, payload)));
    let found = given.and_then(|(given, payload)| {
        Some((cases.iter().find(|(name, _)| is_name(given, name))?, payload))
    });
    match found {
        Some(((name, Some(kind)), payload)) => {
            Ok((name, Some(lower(payload, kind).map_err(|it| it.within(name))?.into())))
        }
        Some(((name, None), Value::Null)) => Ok((name, None)),
        _ => {
            let forms = cases.iter().map(|(name, kind)| match kind {
                Some(_) => format!("{{\"{name}\": …}}"),
                None => format!("\"{name}\""),
            });
            Err(needs(&format!("one of {}", Vec::from_iter(forms).join(", "))))
        }
    }
}

/// Converts what a guest gave.
pub(super) fn lift(given: Val) -> Result<Value, String> {
    let case = |name: &str, payload: Option<Box<Val>>| match payload {
        Some(payload) => Ok::<Value, String>(Object::from_iter([(name, lift(*payload)?)]).into()),
        None => Ok(name.into()),
    };
    let finite = |n: f64| {
        if n.is_finite() { Ok(Value::Float(n)) } else { Err(format!("{n} is not a finite number")) }
    };
    Ok(match given {
        Val::Bool(flag) => Value::Bool(flag),
        Val::S8(n) => Value::Int(n.into()),
        Val::U8(n) => Value::Int(n.into()),
        Val::S16(n) => Value::Int(n.into()),
        Val::U16(n) => Value::Int(n.into()),
        Val::S32(n) => Value::Int(n.into()),
        Val::U32(n) => Value::Int(n.into()),
        Val::S64(n) => Value::Int(n),
        Val::U64(n) => n.into(),
        Val::Float32(n) => finite(n.into())?,
        Val::Float64(n) => finite(n)?,
        Val::Char(character) => character.to_string().into(),
        Val::String(text) | Val::Enum(text) => text.into(),
        Val::List(parts) | Val::Tuple(parts) => {
            parts.into_iter().map(lift).collect::<Result<Vec<_>, _>>()?.into()
        }
        Val::Record(fields) => {
            let fields =
                fields.into_iter().map(|(name, field)| Ok((snake_case(&name), lift(field)?)));
            fields.collect::<Result<Object, String>>()?.into()
        }
        Val::Option(inner) => inner.map_or(Ok(Value::Null), |inner| lift(*inner))?,
        Val::Flags(names) => names.into_iter().collect(),
        Val::Variant(name, payload) => case(&name, payload)?,
        Val::Result(Ok(payload)) => case("ok", payload)?,
        Val::Result(Err(payload)) => case("err", payload)?,
        _ => return Err("it is a resource or a stream".into()),
    })
}
