//! Walks the tree. Variables and their parts are borrowed, so a test of a field copies nothing.

use std::borrow::Cow;

use flowcore::limits::check_value_size;
use flowcore::{Failure, Object, Value};

use crate::budget::{Budget, within_limits};
use crate::call::Call;
use crate::error::{needs, shown};
use crate::functions::Function;
use crate::operators::Operator;
use crate::tree::{Goal, Loop, Node};

/// What it costs to word a failure that is then absorbed.
const STEPS_PER_FAILURE: usize = 50;

type Evaluated<'a> = Result<Cow<'a, Value>, Failure>;

#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    variables: &'a [Value],
    /// The innermost loop's element, and the scope around that loop.
    element: Option<(&'a Value, &'a Scope<'a>)>,
}

impl<'a> Scope<'a> {
    #[inline]
    pub(crate) fn of(variables: &'a [Value]) -> Self {
        Scope { variables, element: None }
    }

    #[inline]
    pub(crate) fn value(&self, node: &'a Node, budget: &mut Budget) -> Evaluated<'a> {
        budget.spend(1)?;
        match node {
            Node::Constant(value) => Ok(Cow::Borrowed(value)),
            Node::Variable(index) => Ok(Cow::Borrowed(&self.variables[*index])),
            _ => self.operation(node, budget),
        }
    }

    fn operation(&self, node: &'a Node, budget: &mut Budget) -> Evaluated<'a> {
        match node {
            Node::Constant(_) | Node::Variable(_) => self.value(node, budget),
            Node::Element(outward) => {
                let mut loops = std::iter::successors(self.element, |(_, outer)| outer.element);
                Ok(Cow::Borrowed(loops.nth(*outward).expect("lowering saw this loop").0))
            }
            Node::Field(of, name) => part(self.value(of, budget)?, |whole| field(whole, name)),
            Node::Binary(operator, operands) => {
                let left = self.value(&operands[0], budget)?;
                let right = self.value(&operands[1], budget)?;
                operator.apply(&left, &right, budget).map(Cow::Owned)
            }
            Node::Index(operands) => {
                let whole = self.value(&operands[0], budget)?;
                let index = self.value(&operands[1], budget)?;
                budget.read(index.heap_bytes())?;
                part(whole, |whole| element(whole, &index))
            }
            Node::Choice(parts) => {
                let holds = self.test(&parts[0], "? :", budget)?;
                self.value(&parts[if holds { 1 } else { 2 }], budget)
            }
            Node::Has(of, name) => self.value(of, budget).map(|whole| {
                flag(whole.as_object().is_some_and(|object| object.get(name).is_some()))
            }),
            Node::Not(operand) => self.test(operand, "!", budget).map(|holds| flag(!holds)),
            Node::Logic { decisive, operands } => {
                let name = if *decisive { "||" } else { "&&" };
                let test = |operand, budget: &mut Budget| self.test(operand, name, budget);
                decide(*decisive, operands.iter(), budget, test).map(flag)
            }
            Node::Matches(text, pattern) => {
                let value = self.value(text, budget)?;
                let text = value.as_str().ok_or_else(|| needs("matches", "a string", &value))?;
                budget.is_match(pattern, text).map(flag)
            }
            Node::List(elements) => self.list(elements, budget).map(Cow::Owned),
            Node::Map(entries) => self.map(entries, budget).map(Cow::Owned),
            Node::Call(function, arguments) => {
                self.call(function, arguments, budget).map(Cow::Owned)
            }
            Node::Loop(each) => self.visit(each, budget).map(Cow::Owned),
        }
    }

    #[inline]
    fn test(&self, node: &'a Node, name: &str, budget: &mut Budget) -> Result<bool, Failure> {
        let value = self.value(node, budget)?;
        value.as_bool().ok_or_else(|| needs(name, "true or false", &value))
    }

    fn owned(&self, node: &'a Node, budget: &mut Budget) -> Result<Value, Failure> {
        self.value(node, budget).map(Cow::into_owned)
    }

    fn all_owned(&self, nodes: &'a [Node], budget: &mut Budget) -> Result<Vec<Value>, Failure> {
        nodes.iter().map(|node| self.owned(node, budget)).collect()
    }

    #[inline(never)]
    fn list(&self, elements: &'a [Node], budget: &mut Budget) -> Result<Value, Failure> {
        budget.build_elements(elements.len() + 4)?;
        within_limits(self.all_owned(elements, budget)?)
    }

    #[inline(never)]
    fn map(&self, entries: &'a [[Node; 2]], budget: &mut Budget) -> Result<Value, Failure> {
        budget.build_elements(2 * entries.len() + 8)?;
        let mut object = Object::default();
        for [key, value] in entries {
            let key = self.value(key, budget)?;
            budget.read(key.heap_bytes())?;
            let Some(name) = key.to_key() else {
                return Err(needs("{}", "keys that are strings, numbers or booleans", &key));
            };
            if object.get(&name).is_some() {
                return Err(Failure::new(format!("the key {} is given twice", shown(&key))));
            }
            object.insert(name, self.owned(value, budget)?);
        }
        within_limits(object)
    }

    #[inline(never)]
    fn call(
        &self,
        function: &Function,
        arguments: &'a [Node],
        budget: &mut Budget,
    ) -> Result<Value, Failure> {
        let arguments: &[Value] = match arguments {
            [only] => &[self.owned(only, budget)?],
            [first, second] => &[self.owned(first, budget)?, self.owned(second, budget)?],
            _ => &self.all_owned(arguments, budget)?,
        };
        (function.run)(&mut Call { name: function.name, arguments, budget })
    }

    fn with<'b>(&'b self, element: &'b Value) -> Scope<'b> {
        Scope { variables: self.variables, element: Some((element, self)) }
    }

    #[inline(never)]
    fn visit(&self, each: &'a Loop, budget: &mut Budget) -> Result<Value, Failure> {
        let name = match each.goal {
            Goal::All => "all",
            Goal::Exists => "exists",
            Goal::ExistsOne => "exists_one",
            Goal::Gather(_) => "map` or `filter",
        };
        let elements = match self.owned(&each.over, budget)? {
            Value::Array(array) => array,
            Value::Object(object) if !object.is_number() => {
                budget.build_elements(object.len())?;
                object.iter().map(|(key, _)| Value::from(key.clone())).collect()
            }
            other => return Err(needs(name, "a list or a map", &other)),
        };
        let test = |element, budget: &mut Budget| self.with(element).test(&each.test, name, budget);
        match &each.goal {
            Goal::All => decide(false, elements.iter(), budget, test).map(Value::from),
            Goal::Exists => decide(true, elements.iter(), budget, test).map(Value::from),
            Goal::ExistsOne => {
                let passed = elements.iter().map(|element| test(element, budget).map(usize::from));
                Ok((passed.sum::<Result<usize, _>>()? == 1).into())
            }
            Goal::Gather(result) => {
                budget.build_elements(4)?;
                let mut results = Vec::new();
                for element in elements.iter() {
                    if test(element, budget)? {
                        budget.build_elements(1)?;
                        results.push(self.with(element).owned(result, budget)?);
                    }
                }
                within_limits(results)
            }
        }
    }
}

/// CEL's logic: one `decisive` answer settles it, even if another fails.
#[inline]
fn decide<T>(
    decisive: bool,
    items: impl Iterator<Item = T>,
    budget: &mut Budget,
    test: impl Fn(T, &mut Budget) -> Result<bool, Failure>,
) -> Result<bool, Failure> {
    let mut outcome = Ok(!decisive);
    for item in items {
        match test(item, budget) {
            Ok(answer) if answer == decisive => return Ok(decisive),
            Ok(_) => {}
            Err(failure) => {
                budget.spend(STEPS_PER_FAILURE)?;
                outcome = outcome.and(Err(failure));
            }
        }
    }
    outcome
}

fn flag(holds: bool) -> Cow<'static, Value> {
    Cow::Owned(holds.into())
}

#[inline]
fn part<'a>(
    whole: Cow<'a, Value>,
    pick: impl FnOnce(&Value) -> Result<&Value, Failure>,
) -> Evaluated<'a> {
    match whole {
        Cow::Borrowed(whole) => pick(whole).map(Cow::Borrowed),
        Cow::Owned(whole) => pick(&whole).cloned().map(Cow::Owned),
    }
}

#[inline]
fn field<'a>(whole: &'a Value, name: &str) -> Result<&'a Value, Failure> {
    let found = whole.as_object().and_then(|object| object.get(name));
    found.ok_or_else(|| Failure::new(format!("there is no field `{name:.60}` in {}", shown(whole))))
}

fn element<'a>(whole: &'a Value, index: &Value) -> Result<&'a Value, Failure> {
    if let Some(name) = index.as_str() {
        return field(whole, name);
    }
    if let Value::Object(_) = whole
        && let Some(name) = index.to_key()
    {
        return field(whole, &name);
    }
    let position = index.as_u64().and_then(|position| usize::try_from(position).ok());
    let found = whole.as_array().zip(position).and_then(|(array, position)| array.get(position));
    found.ok_or_else(|| {
        Failure::new(format!("there is no element {} in {}", shown(index), shown(whole)))
    })
}

/// See [`crate::Expression::update`].
pub(crate) fn update(
    root: &Node,
    values: &mut [Value],
    budget: &mut Budget,
) -> Result<(), Failure> {
    let Some(first) = values.first() else { return Ok(()) };
    let Some(addends) = appended(root, first, Scope::of(values), budget) else {
        values[0] = Scope::of(values).owned(root, &mut Budget::new())?;
        return Ok(());
    };
    check_value_size(addends.iter().chain([first]).map(|part| part.heap_bytes() as u128).sum())?;
    for addend in addends.into_iter().rev() {
        match (&mut values[0], addend) {
            (Value::String(text), Value::String(more)) => text.push_str(&more),
            (Value::Array(array), Value::Array(more)) => {
                more.iter().for_each(|element| array.push(element.clone()));
            }
            _ => unreachable!("`appended` checked the kinds"),
        }
    }
    Ok(())
}

/// For `first + a + b`, where all are strings or all are arrays: `b` and `a`.
fn appended<'a>(
    mut node: &'a Node,
    first: &Value,
    scope: Scope<'a>,
    budget: &mut Budget,
) -> Option<Vec<Value>> {
    if !matches!(first, Value::String(_) | Value::Array(_)) {
        return None;
    }
    let mut addends = Vec::new();
    while let Node::Binary(Operator::Add, operands) = node {
        addends.push(scope.owned(&operands[1], budget).ok()?);
        node = &operands[0];
    }
    let fits = |addend| std::mem::discriminant(addend) == std::mem::discriminant(first);
    (matches!(node, Node::Variable(0)) && addends.iter().all(fits)).then_some(addends)
}
