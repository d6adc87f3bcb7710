//! Calls of functions, and of the macros that the parser leaves as calls.

use cel::common::ast::{CallExpr, Expr, IdedExpr};
use flowcore::Value;

use super::{Lowered, Lowering};
use crate::error::SyntaxError;
use crate::functions::{self, Function, Gives};
use crate::operators::Operator;
use crate::tree::{Binding, Goal, Loop, Node};

impl Lowering<'_> {
    /// `a.f(b)` and `f(a, b)` are the same call.
    pub(super) fn function(&mut self, call: &CallExpr) -> Lowered {
        let name = call.func_name.as_str();
        let mut target = call.target.as_deref();
        let namespace = target.and_then(identifier);
        let qualified = namespace.and_then(|space| functions::find(&format!("{space}.{name}")));
        // The word before the dot is a namespace only where the call fits, so a variable may be
        // called `sets` or `math`.
        let fits = |function: &&Function| function.arguments.contains(&call.args.len());
        let in_math = functions::find(name).filter(|_| namespace == Some("math"));
        let in_namespace = qualified.or(in_math).filter(fits);
        if in_namespace.is_some() {
            target = None;
        }
        let sources = Vec::from_iter(target.into_iter().chain(&call.args));
        match in_namespace.or_else(|| functions::find(name)).or(qualified) {
            Some(function) if in_namespace.is_none() && function.name != name => {
                Err(self.misuse(name, function.usage))
            }
            Some(function) => self.apply(name, function, &sources),
            None => self.macro_call(name, &sources),
        }
    }

    fn misuse(&self, name: &str, usage: &str) -> SyntaxError {
        self.error(format!("`{name}` is written `{usage}`"), name)
    }

    fn apply(&mut self, name: &str, function: &'static Function, sources: &[&IdedExpr]) -> Lowered {
        let mut arguments = self.nodes(sources.iter().copied())?;
        if !function.arguments.contains(&arguments.len()) {
            return Err(self.misuse(name, function.usage));
        }
        for (index, argument) in arguments.iter().enumerate() {
            if let Node::Constant(Value::String(text)) = argument {
                (function.check)(index, text)
                    .map_err(|cause| self.error(cause.to_string(), text))?;
            }
        }
        if let ("matches", [_, Node::Constant(Value::String(text))]) = (name, &arguments[..]) {
            let pattern = crate::pattern(text).map_err(|error| self.error(error.message, text))?;
            return Ok(Node::Matches(arguments.swap_remove(0).into(), pattern));
        }
        if let (Some(rounding), [Node::Binary(Operator::Divide, _)]) =
            (function.rounding, &arguments[..])
            && let Some(Node::Binary(_, operands)) = arguments.pop()
        {
            arguments.push(Node::Quotient(rounding, operands));
        }
        self.makes_specials |= matches!(function.gives, Gives::Time | Gives::Optional);
        Ok(Node::Call(function, arguments))
    }

    /// The first source is what stands before the dot.
    fn macro_call(&mut self, name: &str, sources: &[&IdedExpr]) -> Lowered {
        let names = Vec::from_iter(sources.iter().map(|source| identifier(source)));
        match (name, sources, &names[..]) {
            ("dyn", [value], _) => self.node(value),
            ("bind", [_, _, bound, body], [Some("cel"), Some(word), ..]) => {
                self.binding(Binding::Value, bound, word, body)
            }
            ("optMap", [bound, _, body], [_, Some(word), _]) => {
                self.binding(Binding::Map, bound, word, body)
            }
            ("optFlatMap", [bound, _, body], [_, Some(word), _]) => {
                self.binding(Binding::FlatMap, bound, word, body)
            }
            ("or" | "orValue", [first, second], _) => {
                let operands = [self.node(first)?, self.node(second)?].into();
                Ok(Node::Otherwise { opens: name == "orValue", operands })
            }
            ("sortBy", [over, _, key], [_, Some(word), _]) => {
                let (over, goal) = (self.node(over)?, Goal::Sort(self.within(&[word], key)?));
                let test = Node::Constant(true.into());
                Ok(Node::Loop(Loop { over, indexed: false, test, goal }.into()))
            }
            (_, [over, _, _, rest @ ..], [_, Some(index), Some(element), ..])
                if index != element =>
            {
                self.indexed_loop(name, over, &[index, element], rest)
            }
            _ => Err(self.unknown(name)),
        }
    }

    /// Lowers `source` where these names are in scope, the last of them innermost.
    fn within(&mut self, names: &[&str], source: &IdedExpr) -> Lowered {
        let outer = self.elements.len();
        self.elements.extend(names.iter().map(|name| name.to_string()));
        let node = self.node(source);
        self.elements.truncate(outer);
        node
    }

    fn binding(
        &mut self,
        binding: Binding,
        bound: &IdedExpr,
        name: &str,
        body: &IdedExpr,
    ) -> Lowered {
        Ok(Node::Bind(binding, [self.node(bound)?, self.within(&[name], body)?].into()))
    }

    fn indexed_loop(
        &mut self,
        name: &str,
        over: &IdedExpr,
        names: &[&str],
        rest: &[&IdedExpr],
    ) -> Lowered {
        let over = self.node(over)?;
        let (test, goal) = match (name, rest) {
            ("all", [test]) => (self.within(names, test)?, Goal::All),
            ("exists", [test]) => (self.within(names, test)?, Goal::Exists),
            ("exists_one" | "existsOne", [test]) => (self.within(names, test)?, Goal::ExistsOne),
            ("transformList" | "transformMap", [tests @ .., result]) if tests.len() <= 1 => {
                let test = match tests {
                    [test] => self.within(names, test)?,
                    _ => Node::Constant(true.into()),
                };
                let goal = if name == "transformList" { Goal::Gather } else { Goal::GatherMap };
                (test, goal(self.within(names, result)?))
            }
            _ => return Err(self.unknown(name)),
        };
        Ok(Node::Loop(Loop { over, indexed: true, test, goal }.into()))
    }

    fn unknown(&self, name: &str) -> SyntaxError {
        let usage = match name {
            "has" => "has(value.field)".into(),
            "dyn" => "dyn(value)".into(),
            "bind" => "cel.bind(name, value, expression)".into(),
            "or" | "orValue" => format!("a.?b.{name}(other)"),
            "optMap" | "optFlatMap" => format!("a.?b.{name}(x, expression)"),
            "transformList" | "transformMap" => format!("list.{name}(index, x, expression)"),
            "all" | "exists" | "exists_one" | "existsOne" | "map" | "filter" | "sortBy" => {
                format!("list.{name}(x, expression)")
            }
            _ if let Some(function) = functions::find_unqualified(name) => function.usage.into(),
            "len" | "length" => return self.error(format!("`{name}` is called `size` here"), name),
            "bytes" => return self.error("there are no bytes: the encoders take strings", name),
            _ => return self.error(format!("unknown function `{name}`"), name),
        };
        self.misuse(name, &usage)
    }
}

fn identifier(source: &IdedExpr) -> Option<&str> {
    match &source.expr {
        Expr::Ident(name) => Some(name),
        _ => None,
    }
}
