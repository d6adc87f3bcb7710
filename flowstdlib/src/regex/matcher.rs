//! Finds the groups of a pattern in many texts.

use ::regex::Regex;
use flowcore::{Object, Value};

use crate::{ConstantError, constant};

/// A pattern with the memory that its searches need. Each thread has its own.
#[derive(Clone)]
pub struct Matcher {
    regex: Regex,
}

impl Matcher {
    /// Compiles a pattern.
    pub fn new(pattern: &str) -> Result<Matcher, ConstantError> {
        Ok(Matcher { regex: Regex::clone(&*constant::pattern(pattern)?) })
    }

    /// Whether the pattern matches. If so, `into` becomes the object of its named groups, where one
    /// that took no part is null.
    pub fn named(&mut self, text: &str, into: &mut Value) -> bool {
        let Some(found) = self.regex.captures(text) else { return false };
        let named = self.regex.capture_names().zip(found.iter()).filter_map(|(name, group)| {
            Some((name?, group.map_or(Value::Null, |group| group.as_str().into())))
        });
        *into = Object::from_iter(named).into();
        true
    }
}
