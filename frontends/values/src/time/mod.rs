//! Days, times, instants and intervals, and the zones that relate them.

mod abbreviations;
pub(crate) mod civil;
pub(crate) mod clock;
mod date;
mod interval;
pub(crate) mod read;
mod read_fields;
mod read_interval;
pub(crate) mod tokens;
pub(crate) mod words;
mod zone;

pub use clock::Time;
pub use date::{Date, Timestamp, TimestampTz};
pub use interval::{Field, Interval};
pub use zone::Zone;

use crate::{Error, ErrorKind};

// In microseconds.
pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub(crate) const DAY: i64 = 24 * HOUR;
/// The start of 2000, from which PostgreSQL counts. That shows in how it rounds.
pub(crate) const YEAR_2000: i64 = 10_957 * DAY;

#[cold]
pub(crate) fn out_of_range(what: impl std::fmt::Display) -> Error {
    let message = format!("date/time field value out of range: {what}");
    Error::new(ErrorKind::TimeOutOfRange, message)
}
