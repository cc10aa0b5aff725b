//! Asking a type for the names of its fields, by starting to deserialize it.

use std::fmt::{self, Display};

use serde::de::{self, DeserializeOwned, Deserializer, Visitor};

/// They are sorted, and empty for what is no struct. `None` if the type does not tell, as with
/// `#[serde(flatten)]`.
pub fn of<T: DeserializeOwned>() -> Option<Vec<String>> {
    let Answer(names) = T::deserialize(Question).err()?;
    let mut names = Vec::from_iter(names?.iter().map(|&name| name.to_owned()));
    names.sort();
    Some(names)
}

struct Question;

/// It comes back as the error, since no value is ever made.
#[derive(Debug)]
struct Answer(Option<&'static [&'static str]>);

impl Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the fields {:?}", self.0)
    }
}

impl std::error::Error for Answer {}

impl de::Error for Answer {
    fn custom<T: Display>(_: T) -> Self {
        Self(None)
    }
}

macro_rules! no_fields {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Answer> {
            Err(Answer(Some(&[])))
        }
    )*};
}

impl<'de> Deserializer<'de> for Question {
    type Error = Answer;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Answer> {
        Err(Answer(None))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        _: V,
    ) -> Result<V::Value, Answer> {
        Err(Answer(Some(fields)))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Answer> {
        visitor.visit_newtype_struct(self)
    }

    no_fields! {
        deserialize_bool deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_f32
        deserialize_f64 deserialize_str deserialize_string deserialize_unit deserialize_seq
    }

    serde::forward_to_deserialize_any! {
        i128 u128 char bytes byte_buf option unit_struct tuple tuple_struct map enum identifier
        ignored_any
    }
}
