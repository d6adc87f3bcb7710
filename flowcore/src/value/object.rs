//! Shared, copy-on-write objects that keep the order of their keys.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Extent, Text, Value};

/// Up to this many fields, a scan finds a key sooner than a hash does.
const SCANNED_FIELDS: usize = 24;

/// Named values in the order they were added, copied only when changed while shared.
#[derive(Clone, Debug, Default)]
pub struct Object(Arc<Fields>);

#[derive(Clone, Debug, Default)]
pub(super) struct Fields {
    entries: Vec<(Text, Value)>,
    positions: Option<HashMap<Text, usize>>,
    extent: Extent,
}

impl Fields {
    pub(super) fn with_capacity(fields: usize) -> Fields {
        Fields { entries: Vec::with_capacity(fields), ..Fields::default() }
    }

    #[inline]
    fn position(&self, key: &str) -> Option<usize> {
        match &self.positions {
            Some(positions) => positions.get(key).copied(),
            None => self.entries.iter().position(|(name, _)| **name == *key),
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, key: Text, value: Value) {
        match self.position(&key) {
            Some(index) => self.update(index, |old| *old = value),
            None => self.push(key, value),
        }
    }

    fn update<R>(&mut self, index: usize, change: impl FnOnce(&mut Value) -> R) -> R {
        self.extent.update(&mut self.entries, index, |(_, value)| value, change)
    }

    #[inline]
    fn push(&mut self, key: Text, value: Value) {
        self.extent.add(size_of::<(Text, Value)>() + key.heap_bytes(), &value);
        if self.entries.len() >= SCANNED_FIELDS {
            let keys = || self.entries.iter().map(|(name, _)| name.clone()).zip(0..).collect();
            self.positions.get_or_insert_with(keys).insert(key.clone(), self.entries.len());
        }
        self.entries.push((key, value));
    }

    pub(super) fn into_object(self) -> Object {
        Object(Arc::new(self))
    }
}

impl Object {
    /// The value of a field.
    #[inline]
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.position(key).map(|index| &self.0.entries[index].1)
    }

    /// Sets a field. A field that exists keeps its place in the order.
    pub fn insert(&mut self, key: impl Into<Text>, value: Value) {
        Arc::make_mut(&mut self.0).insert(key.into(), value);
    }

    /// The fields, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Text, &Value)> {
        self.0.entries.iter().map(|(key, value)| (key, value))
    }

    /// The number of fields.
    pub fn len(&self) -> usize {
        self.0.entries.len()
    }

    /// Whether there are no fields.
    pub fn is_empty(&self) -> bool {
        self.0.entries.is_empty()
    }

    /// Changes a field in place, so that it is not copied.
    #[doc(hidden)]
    pub fn update<R>(&mut self, key: &str, change: impl FnOnce(&mut Value) -> R) -> Option<R> {
        let index = self.0.position(key)?;
        Some(Arc::make_mut(&mut self.0).update(index, change))
    }

    /// Returns an address that all clones of this object share, and no other object has.
    #[doc(hidden)]
    pub fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    #[inline]
    pub(super) fn extent(&self) -> Extent {
        self.0.extent
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Object) -> bool {
        self.len() == other.len() && self.iter().all(|(key, value)| other.get(key) == Some(value))
    }
}

impl<K: Into<Text>> FromIterator<(K, Value)> for Object {
    fn from_iter<I: IntoIterator<Item = (K, Value)>>(entries: I) -> Object {
        let entries = entries.into_iter();
        let mut fields = Fields::with_capacity(entries.size_hint().0);
        for (key, value) in entries {
            fields.insert(key.into(), value);
        }
        fields.into_object()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_keep_their_place_in_small_and_large_objects() {
        for size in [3, SCANNED_FIELDS, SCANNED_FIELDS + 1, 200] {
            let mut object: Object = (0..size).map(|n| (n.to_string(), n.into())).collect();
            let shared = object.clone();
            object.insert("1", "new".into());
            assert_eq!(object.len(), size);
            assert_eq!(object.iter().nth(1).unwrap().1, &Value::from("new"));
            assert_eq!(object.get(&(size - 1).to_string()), Some(&(size - 1).into()));
            assert_eq!(shared.get("1"), Some(&1.into()));
        }
    }
}
