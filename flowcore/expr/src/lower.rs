//! From text, through cel's syntax tree, to our own.

use std::ops::Range;

use cel::common::ast::{
    CallExpr, ComprehensionExpr, EntryExpr, Expr, IdedExpr, LiteralValue, operators as cel_names,
};
use cel::parser::{ParseErrors, PrattParser};
use flowcore::Value;

use crate::error::SyntaxError;
use crate::operators::Operator;
use crate::tree::{Goal, Loop, Node};
use crate::{convert, functions};

const TEXT_BYTES: usize = 16 << 10;
const BRACKET_DEPTH: u16 = 32;
const TREE_DEPTH: usize = 128;
/// The parser's own limit sees only brackets, but it recurses on `?` too, and drops a chain of any
/// operator by recursion. So these characters are counted before it runs, in strings as well.
const CHAINING: [(&str, usize); 2] = [("?", 256), ("+-*/%<>.[", 2048)];

/// Returns the tree of an expression, and its variables.
pub(crate) fn parse(
    text: &str,
    allowed: Option<&[&str]>,
) -> Result<(Node, Vec<String>), SyntaxError> {
    let variables = allowed.unwrap_or_default().iter().map(|name| name.to_string()).collect();
    let mut lowering =
        Lowering { text, variables, closed: allowed.is_some(), elements: Vec::new(), depth: 0 };
    if text.trim().is_empty() {
        return Err(lowering.error("the expression is empty", ""));
    }
    if text.len() > TEXT_BYTES {
        return Err(lowering.error("the expression is longer than the limit of 16KiB", ""));
    }
    for (signs, most) in CHAINING {
        if text.matches(|c| signs.contains(c)).count() > most {
            let message = format!("the expression has more than the limit of {most} of `{signs}`");
            return Err(lowering.error(message, ""));
        }
    }
    let parser =
        PrattParser::new().max_recursion_depth(BRACKET_DEPTH).enable_ident_escape_syntax(true);
    let root = lowering.node(&parser.parse(text).map_err(|errors| first_error(text, &errors))?)?;
    Ok((root, lowering.variables))
}

fn first_error(text: &str, errors: &ParseErrors) -> SyntaxError {
    let Some(error) = errors.errors.first() else {
        return SyntaxError { message: "this is not an expression".into(), range: 0..text.len() };
    };
    let message = error.msg.trim_start_matches("Syntax error: ").to_string();
    let (Ok(line @ 1..), Ok(column @ 1..)) =
        (usize::try_from(error.pos.0), usize::try_from(error.pos.1))
    else {
        return SyntaxError { message, range: 0..text.len() };
    };
    let before: usize = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
    let start = text.floor_char_boundary(before + column - 1);
    let range = start..text.ceil_char_boundary(start + 1);
    foreign_operator(text, start).unwrap_or(SyntaxError { message, range })
}

/// An operator of Python or SQL where the parser stopped. `not` passes as a name, so it lies before.
fn foreign_operator(text: &str, stop: usize) -> Option<SyntaxError> {
    let is_name = |c: char| c.is_alphanumeric() || c == '_';
    let here = stop..text.len() - text[stop..].trim_start_matches(is_name).len();
    let head = text[..stop].trim_end();
    let before = head.trim_end_matches(is_name).len()..head.len();
    [here, before].into_iter().find_map(|range| {
        let word = &text[range.clone()];
        let operators = [("and", "&&"), ("or", "||"), ("not", "!")];
        let (_, sign) = operators.iter().find(|(name, _)| name.eq_ignore_ascii_case(word))?;
        Some(SyntaxError { message: format!("`{word}` is written `{sign}`"), range })
    })
}

struct Lowering<'a> {
    text: &'a str,
    variables: Vec<String>,
    /// No variable may be added.
    closed: bool,
    /// The names of the enclosing loops' elements, outermost first.
    elements: Vec<String>,
    depth: usize,
}

type Lowered<T = Node> = Result<T, SyntaxError>;

impl Lowering<'_> {
    /// The parser keeps no positions, so this points at the first use of `word`, or at everything.
    fn error(&self, message: impl Into<String>, word: &str) -> SyntaxError {
        let in_word = |c: char| c.is_alphanumeric() || c == '_';
        let stands_alone = |range: &Range<usize>| {
            !self.text[..range.start].ends_with(in_word)
                && !self.text[range.end..].starts_with(in_word)
        };
        let mut uses = self.text.match_indices(word).map(|(start, _)| start..start + word.len());
        let found = if word.is_empty() { None } else { uses.find(stands_alone) };
        SyntaxError { message: message.into(), range: found.unwrap_or(0..self.text.len()) }
    }

    fn unsupported(&self, what: &str) -> SyntaxError {
        self.error(format!("{what} are not supported"), "")
    }

    fn node(&mut self, source: &IdedExpr) -> Lowered {
        if self.depth == TREE_DEPTH {
            let message = format!("the expression is more than {TREE_DEPTH} operations deep");
            return Err(self.error(message, ""));
        }
        self.depth += 1;
        let node = match &source.expr {
            Expr::Literal(literal) => self.literal(literal).map(Node::Constant),
            Expr::Ident(name) => self.name(name),
            Expr::Select(select) => {
                let make = if select.test { Node::Has } else { Node::Field };
                self.node(&select.operand).map(|of| make(of.into(), select.field.as_str().into()))
            }
            Expr::Call(call) => self.call(call),
            Expr::List(list) => self.nodes(&list.elements).map(list_of),
            Expr::Map(map) => {
                let entries = map.entries.iter().map(|entry| match &entry.expr {
                    EntryExpr::MapEntry(entry) => {
                        Ok([self.node(&entry.key)?, self.node(&entry.value)?])
                    }
                    EntryExpr::StructField(_) => Err(self.unsupported("messages")),
                });
                entries.collect::<Lowered<_>>().map(Node::Map)
            }
            Expr::Comprehension(comprehension) => self.comprehension(comprehension),
            Expr::Struct(_) | Expr::Unspecified => Err(self.unsupported("messages")),
        };
        self.depth -= 1;
        node
    }

    fn nodes<'e>(&mut self, sources: impl IntoIterator<Item = &'e IdedExpr>) -> Lowered<Vec<Node>> {
        sources.into_iter().map(|source| self.node(source)).collect()
    }

    fn operands<const N: usize>(&mut self, call: &CallExpr) -> Lowered<Box<[Node; N]>> {
        self.nodes(&call.args)?.try_into().map_err(|_| self.unsupported("such operators"))
    }

    fn literal(&self, literal: &LiteralValue) -> Lowered<Value> {
        Ok(match literal {
            LiteralValue::Null => Value::Null,
            LiteralValue::Boolean(flag) => (**flag).into(),
            LiteralValue::Int(n) => (**n).into(),
            LiteralValue::UInt(n) => (**n).into(),
            LiteralValue::Double(n) if n.is_finite() => (**n).into(),
            LiteralValue::Double(_) => return Err(self.unsupported("infinite numbers")),
            LiteralValue::String(text) => text.inner().into(),
            LiteralValue::Bytes(_) => return Err(self.unsupported("bytes")),
        })
    }

    fn name(&mut self, name: &str) -> Lowered {
        if let Some(outward) = self.elements.iter().rev().position(|element| element == name) {
            return Ok(Node::Element(outward));
        }
        if let Some(index) = self.variables.iter().position(|variable| variable == name) {
            return Ok(Node::Variable(index));
        }
        if self.closed {
            let known = self.variables.join("` and `");
            let message = format!("unknown variable `{name}`: only `{known}` can be used here");
            return Err(self.error(message, name));
        }
        if name.starts_with('.') {
            return Err(self.unsupported("names that start with a dot"));
        }
        self.variables.push(name.into());
        Ok(Node::Variable(self.variables.len() - 1))
    }

    fn call(&mut self, call: &CallExpr) -> Lowered {
        let name = call.func_name.as_str();
        if let Some(operator) = Operator::from_cel(name) {
            return self.binary(operator, call);
        }
        match name {
            cel_names::LOGICAL_AND | cel_names::LOGICAL_OR => {
                let decisive = name == cel_names::LOGICAL_OR;
                self.operands(call).map(|operands| Node::Logic { decisive, operands })
            }
            cel_names::LOGICAL_NOT => self.operands(call).map(|operands| {
                let [operand] = *operands;
                Node::Not(operand.into())
            }),
            cel_names::NEGATE => {
                self.nodes(&call.args).map(|of| Node::Call(&functions::NEGATE, of))
            }
            cel_names::CONDITIONAL => self.operands(call).map(Node::Choice),
            cel_names::INDEX => self.operands(call).map(Node::Index),
            _ => self.function(call),
        }
    }

    /// In `type(x) == string` the last word is a type. Anywhere else it is a variable.
    fn binary(&mut self, operator: Operator, call: &CallExpr) -> Lowered {
        if let [left, right] = &call.args[..]
            && matches!(&left.expr, Expr::Call(call) if call.func_name == "type")
            && let Expr::Ident(name) = &right.expr
            && convert::TYPE_NAMES.contains(&name.as_str())
        {
            let operands = [self.node(left)?, Node::Constant(name.as_str().into())];
            return Ok(Node::Binary(operator, operands.into()));
        }
        self.operands(call).map(|operands| Node::Binary(operator, operands))
    }

    /// `a.f(b)`, `f(a, b)` and `math.f(a, b)` are the same call.
    fn function(&mut self, call: &CallExpr) -> Lowered {
        let name = call.func_name.as_str();
        let is_namespace =
            |target: &IdedExpr| matches!(&target.expr, Expr::Ident(n) if n == "math");
        let target = call.target.as_deref().filter(|target| !is_namespace(target));
        let Some(function) = functions::find(name) else {
            let message = match name {
                "has" => "`has` is written `has(value.field)`".into(),
                "all" | "exists" | "exists_one" | "map" | "filter" => {
                    format!("`{name}` is written `list.{name}(x, expression)`")
                }
                "len" | "length" => format!("`{name}` is called `size` here"),
                _ => format!("unknown function `{name}`"),
            };
            return Err(self.error(message, name));
        };
        let mut arguments = self.nodes(target.into_iter().chain(&call.args))?;
        if !function.arguments.contains(&arguments.len()) {
            return Err(self.error(format!("`{name}` is written `{}`", function.usage), name));
        }
        if let ("matches", [_, Node::Constant(Value::String(text))]) = (name, &arguments[..]) {
            let pattern = crate::pattern(text).map_err(|error| self.error(error.message, text))?;
            return Ok(Node::Matches(arguments.swap_remove(0).into(), pattern));
        }
        Ok(Node::Call(function, arguments))
    }

    /// Undoes the parser's expansion of a macro, which would copy its list at every element.
    fn comprehension(&mut self, source: &ComprehensionExpr) -> Lowered {
        let over = self.node(&source.iter_range)?;
        self.elements.push(source.iter_var.clone());
        let (test, goal) = match (&source.accu_init.expr, arguments(&source.loop_step)) {
            (Expr::Literal(LiteralValue::Boolean(all)), [_, test]) => {
                (self.node(test)?, if **all { Goal::All } else { Goal::Exists })
            }
            (Expr::Literal(_), [test, _, _]) => (self.node(test)?, Goal::ExistsOne),
            (_, [test, step, _]) => (self.node(test)?, self.gather(step)?),
            _ => (Node::Constant(true.into()), self.gather(&source.loop_step)?),
        };
        self.elements.pop();
        Ok(Node::Loop(Loop { over, test, goal }.into()))
    }

    /// From `result + [element]`.
    fn gather(&mut self, step: &IdedExpr) -> Lowered<Goal> {
        if let [_, IdedExpr { expr: Expr::List(list), .. }] = arguments(step)
            && let [element] = &list.elements[..]
        {
            return self.node(element).map(Goal::Gather);
        }
        Err(self.unsupported("such macros"))
    }
}

fn arguments(source: &IdedExpr) -> &[IdedExpr] {
    match &source.expr {
        Expr::Call(call) => &call.args,
        _ => &[],
    }
}

/// A list of constants is built once.
fn list_of(elements: Vec<Node>) -> Node {
    let constants = elements.iter().map(|element| match element {
        Node::Constant(value) => Some(value.clone()),
        _ => None,
    });
    constants.collect::<Option<Value>>().map_or(Node::List(elements), Node::Constant)
}
