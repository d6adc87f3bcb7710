//! JSON. `serde_json` reads the scalars; the brackets are read here because it keeps no positions.

use flowcore::Value;

use super::{Content, Node, Spanned, deeper, float, integer, table};
use crate::diagnostic::Diagnostic;
use crate::span::{FileId, Span};

pub(super) fn parse(file: FileId, text: &str) -> Result<Node, Diagnostic> {
    let mut parser = Parser { file, text, at: 0 };
    let root = parser.node(0)?;
    if parser.peek().is_some() { Err(parser.expected("the end of the file")) } else { Ok(root) }
}

struct Parser<'a> {
    file: FileId,
    text: &'a str,
    at: usize,
}

impl Parser<'_> {
    fn node(&mut self, depth: usize) -> Result<Node, Diagnostic> {
        let first = self.peek();
        let start = self.at;
        let value = match first {
            Some('[') => {
                let depth = deeper(depth, self.next_character())?;
                Content::List(self.items(']', |parser| parser.node(depth))?.into())
            }
            Some('{') => {
                let depth = deeper(depth, self.next_character())?;
                table(self.items('}', |parser| Ok((parser.key()?, parser.node(depth)?)))?)?
            }
            Some('"') => Content::Scalar(self.string()?.value.into()),
            _ => Content::Scalar(self.word()?),
        };
        Ok(Node { value, span: self.file.span(start..self.at) })
    }

    /// Reads from an opening bracket to its `close`.
    fn items<T>(
        &mut self,
        close: char,
        mut item: impl FnMut(&mut Self) -> Result<T, Diagnostic>,
    ) -> Result<Vec<T>, Diagnostic> {
        self.at += 1;
        let mut items = Vec::new();
        while !self.eat(close) {
            if !items.is_empty() {
                let comma = self.next_character();
                if !self.eat(',') {
                    return Err(self.expected(&format!("`,` or `{close}`")));
                } else if self.peek() == Some(close) {
                    return Err(invalid(comma, "a comma after the last item"));
                }
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn key(&mut self) -> Result<Spanned<String>, Diagnostic> {
        if self.peek() != Some('"') {
            return Err(self.expected("a key in double quotes"));
        }
        let key = self.string()?;
        if self.eat(':') { Ok(key) } else { Err(self.expected("`:`")) }
    }

    fn string(&mut self) -> Result<Spanned<String>, Diagnostic> {
        let rest = &self.text[self.at..];
        let mut strings = serde_json::Deserializer::from_str(rest).into_iter();
        match strings.next() {
            Some(Ok(value)) => Ok(Spanned { value, span: self.advance(strings.byte_offset()) }),
            Some(Err(error)) if error.line() == 1 && !error.is_eof() => {
                let cause = error.to_string();
                let span = self.advance(rest.floor_char_boundary(error.column()));
                Err(invalid(span, cause.split(" at line ").next().unwrap_or(&cause)))
            }
            _ => Err(invalid(self.advance(rest.len()), "this string is not closed on its line")),
        }
    }

    /// A number, `true`, `false` or `null`.
    fn word(&mut self) -> Result<Value, Diagnostic> {
        let rest = &self.text[self.at..];
        let after = rest.trim_start_matches(|c: char| c.is_alphanumeric() || "+-.".contains(c));
        let word = &rest[..rest.len() - after.len()];
        if word.is_empty() {
            return Err(self.expected("a value"));
        }
        let span = self.advance(word.len());
        match word {
            "null" => Ok(Value::Null),
            "true" | "false" => Ok((word == "true").into()),
            _ if serde_json::from_str::<serde::de::IgnoredAny>(word).is_err() => {
                Err(invalid(span, "expected a value").help("text goes in double quotes"))
            }
            _ if word.contains(['.', 'e', 'E']) => float(word, span),
            _ => integer(word, 10, span),
        }
    }

    /// Skips white space.
    fn peek(&mut self) -> Option<char> {
        let rest = self.text[self.at..].trim_start_matches([' ', '\t', '\r', '\n']);
        self.at = self.text.len() - rest.len();
        rest.chars().next()
    }

    fn eat(&mut self, symbol: char) -> bool {
        let found = self.peek() == Some(symbol);
        self.at += usize::from(found);
        found
    }

    fn advance(&mut self, length: usize) -> Span {
        self.at += length;
        self.file.span(self.at - length..self.at)
    }

    fn next_character(&self) -> Span {
        self.file.span(self.at..self.text.ceil_char_boundary(self.at + 1))
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let Some(found) = self.text[self.at..].chars().next() else {
            let end = self.text.trim_end().len();
            return invalid(
                self.file.span(end..end),
                &format!("expected {what}, but the file ends"),
            );
        };
        invalid(self.next_character(), &format!("expected {what}, found `{found}`"))
    }
}

fn invalid(span: Span, cause: &str) -> Diagnostic {
    Diagnostic::error(span, format!("invalid JSON: {cause}"))
}
