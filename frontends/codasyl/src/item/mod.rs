//! The types of items, and how their values convert and compare.

mod convert;
mod exact;
mod order;

use std::ops::Range;

use koda_values::{Date, Type, Value};

pub use convert::shown;
pub use exact::Exact;

use crate::Result;
use crate::name::Names;

/// The most values in a record, counting each repeat of an item.
pub const MAX_FIELDS: usize = 16_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ItemType {
    /// It is kept without the blanks that pad it.
    Text {
        chars: usize,
    },
    /// From `-below` to `above` units, of ten to the power of `scale` each.
    Exact {
        below: u128,
        above: u128,
        scale: i32,
    },
    Real,
    Double,
    Date,
}

/// Values of one class compare with each other, and are encoded alike in keys.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Text,
    Exact,
    Float,
    Time,
}

impl ItemType {
    pub fn class(self) -> Class {
        match self {
            Self::Text { .. } => Class::Text,
            Self::Exact { .. } => Class::Exact,
            Self::Real | Self::Double => Class::Float,
            Self::Date => Class::Time,
        }
    }

    /// Blanks, or zero. The zero of dates is the day from which VMS counts.
    pub fn blank(self) -> Value {
        const VMS_EPOCH_DAYS: i64 = -40_587;
        match self {
            Self::Text { .. } => "".into(),
            Self::Exact { scale, .. } => Exact::ZERO.to_value(scale),
            Self::Real => Value::Real(0.0),
            Self::Double => Value::Double(0.0),
            Self::Date => {
                Value::Timestamp(Date::from_days(VMS_EPOCH_DAYS).expect("it is in 1858").into())
            }
        }
    }

    /// Whether every value of `other` is one of this type, just as it is.
    pub fn includes(self, other: Self) -> bool {
        match (self, other) {
            (Self::Text { chars }, Self::Text { chars: its }) => chars >= its,
            (Self::Exact { below, above, scale }, Self::Exact { below: b, above: a, scale: s }) => {
                scale == s && below >= b && above >= a
            }
            _ => self == other,
        }
    }
}

impl Class {
    pub fn value_type(self) -> Type {
        match self {
            Self::Text => Type::Text,
            Self::Exact => Type::Numeric,
            Self::Float => Type::Double,
            Self::Time => Type::Timestamp,
        }
    }
}

/// A record's values are its *fields*. An item has one, or as many as it `occurs`.
#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    pub name: String,
    /// It keeps this through every change of schema, even of its name.
    pub number: u16,
    pub ty: ItemType,
    pub first: usize,
    pub occurs: Option<usize>,
}

impl Item {
    pub fn fields(&self) -> Range<usize> {
        self.first..self.first + self.occurs.unwrap_or(1)
    }

    /// The field with this subscript.
    #[inline]
    pub fn field(&self, subscript: Option<usize>) -> Result<usize> {
        let name = &self.name;
        match (self.occurs, subscript) {
            (None, None) => Ok(self.first),
            (Some(count), Some(at)) if (1..=count).contains(&at) => Ok(self.first + at - 1),
            (Some(count), _) => bail!(Syntax, "{name} needs a subscript, from (1) to ({count})"),
            (None, Some(_)) => bail!(Syntax, "{name} does not repeat, so it takes no subscript"),
        }
    }

    /// What one of its fields is called.
    pub fn label(&self, field: usize) -> String {
        match self.occurs {
            Some(_) => format!("{}({})", self.name, field - self.first + 1),
            None => self.name.clone(),
        }
    }
}

/// The items of a record, in the order of their declaration.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Items {
    list: Vec<Item>,
    places: Names<usize>,
}

impl Items {
    pub fn add(&mut self, item: Item) -> Result<()> {
        if !self.places.insert(&item.name, self.list.len()) {
            bail!(Syntax, "the record has an item {} already", item.name);
        }
        self.list.push(item);
        Ok(())
    }

    #[inline]
    pub fn named(&self, word: &str) -> Option<&Item> {
        self.places.get(word).map(|place| &self.list[*place])
    }

    pub fn numbered(&self, number: u16) -> Option<&Item> {
        self.iter().find(|item| item.number == number)
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Item> {
        self.list.iter()
    }

    /// Each field, with its item.
    pub fn fields(&self) -> impl Iterator<Item = (&Item, usize)> {
        self.iter().flat_map(|item| item.fields().map(move |field| (item, field)))
    }
}
