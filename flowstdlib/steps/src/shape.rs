//! A value that is built from expressions: one of them, a list, or an object.

use std::borrow::Cow;

use flowcore::step::{Pairs, Shape};
use flowcore::{Failure, Object, Text, Value};
use flowexpr::Expression;

use crate::compile::{Compiled, Compiler};
use crate::record::for_field;
use crate::template::spelling;

#[derive(Debug)]
pub(crate) enum Builder {
    Value(Expression),
    List(Vec<Expression>),
    Object(Vec<Field>),
}

/// A name, and the expression that gives its value.
#[derive(Debug)]
pub(crate) struct Field {
    pub name: Text,
    pub expression: Expression,
    /// The field of the record that the expression copies, if it does only that.
    copied: Option<Text>,
}

impl Field {
    pub(crate) fn all(pairs: &Pairs, compiler: Compiler) -> Compiled<Vec<Field>> {
        let field = |(name, expression): (Text, Expression)| Field {
            copied: expression.as_field(),
            name,
            expression,
        };
        Ok(compiler.fields(pairs)?.into_iter().map(field).collect())
    }

    /// How its value was written, if that is a copy of a number that was read.
    #[inline]
    pub(crate) fn spelling<'a>(&self, record: &'a Value) -> Option<&'a Text> {
        spelling(record, &self.copied)
    }
}

impl Builder {
    pub(crate) fn new(shape: &Shape, compiler: Compiler) -> Compiled<Builder> {
        Ok(match shape {
            Shape::Value(text) => Builder::Value(compiler.expression(text)?),
            Shape::List(texts) => Builder::List(compiler.expressions(texts)?),
            Shape::Object(pairs) => Builder::Object(Field::all(pairs, compiler)?),
        })
    }

    pub(crate) fn optional(shape: &Option<Shape>, compiler: Compiler) -> Compiled<Option<Builder>> {
        shape.as_ref().map(|shape| Builder::new(shape, compiler)).transpose()
    }

    pub(crate) fn expressions(&self) -> Vec<&Expression> {
        match self {
            Builder::Value(only) => vec![only],
            Builder::List(elements) => elements.iter().collect(),
            Builder::Object(fields) => fields.iter().map(|field| &field.expression).collect(),
        }
    }

    pub(crate) fn build(&self, record: &Value) -> Result<Value, Failure> {
        match self {
            Builder::Value(only) => only.on(record).map(Cow::into_owned),
            Builder::List(elements) => {
                elements.iter().map(|it| it.on(record).map(Cow::into_owned)).collect()
            }
            Builder::Object(fields) => {
                let mut failure = None;
                let entries =
                    fields.iter().map_while(|field @ Field { name, expression, .. }| {
                        let value = for_field(name, expression, record);
                        let value = value.map_err(|cause| failure = Some(cause)).ok()?;
                        Some((name.clone(), value.into_owned(), field.spelling(record).cloned()))
                    });
                let object = Object::with_spellings(entries);
                failure.map_or(Ok(object.into()), Err)
            }
        }
    }
}

/// The fields of an object, each with the spelling of its number.
pub(crate) fn spelled(object: &Object) -> impl Iterator<Item = (Text, Value, Option<Text>)> {
    object.spelled().map(|(name, value, spelling)| (name.clone(), value.clone(), spelling.cloned()))
}
