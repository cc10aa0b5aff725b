//! Keys, records and settings as people type and read them.

use std::ffi::OsStr;
use std::fmt::{self, Display};
use std::time::{Duration, SystemTime};

use koda_kernel::{Compression, Organization};

/// Text as it is, but for backslashes, control characters and bytes that are not UTF-8. Those are
/// escaped as in a printable dump, so the result is one line and is safe on a terminal.
pub fn escaped(bytes: &[u8]) -> impl Display {
    fn in_hex(f: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
        bytes.iter().try_for_each(|byte| write!(f, "\\{byte:02x}"))
    }
    fmt::from_fn(move |f| {
        for chunk in bytes.utf8_chunks() {
            let text = chunk.valid();
            let mut shown = 0;
            for (at, special) in text.match_indices(|c: char| c == '\\' || c.is_control()) {
                f.write_str(&text[shown..at])?;
                match special {
                    "\\" => f.write_str("\\\\")?,
                    _ => in_hex(f, special.as_bytes())?,
                }
                shown = at + special.len();
            }
            f.write_str(&text[shown..])?;
            in_hex(f, chunk.invalid())?;
        }
        Ok(())
    })
}

/// Text on one line that is safe on a terminal. Unlike [`escaped`], it is not meant to be read
/// back.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// Bytes for a message: escaped, in quotes, and cut short if they are many.
pub fn quoted(bytes: &[u8]) -> String {
    const SHOWN_BYTES: usize = 60;
    let is_continuation = |at: usize| bytes.get(at).is_some_and(|byte| byte & 0xc0 == 0x80);
    let cut = (SHOWN_BYTES..SHOWN_BYTES + 3).find(|&at| !is_continuation(at));
    let shown = &bytes[..cut.unwrap_or(SHOWN_BYTES + 3).min(bytes.len())];
    format!("\"{}\"{}", escaped(shown), if shown.len() < bytes.len() { "..." } else { "" })
}

/// A word of a command that the user is told to run, quoted if a shell needs that.
pub fn shell_word(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy().into_owned();
    match word.chars().all(|c| c.is_alphanumeric() || "/.-_:".contains(c)) {
        true => word,
        false => format!("'{}'", word.replace('\'', "'\\''")),
    }
}

/// "1 table", "2 tables".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A time to about three digits, for a report.
pub fn brief(time: Duration) -> String {
    match time.as_micros() {
        micros @ ..1_000 => format!("{micros}us"),
        micros @ ..1_000_000 => format!("{:.1}ms", micros as f64 / 1e3),
        micros @ ..60_000_000 => format!("{:.1}s", micros as f64 / 1e6),
        _ => humantime::format_duration(Duration::from_secs(time.as_secs())).to_string(),
    }
}

/// How long ago `time` was.
pub fn age(time: SystemTime) -> Duration {
    time.elapsed().unwrap_or_default()
}

/// A time in UTC, to the microsecond. The clock that it came from may have been far out.
pub fn utc(time: SystemTime) -> Option<String> {
    jiff::Timestamp::try_from(time).ok().map(|time| format!("{time:.6}"))
}

pub fn organization_name(organization: Organization) -> &'static str {
    match organization {
        Organization::ByKey => "by-key",
        Organization::ByEntry => "by-entry",
        Organization::BySlot => "by-slot",
        _ => "unknown",
    }
}

pub fn compression_name(compression: Compression) -> &'static str {
    match compression {
        Compression::None => "none",
        Compression::Lz4 => "lz4",
        _ => "unknown",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_quote_is_cut_between_characters() {
        let text = format!("a{}", "é".repeat(40));
        assert_eq!(quoted(text.as_bytes()), format!("\"a{}\"...", "é".repeat(30)));
        assert_eq!(quoted(b"a\n"), "\"a\\0a\"");
    }
}
