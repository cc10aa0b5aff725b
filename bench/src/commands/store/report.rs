//! The results of `koda-bench store`, as tables or JSON.

use std::fmt::{self, Display};

use bytesize::ByteSize;
use serde::Serialize;

use super::Args;
use super::round::Figures;
use crate::driver::Spread;
use crate::output::{self, whole};
use crate::peers::{Contender, Description};

type Show = fn(f64) -> String;

/// In the order of [`Figures::to_array`].
const TITLES: [(&str, Show); 6] = [
    ("point reads a second", whole),
    ("records scanned a second", whole),
    ("records loaded a second", whole),
    ("records loaded a second, with the close", whole),
    ("data files", size),
    ("all files", size),
];

const NOTES: &str = "\
Sizes are the blocks in use after a clean close. The data files leave out logs, and koda's journal
and double-write file, which hold no data by then.";

#[derive(Serialize)]
pub struct Report {
    records: u32,
    batch: u32,
    readers: u32,
    seconds: f64,
    rounds: u32,
    cache_bytes: u64,
    engines: Vec<Description>,
    results: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    engine: String,
    #[serde(flatten)]
    figures: Figures<Summary>,
    rounds: Vec<Figures<f64>>,
}

#[derive(Clone, Copy, Serialize)]
struct Summary {
    #[serde(flatten)]
    spread: Spread,
    /// koda's median over this one, if this is a peer's.
    koda_ratio: Option<f64>,
}

impl<T> Figures<T> {
    fn to_array(&self) -> [&T; 6] {
        [
            &self.reads,
            &self.scanned_records,
            &self.loaded_records,
            &self.loaded_and_closed_records,
            &self.data_bytes,
            &self.file_bytes,
        ]
    }
}

impl Report {
    pub fn new(args: &Args, results: Vec<(Contender, Vec<Figures<f64>>)>) -> Self {
        let koda = results.iter().find(|(contender, _)| contender.is_koda());
        let row = |(contender, rounds): &(Contender, Vec<_>)| {
            let koda = koda.filter(|_| !contender.is_koda()).map(|(_, rounds)| &rounds[..]);
            Row { engine: contender.name(), figures: sum_up(rounds, koda), rounds: rounds.clone() }
        };
        Self {
            records: args.records,
            batch: args.batch,
            readers: args.readers,
            seconds: args.seconds.as_secs_f64(),
            rounds: args.rounds,
            cache_bytes: args.cache.as_u64(),
            engines: results.iter().map(|(contender, _)| contender.describe()).collect(),
            results: results.iter().map(row).collect(),
        }
    }
}

fn sum_up(rounds: &[Figures<f64>], koda: Option<&[Figures<f64>]>) -> Figures<Summary> {
    let of = |figure: fn(&Figures<f64>) -> f64| {
        let spread = Spread::of(rounds.iter().map(figure));
        let koda = koda.map(|koda| Spread::of(koda.iter().map(figure)));
        Summary { spread, koda_ratio: koda.map(|koda| koda.median / spread.median) }
    };
    Figures {
        reads: of(|round| round.reads),
        scanned_records: of(|round| round.scanned_records),
        loaded_records: of(|round| round.loaded_records),
        loaded_and_closed_records: of(|round| round.loaded_and_closed_records),
        data_bytes: of(|round| round.data_bytes),
        file_bytes: of(|round| round.file_bytes),
    }
}

fn size(bytes: f64) -> String {
    ByteSize(bytes as u64).to_string()
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (place, (title, show)) in TITLES.into_iter().enumerate() {
            let mut table = output::table(&["engine", "median", "spread", "koda to it"], 1);
            for row in &self.results {
                let Summary { spread, koda_ratio } = *row.figures.to_array()[place];
                let ratio = koda_ratio.map_or_else(String::new, |ratio| format!("{ratio:.2}×"));
                table.add_row([row.engine.clone(), show(spread.median), spread.show(show), ratio]);
            }
            writeln!(f, "{title}\n{}\n", table.trim_fmt())?;
        }
        let [records, batch] = [self.records, self.batch].map(|count| whole(count.into()));
        write!(
            f,
            "Rounds: {}. Reading threads: {}. {records} records, {batch} in each durable \
             transaction.\n{NOTES}",
            self.rounds, self.readers
        )
    }
}
