//! Selecting an element or field of a value.

use crate::Value;

/// A path into a value. Each step is a field of an object or, if it is digits, an array's element.
#[derive(Clone, Debug, Default)]
pub struct Route(Box<[Step]>);

#[derive(Clone, Debug)]
struct Step {
    field: Box<str>,
    index: Option<usize>,
}

/// The array index that a step names, if it names one.
pub fn index_of(step: &str) -> Option<usize> {
    step.bytes().all(|byte| byte.is_ascii_digit()).then(|| step.parse().ok())?
}

impl Route {
    /// The route with these steps.
    pub fn new(steps: &[String]) -> Route {
        Route(
            steps
                .iter()
                .map(|step| Step { field: step[..].into(), index: index_of(step) })
                .collect(),
        )
    }

    /// Whether the route selects the whole value.
    #[inline]
    pub fn is_whole(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the part of `value` at the route, if there is one.
    #[inline]
    pub fn select<'a>(&self, value: &'a Value) -> Option<&'a Value> {
        self.0.iter().try_fold(value, |value, step| match value {
            Value::Array(array) => array.get(step.index?),
            Value::Object(object) => object.get(&step.field),
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_name_an_element_or_a_field() {
        let value = Value::from_json(r#"{"0":[5,{"a":6}]}"#).unwrap();
        let select = |path: &str| {
            let steps: Vec<String> = path.split('/').map(String::from).collect();
            Route::new(&steps).select(&value).map(Value::to_string)
        };
        assert_eq!(select("0/1/a").as_deref(), Some("6"));
        assert_eq!([select("0/2"), select("0/+1"), select("0/0/a")], [None, None, None]);
    }
}
