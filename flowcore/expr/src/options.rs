//! The options of a flow, as its expressions see them.

use flowcore::suggest::nearest;
use flowcore::{Object, Value};

/// What `option.NAME` stands for. Where a flow has no options, `option` is a name like any other.
#[derive(Clone, Copy, Debug)]
pub enum Options<'a> {
    /// The flow has none.
    None,
    /// Only their names are known, so the expression can be checked but not evaluated.
    Declared(&'a [String]),
    /// Their values for this run.
    Known(&'a Object),
}

impl Options<'_> {
    pub(crate) fn is_empty(self) -> bool {
        self.names().is_empty()
    }

    /// Returns the value of an option, or says that there is no such option.
    pub(crate) fn get(self, name: &str) -> Result<Value, String> {
        let names = self.names();
        match self {
            Options::Known(values) if let Some(value) = values.get(name) => Ok(value.clone()),
            _ if names.contains(&name) => Ok(Value::Null),
            _ => Err(match nearest(name, names.iter().copied()) {
                Some(near) => format!("there is no option `{name}`; did you mean `{near}`?"),
                None => format!("there is no option `{name}`, only `{}`", names.join("`, `")),
            }),
        }
    }

    fn names(&self) -> Vec<&str> {
        match self {
            Options::None => Vec::new(),
            Options::Declared(names) => names.iter().map(String::as_str).collect(),
            Options::Known(values) => values.iter().map(|(name, _)| &**name).collect(),
        }
    }
}
