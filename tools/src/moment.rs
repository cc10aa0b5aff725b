//! Points in a database's history, as people type and read them.

use std::time::{Duration, SystemTime};

use jiff::civil::{Date, Time};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{Disambiguation, TimeZone};
use jiff::{Span, Timestamp, Zoned};
use koda_kernel::Until;

type Parsed<T> = Result<T, String>;

const FORMS: &str = "give an LSN, or a time such as \"2026-12-25 14:03\", \"14:03:07\", \
                     \"2026-12-25T14:03:07Z\" or \"10 minutes ago\"";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    Lsn(u64),
    Time(SystemTime),
}

impl Moment {
    pub fn parse(text: &str) -> Parsed<Self> {
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            return text.parse().map(Self::Lsn).map_err(|_| FORMS.into());
        }
        let now = Timestamp::now().to_zoned(TimeZone::system());
        time(&text, &now).map(|time| Self::Time(time.into()))
    }

    /// A commit at the very time is left out, so a mistake's own time or LSN will do.
    pub fn just_before(self) -> Until {
        match self {
            Self::Lsn(lsn) => Until::Lsn(lsn),
            Self::Time(time) => Until::Time(time - Duration::from_nanos(1)),
        }
    }
}

impl std::fmt::Display for Moment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Lsn(lsn) => write!(f, "LSN {lsn}"),
            Self::Time(time) => f.write_str(&local(time)),
        }
    }
}

/// In the local zone, in a form that [`Moment::parse`] takes.
pub fn local(time: SystemTime) -> String {
    let Ok(time) = Timestamp::try_from(time) else { return "a time out of range".into() };
    time.to_zoned(TimeZone::system()).strftime("%F %T%.6f %:z").to_string()
}

fn time(text: &str, now: &Zoned) -> Parsed<Timestamp> {
    let lower = text.to_ascii_lowercase();
    if lower.ends_with(" ago") {
        let span: Span = lower.parse().map_err(|_| FORMS)?;
        return Ok(now.checked_add(span).map_err(|_| "that is too long ago")?.timestamp());
    }
    if text.ends_with(']') {
        let parser = DateTimeParser::new().disambiguation(Disambiguation::Reject);
        return Ok(parser.parse_zoned(text).map_err(|cause| cause.to_string())?.timestamp());
    }
    let Some(colon) = text.find(':') else {
        let is_date = text.parse::<Date>().is_ok();
        return Err(if is_date { "add a time of day to that date" } else { FORMS }.into());
    };
    let day = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let rest = &text[day.len()..];
    let is_in_clock = |c: char| c.is_ascii_digit() || ":.,".contains(c);
    let (clock, zone_name) = rest.split_at(rest.find(|c| !is_in_clock(c)).unwrap_or(rest.len()));
    let padding = if colon - day.len() == 1 { "0" } else { "" };
    let clock: Time =
        format!("{padding}{clock}").parse().map_err(|_| format!("{clock:?} is no time of day"))?;
    let zone = zone(zone_name.trim(), now)?;
    let today = now.with_time_zone(zone.clone()).date();
    let date = match day.trim_end_matches(['T', 't', ' ']).to_ascii_lowercase().as_str() {
        "" | "today" => today,
        "yesterday" => today.yesterday().map_err(|_| FORMS)?,
        date => date.parse().map_err(|_| format!("{date:?} is no date in the form 2026-12-25"))?,
    };
    let civil = date.to_datetime(clock);
    let candidates = zone.to_ambiguous_timestamp(civil);
    if candidates.is_ambiguous() {
        return Err("the clocks changed then, so that time came twice or never: \
                    add an offset, such as +01:00"
            .into());
    }
    match candidates.unambiguous().map_err(|cause| cause.to_string())? {
        time if day.is_empty() && time > now.timestamp() => {
            Err("today that time is still to come: put a date or \"yesterday\" before it".into())
        }
        time => Ok(time),
    }
}

fn zone(name: &str, now: &Zoned) -> Parsed<TimeZone> {
    match name.to_ascii_uppercase().as_str() {
        "" if now.time_zone().is_unknown() => {
            Err("the local time zone is unknown: add UTC, or an offset such as +01:00".into())
        }
        "" => Ok(now.time_zone().clone()),
        "Z" | "UTC" | "GMT" => Ok(TimeZone::UTC),
        "AM" | "PM" => Err("use the 24-hour clock".into()),
        _ if name.starts_with(['+', '-']) || name.contains('/') => DateTimeParser::new()
            .parse_time_zone(name)
            .map_err(|_| format!("{name:?} is no time zone that is known here")),
        // Several zones go by CST, or by IST.
        _ => Err(format!(
            "{name:?} is ambiguous as a zone: give UTC, an offset such as +01:00, or a name such as Europe/Paris"
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Parsed<String> {
        let paris = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2026-12-25T14:30:00Z".parse::<Timestamp>().unwrap().to_zoned(paris);
        time(text, &now).map(|time| time.to_string())
    }

    #[test]
    fn times_are_taken_as_people_type_them() {
        for (text, utc) in [
            ("2026-12-25T14:03:07.25Z", "2026-12-25T14:03:07.25Z"),
            ("2026-12-25T14:03:07-05:00", "2026-12-25T19:03:07Z"),
            ("2026-12-25 14:03:07.000001 +0530", "2026-12-25T08:33:07.000001Z"),
            ("2026-12-25 14:03", "2026-12-25T13:03:00Z"),
            ("2026-07-01 14:03", "2026-07-01T12:03:00Z"),
            ("2026-10-25 02:30 +02:00", "2026-10-25T00:30:00Z"),
            ("2026-12-25T14:03+01:00[+01:00]", "2026-12-25T13:03:00Z"),
            ("14:03:07", "2026-12-25T13:03:07Z"),
            ("9:05 utc", "2026-12-25T09:05:00Z"),
            ("01:00 +12:00", "2026-12-25T13:00:00Z"),
            ("Yesterday 23:50", "2026-12-24T22:50:00Z"),
            ("10 minutes ago", "2026-12-25T14:20:00Z"),
            ("1h 30m ago", "2026-12-25T13:00:00Z"),
            ("2 days ago", "2026-12-23T14:30:00Z"),
        ] {
            assert_eq!(at(text).as_deref(), Ok(utc), "{text}");
        }
        assert_eq!(Moment::parse(" 20261225 "), Ok(Moment::Lsn(20261225)));
    }

    #[test]
    fn what_could_mean_two_times_or_none_is_refused() {
        for (text, why) in [
            ("2026-10-25 02:30", "twice or never"),
            ("2026-03-29 02:30", "twice or never"),
            ("2026-12-25", "time of day"),
            ("23:50", "still to come"),
            ("14:03 CST", "ambiguous"),
            ("2:03 pm", "24-hour"),
            ("03/04/2026 14:03", "no date"),
            ("2026-02-30 14:03", "no date"),
            ("25:00", "no time of day"),
            ("é:é", "no time of day"),
            ("14:03 Mars/Olympus", "no time zone"),
            ("10 minutes", "give an LSN"),
            ("19000 years ago", "too long ago"),
        ] {
            assert!(at(text).is_err_and(|error| error.contains(why)), "{text}: {:?}", at(text));
        }
    }
}
