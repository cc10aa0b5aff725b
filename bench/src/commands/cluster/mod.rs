//! `koda-bench cluster`: three members on loopback, which share this machine's processors and disk.

mod failover;
mod join;
mod kv;
mod pgbench;
mod steady;
mod tpcb;

use anyhow::Result;
use serde::Serialize;

use crate::arguments::Common;
use crate::driver::median;
use crate::output::{self, time, whole};

#[derive(clap::Args)]
#[command(subcommand_value_name = "VERB", subcommand_help_heading = "Verbs")]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Kill or stop the leader again and again, and time the next acknowledged write
    #[command(after_help = "Example:
  koda-bench cluster failover --rounds 20 --sides koda,etcd,etcd-quick")]
    Failover(failover::Args),
    /// Count the elections of a healthy cluster under full load
    #[command(after_help = "Example:
  koda-bench cluster steady --seconds 600")]
    Steady(steady::Args),
    /// Run TPC-B in the leader's own process, beside a lone database
    #[command(after_help = "Example:
  koda-bench cluster tpcb --clients 1,64")]
    Tpcb(tpcb::Args),
    /// Run pgbench beside a lone koda, and PostgreSQL with two standbys and quorum commit
    #[command(after_help = "It needs PostgreSQL as `koda-bench pgbench` does.

Example:
  koda-bench cluster pgbench --cases 1:1,64:10")]
    Pgbench(pgbench::Args),
    /// Measure single puts and linearizable gets over TCP, beside etcd
    #[command(after_help = "etcd must be on the PATH, and the build have `--features etcd`.

Example:
  koda-bench cluster kv --sides koda,etcd")]
    Kv(kv::Args),
    /// Add a member to a large database under load
    #[command(after_help = "Example:
  koda-bench cluster join --size 2GB")]
    Join(join::Args),
}

pub fn execute(args: &Args) -> Result<()> {
    match &args.verb {
        Verb::Failover(args) => failover::execute(args),
        Verb::Steady(args) => steady::execute(args),
        Verb::Tpcb(args) => tpcb::execute(args),
        Verb::Pgbench(args) => pgbench::execute(args),
        Verb::Kv(args) => kv::execute(args),
        Verb::Join(args) => join::execute(args),
    }
}

/// What one side did in one round.
#[derive(Clone, Copy, Serialize)]
struct Sample {
    tps: f64,
    p50_us: f64,
    p99_us: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    commits_per_write: Option<f64>,
}

impl From<crate::driver::Measurement> for Sample {
    fn from(own: crate::driver::Measurement) -> Self {
        Self { tps: own.tps, p50_us: own.p50_us, p99_us: own.p99_us, commits_per_write: None }
    }
}

#[derive(Serialize)]
struct Row {
    case: String,
    side: &'static str,
    #[serde(flatten)]
    medians: Sample,
    /// The first side's rate, over this one's.
    ratio: f64,
}

/// Measures each of `sides` in each round, with a different one first each time.
fn take_turns(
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

fn report(common: &Common, rows: &[Row]) -> Result<()> {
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
    output::print("Medians of the rounds. Every write is durable, and the members share one disk.")
}
