//! Encodes Rust values as MessagePack, in the shapes that serde_json gives them. Unlike rmp-serde,
//! it knows where `None` means "no output", and refuses what is not a JSON value.

mod container;

use rmp::encode;
use serde::ser::{Serialize, Serializer};

use self::container::Container;
use crate::error::Error;

/// The name of the newtype that marks `Run::Last`.
pub(crate) const LAST: &str = "flowkit::Run::Last";

/// A result that is being written. No write to its bytes can fail.
pub(crate) struct Reply<'b> {
    pub(crate) bytes: &'b mut Vec<u8>,
    pub(crate) has_named_outputs: bool,
    pub(crate) is_last: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    /// The value is what the function returned, where `None` writes nothing.
    Returned,
    /// The value is inside a `Some` that the function returned.
    Output,
    /// The value is one of several outputs, where `None` writes nothing.
    NamedOutput,
    Inside,
}

pub(crate) struct Encoder<'r, 'b> {
    pub(crate) reply: &'r mut Reply<'b>,
    pub(crate) place: Place,
}

impl<'r, 'b> Encoder<'r, 'b> {
    #[inline]
    pub(crate) fn new(reply: &'r mut Reply<'b>) -> Self {
        Encoder { reply, place: Place::Returned }
    }

    #[inline]
    fn is_outermost(&self) -> bool {
        matches!(self.place, Place::Returned | Place::Output)
    }

    /// Begins an enum variant that has data, which is written as an object with one key.
    fn variant(self, name: &str) -> Self {
        _ = encode::write_map_len(self.reply.bytes, 1);
        _ = encode::write_str(self.reply.bytes, name);
        Encoder { place: Place::Inside, ..self }
    }
}

fn refuse<T>(cause: &str) -> Result<T, Error> {
    Err(Error::new(format_args!("{cause}")))
}

macro_rules! widen {
    ($target:ident: $($method:ident($type:ty))+) => {$(
        #[inline]
        fn $method(self, n: $type) -> Result<(), Error> {
            self.$target(n.into())
        }
    )+};
}

impl<'r, 'b> Serializer for Encoder<'r, 'b> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Container<'r, 'b>;
    type SerializeTuple = Container<'r, 'b>;
    type SerializeTupleStruct = Container<'r, 'b>;
    type SerializeTupleVariant = Container<'r, 'b>;
    type SerializeMap = Container<'r, 'b>;
    type SerializeStruct = Container<'r, 'b>;
    type SerializeStructVariant = Container<'r, 'b>;

    widen!(serialize_i64: serialize_i8(i8) serialize_i16(i16) serialize_i32(i32));
    widen!(serialize_u64: serialize_u8(u8) serialize_u16(u16) serialize_u32(u32));
    widen!(serialize_f64: serialize_f32(f32));

    #[inline]
    fn serialize_bool(self, flag: bool) -> Result<(), Error> {
        _ = encode::write_bool(self.reply.bytes, flag);
        Ok(())
    }

    #[inline]
    fn serialize_i64(self, n: i64) -> Result<(), Error> {
        if n >= 0 {
            return self.serialize_u64(n as u64);
        }
        _ = encode::write_sint(self.reply.bytes, n);
        Ok(())
    }

    #[inline]
    fn serialize_u64(self, n: u64) -> Result<(), Error> {
        _ = encode::write_uint(self.reply.bytes, n);
        Ok(())
    }

    fn serialize_i128(self, n: i128) -> Result<(), Error> {
        match i64::try_from(n) {
            Ok(n) => self.serialize_i64(n),
            // A negative number becomes too large in the cast, and is refused.
            Err(_) => self.serialize_u128(n as u128),
        }
    }

    fn serialize_u128(self, n: u128) -> Result<(), Error> {
        self.serialize_u64(n.try_into().or_else(|_| refuse("an integer needs more than 64 bits"))?)
    }

    #[inline]
    fn serialize_f64(self, n: f64) -> Result<(), Error> {
        if !n.is_finite() {
            return refuse(if n.is_nan() { "a number is NaN" } else { "a number is infinite" });
        }
        _ = encode::write_f64(self.reply.bytes, n);
        Ok(())
    }

    fn serialize_char(self, letter: char) -> Result<(), Error> {
        self.serialize_str(letter.encode_utf8(&mut [0; 4]))
    }

    #[inline]
    fn serialize_str(self, text: &str) -> Result<(), Error> {
        _ = encode::write_str(self.reply.bytes, text);
        Ok(())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<(), Error> {
        _ = encode::write_bin(self.reply.bytes, bytes);
        Ok(())
    }

    #[inline]
    fn serialize_none(self) -> Result<(), Error> {
        match self.place {
            Place::Returned | Place::NamedOutput => Ok(()),
            Place::Output | Place::Inside => self.serialize_unit(),
        }
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        let place = if self.is_outermost() { Place::Output } else { Place::Inside };
        value.serialize(Encoder { place, ..self })
    }

    #[inline]
    fn serialize_unit(self) -> Result<(), Error> {
        _ = encode::write_nil(self.reply.bytes);
        Ok(())
    }

    fn serialize_unit_struct(self, _: &str) -> Result<(), Error> {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &str, _: u32, name: &str) -> Result<(), Error> {
        self.serialize_str(name)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &str,
        value: &T,
    ) -> Result<(), Error> {
        if name == LAST {
            if !self.is_outermost() {
                return refuse("`Run::Last` must hold the whole output, not a part of it");
            }
            self.reply.is_last = true;
        }
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        type_name: &str,
        _: u32,
        name: &str,
        value: &T,
    ) -> Result<(), Error> {
        if type_name == "Result" && self.is_outermost() {
            return refuse("`Result` must be outermost, as in `Result<Option<T>, E>`");
        }
        value.serialize(self.variant(name)).map_err(|error| error.within(&name))
    }

    #[inline]
    fn serialize_seq(self, length: Option<usize>) -> Result<Container<'r, 'b>, Error> {
        Ok(Container::array(self.reply, length.unwrap_or(0)))
    }

    #[inline]
    fn serialize_tuple(self, length: usize) -> Result<Container<'r, 'b>, Error> {
        self.serialize_seq(Some(length))
    }

    fn serialize_tuple_struct(self, _: &str, length: usize) -> Result<Container<'r, 'b>, Error> {
        self.serialize_tuple(length)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        name: &str,
        length: usize,
    ) -> Result<Container<'r, 'b>, Error> {
        self.variant(name).serialize_tuple(length)
    }

    #[inline]
    fn serialize_map(self, length: Option<usize>) -> Result<Container<'r, 'b>, Error> {
        let holds_outputs = self.is_outermost() && self.reply.has_named_outputs;
        let values = if holds_outputs { Place::NamedOutput } else { Place::Inside };
        Ok(Container::map(self.reply, length.unwrap_or(0), values))
    }

    #[inline]
    fn serialize_struct(self, _: &str, length: usize) -> Result<Container<'r, 'b>, Error> {
        self.serialize_map(Some(length))
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        name: &str,
        length: usize,
    ) -> Result<Container<'r, 'b>, Error> {
        self.variant(name).serialize_map(Some(length))
    }
}
