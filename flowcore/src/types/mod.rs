//! The types of ports.

mod shape;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use shape::Shape;

use crate::Value;
use crate::route::index_of;

/// The most kinds in one type. `array/array/number` has three.
const MAX_TYPE_KINDS: usize = 32;

/// One of the six kinds of JSON value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Kind {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Kind; 6] =
        [Kind::Null, Kind::Boolean, Kind::Number, Kind::String, Kind::Array, Kind::Object];

    /// The kind of a value.
    #[inline]
    pub fn of(value: &Value) -> Kind {
        match value {
            Value::Null => Kind::Null,
            Value::Bool(_) => Kind::Boolean,
            Value::Int(_) | Value::UInt(_) | Value::Float(_) => Kind::Number,
            Value::String(_) => Kind::String,
            Value::Array(_) => Kind::Array,
            Value::Object(object) if object.is_number() => Kind::Number,
            Value::Object(_) => Kind::Object,
        }
    }

    /// The kind's name in definitions.
    pub fn name(self) -> &'static str {
        ["null", "boolean", "number", "string", "array", "object"][self as usize]
    }
}

/// Why some text is not a type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TypeError {
    /// A word that is not a kind.
    #[error("unknown type `{0}`")]
    Unknown(String),
    /// A kind that holds nothing is followed by another, as in `number/string`.
    #[error("a {0} has no elements, so no type can follow it")]
    NotAContainer(&'static str),
    /// The type has more kinds than the limit.
    #[error("a type may nest {MAX_TYPE_KINDS} levels deep")]
    TooDeep,
}

/// What a port declares: any value, or one of some alternatives.
///
/// An alternative lists kinds from the outside in, and anything may lie inside the last.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
pub struct Types(Vec<Vec<Kind>>);

impl Types {
    /// Parses a port's alternatives. An empty list, or an empty alternative, allows any value.
    pub fn parse<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Types, TypeError> {
        names.into_iter().map(parse_one).collect::<Result<_, _>>().map(Types::from_alternatives)
    }

    fn from_alternatives(alternatives: Vec<Vec<Kind>>) -> Types {
        let mut distinct = Vec::new();
        for kinds in alternatives {
            if kinds.is_empty() {
                return Types::default();
            } else if !distinct.contains(&kinds) {
                distinct.push(kinds);
            }
        }
        Types(distinct)
    }

    /// Whether every value is allowed.
    pub fn is_any(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether an alternative has this kind on the outside.
    pub fn declares(&self, kind: Kind) -> bool {
        self.0.iter().any(|kinds| kinds[0] == kind)
    }

    /// The type of what one step of a route selects, or `None` if it can never select anything.
    pub fn select(&self, step: &str) -> Option<Types> {
        let inside = |kinds: &Vec<Kind>| match kinds[0] {
            Kind::Array => index_of(step).map(|_| kinds[1..].to_vec()),
            Kind::Object => Some(kinds[1..].to_vec()),
            _ => None,
        };
        let parts: Vec<_> = self.0.iter().filter_map(inside).collect();
        (self.is_any() || !parts.is_empty()).then(|| Types::from_alternatives(parts))
    }

    /// Whether some value of this type can fit `receiver`, once arrays are split or wrapped.
    pub fn can_feed(&self, receiver: &Types) -> bool {
        let fits = |sent: &Vec<Kind>, taken: &Vec<Kind>| {
            let (sent, taken) = (below_arrays(sent), below_arrays(taken));
            sent == [Kind::Null] || sent.iter().zip(taken).all(|(a, b)| a == b)
        };
        self.is_any()
            || receiver.is_any()
            || self.0.iter().any(|sent| receiver.0.iter().any(|taken| fits(sent, taken)))
    }

    /// Whether a value has this type throughout. Null has every type.
    pub fn admits(&self, value: &Value) -> bool {
        self.is_any() || self.0.iter().any(|kinds| has_kinds(value, kinds))
    }

    /// Returns a bit for each kind that is allowed on the outside. Null is always allowed.
    pub fn outer_kinds(&self) -> u8 {
        let allowed = |kind: &Kind| self.is_any() || *kind == Kind::Null || self.declares(*kind);
        Kind::ALL.into_iter().filter(allowed).map(|kind| 1 << kind as u8).sum()
    }

    /// How an input of this type splits and wraps arrays.
    pub fn shape(&self) -> Shape {
        let depths = self.0.iter().map(|kinds| {
            let rest = below_arrays(kinds);
            (kinds.len() - rest.len(), rest.is_empty())
        });
        if self.is_any() { Shape::ANY } else { Shape::new(depths) }
    }
}

fn parse_one(name: &str) -> Result<Vec<Kind>, TypeError> {
    let mut kinds = Vec::new();
    for word in name.split_terminator('/') {
        let kind = Kind::ALL.into_iter().find(|kind| kind.name() == word);
        match kinds.last() {
            None | Some(Kind::Array | Kind::Object) if kinds.len() < MAX_TYPE_KINDS => {
                kinds.push(kind.ok_or_else(|| TypeError::Unknown(word.into()))?);
            }
            None | Some(Kind::Array | Kind::Object) => return Err(TypeError::TooDeep),
            Some(scalar) => return Err(TypeError::NotAContainer(scalar.name())),
        }
    }
    Ok(kinds)
}

fn below_arrays(kinds: &[Kind]) -> &[Kind] {
    &kinds[kinds.iter().take_while(|kind| **kind == Kind::Array).count()..]
}

fn has_kinds(value: &Value, kinds: &[Kind]) -> bool {
    match (value, kinds) {
        (Value::Null, _) | (_, []) => true,
        (_, [kind]) => Kind::of(value) == *kind,
        (Value::Array(array), [Kind::Array, inner @ ..]) => {
            array.iter().all(|element| has_kinds(element, inner))
        }
        (Value::Object(object), [Kind::Object, inner @ ..]) if !object.is_number() => {
            object.iter().all(|(_, field)| has_kinds(field, inner))
        }
        _ => false,
    }
}

impl TryFrom<Vec<String>> for Types {
    type Error = TypeError;

    fn try_from(names: Vec<String>) -> Result<Types, TypeError> {
        Types::parse(names.iter().map(String::as_str))
    }
}

impl From<Types> for Vec<String> {
    fn from(types: Types) -> Vec<String> {
        let name = |kinds: Vec<Kind>| Vec::from_iter(kinds.into_iter().map(Kind::name)).join("/");
        types.0.into_iter().map(name).collect()
    }
}

impl fmt::Display for Types {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.is_any() {
            return f.write_str("any");
        }
        f.write_str(&Vec::<String>::from(self.clone()).join(" or "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn types(text: &str) -> Types {
        Types::parse(text.split('|')).unwrap()
    }

    #[test]
    fn parses_and_prints() {
        assert_eq!(types("array/|object/string").to_string(), "array or object/string");
        assert!(types("number|").is_any());
        assert_eq!(Types::parse(["array/numbr"]), Err(TypeError::Unknown("numbr".into())));
        assert_eq!(Types::parse(["number/string"]), Err(TypeError::NotAContainer("number")));
        assert_eq!(Types::parse([&*"array/".repeat(33)]), Err(TypeError::TooDeep));
    }

    #[test]
    fn only_what_lies_below_the_arrays_must_agree() {
        let feeds = |sent, taken| types(sent).can_feed(&types(taken));
        assert!(feeds("array/array/number", "number") && feeds("number", "array/number"));
        assert!(
            feeds("array/", "string")
                && feeds("null", "number")
                && feeds("object", "object/string")
        );
        assert!(!feeds("array/string", "number") && !feeds("object/number", "object/string"));
    }

    #[test]
    fn routes_narrow_a_type() {
        assert_eq!(types("array/string").select("1"), Some(types("string")));
        assert_eq!(types("object").select("name"), Some(types("")));
        assert_eq!(types("array/string").select("name"), None);
        assert_eq!(types("number").select("0"), None);
    }

    #[test]
    fn admits_looks_at_every_element() {
        let admits = |json| types("array/number").admits(&Value::from_json(json).unwrap());
        assert!(admits("[1,null,2.5]") && admits("null"));
        assert!(!admits(r#"[1,"2"]"#) && !admits("1"));
    }
}
