//! Loops, bindings and the other forms that choose what to evaluate.

use flowcore::{Array, Failure, Object, Value};

use super::{Scope, decide};
use crate::budget::{Budget, within_limits};
use crate::call::Returned;
use crate::error::needs;
use crate::special::{Special, as_map};
use crate::tree::{Binding, Goal, Loop, Node};
use crate::{lists, optional};

impl<'a> Scope<'a> {
    #[inline(never)]
    pub(super) fn visit(&self, each: &'a Loop, budget: &mut Budget) -> Returned {
        let name = match each.goal {
            Goal::All => "all",
            Goal::Exists => "exists",
            Goal::ExistsOne => "exists_one",
            Goal::Gather(_) if each.indexed => "transformList",
            Goal::Gather(_) => "map` or `filter",
            Goal::GatherMap(_) => "transformMap",
            Goal::Sort(_) => "sortBy",
        };
        let (keys, elements) =
            entries(self.owned(&each.over, budget)?, each.indexed, name, budget)?;
        let scope_at = |index: usize| keys.as_ref().map_or(*self, |keys| self.with(&keys[index]));
        let test = |index: usize, budget: &mut Budget| {
            scope_at(index).with(&elements[index]).test(&each.test, name, budget)
        };
        let compute = |node: &Node, index: usize, budget: &mut Budget| {
            budget.build_elements(1)?;
            scope_at(index).with(&elements[index]).owned(node, budget)
        };
        let indexes = 0..elements.len();
        match &each.goal {
            Goal::All => decide(false, indexes, budget, test).map(Value::from),
            Goal::Exists => decide(true, indexes, budget, test).map(Value::from),
            Goal::ExistsOne => {
                let passed = indexes.map(|index| test(index, budget).map(usize::from));
                Ok((passed.sum::<Result<usize, _>>()? == 1).into())
            }
            Goal::Gather(result) => {
                budget.build_elements(4)?;
                let mut results = Vec::new();
                for index in indexes {
                    if test(index, budget)? {
                        results.push(compute(result, index, budget)?);
                    }
                }
                within_limits(results)
            }
            Goal::GatherMap(result) => {
                budget.build_elements(8)?;
                let mut results = Object::default();
                for (index, key) in keys.iter().flat_map(|keys| keys.iter()).enumerate() {
                    if test(index, budget)? {
                        budget.build_elements(2)?;
                        budget.read(key.heap_bytes())?;
                        let key = key.to_key().expect("it is a key or an index");
                        results.insert(key, compute(result, index, budget)?);
                    }
                }
                within_limits(results)
            }
            Goal::Sort(key) => {
                let keys = indexes.map(|index| compute(key, index, budget));
                lists::sorted(&elements, &keys.collect::<Result<Vec<_>, _>>()?, budget)
            }
        }
    }

    #[inline(never)]
    pub(super) fn bind(
        &self,
        binding: Binding,
        [bound, body]: &'a [Node; 2],
        budget: &mut Budget,
    ) -> Returned {
        let bound = self.value(bound, budget)?;
        let name = match binding {
            Binding::Value => return self.with(&bound).owned(body, budget),
            Binding::Map => "optMap",
            Binding::FlatMap => "optFlatMap",
        };
        let Some(content) = optional::content(name, &bound)? else { return Ok(bound.into_owned()) };
        let result = self.with(content).owned(body, budget)?;
        if binding == Binding::Map {
            return budget.special(Special::Optional(Some(&result)));
        }
        optional::content(name, &result)?;
        Ok(result)
    }

    #[inline(never)]
    pub(super) fn otherwise(
        &self,
        opens: bool,
        [first, second]: &'a [Node; 2],
        budget: &mut Budget,
    ) -> Returned {
        let name = if opens { "orValue" } else { "or" };
        let first = self.value(first, budget)?;
        if let Some(content) = optional::content(name, &first)? {
            return Ok(if opens { content } else { &first }.clone());
        }
        let second = self.owned(second, budget)?;
        if !opens {
            optional::content(name, &second)?;
        }
        Ok(second)
    }
}

/// Returns the indexes or keys that a loop names, if it is `indexed`, and its elements. With one name,
/// the elements of a map are its keys.
fn entries(
    over: Value,
    indexed: bool,
    name: &str,
    budget: &mut Budget,
) -> Result<(Option<Array>, Array), Failure> {
    match over {
        Value::Array(array) if indexed => {
            budget.build_elements(array.len())?;
            Ok((Some((0..array.len()).map(Value::from).collect()), array))
        }
        Value::Array(array) => Ok((None, array)),
        other => {
            let map = as_map(&other).ok_or_else(|| needs(name, "a list or a map", &other))?;
            budget.build_elements(map.len() * (1 + usize::from(indexed)))?;
            let keys = map.iter().map(|(key, _)| Value::from(key.clone())).collect();
            let values = || map.iter().map(|(_, value)| value.clone()).collect();
            Ok(if indexed { (Some(keys), values()) } else { (None, keys) })
        }
    }
}
