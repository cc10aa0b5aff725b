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
        // As it is left by an editor, or by copying it out of a line of JSON.
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\"'".contains(c));
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ").replace('\u{2212}', "-");
        let lower = text.to_ascii_lowercase();
        let number = lower.strip_prefix("lsn ").unwrap_or(&lower);
        if number.bytes().all(|byte| byte.is_ascii_digit()) {
            return number.parse().map(Self::Lsn).map_err(|_| FORMS.into());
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
        let is_date = date(text).is_some();
        return Err(if is_date { "add a time of day to that date" } else { FORMS }.into());
    };
    let day = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let rest = &text[day.len()..];
    let is_in_clock = |c: char| c.is_ascii_digit() || ":.,".contains(c);
    let (clock, zone_name) = rest.split_at(rest.find(|c| !is_in_clock(c)).unwrap_or(rest.len()));
    let padding = if colon - day.len() == 1 { "0" } else { "" };
    let clock: Time =
        format!("{padding}{clock}").parse().map_err(|_| format!("{clock:?} is no time of day"))?;
    // `date` and `git log` put the year after the time of day.
    let is_year = |word: &&str| word.len() == 4 && word.bytes().all(|byte| byte.is_ascii_digit());
    let (year, others): (Vec<_>, Vec<_>) = zone_name.split_whitespace().partition(is_year);
    let day = format!("{day}{}", year.join(" "));
    let others = others.join(" ");
    let (clock, zone_name) = half_day(clock, &others)?;
    let zone = zone(zone_name, now)?;
    let today = now.with_time_zone(zone.clone()).date();
    let day_name = day.to_ascii_lowercase();
    let date = match day_name.trim_end_matches("at ").trim_end_matches(['t', ' ', ',']) {
        "" | "today" => today,
        "yesterday" => today.yesterday().map_err(|_| FORMS)?,
        name => date(name).ok_or_else(|| format!("{name:?} is no date in the form 2026-12-25"))?,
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

/// Only the forms in which the day cannot be taken for the month.
fn date(text: &str) -> Option<Date> {
    const FORMATS: [&str; 5] = ["%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"];
    let words =
        Vec::from_iter(text.split([' ', ',', '-', '/', '.']).filter(|word| !word.is_empty()))
            .join(" ");
    let formats = FORMATS
        .iter()
        .flat_map(|format| ["", "%a ", "%A "].map(|weekday| [weekday, format].concat()));
    let spelled = formats.filter_map(|format| Date::strptime(format, &words).ok());
    // This parser would pass over a time of day after the date.
    let standard = text.parse().ok().filter(|_| !text.contains([' ', 't', 'T']));
    // A year of two digits could be any of the three numbers.
    standard.into_iter().chain(spelled).find(|date: &Date| date.year() >= 1000)
}

/// Takes "am" or "pm" off the front of `rest`, and into the time.
fn half_day(clock: Time, rest: &str) -> Parsed<(Time, &str)> {
    let (word, after) = rest.split_once(' ').unwrap_or((rest, ""));
    let hours = match word.to_ascii_lowercase().replace('.', "").as_str() {
        "am" => 0,
        "pm" => 12,
        _ => return Ok((clock, rest)),
    };
    let moved = clock.with().hour(clock.hour() % 12 + hours).build().ok();
    let moved = moved.filter(|_| (1..=12).contains(&clock.hour()));
    Ok((moved.ok_or_else(|| format!("with {word:?}, the hour must be from 1 to 12"))?, after))
}

fn zone(name: &str, now: &Zoned) -> Parsed<TimeZone> {
    match name.to_ascii_uppercase().as_str() {
        "" if now.time_zone().is_unknown() => {
            Err("the local time zone is unknown: add UTC, or an offset such as +01:00".into())
        }
        "" => Ok(now.time_zone().clone()),
        "Z" | "UTC" | "GMT" => Ok(TimeZone::UTC),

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
            ("2:03 pm", "2026-12-25T13:03:00Z"),
            ("Fri Dec 25 02:03:07 PM UTC 2026", "2026-12-25T14:03:07Z"),
            ("Sat Dec 5 14:03:07 2026 +0100", "2026-12-05T13:03:07Z"),
            ("Friday, 25 Dec 2026 14:03:07 GMT", "2026-12-25T14:03:07Z"),
            ("yesterday at 12:03 AM UTC", "2026-12-24T00:03:00Z"),
            ("2026/12/5 14:03", "2026-12-05T13:03:00Z"),
            ("25-Dec-2026 14:03", "2026-12-25T13:03:00Z"),
            ("December 25, 2026, 12:03PM", "2026-12-25T11:03:00Z"),
        ] {
            assert_eq!(at(text).as_deref(), Ok(utc), "{text}");
        }
        for text in [" 20261225 ", "LSN 20261225", "\u{feff}\"20261225\"\r"] {
            assert_eq!(Moment::parse(text), Ok(Moment::Lsn(20261225)));
        }
    }

    #[test]
    fn what_could_mean_two_times_or_none_is_refused() {
        for (text, why) in [
            ("2026-10-25 02:30", "twice or never"),
            ("2026-03-29 02:30", "twice or never"),
            ("2026-12-25", "time of day"),
            ("23:50", "still to come"),
            ("14:03 CST", "ambiguous"),
            ("14:03 am", "from 1 to 12"),
            ("12/11/10 14:03", "no date"),
            ("25 Dec 26 14:03", "no date"),
            ("Mon Dec 25 14:03 2026", "no date"),
            ("14:03 0100", "no date"),
            ("2026-12-25 14:03 0530", "no date"),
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
