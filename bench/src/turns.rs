//! Comparing a few sides that take turns, so that a slow spell of the machine hits them all.

use anyhow::Result;
use serde::Serialize;

use crate::arguments::Common;
use crate::driver::median;
use crate::output::{self, time, whole};

/// What one side did in one round.
#[derive(Clone, Copy, Serialize)]
pub struct Sample {
    pub tps: f64,
    pub p50_us: f64,
    pub p99_us: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commits_per_write: Option<f64>,
}

impl From<crate::driver::Measurement> for Sample {
    fn from(own: crate::driver::Measurement) -> Self {
        Self { tps: own.tps, p50_us: own.p50_us, p99_us: own.p99_us, commits_per_write: None }
    }
}

#[derive(Serialize)]
pub struct Row {
    case: String,
    side: &'static str,
    #[serde(flatten)]
    medians: Sample,
    /// The first side's rate, over this one's.
    ratio: f64,
}

/// Measures each of `sides` in each round, with a different one first each time.
pub fn take_turns(
    case: &str,
    sides: &[&'static str],
    rounds: u32,
    mut measure: impl FnMut(usize) -> Result<Sample>,
) -> Result<Vec<Row>> {
    let mut samples = vec![Vec::new(); sides.len()];
    for round in 0..rounds as usize {
        for side in (0..sides.len()).map(|turn| (round + turn) % sides.len()) {
            output::progress(format_args!("{case}: {}, round {}", sides[side], round + 1));
            samples[side].push(measure(side)?);
        }
    }
    let of = |side: usize, figure: fn(&Sample) -> f64| {
        median(samples[side].iter().map(figure).collect())
    };
    let row = |side: usize| {
        let groups = samples[side].iter().map(|sample| sample.commits_per_write);
        let medians = Sample {
            tps: of(side, |sample| sample.tps),
            p50_us: of(side, |sample| sample.p50_us),
            p99_us: of(side, |sample| sample.p99_us),
            commits_per_write: groups.collect::<Option<_>>().map(median),
        };
        let ratio = of(0, |sample| sample.tps) / medians.tps;
        Row { case: case.into(), side: sides[side], medians, ratio }
    };
    Ok((0..sides.len()).map(row).collect())
}

pub fn report(common: &Common, rows: &[Row], note: &str) -> Result<()> {
    if common.json {
        return output::print_json(&serde_json::json!({ "results": rows }));
    }
    let header = ["case", "side", "a second", "median", "p99", "commits/write", "first/this"];
    let mut table = output::table(&header, 2);
    for Row { case, side, medians, ratio } in rows {
        table.add_row([
            case.clone(),
            side.to_string(),
            whole(medians.tps),
            time(medians.p50_us),
            time(medians.p99_us),
            medians.commits_per_write.map_or("-".into(), |commits| format!("{commits:.1}")),
            format!("{ratio:.2}×"),
        ]);
    }
    output::print(table.trim_fmt())?;
    output::print(format_args!("Medians of the rounds. {note}"))
}
