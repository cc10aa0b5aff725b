//! The results of a sweep, as tables, CSV or JSON.

use std::fmt::{self, Display};

use anyhow::Result;
use koda_kernel::CommitPolicy;
use serde::Serialize;

use crate::driver::{Measurement, median};
use crate::output::{self, time, whole};
use crate::workload::Workload;

#[derive(Serialize)]
pub struct Report {
    pub workload: Workload,
    /// With no engine on top.
    pub writes_a_second: f64,
    pub points: Vec<Point>,
}

/// Every policy under one load.
#[derive(Serialize)]
pub struct Point {
    pub clients: u32,
    /// Arrivals a second, unless the loop is closed.
    pub rate: Option<u32>,
    /// If every write carried every client, and the clients took no time.
    pub ceiling_tps: f64,
    pub rows: Vec<Row>,
    /// `adaptive`'s throughput over that of the best other policy, in a closed loop.
    adaptive_to_best: Option<f64>,
}

/// Medians over the rounds.
#[derive(Serialize)]
pub struct Row {
    pub policy: String,
    pub tps: f64,
    pub p50_us: f64,
    pub p99_us: f64,
    mean_group: f64,
    cpu_us: f64,
}

#[derive(Clone)]
pub struct Sample {
    pub measured: Measurement,
    pub mean_group: f64,
}

impl Row {
    fn new((policy, samples): (CommitPolicy, Vec<Sample>)) -> Self {
        let of = |figure: fn(&Sample) -> f64| median(samples.iter().map(figure).collect());
        Self {
            policy: policy.to_string(),
            tps: of(|sample| sample.measured.tps),
            p50_us: of(|sample| sample.measured.p50_us),
            p99_us: of(|sample| sample.measured.p99_us),
            mean_group: of(|sample| sample.mean_group),
            cpu_us: of(|sample| sample.measured.cpu_us),
        }
    }

    /// The policy's name, without its numbers.
    pub fn family(&self) -> &str {
        self.policy.split(':').next().unwrap_or_default()
    }
}

impl Point {
    pub fn new(
        clients: u32,
        rate: Option<u32>,
        writes_a_second: f64,
        samples: impl Iterator<Item = (CommitPolicy, Vec<Sample>)>,
    ) -> Self {
        let rows: Vec<_> = samples.map(Row::new).collect();
        let best = |adaptive: bool| {
            let rows = rows.iter().filter(|row| (row.family() == "adaptive") == adaptive);
            rows.map(|row| row.tps).reduce(f64::max).filter(|_| rate.is_none())
        };
        let adaptive_to_best =
            best(true).zip(best(false)).map(|(adaptive, fixed)| adaptive / fixed);
        Self {
            clients,
            rate,
            ceiling_tps: writes_a_second * f64::from(clients),
            rows,
            adaptive_to_best,
        }
    }
}

impl Report {
    pub fn notes(&self) -> String {
        format!(
            "Workload {}; medians of the rounds. By itself, the disk does {} writes a second.\n\
             A ceiling is that times the clients.",
            self.workload,
            whole(self.writes_a_second)
        )
    }

    pub fn csv(&self) -> Result<String> {
        #[derive(Serialize)]
        struct Load {
            clients: u32,
            rate: Option<u32>,
            ceiling_tps: f64,
        }
        let mut csv = csv::Writer::from_writer(Vec::new());
        for &Point { clients, rate, ceiling_tps, ref rows, .. } in &self.points {
            rows.iter()
                .try_for_each(|row| csv.serialize((Load { clients, rate, ceiling_tps }, row)))?;
        }
        Ok(String::from_utf8(csv.into_inner()?)?)
    }
}

impl Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} client{}, ", self.clients, if self.clients == 1 { "" } else { "s" })?;
        match self.rate {
            Some(rate) => writeln!(f, "{} arrivals a second", whole(rate.into()))?,
            None => writeln!(f, "closed loop; ceiling {} a second", whole(self.ceiling_tps))?,
        }
        let mut table =
            output::table(&["policy", "a second", "p50", "p99", "CPU each", "group"], 1);
        for row in &self.rows {
            let [p50, p99, cpu] = [row.p50_us, row.p99_us, row.cpu_us].map(time);
            let group = format!("{:.1}", row.mean_group);
            table.add_row([row.policy.clone(), whole(row.tps), p50, p99, cpu, group]);
        }
        writeln!(f, "{}", table.trim_fmt())?;
        match self.adaptive_to_best {
            Some(ratio) => writeln!(f, "adaptive to the best other policy: {ratio:.2}×"),
            None => Ok(()),
        }
    }
}
