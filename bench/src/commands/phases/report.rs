//! The results of `koda-bench phases`, as tables or JSON.

use std::fmt::{self, Display};

use serde::Serialize;

use super::turn::Phase;
use crate::driver::Spread;
use crate::output::{self, seconds, whole};
use crate::peers::{Caching, Contender, Description};

/// What one engine took in one round.
#[derive(Default)]
pub struct Turn {
    /// For each phase.
    pub seconds: Vec<f64>,
    pub peak_resident_bytes: Option<u64>,
}

#[derive(Serialize)]
pub struct Report {
    rounds: u32,
    batch: Option<u32>,
    #[serde(flatten)]
    caching: Caching,
    engines: Vec<Description>,
    sizes: Vec<Size>,
}

#[derive(Serialize)]
struct Size {
    rows: u64,
    results: Vec<Column>,
}

/// One engine at one size.
#[derive(Serialize)]
struct Column {
    engine: String,
    /// The load is first.
    phases: Vec<Timing>,
    peak_resident_bytes: Option<u64>,
    /// The load's time for each row, over that at the first size.
    load_growth: Option<f64>,
}

#[derive(Serialize)]
struct Timing {
    phase: Phase,
    count: u64,
    seconds: Spread,
    /// koda's speed over this one's, if this is a peer.
    koda_ratio: Option<f64>,
}

impl Report {
    pub fn new(rounds: u32, batch: Option<u32>, caching: Caching, all: &[Contender]) -> Self {
        let engines = all.iter().map(|contender| contender.describe()).collect();
        Self { rounds, batch, caching, engines, sizes: Vec::new() }
    }

    pub fn add(&mut self, rows: u64, phases: &[Phase], results: &[(Contender, Vec<Turn>)]) {
        let spread = |turns: &[Turn], at: usize| Spread::of(turns.iter().map(|t| t.seconds[at]));
        let koda = results.iter().find(|(contender, _)| contender.is_koda());
        let column = |(place, (contender, turns)): (usize, &(Contender, Vec<Turn>))| {
            let koda = koda.filter(|_| !contender.is_koda());
            let timing = |(at, &phase): (usize, &Phase)| {
                let seconds = spread(turns, at);
                let koda_ratio = koda.map(|(_, koda)| seconds.median / spread(koda, at).median);
                Timing { phase, count: phase.count(rows), seconds, koda_ratio }
            };
            let phases: Vec<_> = phases.iter().enumerate().map(timing).collect();
            let first = self.sizes.first().map(|size| &size.results[place].phases[0]);
            Column {
                engine: contender.name(),
                peak_resident_bytes: turns.iter().filter_map(|turn| turn.peak_resident_bytes).max(),
                load_growth: first.map(|first| phases[0].seconds_each() / first.seconds_each()),
                phases,
            }
        };
        let results = results.iter().enumerate().map(column).collect();
        self.sizes.push(Size { rows, results });
    }
}

impl Timing {
    fn seconds_each(&self) -> f64 {
        self.seconds.median / self.count as f64
    }
}

impl Size {
    /// A row for each phase, and a column for each engine.
    fn table(&self, title: &str, cell: impl Fn(&Timing) -> String) -> comfy_table::Table {
        let names = self.results.iter().map(|column| column.engine.as_str());
        let mut table = output::table(&[title].into_iter().chain(names).collect::<Vec<_>>(), 1);
        for (at, timing) in self.results[0].phases.iter().enumerate() {
            table.add_row(
                self.row(timing.phase.title(self.rows), |column| cell(&column.phases[at])),
            );
        }
        table
    }

    fn row(&self, title: impl Into<String>, cell: impl Fn(&Column) -> String) -> Vec<String> {
        [title.into()].into_iter().chain(self.results.iter().map(cell)).collect()
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for size in &self.sizes {
            let title = format!("{} rows", whole(size.rows as f64));
            let mut table = size.table(&title, |timing| {
                let ratio = timing.koda_ratio.map(|ratio| format!(" ({ratio:.2}×)"));
                seconds(timing.seconds.median) + &ratio.unwrap_or_default()
            });
            table.add_row(size.row("peak resident", |each| output::size(each.peak_resident_bytes)));
            if size.results[0].load_growth.is_some() {
                let first = whole(self.sizes[0].rows as f64);
                table.add_row(size.row(format!("load for each row, to {first}"), |each| {
                    each.load_growth.map_or_else(String::new, |growth| format!("{growth:.2}×"))
                }));
            }
            writeln!(f, "{}\n", table.trim_fmt())?;
            if self.rounds > 1 {
                let spreads = size.table("spread", |timing| timing.seconds.show(seconds));
                writeln!(f, "{}\n", spreads.trim_fmt())?;
            }
        }
        let load = match self.batch {
            None => "one transaction".into(),
            Some(batch) => format!("transactions of {} rows", whole(batch.into())),
        };
        write!(
            f,
            "Rounds: {}. In brackets is koda's speed over the peer's. The load was in {load}.\n{}",
            self.rounds, self.caching
        )
    }
}
