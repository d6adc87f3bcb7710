//! Says which parts of a value are used, so that a reader need not build the rest.

use super::{Object, Text, Value};
use crate::scan;

/// The parts of a value that are wanted.
#[derive(Clone, Debug, Default)]
pub struct Projection {
    /// The wanted fields of an object, or `None` if the whole value is wanted.
    fields: Option<Vec<(Box<str>, Projection)>>,
}

impl Projection {
    /// Wants the whole value.
    pub const fn all() -> Projection {
        Projection { fields: None }
    }

    /// Wants only what lies at `paths`, such as `["user", "name"]`. The last field of a path is
    /// wanted whole, and so is a value that is no object where a path goes on. An empty path wants
    /// everything, and no paths at all want an object without its fields.
    pub fn of(paths: &[Vec<Text>]) -> Projection {
        let mut projection = Projection { fields: Some(Vec::new()) };
        paths.iter().for_each(|path| projection.add(path));
        projection
    }

    fn add(&mut self, path: &[Text]) {
        let Some(fields) = &mut self.fields else { return };
        let Some((first, rest)) = path.split_first() else {
            self.fields = None;
            return;
        };
        let index = fields.iter().position(|(name, _)| **name == **first).unwrap_or_else(|| {
            fields.push(((**first).into(), Projection::of(&[])));
            fields.len() - 1
        });
        fields[index].1.add(rest);
    }

    /// Whether the whole value is wanted.
    #[inline]
    pub fn is_all(&self) -> bool {
        self.fields.is_none()
    }

    /// What is wanted of a field, or `None` if nothing is.
    #[inline]
    pub fn field(&self, key: &str) -> Option<&Projection> {
        match &self.fields {
            None => Some(self),
            Some(fields) => {
                let found =
                    fields.iter().find(|(name, _)| scan::same(name.as_bytes(), key.as_bytes()));
                found.map(|(_, part)| part)
            }
        }
    }

    /// The wanted parts of a value that is already built, in their order and with their spellings.
    pub fn apply(&self, value: &Value) -> Value {
        let Some(object) = value.as_object().filter(|_| !self.is_all()) else {
            return value.clone();
        };
        let wanted = object.iter().filter_map(|(key, value)| {
            Some((key.clone(), self.field(key)?.apply(value), object.spelling(key).cloned()))
        });
        Object::with_spellings(wanted).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_choose_parts_and_keep_the_order_of_the_input() {
        let value = Value::from_json(r#"{"a":{"x":1,"y":2},"b":[{"x":1}],"c":3}"#).unwrap();
        let kept = |paths: &[&str]| {
            let path = |path: &&str| path.split_terminator('.').map(Text::from).collect();
            Projection::of(&Vec::from_iter(paths.iter().map(path))).apply(&value).to_string()
        };
        assert_eq!(kept(&["c", "a.y", "d"]), r#"{"a":{"y":2},"c":3}"#);
        assert_eq!(kept(&["a.y", "a", "a.x.z"]), r#"{"a":{"x":1,"y":2}}"#);
        assert_eq!(kept(&["b.y"]), r#"{"b":[{"x":1}]}"#);
        assert_eq!(kept(&[]), "{}");
        assert_eq!(kept(&["c", ""]), value.to_string());
    }
}
