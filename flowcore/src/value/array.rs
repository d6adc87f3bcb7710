//! Shared, copy-on-write arrays.

use std::ops::Deref;
use std::sync::Arc;

use super::{Extent, Value};

/// A list of values that is copied only when it is changed while shared.
#[derive(Clone, Debug, Default)]
pub struct Array(Arc<Items>);

#[derive(Clone, Debug, Default)]
struct Items {
    values: Vec<Value>,
    extent: Extent,
}

impl Array {
    /// Appends a value.
    #[inline]
    pub fn push(&mut self, value: Value) {
        let items = Arc::make_mut(&mut self.0);
        items.extent.add(size_of::<Value>(), &value);
        items.values.push(value);
    }

    /// Replaces the value at `index` and returns the old one. Out of range, nothing changes.
    #[inline]
    pub fn set(&mut self, index: usize, value: Value) -> Option<Value> {
        self.update(index, |old| std::mem::replace(old, value))
    }

    /// Returns the values. They are moved, not copied, if nothing else shares this array.
    pub fn into_vec(self) -> Vec<Value> {
        Arc::unwrap_or_clone(self.0).values
    }

    /// Changes the value at `index` in place, so that it is not copied.
    #[doc(hidden)]
    pub fn update<R>(&mut self, index: usize, change: impl FnOnce(&mut Value) -> R) -> Option<R> {
        self.get(index)?;
        let Items { values, extent } = Arc::make_mut(&mut self.0);
        Some(extent.update(values, index, |value| value, change))
    }

    #[inline]
    pub(super) fn extent(&self) -> Extent {
        self.0.extent
    }
}

impl Deref for Array {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        &self.0.values
    }
}

impl PartialEq for Array {
    fn eq(&self, other: &Array) -> bool {
        **self == **other
    }
}

impl From<Vec<Value>> for Array {
    fn from(values: Vec<Value>) -> Array {
        let mut extent = Extent::default();
        for value in &values {
            extent.add(size_of::<Value>(), value);
        }
        Array(Arc::new(Items { values, extent }))
    }
}

impl FromIterator<Value> for Array {
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Array {
        Vec::from_iter(values).into()
    }
}
