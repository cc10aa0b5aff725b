//! Sizes and lengths of time, as arguments. Each must have a unit.

use std::time::Duration;

use bytesize::ByteSize;

pub fn parse_size(text: &str) -> Result<ByteSize, &'static str> {
    // A bare "64" is far more likely to mean mebibytes than the bytes that it would be read as.
    let has_unit = text.ends_with(|c: char| c.is_ascii_alphabetic());
    text.parse().ok().filter(|_| has_unit).ok_or("give a number and a unit, such as 64MiB or 2GB")
}

pub fn parse_span(text: &str) -> Result<Duration, &'static str> {
    const LONGEST: Duration = Duration::from_secs(365 * 86_400);
    match humantime::parse_duration(text) {
        Ok(time) if time > LONGEST => Err("give at most 365 days"),
        parsed => parsed.map_err(|_| "give a number and a unit, such as 500ms or 2s"),
    }
}
