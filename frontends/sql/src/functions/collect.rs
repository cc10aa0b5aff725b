//! The aggregates that gather their values into an array or into JSON.

use koda_values::{Array, FromValue, Value};

use super::Function;
use super::aggregates::{Fold, aggregate};
use super::generic::{ARRAY, ELEMENT};
use super::text::check_length;
use crate::Result;
use crate::Type::{self, Json, Jsonb, Unknown};

/// What a [`Fold::Collect`] makes. It keeps nulls, as no other fold does.
///
/// A call's first arguments are those that were written, by which `DISTINCT` goes. Its last
/// [`width`](Self::width) are what is gathered, and may be the same ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Collection {
    Array,
    /// A `json` or a `jsonb` of JSON texts. PostgreSQL starts a line for each row or array there.
    List {
        ty: Type,
        has_lines: bool,
    },
    /// The same, of a key's text and a value's.
    Object(Type),
}

const fn list(ty: Type) -> Fold {
    Fold::Collect(Collection::List { ty, has_lines: false })
}

pub static FUNCTIONS: &[Function] = &[
    aggregate("array_agg", &[ELEMENT], ARRAY, Fold::Collect(Collection::Array)),
    aggregate("json_agg", &[Unknown], Json, list(Json)),
    aggregate("jsonb_agg", &[Unknown], Jsonb, list(Jsonb)),
    aggregate("json_object_agg", &[Unknown; 2], Json, Fold::Collect(Collection::Object(Json))),
    aggregate("jsonb_object_agg", &[Unknown; 2], Jsonb, Fold::Collect(Collection::Object(Jsonb))),
];

impl Collection {
    /// How many values it gathers from each row.
    pub fn width(self) -> usize {
        if matches!(self, Self::Object(_)) { 2 } else { 1 }
    }

    /// The result, from the values of one row after another.
    pub fn finish(self, values: Vec<Value>) -> Result<Value> {
        let (ty, [open, close], separators) = match self {
            Self::Array => return Ok(Array::new(values)?.into()),
            Self::List { ty, has_lines } => {
                (ty, ["[", "]"], [if has_lines { ", \n " } else { ", " }; 2])
            }
            Self::Object(ty) => (ty, ["{ ", " }"], [", ", " : "]),
        };
        let mut text = String::from(open);
        for (place, value) in values.iter().enumerate() {
            let piece = <&str>::from_value(value)?;
            let is_plain_null = piece == "null" && self.width() == 1;
            text += match place {
                0 => "",
                _ if is_plain_null => ", ",
                _ => separators[place % 2],
            };
            text += piece;
            check_length(text.len())?;
        }
        ty.assign(Value::Json((text + close).into()))
    }
}
