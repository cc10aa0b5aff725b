//! The results of `koda-bench cliffs`, as tables or JSON.

use std::fmt::{self, Display};
use std::time::Duration;

use serde::Serialize;

use super::cases::Cliff;
use super::rig::Timed;
use crate::footprint::Footprint;
use crate::output::{self, seconds, size, whole};

#[derive(Serialize)]
pub struct Report {
    scale: f64,
    limit_seconds: f64,
    rounds: u32,
    pub cases: Vec<Comparison>,
    pub skipped: Vec<Skipped>,
}

#[derive(Serialize)]
pub struct Skipped {
    pub case: Cliff,
    pub reason: String,
}

/// A ratio is missing unless both of its runs finished.
#[derive(Serialize)]
pub struct Comparison {
    case: Cliff,
    with_cause: Run,
    plain: Run,
    /// With the cause, at a tenth of the size.
    tenth: Run,
    /// The time with the cause, over the plain time.
    ratio: Option<f64>,
    /// The time with the cause, over that at a tenth of the size.
    growth: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    Finished,
    OutOfTime,
    OutOfTimeInSetUp,
}

#[derive(Serialize)]
pub struct Run {
    size: u64,
    pub ending: Ending,
    seconds: Option<f64>,
    operations_a_second: Option<f64>,
    /// A step that was under way when time ran out does not count.
    pub longest_stall_seconds: f64,
    /// At the start of the timed part.
    pub before: Footprint,
    /// During the timed part.
    pub peak: Footprint,
}

impl Run {
    /// One that has not got through its set-up.
    pub fn new(size: u64) -> Self {
        Self {
            size,
            ending: Ending::OutOfTimeInSetUp,
            seconds: None,
            operations_a_second: None,
            longest_stall_seconds: 0.0,
            before: Footprint::default(),
            peak: Footprint::default(),
        }
    }

    pub fn finished(self, Timed { operations, seconds }: Timed) -> Self {
        let operations_a_second = Some(operations as f64 / seconds);
        Self { ending: Ending::Finished, seconds: Some(seconds), operations_a_second, ..self }
    }

    /// The run with the middle time, but with the longest stall and the peaks of them all.
    pub fn middle(mut runs: Vec<Self>) -> Self {
        let time = |run: &Self| run.seconds.unwrap_or(f64::INFINITY);
        runs.sort_by(|a, b| time(a).total_cmp(&time(b)));
        let middle = runs.remove(runs.len() / 2);
        runs.iter().fold(middle, |all, run| Self {
            longest_stall_seconds: all.longest_stall_seconds.max(run.longest_stall_seconds),
            peak: all.peak.max(run.peak),
            ..all
        })
    }
}

impl Comparison {
    pub fn new(case: Cliff, [with_cause, plain, tenth]: [Run; 3]) -> Self {
        let [ratio, growth] = [&plain, &tenth].map(|run| Some(with_cause.seconds? / run.seconds?));
        Self { case, with_cause, plain, tenth, ratio, growth }
    }
}

impl Report {
    pub fn new(scale: f64, limit: Duration, rounds: u32) -> Self {
        let limit_seconds = limit.as_secs_f64();
        Self { scale, limit_seconds, rounds, cases: Vec::new(), skipped: Vec::new() }
    }

    fn time(&self, run: &Run) -> String {
        match (run.seconds, run.ending) {
            (Some(time), _) => seconds(time),
            (None, Ending::OutOfTimeInSetUp) => "set-up too slow".into(),
            (None, _) => format!("over {}", seconds(self.limit_seconds)),
        }
    }

    /// The limit gives a floor for a run that was stopped at it.
    fn ratio(&self, run: &Run, other: &Run) -> String {
        match (run.seconds, other.seconds) {
            (Some(time), Some(other)) => format!("{:.2}×", time / other),
            (None, Some(other)) if run.ending == Ending::OutOfTime => {
                format!("over {:.1}×", self.limit_seconds / other)
            }
            _ => "-".into(),
        }
    }

    fn times(&self) -> comfy_table::Table {
        let header = ["case", "size", "a second", "time", "plain", "ratio", "a tenth", "growth"];
        let mut table = output::table(&header, 1);
        for Comparison { case, with_cause, plain, tenth, .. } in &self.cases {
            table.add_row([
                case.to_string(),
                format!("{} {}", whole(with_cause.size as f64), case.unit()),
                with_cause.operations_a_second.map_or("-".into(), whole),
                self.time(with_cause),
                self.time(plain),
                self.ratio(with_cause, plain),
                self.time(tenth),
                self.ratio(with_cause, tenth),
            ]);
        }
        table
    }

    fn peaks(&self) -> comfy_table::Table {
        let header = ["case", "longest stall", "plain", "memory", "plain", "journal", "plain"];
        let mut table = output::table(&header, 1);
        for Comparison { case, with_cause, plain, .. } in &self.cases {
            let both = |cell: fn(&Run) -> String| [with_cause, plain].map(cell);
            let cells = [
                both(|run| match run.ending {
                    Ending::OutOfTimeInSetUp => "-".into(),
                    _ => seconds(run.longest_stall_seconds),
                }),
                both(|run| size(run.peak.resident_bytes)),
                both(|run| size(run.peak.journal_bytes)),
            ];
            table.add_row([case.to_string()].into_iter().chain(cells.into_iter().flatten()));
        }
        table
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.cases.is_empty() {
            writeln!(f, "{}\n\n{}\n", self.times().trim_fmt(), self.peaks().trim_fmt())?;
        }
        for Skipped { case, reason } in &self.skipped {
            writeln!(f, "{case} was skipped: {reason}")?;
        }
        write!(
            f,
            "Rounds: {}. Plain is the same work without the cause. Growth is the time over that at \
             a tenth of the size.\nMemory and journal are peaks. A run was stopped after {}s of \
             set-up, or as long of its timed part.",
            self.rounds, self.limit_seconds
        )
    }
}
