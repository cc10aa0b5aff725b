//! The writers' ticks, and what they say about any span of time.

use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// Microseconds on a steady clock that all processes share, which `Instant` does not promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment(u64);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Span {
    pub start: Moment,
    pub end: Moment,
}

/// The transactions that ended within a few milliseconds.
#[derive(Serialize, Deserialize)]
pub struct Tick {
    pub span: Span,
    pub commits: u64,
    pub longest_micros: u64,
}

pub struct Timeline(pub Vec<Tick>);

impl Moment {
    pub fn now() -> Self {
        let now = clock_gettime(ClockId::CLOCK_MONOTONIC).expect("every Unix has this clock");
        Self(std::time::Duration::from(now).as_micros() as u64)
    }
}

impl Span {
    pub fn seconds(self) -> f64 {
        self.end.0.saturating_sub(self.start.0) as f64 / 1e6
    }

    fn within(self, other: Self) -> Self {
        Self { start: self.start.max(other.start), end: self.end.min(other.end) }
    }
}

impl Tick {
    /// When its longest transaction may have been under way.
    fn reach(&self) -> Span {
        Span { start: Moment(self.span.start.0.saturating_sub(self.longest_micros)), ..self.span }
    }
}

impl Timeline {
    /// Commits a second in `spans` together. A tick that is partly in one counts in proportion.
    pub fn rate(&self, spans: &[Span]) -> f64 {
        let commits = |span: &Span| -> f64 {
            let share =
                |tick: &Tick| tick.span.within(*span).seconds() / tick.span.seconds().max(1e-6);
            self.0.iter().map(|tick| tick.commits as f64 * share(tick)).sum()
        };
        let seconds: f64 = spans.iter().map(|span| span.seconds()).sum();
        spans.iter().map(commits).sum::<f64>() / seconds.max(1e-6)
    }

    /// The longest transaction that may have overlapped `span`, so that an operation is charged
    /// with a stall that ends after it does.
    pub fn longest_touching(&self, span: Span) -> u64 {
        self.longest(|reach| reach.start < span.end && span.start < reach.end)
    }

    /// The longest transaction that was surely within one of `spans`.
    pub fn longest_inside(&self, spans: &[Span]) -> u64 {
        self.longest(|reach| {
            spans.iter().any(|span| span.start <= reach.start && reach.end <= span.end)
        })
    }

    fn longest(&self, counts: impl Fn(Span) -> bool) -> u64 {
        let ticks = self.0.iter().filter(|tick| counts(tick.reach()));
        ticks.map(|tick| tick.longest_micros).max().unwrap_or(0)
    }

    /// At least this many commits had been acknowledged at `moment`.
    pub fn acknowledged_by(&self, moment: Moment) -> u64 {
        self.0.iter().filter(|tick| tick.span.end <= moment).map(|tick| tick.commits).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(start_millis: u64, end_millis: u64) -> Span {
        Span { start: Moment(start_millis * 1000), end: Moment(end_millis * 1000) }
    }

    #[test]
    fn a_stall_is_charged_to_the_span_in_which_it_began() {
        let ticks = [(0, 100, 1), (100, 0, 0), (200, 50, 120_000), (300, 100, 2)];
        let tick = |(at, commits, longest_micros)| Tick {
            span: span(at, at + 100),
            commits,
            longest_micros,
        };
        let timeline = Timeline(ticks.map(tick).into());
        assert_eq!(timeline.longest_touching(span(100, 190)), 120_000);
        assert_eq!(timeline.longest_inside(&[span(0, 100), span(190, 400)]), 2);
        assert_eq!(timeline.rate(&[span(50, 150)]).round(), 500.0);
        assert_eq!(timeline.rate(&[span(0, 100), span(200, 300)]).round(), 750.0);
        assert_eq!(timeline.acknowledged_by(Moment(299_000)), 100);
    }
}
