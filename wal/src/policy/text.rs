//! Policies as text, for command lines and settings files.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use super::{CommitPolicy, Rule};
use crate::{Error, ErrorKind};

const UNITS: [(&str, u32); 4] = [("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1_000), ("ns", 1)];

impl FromStr for CommitPolicy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse(text).map_err(|why| {
            Error::new(ErrorKind::InvalidInput, format!("bad commit policy {text:?}: {why}"))
        })
    }
}

fn parse(text: &str) -> Result<CommitPolicy, String> {
    Ok(match text.split(':').collect::<Vec<_>>()[..] {
        ["eager"] => CommitPolicy::eager(),
        ["adaptive"] => CommitPolicy::adaptive(),
        ["timer", delay] => CommitPolicy::timer(time(delay)?),
        ["count", commits, delay] => match commits.parse() {
            Ok(commits @ 1..) => CommitPolicy::count(commits, time(delay)?),
            _ => return Err(format!("{commits:?} is not a count of 1 or more")),
        },
        ["wtw", budget] => CommitPolicy::willing_to_wait(time(budget)?, Duration::ZERO),
        ["wtw", budget, floor] => CommitPolicy::willing_to_wait(time(budget)?, time(floor)?),
        _ => return Err("expected eager, timer:T, count:N:T, wtw:T[:FLOOR] or adaptive".into()),
    })
}

fn time(text: &str) -> Result<Duration, String> {
    let ascii = text.replace(['µ', 'μ'], "u");
    let read = |(unit, nanos): (&str, u32)| {
        let number: f64 = ascii.strip_suffix(unit)?.parse().ok()?;
        let nanos = (number * f64::from(nanos)).round();
        (0.0..=u64::MAX as f64).contains(&nanos).then(|| Duration::from_nanos(nanos as u64))
    };
    let found = UNITS.into_iter().find_map(read);
    found.ok_or_else(|| format!("{text:?} is not a time with a unit, such as 200us or 1.5ms"))
}

impl Display for CommitPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.0 {
            Rule::Eager => "eager".into(),
            Rule::Adaptive => "adaptive".into(),
            Rule::Timer(delay) => format!("timer:{}", show(delay)),
            Rule::Count(commits, delay) => format!("count:{commits}:{}", show(delay)),
            Rule::WillingToWait { budget, floor } if floor.is_zero() => {
                format!("wtw:{}", show(budget))
            }
            Rule::WillingToWait { budget, floor } => {
                format!("wtw:{}:{}", show(budget), show(floor))
            }
        })
    }
}

/// In the largest unit that shows it exactly.
fn show(time: Duration) -> String {
    let nanos = time.as_nanos();
    let exact = UNITS.into_iter().find(|&(_, size)| nanos.is_multiple_of(size.into()));
    let (unit, size) = exact.unwrap_or(("ns", 1));
    format!("{}{unit}", nanos / u128::from(size))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn policies_round_trip() {
        for text in ["eager", "adaptive", "timer:200us", "count:8:2s", "wtw:90ms", "wtw:9ms:1ns"] {
            assert_eq!(text.parse::<CommitPolicy>().unwrap().to_string(), text);
        }
        assert_eq!("timer:1.5ms".parse::<CommitPolicy>().unwrap().to_string(), "timer:1500us");
        assert_eq!("timer:7µs".parse::<CommitPolicy>().unwrap().to_string(), "timer:7us");
    }

    #[test]
    fn bad_text_is_refused_with_the_part_at_fault() {
        for (text, part) in [
            ("timer:200", "\"200\" is not a time"),
            ("timer:-1ms", "\"-1ms\" is not a time"),
            ("timer:NaNs", "\"NaNs\" is not a time"),
            ("timer:1e30s", "\"1e30s\" is not a time"),
            ("count:0:1ms", "\"0\" is not a count"),
            ("count:8", "expected eager"),
            ("", "expected eager"),
        ] {
            let message = text.parse::<CommitPolicy>().unwrap_err().to_string();
            assert!(message.contains(part), "{message}");
        }
    }
}
