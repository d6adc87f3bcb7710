//! Writes an array or a map, whose length may turn out to differ from the one that was announced.

use std::ops::Range;

use rmp::encode;
use serde::ser::{self, Serialize};

use super::{Encoder, Place, Reply};
use crate::error::Error;
use crate::token::within_entry;

pub(crate) struct Container<'r, 'b> {
    reply: &'r mut Reply<'b>,
    is_map: bool,
    values: Place,
    head: Range<usize>,
    announced: usize,
    written: usize,
    last_key_at: usize,
}

impl<'r, 'b> Container<'r, 'b> {
    #[inline]
    pub(crate) fn array(reply: &'r mut Reply<'b>, length: usize) -> Self {
        Container::begin(reply, false, length, Place::Inside)
    }

    #[inline]
    pub(crate) fn map(reply: &'r mut Reply<'b>, length: usize, values: Place) -> Self {
        Container::begin(reply, true, length, values)
    }

    #[inline]
    fn begin(reply: &'r mut Reply<'b>, is_map: bool, announced: usize, values: Place) -> Self {
        let head = append_head(reply.bytes, is_map, announced);
        Container { reply, is_map, values, head, announced, written: 0, last_key_at: 0 }
    }

    #[inline]
    fn write<T: Serialize + ?Sized>(&mut self, value: &T, place: Place) -> Result<(), Error> {
        value.serialize(Encoder { reply: self.reply, place })
    }

    #[inline]
    fn element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        self.write(value, Place::Inside).map_err(|error| error.within(&self.written))?;
        self.written += 1;
        Ok(())
    }

    #[inline]
    fn finish(mut self) -> Result<(), Error> {
        if self.written != self.announced {
            self.correct_head();
        }
        Ok(())
    }

    fn correct_head(&mut self) {
        let bytes = &mut *self.reply.bytes;
        let new = append_head(bytes, self.is_map, self.written);
        if new.len() == self.head.len() {
            bytes.copy_within(new.clone(), self.head.start);
            bytes.truncate(new.start);
        } else {
            bytes.drain(self.head.clone());
            bytes[self.head.start..].rotate_right(new.len());
        }
    }
}

#[inline]
fn append_head(bytes: &mut Vec<u8>, is_map: bool, length: usize) -> Range<usize> {
    let start = bytes.len();
    _ = match is_map {
        true => encode::write_map_len(bytes, length as u32),
        false => encode::write_array_len(bytes, length as u32),
    };
    start..bytes.len()
}

impl ser::SerializeMap for Container<'_, '_> {
    type Ok = ();
    type Error = Error;

    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Error> {
        self.last_key_at = self.reply.bytes.len();
        self.write(key, Place::Inside)?;
        // These are the first bytes of MessagePack's integers and strings.
        match self.reply.bytes[self.last_key_at] {
            ..0x80 | 0xa0..0xc0 | 0xcc..=0xd3 | 0xd9..=0xdb | 0xe0.. => Ok(()),
            _ => Err(Error::new(format_args!("a map's key must be a string or an integer"))),
        }
    }

    #[inline]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        let value_at = self.reply.bytes.len();
        self.write(value, self.values)
            .map_err(|error| within_entry(error, &self.reply.bytes[self.last_key_at..]))?;
        if self.reply.bytes.len() == value_at {
            // The output is absent, so its name is removed too.
            self.reply.bytes.truncate(self.last_key_at);
        } else {
            self.written += 1;
        }
        Ok(())
    }

    #[inline]
    fn end(self) -> Result<(), Error> {
        self.finish()
    }
}

macro_rules! containers {
    ($($name:ident::$method:ident($($key:ident)?) => $write:path;)+) => {$(
        impl ser::$name for Container<'_, '_> {
            type Ok = ();
            type Error = Error;

            #[inline]
            fn $method<T>(&mut self, $($key: &'static str,)? value: &T) -> Result<(), Error>
            where
                T: Serialize + ?Sized,
            {
                $write(self, $($key,)? value)
            }

            #[inline]
            fn end(self) -> Result<(), Error> {
                self.finish()
            }
        }
    )+};
}

containers! {
    SerializeSeq::serialize_element() => Container::element;
    SerializeTuple::serialize_element() => Container::element;
    SerializeTupleStruct::serialize_field() => Container::element;
    SerializeTupleVariant::serialize_field() => Container::element;
    SerializeStruct::serialize_field(key) => ser::SerializeMap::serialize_entry;
    SerializeStructVariant::serialize_field(key) => ser::SerializeMap::serialize_entry;
}
