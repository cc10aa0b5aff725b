//! Reading dates, times and timestamps.
//!
//! With no locale the zone is UTC, and a date must be plain whatever the order of its fields.

use super::read_fields::{Fields, Place};
use super::tokens::{self, Reading, Token};
use super::{DAY, Date, SECOND, Time, Timestamp, TimestampTz};
use crate::locale::zone_of;
use crate::{Locale, Result};

/// How long the tokens of a date or a time may be, and those of a timestamp.
const MAX_BYTES: usize = 129;
const MAX_TIMESTAMP_BYTES: usize = 153;

pub fn date(text: &str, locale: Option<&Locale>) -> Result<Date> {
    let midnight = |days, _| Ok(Date::from_days(days)?.into());
    Ok(moment(text, "date", MAX_BYTES, locale, midnight)?.date())
}

pub fn timestamp(text: &str, locale: Option<&Locale>) -> Result<Timestamp> {
    moment(text, "timestamp", MAX_TIMESTAMP_BYTES, locale, |days, fields| {
        Timestamp::from_micros(whole_seconds(days, &fields).saturating_add(fields.clock.micros))
    })
}

pub fn instant(text: &str, locale: Option<&Locale>) -> Result<TimestampTz> {
    let in_utc = |days, fields: Fields| {
        let local = whole_seconds(days, &fields);
        let instant = match &fields.place {
            Some(Place::Offset(seconds)) => local.saturating_sub(seconds * SECOND),
            Some(Place::Zone(zone)) => zone.instant(local),
            None => zone_of(locale).instant(local),
        };
        Timestamp::from_micros(instant.saturating_add(fields.clock.micros))
    };
    moment(text, "timestamp with time zone", MAX_TIMESTAMP_BYTES, locale, in_utc)
        .map(TimestampTz::from_utc)
}

pub fn time(text: &str, locale: Option<&Locale>) -> Result<Time> {
    let lower = text.to_ascii_lowercase();
    let read = || match &*tokens::cut(&lower, MAX_BYTES)? {
        [Token::Word("allballs")] => Ok(Time::wrapping(0)),
        tokens => Fields::new(locale).time(tokens),
    };
    read().map_err(|flaw| flaw.explain("time", text))
}

/// The microseconds since 1970, but for the fraction of a second.
fn whole_seconds(days: i64, fields: &Fields) -> i64 {
    let clock = fields.clock;
    let seconds = clock.hours * 3600 + clock.minutes * 60 + clock.seconds;
    days.saturating_mul(DAY).saturating_add(seconds * SECOND)
}

/// Reads a text that has a date, and gives its day and its fields to `finish`.
fn moment(
    text: &str,
    ty: &str,
    max_bytes: usize,
    locale: Option<&Locale>,
    finish: impl FnOnce(i64, Fields) -> Result<Timestamp>,
) -> Result<Timestamp> {
    let lower = text.to_ascii_lowercase();
    let read = || -> Reading<Timestamp> {
        Ok(match &*tokens::cut(&lower, max_bytes)? {
            [Token::Word("epoch")] => Timestamp::from_micros(0)?,
            [Token::Word("infinity")] => Timestamp::INFINITY,
            [Token::SignedWord(-1, "infinity")] => Timestamp::NEG_INFINITY,
            tokens => {
                let mut fields = Fields::new(locale);
                finish(fields.moment(tokens)?, fields)?
            }
        })
    };
    read().map_err(|flaw| flaw.explain(ty, text))
}
