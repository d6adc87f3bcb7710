//! Decodes MessagePack into Rust values. Unlike rmp-serde, it takes `2.0` for an integer and `"7"`
//! for an integer key, and its errors have a route.

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error as _, MapAccess, SeqAccess, Unexpected,
    VariantAccess, Visitor, value::BorrowedStrDeserializer,
};

use crate::error::Error;
use crate::token::{self, Token, utf8, within_entry};

pub(crate) struct Decoder<'r, 'a> {
    input: &'r mut &'a [u8],
    is_key: bool,
}

impl<'r, 'a> Decoder<'r, 'a> {
    #[inline]
    pub(crate) fn new(input: &'r mut &'a [u8]) -> Self {
        Decoder { input, is_key: false }
    }

    #[inline]
    fn integer<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        match token::small_integer(self.input) {
            Some(n) => visitor.visit_u64(n.into()),
            None => self.any_integer(visitor),
        }
    }

    #[inline(never)]
    fn any_integer<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        let token = match token::read(self.input)? {
            Token::Float(n) => whole(n).map_err(|found| Error::invalid_value(found, &visitor))?,
            key @ Token::Text(digits) if self.is_key => parse_key(digits).unwrap_or(key),
            token => token,
        };
        match token {
            Token::Unsigned(n) => visitor.visit_u64(n),
            Token::Signed(n) => visitor.visit_i64(n),
            other => Err(mismatch(other, &visitor)),
        }
    }

    #[inline]
    fn float<V: Visitor<'a>>(self, largest: f64, visitor: V) -> Result<V::Value, Error> {
        match token::read(self.input)? {
            Token::Float(n) if n.abs() > largest => Err(Error::invalid_value(TOO_LARGE, &visitor)),
            Token::Float(n) => visitor.visit_f64(n),
            Token::Unsigned(n) => visitor.visit_f64(n as f64),
            Token::Signed(n) => visitor.visit_f64(n as f64),
            other => Err(mismatch(other, &visitor)),
        }
    }

    #[inline]
    fn text<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        match token::read(self.input)? {
            Token::Text(text) => visitor.visit_borrowed_str(utf8(text)?),
            other => Err(mismatch(other, &visitor)),
        }
    }

    #[inline]
    fn object<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        match token::read(self.input)? {
            Token::Map(length) => Items::visit(self.input, length, |it| visitor.visit_map(it)),
            other => Err(mismatch(other, &visitor)),
        }
    }
}

const TOO_LARGE: Unexpected = Unexpected::Other("a number outside its range");

fn whole(n: f64) -> Result<Token<'static>, Unexpected<'static>> {
    // `u64::MAX` rounds up to 2^64 as a float, so the range excludes its end.
    if !(i64::MIN as f64..u64::MAX as f64).contains(&n) {
        Err(TOO_LARGE)
    } else if n.trunc() != n {
        Err(Unexpected::Other("a number with a fraction"))
    } else {
        Ok(if n < 0.0 { Token::Signed(n as i64) } else { Token::Unsigned(n as u64) })
    }
}

fn parse_key(digits: &[u8]) -> Option<Token<'static>> {
    let digits = utf8(digits).ok()?;
    digits.parse().map(Token::Unsigned).or_else(|_| digits.parse().map(Token::Signed)).ok()
}

#[cold]
fn mismatch(found: Token, expected: &dyn serde::de::Expected) -> Error {
    let found = match found {
        Token::Null => Unexpected::Unit,
        Token::Bool(flag) => Unexpected::Bool(flag),
        Token::Unsigned(n) => Unexpected::Unsigned(n),
        Token::Signed(n) => Unexpected::Signed(n),
        Token::Float(n) => Unexpected::Float(n),
        Token::Text(_) => Unexpected::Str(""),
        Token::Array(_) => Unexpected::Seq,
        Token::Map(_) => Unexpected::Map,
    };
    Error::invalid_type(found, expected)
}

macro_rules! forward {
    ($target:ident: $($method:ident)+) => {$(
        #[inline]
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
            self.$target(visitor)
        }
    )+};
}

impl<'a> Deserializer<'a> for Decoder<'_, 'a> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        match token::read(self.input)? {
            Token::Null => visitor.visit_unit(),
            Token::Bool(flag) => visitor.visit_bool(flag),
            Token::Unsigned(n) => visitor.visit_u64(n),
            Token::Signed(n) => visitor.visit_i64(n),
            Token::Float(n) => visitor.visit_f64(n),
            Token::Text(text) => visitor.visit_borrowed_str(utf8(text)?),
            Token::Array(length) => Items::visit(self.input, length, |it| visitor.visit_seq(it)),
            Token::Map(length) => Items::visit(self.input, length, |it| visitor.visit_map(it)),
        }
    }

    forward!(integer: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);
    forward!(integer: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    forward!(text: deserialize_str deserialize_string deserialize_identifier);
    forward!(object: deserialize_map);

    serde::forward_to_deserialize_any! {
        <W: Visitor<'a>> bool char bytes byte_buf unit unit_struct seq tuple tuple_struct
    }

    fn deserialize_f32<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.float(f32::MAX.into(), visitor)
    }

    fn deserialize_f64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.float(f64::INFINITY, visitor)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.input.strip_prefix(&[rmp::Marker::Null.to_u8()]) {
            Some(rest) => {
                *self.input = rest;
                visitor.visit_none()
            }
            None => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.object(visitor)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match token::read(self.input)? {
            Token::Text(name) => visitor.visit_enum(BorrowedStrDeserializer::new(utf8(name)?)),
            Token::Map(1) => {
                let entry = *self.input;
                visitor.visit_enum(self).map_err(|error| within_entry(error, entry))
            }
            other => Err(mismatch(other, &visitor)),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        token::skip(self.input)?;
        visitor.visit_unit()
    }
}

/// The elements of an array, or the entries of a map.
struct Items<'r, 'a> {
    input: &'r mut &'a [u8],
    length: usize,
    taken: usize,
    /// The input from the start of the latest key, which names the field in an error.
    entry: &'a [u8],
}

impl<'r, 'a> Items<'r, 'a> {
    /// Lets `read` visit a container's items, and fails if it leaves any unread.
    #[inline]
    fn visit<T>(
        input: &'r mut &'a [u8],
        length: usize,
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut items = Items { input, length, taken: 0, entry: &[] };
        let value = read(&mut items)?;
        match items.taken {
            taken if taken < length => {
                Err(Error::new(format_args!("expected {taken} element(s), found {length}")))
            }
            _ => Ok(value),
        }
    }
}

impl<'a> SeqAccess<'a> for Items<'_, 'a> {
    type Error = Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'a>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let index = self.taken;
        if index == self.length {
            return Ok(None);
        }
        self.taken += 1;
        seed.deserialize(Decoder::new(self.input)).map(Some).map_err(|error| error.within(&index))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.length - self.taken)
    }
}

impl<'a> MapAccess<'a> for Items<'_, 'a> {
    type Error = Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'a>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        if self.taken == self.length {
            return Ok(None);
        }
        self.taken += 1;
        self.entry = *self.input;
        let key = seed.deserialize(Decoder { input: self.input, is_key: true });
        key.map(Some).map_err(|error| within_entry(error, self.entry))
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(Decoder::new(self.input)).map_err(|error| within_entry(error, self.entry))
    }

    fn size_hint(&self) -> Option<usize> {
        SeqAccess::size_hint(self)
    }
}

impl<'a> EnumAccess<'a> for Decoder<'_, 'a> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self), Error> {
        Ok((seed.deserialize(Decoder::new(self.input))?, self))
    }
}

impl<'a> VariantAccess<'a> for Decoder<'_, 'a> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        serde::Deserialize::deserialize(self)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'a>>(self, _: &[&str], visitor: V) -> Result<V::Value, Error> {
        self.object(visitor)
    }
}
