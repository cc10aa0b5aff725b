//! Typed values for koda's front ends, and their encodings as the kernel's keys and records.
//!
//! A [`Value`] is read from text and written as text in PostgreSQL's way. A [`Type`] says which
//! values a column may hold. [`key`] encodes values so that their bytes sort as they do, and
//! [`row`] encodes them so that they can be read back.
//!
//! ```
//! use koda_values::{Type, Value, key, row};
//!
//! let price = Type::Decimal { precision: 6, scale: 2 }.parse("4.5")?;
//! assert_eq!(price.to_string(), "4.50");
//! assert!(key::of([&Value::from(-1)]) < key::of([&Value::from(1)]));
//!
//! let values = [Value::from("tea"), price, Value::Null];
//! assert_eq!(row::decode(&row::encode(&values))?, values);
//! # Ok::<(), koda_values::Error>(())
//! ```
//!
//! Whatever fails gives an [`Error`], whose [`kind`](Error::kind) tells why. Nothing panics on bad
//! input.

mod array;
#[doc(hidden)]
pub mod calendar;
mod cast;
mod convert;
mod error;
mod float;
mod inet;
mod jsonb;
pub mod key;
mod label;
mod locale;
mod numeric;
pub mod row;
mod text;
mod time;
mod types;
mod uuid;
mod value;

/// The parts of a [`Jsonb`], for SQL's functions.
#[doc(hidden)]
pub mod json {
    pub use crate::jsonb::*;
}

pub use self::uuid::Uuid;
pub use array::Array;
pub use convert::FromValue;
pub use error::{Error, ErrorKind, Result};
pub use inet::Inet;
pub use jsonb::Jsonb;
pub use label::Label;
pub use locale::{DateOrder, IntervalStyle, Locale};
pub use numeric::{Numeric, Rounding};
pub use time::{Date, Field, Interval, Time, Timestamp, TimestampTz, Zone};
pub use types::Type;
pub use value::Value;
