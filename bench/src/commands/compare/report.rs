//! The results of `koda-bench peers`, as tables or JSON.

use std::fmt::{self, Display};
use std::time::Duration;

use serde::Serialize;

use crate::driver::{Lateness, Measurement, median};
use crate::output::{self, time, whole};
use crate::peers::{Caching, Contender, Description, Style};
use crate::workload::Case;

#[derive(Serialize)]
pub struct Report {
    seconds: f64,
    rounds: u32,
    #[serde(flatten)]
    caching: Caching,
    engines: Vec<Description>,
    pub cases: Vec<Comparison>,
}

impl Report {
    pub fn new(length: Duration, rounds: u32, caching: Caching, contenders: &[Contender]) -> Self {
        let engines = contenders.iter().map(|contender| contender.describe()).collect();
        Self { seconds: length.as_secs_f64(), rounds, caching, engines, cases: Vec::new() }
    }

    pub fn notes(&self) -> String {
        let mut notes = format!(
            "Medians of {} × {}s. Every commit was durable, and every engine's money added up.\n{}",
            self.rounds, self.seconds, self.caching
        );
        for (style, meaning) in [
            (Style::Batched, "a queue puts many clients' work into one transaction"),
            (Style::LateSync, "each client commits with no sync, then syncs the log itself"),
            (Style::Pipelined, "two threads, whatever the clients, keep many commits in flight"),
            (Style::Async, "the tasks of --tasks, whatever the clients, await transact_async"),
            (Style::Waiters, "the same, while more tasks wait a second at a time for a lock"),
            (Style::Snapshot, "one snapshot is held open, and still showed the bank as it was"),
            (Style::Get, "rows are read with get, and not get_for_update, before they are put"),
            (Style::Sql, "each payment is five prepared statements, between BEGIN and COMMIT"),
            (Style::Bare, "clients share durable writes, but nothing is stored"),
        ] {
            if self.engines.iter().any(|engine| engine.style == style) {
                notes += &format!("\n{}: {meaning}.", style.name());
            }
        }
        notes
    }
}

/// Every contender's results in one case.
#[derive(Serialize)]
pub struct Comparison {
    #[serde(flatten)]
    case: Case,
    results: Vec<Row>,
    ratios: Vec<Ratio>,
    /// koda's rate with a snapshot held, over its rate with none.
    snapshot_ratio: Option<f64>,
    /// koda's rate with `get`, over its rate with `get_for_update`.
    get_ratio: Option<f64>,
    /// koda's rate from tasks, over its rate from threads.
    async_ratio: Option<f64>,
    /// The tasks' rate while others wait for a lock, over their rate alone.
    waiters_ratio: Option<f64>,
}

/// Medians over the rounds, unless a name says otherwise.
#[derive(Serialize)]
struct Row {
    engine: String,
    #[serde(skip)]
    contender: Contender,
    tps: f64,
    tps_min: f64,
    tps_max: f64,
    p50_us: f64,
    p99_us: f64,
    /// Shows a client that starves, which a percentile of transactions hides.
    max_us: f64,
    cpu_us: f64,
    timer: Option<Lateness>,
    rounds: Vec<Measurement>,
}

/// koda's figures over those of the fastest peer in a style.
#[derive(Serialize)]
struct Ratio {
    /// Which of koda's rows this is for.
    engine: String,
    style: Style,
    best: String,
    tps: f64,
    p99: f64,
}

impl Comparison {
    pub fn new(case: Case, results: Vec<(Contender, Vec<Measurement>)>) -> Self {
        let results: Vec<_> = results.into_iter().map(Row::new).collect();
        let ratio = |(koda, style): (&Row, Style)| {
            let peers = results.iter().filter(|row| !row.contender.is_koda());
            let peers = peers.filter(|row| row.contender.style == style);
            let best = peers.max_by(|a, b| a.tps.total_cmp(&b.tps))?;
            let tps = koda.tps / best.tps;
            let p99 = koda.p99_us / best.p99_us;
            Some(Ratio { engine: koda.engine.clone(), style, best: best.engine.clone(), tps, p99 })
        };
        let kodas = results.iter().filter(|row| row.contender.is_koda());
        let pairs = kodas.flat_map(|koda| Style::ALL.map(|style| (koda, style)));
        let ratios = pairs.filter_map(ratio).collect();
        let koda_in = |style| {
            results.iter().find(|row| row.contender.is_koda() && row.contender.style == style)
        };
        let [snapshot_ratio, get_ratio, async_ratio] = [Style::Snapshot, Style::Get, Style::Async]
            .map(|style| Some(koda_in(style)?.tps / koda_in(Style::Plain)?.tps));
        let waiters = koda_in(Style::Waiters).zip(koda_in(Style::Async));
        let waiters_ratio = waiters.map(|(beside, alone)| beside.tps / alone.tps);
        Self { case, ratios, snapshot_ratio, get_ratio, async_ratio, waiters_ratio, results }
    }
}

impl Row {
    fn new((contender, rounds): (Contender, Vec<Measurement>)) -> Self {
        let of = |figure: fn(&Measurement) -> f64| median(rounds.iter().map(figure).collect());
        let rates = rounds.iter().map(|round| round.tps);
        let timers: Option<Vec<_>> = rounds.iter().map(|round| round.timer).collect();
        let timer = timers.map(|timers| {
            let of = |figure: fn(&Lateness) -> f64| median(timers.iter().map(figure).collect());
            Lateness {
                p50_us: of(|t| t.p50_us),
                p99_us: of(|t| t.p99_us),
                max_us: of(|t| t.max_us),
            }
        });
        Self {
            engine: contender.name(),
            contender,
            tps: of(|round| round.tps),
            tps_min: rates.clone().fold(f64::INFINITY, f64::min),
            tps_max: rates.fold(0.0, f64::max),
            p50_us: of(|round| round.p50_us),
            p99_us: of(|round| round.p99_us),
            max_us: of(|round| round.max_us),
            cpu_us: of(|round| round.cpu_us),
            timer,
            rounds,
        }
    }
}

impl Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = ["engine", "a second", "spread", "p50", "p99", "longest", "CPU each"];
        let mut table = output::table(&header, 1);
        for row in &self.results {
            let spread = format!("{} to {}", whole(row.tps_min), whole(row.tps_max));
            let times = [row.p50_us, row.p99_us, row.max_us, row.cpu_us].map(time);
            table.add_row([row.engine.clone(), whole(row.tps), spread].into_iter().chain(times));
        }
        writeln!(f, "{}\n{}", self.case, table.trim_fmt())?;
        for Ratio { engine, style, best, tps, p99 } in &self.ratios {
            let other = match style {
                Style::Bare => "a bare group commit".to_owned(),
                _ => format!("the best {} peer, {best}", style.name()),
            };
            writeln!(f, "{engine} to {other}: rate {tps:.2}×, p99 {p99:.2}×")?;
        }
        if let Some(ratio) = self.snapshot_ratio {
            writeln!(f, "koda-snapshot to koda: rate {ratio:.2}×")?;
        }
        if let Some(ratio) = self.get_ratio {
            writeln!(f, "koda-get to koda: rate {ratio:.3}×")?;
        }
        if let Some(ratio) = self.async_ratio {
            writeln!(f, "koda-async to koda: rate {ratio:.2}×")?;
        }
        if let Some(ratio) = self.waiters_ratio {
            writeln!(f, "koda-waiters to koda-async: rate {ratio:.2}×")?;
        }
        for Row { engine, timer, .. } in &self.results {
            let Some(late) = timer else { continue };
            let [p50, p99, max] = [late.p50_us, late.p99_us, late.max_us].map(time);
            writeln!(f, "{engine}: a 1 ms timer was late by p50 {p50}, p99 {p99}, longest {max}")?;
        }
        Ok(())
    }
}
