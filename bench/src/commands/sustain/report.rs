//! The results of `koda-bench sustain`, as text or JSON.

use std::fmt::{self, Display};

use serde::Serialize;

use super::writers::{Plan, Restart, Run};
use crate::driver::Measurement;
use crate::engine::koda::Activity;
use crate::footprint::Footprint;
use crate::output::{self, seconds, time, whole};

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    plan: Plan,
    #[serde(flatten)]
    measured: Measurement,
    #[serde(flatten)]
    activity: Activity,
    /// The commits in the worst whole second, over the mean rate.
    worst_second_ratio: Option<f64>,
    /// The most in each quarter of the run.
    quarters: [Footprint; 4],
    #[serde(flatten)]
    restart: Restart,
}

impl Report {
    pub fn new(plan: Plan, run: Run, quarters: [Footprint; 4], restart: Restart) -> Self {
        let Run { measured, activity, .. } = run;
        let worst = measured.per_second.iter().min();
        let worst_second_ratio = worst.map(|&commits| commits as f64 / measured.tps);
        Self { plan, measured, activity, worst_second_ratio, quarters, restart }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { plan, measured, activity, restart, .. } = self;
        let Plan { clients, pipeline, .. } = plan;
        let rows = whole(plan.rows as f64);
        writeln!(f, "Random overwrites of {rows} rows; clients {clients}, pipeline {pipeline}")?;
        let elapsed = seconds(measured.elapsed_seconds);
        writeln!(f, "  rate          {} a second, for {elapsed}", whole(measured.tps))?;
        if let Some(ratio) = self.worst_second_ratio {
            writeln!(f, "  worst second  {}, {ratio:.2}× the mean", whole(ratio * measured.tps))?;
        }
        let [p50, p99, max] = [measured.p50_us, measured.p99_us, measured.max_us].map(time);
        writeln!(f, "  commits       median {p50}, p99 {p99}, longest {max}")?;
        let [read, written] = [activity.pages_read, activity.pages_written]
            .map(|pages| pages as f64 / measured.transactions as f64);
        writeln!(f, "  pages         {read:.2} read and {written:.2} written for each commit")?;
        let by_quarter = |figure: fn(Footprint) -> Option<u64>| {
            self.quarters.map(figure).map(output::size).join(", ")
        };
        writeln!(f, "  memory        {}", by_quarter(|most| most.resident_bytes))?;
        writeln!(f, "  journal       {}", by_quarter(|most| most.journal_bytes))?;
        let [open, first] = [restart.open_seconds, restart.first_commit_seconds].map(seconds);
        writeln!(f, "  after a kill  open in {open}, first commit by {first}")?;
        write!(f, "Sizes are the most in each quarter. After the restart, every row was sound.")
    }
}
