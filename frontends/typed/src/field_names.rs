//! Asking a type about its fields, by starting to deserialize it.

use std::fmt::{self, Display};

use serde::de::value::MapDeserializer;
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};

/// They are sorted, and empty for what is no struct. `None` if the type does not tell, as with
/// `#[serde(flatten)]`.
pub fn of<T: DeserializeOwned>() -> Option<Vec<String>> {
    let Answer(names) = T::deserialize(Question).err()?;
    let mut names = Vec::from_iter(names?.iter().map(|&name| name.to_owned()));
    names.sort();
    Some(names)
}

/// Whether a record that lacks the field `name` has `None` there. It is given `None` twice, and only
/// a field that takes the first goes on to complain of the second, by its own name and no alias.
pub fn is_optional<T: DeserializeOwned>(name: &str) -> bool {
    let twice = MapDeserializer::new([(name, Nothing), (name, Nothing)].into_iter());
    T::deserialize(Wrapped(twice))
        .is_err_and(|Repeated(field)| field.is_some_and(|own| own == name))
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

/// The field that came twice, if that is what was wrong.
#[derive(Debug)]
struct Repeated(Option<&'static str>);

impl Display for Repeated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the repeated field {:?}", self.0)
    }
}

impl std::error::Error for Repeated {}

impl de::Error for Repeated {
    fn custom<T: Display>(_: T) -> Self {
        Self(None)
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self(Some(field))
    }
}

/// `None`, to whoever asks for an option.
struct Nothing;

impl<'de> Deserializer<'de> for Nothing {
    type Error = Repeated;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Repeated> {
        Err(Repeated(None))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Repeated> {
        visitor.visit_none()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, Repeated> for Nothing {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Passes through any structs that only wrap another.
struct Wrapped<D>(D);

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Wrapped<D> {
    type Error = D::Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.0.deserialize_any(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, D::Error> {
        visitor.visit_newtype_struct(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}
