//! Running each report on both engines, comparing the answers, and timing them.

use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use serde_json::json;

use super::Args;
use super::engines::{Cell, Koda, Query, Sqlite};
use crate::driver::median;
use crate::interrupt;
use crate::output::{self, time};

/// Each is a comment with its title, and a query. Blank lines are between them.
const REPORTS: &str = include_str!("reports.sql");

#[derive(Serialize)]
struct Timing {
    report: &'static str,
    rows: usize,
    koda_us: f64,
    sqlite_us: f64,
    ratio: f64,
}

impl Timing {
    fn new(report: &'static str, rows: usize, koda_us: f64, sqlite_us: f64) -> Self {
        Self { report, rows, koda_us, sqlite_us, ratio: koda_us / sqlite_us }
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let mut koda = Koda::load(&args.folder, dir.path())?;
    let sqlite = Sqlite::load(&args.folder, dir.path())?;
    let mut timings = Vec::new();
    for report in REPORTS.split("\n\n") {
        let (title, sql) =
            report.trim_start_matches("-- ").split_once('\n').context("a report has no title")?;
        output::progress(title);
        let mut compare = || {
            let mut ours = koda.prepare(sql)?;
            let mut theirs = sqlite.prepare(sql)?;
            let rows = check_answers(cells(ours()?), cells(theirs()?))?;
            let rounds = (0..args.rounds).map(|_| Ok((micros(&mut ours)?, micros(&mut theirs)?)));
            let (ours, theirs) = rounds.collect::<Result<(Vec<_>, Vec<_>)>>()?;
            anyhow::Ok(Timing::new(title, rows, median(ours), median(theirs)))
        };
        timings.push(compare().context(title)?);
    }
    let sum = |part: fn(&Timing) -> f64| timings.iter().map(part).sum();
    let rows = timings.iter().map(|timing| timing.rows).sum();
    let total =
        Timing::new("all", rows, sum(|timing| timing.koda_us), sum(|timing| timing.sqlite_us));
    let version = rusqlite::version();
    let rounds = args.rounds;
    if args.common.json {
        return output::print_json(
            &json!({"sqlite": version, "rounds": rounds, "reports": timings, "total": total}),
        );
    }
    let mut table = output::table(&["report", "rows", "koda", "SQLite", "ratio"], 1);
    for Timing { report, rows, koda_us, sqlite_us, ratio } in timings.into_iter().chain([total]) {
        table.add_row([
            report.into(),
            rows.to_string(),
            time(koda_us),
            time(sqlite_us),
            format!("{ratio:.2}×"),
        ]);
    }
    output::print(format_args!(
        "{}\nMedians of {rounds}. Every answer was that of SQLite {version}.",
        table.trim_fmt()
    ))
}

fn micros<V>(query: &mut Query<'_, V>) -> Result<f64> {
    interrupt::check()?;
    let began = Instant::now();
    query()?;
    Ok(began.elapsed().as_secs_f64() * 1e6)
}

fn cells(rows: Vec<Vec<impl Into<Cell>>>) -> Vec<Vec<Cell>> {
    rows.into_iter().map(|row| row.into_iter().map(Into::into).collect()).collect()
}

/// Returns the number of rows.
fn check_answers(koda: Vec<Vec<Cell>>, sqlite: Vec<Vec<Cell>>) -> Result<usize> {
    if let Some(place) =
        (0..koda.len().max(sqlite.len())).find(|&place| koda.get(place) != sqlite.get(place))
    {
        let [ours, theirs] =
            [&koda, &sqlite].map(|rows| rows.get(place).map_or(&[][..], Vec::as_slice));
        bail!("the answers differ at row {}: koda has {ours:?}, and SQLite {theirs:?}", place + 1);
    }
    ensure!(!koda.is_empty(), "it has no rows, so the data is not Chinook's");
    Ok(koda.len())
}
