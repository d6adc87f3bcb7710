//! Functions that reorder, cut and compare lists.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use flowcore::{Failure, Value};

use crate::budget::Budget;
use crate::call::{Call, Returned};
use crate::operators::equal;
use crate::sort_key::SortKey;

pub(crate) fn sort(call: &mut Call) -> Returned {
    let list = call.list(0)?;
    sorted(list, list, call.budget)
}

/// Puts `elements` in the order of their `keys`, and keeps the order of equals.
pub(crate) fn sorted(elements: &[Value], keys: &[Value], budget: &mut Budget) -> Returned {
    let rounds = elements.len().max(2).ilog2() as usize;
    budget.build_elements(elements.len() + 4)?;
    let mut keyed = Vec::new();
    for (key, element) in keys.iter().zip(elements) {
        budget.spend(rounds)?;
        budget.read(key.heap_bytes().saturating_mul(rounds))?;
        budget.build(key.heap_bytes().saturating_mul(2).saturating_add(size_of::<SortKey>()))?;
        keyed.push((SortKey::of(key)?, element));
    }
    keyed.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(keyed.into_iter().map(|(_, element)| element.clone()).collect())
}

pub(crate) fn slice(call: &mut Call) -> Returned {
    let list = call.arguments[0].as_array().ok_or_else(|| call.needs("a list", 0))?;
    let position = |index: usize| {
        let position = call.arguments[index].as_u64().filter(|n| *n <= list.len() as u64);
        position.ok_or_else(|| call.needs(&format!("a position from 0 to {}", list.len()), index))
    };
    let part = list.get(position(1)? as usize..position(2)? as usize);
    let part = part.ok_or_else(|| call.needs("an end that is not before the start", 2))?;
    call.budget.build_elements(part.len() + 4)?;
    Ok(part.to_vec().into())
}

pub(crate) fn reverse(call: &mut Call) -> Returned {
    match &call.arguments[0] {
        Value::Array(list) => {
            call.budget.build_elements(list.len() + 4)?;
            Ok(list.iter().rev().cloned().collect())
        }
        _ if let Some(text) = call.arguments[0].as_str() => {
            call.budget.build(text.len())?;
            Ok(String::from_iter(text.chars().rev()).into())
        }
        _ => Err(call.needs("a list or a string", 0)),
    }
}

pub(crate) fn flatten(call: &mut Call) -> Returned {
    let depth = call.arguments.get(1).map_or(Some(1), Value::as_u64);
    let depth = depth.ok_or_else(|| call.needs("a depth from 0 up", 1))?;
    let mut flat = Vec::new();
    flatten_into(&mut flat, call.list(0)?, depth, call.budget)?;
    Ok(flat.into())
}

fn flatten_into(
    flat: &mut Vec<Value>,
    list: &[Value],
    depth: u64,
    budget: &mut Budget,
) -> Result<(), Failure> {
    budget.build_elements(list.len())?;
    for element in list {
        match element {
            Value::Array(inner) if depth > 0 => flatten_into(flat, inner, depth - 1, budget)?,
            _ => flat.push(element.clone()),
        }
    }
    Ok(())
}

pub(crate) fn range(call: &mut Call) -> Returned {
    let count = call.arguments[0].as_u64().ok_or_else(|| call.needs("a count from 0 up", 0))?;
    call.budget.build_elements(count.try_into().unwrap_or(usize::MAX))?;
    Ok((0..count).collect())
}

pub(crate) fn distinct(call: &mut Call) -> Returned {
    let (mut seen, mut kept) = (Set::default(), Vec::new());
    for element in call.list(0)?.iter() {
        if seen.insert(element, call.budget)? {
            kept.push(element.clone());
        }
    }
    Ok(kept.into())
}

/// Counts the elements of the argument `part` that are in the argument `whole`, and those that are
/// not.
pub(crate) fn overlap(
    call: &mut Call,
    whole: usize,
    part: usize,
) -> Result<(usize, usize), Failure> {
    let mut set = Set::default();
    for element in call.list(whole)?.iter() {
        set.insert(element, call.budget)?;
    }
    let (part, mut shared) = (call.list(part)?, 0);
    for element in part.iter() {
        shared += usize::from(set.find(element, call.budget)?.is_ok());
    }
    Ok((shared, part.len() - shared))
}

/// Values by their hash. One whose hash is taken goes under the next free number.
#[derive(Default)]
struct Set<'a>(HashMap<u64, &'a Value>);

impl<'a> Set<'a> {
    /// Returns `Ok` if the set has the value, and otherwise the number that it would go under.
    fn find(&self, value: &Value, budget: &mut Budget) -> Result<Result<(), u64>, Failure> {
        let mut slot = hash(value, budget)?;
        while let Some(other) = self.0.get(&slot) {
            budget.spend(1)?;
            if equal(value, other, budget)? {
                return Ok(Ok(()));
            }
            slot = slot.wrapping_add(1);
        }
        Ok(Err(slot))
    }

    /// Returns whether the value is new.
    fn insert(&mut self, value: &'a Value, budget: &mut Budget) -> Result<bool, Failure> {
        let Err(slot) = self.find(value, budget)? else { return Ok(false) };
        budget.build_elements(2)?;
        self.0.insert(slot, value);
        Ok(true)
    }
}

/// Equal values have one hash, however their numbers are spelled and their keys are ordered.
fn hash(value: &Value, budget: &mut Budget) -> Result<u64, Failure> {
    budget.spend(1)?;
    let mut hasher = DefaultHasher::new();
    match value {
        _ if let Some(digits) = value.big_digits() => digits.hash(&mut hasher),
        _ if let Some(n) = value.as_number() => match n.whole() {
            Some(whole) => whole.hash(&mut hasher),
            // A whole float of this size may equal an integer beyond 64 bits.
            None if n.to_f64().fract() == 0.0 => {
                let digits = format!("{:.0}", n.to_f64());
                budget.spend(digits.len())?;
                digits.hash(&mut hasher);
            }
            None => n.to_f64().to_bits().hash(&mut hasher),
        },
        Value::String(text) => {
            budget.read(text.len())?;
            text.hash(&mut hasher);
        }
        Value::Array(list) => {
            for element in list.iter() {
                hash(element, budget)?.hash(&mut hasher);
            }
        }
        Value::Object(object) => {
            let mut sum = 0_u64;
            for (key, field) in object.iter() {
                budget.read(key.len())?;
                let mut entry = DefaultHasher::new();
                (key, hash(field, budget)?).hash(&mut entry);
                sum = sum.wrapping_add(entry.finish());
            }
            sum.hash(&mut hasher);
        }
        other => other.as_bool().hash(&mut hasher),
    }
    Ok(hasher.finish())
}
