//! `koda-bench shop`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde_json::json;

use crate::driver::median;
use crate::failure::Damage;
use crate::postgres::Servers;
use crate::{arguments, output};

const LOAD: &str = include_str!("load.sql");
/// Each is a line with its name, and then its text. A blank line parts them.
const QUERIES: &str = include_str!("queries.sql");
/// The report tells apart the queries that take koda longer than this.
const SLOW_MS: f64 = 20.0;
const WORST_SHOWN: usize = 5;
const PSQL: [&str; 5] =
    ["--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--set=ON_ERROR_STOP=1"];

#[derive(clap::Args)]
pub struct Args {
    /// How many orders the shop has. Its other tables follow from that
    #[arg(long, value_name = "N", default_value = "300000", value_parser = clap::value_parser!(u32).range(100..=30_000_000))]
    orders: u32,
    /// Timed runs of each query on each server
    #[arg(long, value_name = "N", default_value = "7", value_parser = arguments::rounds)]
    rounds: u32,
    /// Run only the queries whose names have this in them
    #[arg(long, value_name = "TEXT")]
    only: Option<String>,
    #[command(flatten)]
    common: arguments::Common,
}

/// The times are in milliseconds.
#[derive(Serialize)]
struct Row {
    name: &'static str,
    rows: usize,
    koda: f64,
    postgresql: f64,
    ratio: f64,
}

pub fn execute(args: &Args) -> Result<()> {
    let named = QUERIES.split("\n\n").filter_map(|text| text.strip_prefix("-- ")?.split_once('\n'));
    let is_chosen = |name: &str| name.contains(args.only.as_deref().unwrap_or_default());
    let queries = Vec::from_iter(named.filter(|(name, _)| is_chosen(name)));
    ensure!(!queries.is_empty(), "no query has that in its name");
    let dir = args.common.folder()?;
    let servers = Servers::start(dir.path(), 1)?;
    load(args.orders, &servers, dir.path())?;
    let mut rows = Vec::new();
    for (name, sql) in queries {
        output::progress(name);
        let run = |host| {
            measure(sql, args.rounds, &servers, host).with_context(|| format!("in {name:?}"))
        };
        let (koda, answer) = run(&servers.hosts[0])?;
        let (postgresql, expected) = run(&servers.hosts[1])?;
        ensure!(answer == expected, Damage(format!("the servers' answers to {name:?} differ")));
        rows.push(Row { name, rows: answer.len(), koda, postgresql, ratio: koda / postgresql });
    }
    report(args, &servers.postgres_version()?, &rows)
}

fn load(orders: u32, servers: &Servers, dir: &Path) -> Result<()> {
    let sizes = [("orders", orders), ("customers", orders / 5), ("products", orders / 150 + 20)];
    let script = dir.join("load.sql");
    let variables = String::from_iter(sizes.map(|(name, size)| format!("\\set {name} {size}\n")));
    std::fs::write(&script, variables + LOAD)?;
    for host in &servers.hosts {
        output::progress(format_args!("loading {orders} orders"));
        let file = format!("--file={}", script.display());
        servers.programs.client("psql", host, &[&PSQL[..], &[&file]].concat())?;
    }
    servers.programs.query(&servers.hosts[1], "VACUUM ANALYZE")?;
    servers.settle()
}

/// The median time, and the rows. The first run only warms the connection's caches.
fn measure(sql: &str, rounds: u32, servers: &Servers, host: &Path) -> Result<(f64, Vec<String>)> {
    let timed = [r"\timing on", sql, r"\timing off"];
    let writes = sql.contains("UPDATE") || sql.contains("DELETE");
    let round =
        if writes { [&["BEGIN"], &timed[..], &["ROLLBACK"]].concat() } else { timed.into() };
    let commands = std::iter::once("SET TimeZone = 'UTC'").chain(round.repeat(rounds as usize + 1));
    let commands = commands.flat_map(|command| ["--command", command]);
    let printed =
        servers.programs.client("psql", host, &Vec::from_iter(PSQL.into_iter().chain(commands)))?;
    let mut times = Vec::new();
    let mut answers = vec![Vec::new()];
    for line in printed.lines() {
        match line.strip_prefix("Time: ").and_then(|time| time.split(' ').next()) {
            Some(time) => {
                times.push(time.parse::<f64>()?);
                answers.push(Vec::new());
            }
            None => answers[times.len()].push(line.to_owned()),
        }
    }
    ensure!(times.len() == rounds as usize + 1, "psql did not time each run: {printed}");
    answers.pop();
    // Only an ORDER BY outside all brackets settles the order.
    let is_ordered = sql
        .rsplit_once("ORDER BY")
        .is_some_and(|(_, rest)| rest.matches('(').count() == rest.matches(')').count());
    answers.iter_mut().filter(|_| !is_ordered).for_each(|answer| answer.sort());
    answers.dedup();
    ensure!(answers.len() == 1, Damage("the answer changed from one run to the next".into()));
    Ok((median(times.split_off(1)), answers.remove(0)))
}

fn report(args: &Args, version: &str, rows: &[Row]) -> Result<()> {
    let mean = (rows.iter().map(|row| row.ratio.ln()).sum::<f64>() / rows.len() as f64).exp();
    let mut worst = Vec::from_iter(rows);
    worst.sort_by(|a, b| b.ratio.total_cmp(&a.ratio));
    let worst_slow = worst.iter().find(|row| row.koda > SLOW_MS);
    if args.common.json {
        return output::print_json(&json!({
            "postgresql": version, "orders": args.orders, "geometric_mean": mean,
            "worst": worst[0], "worst_slow": worst_slow, "results": rows
        }));
    }
    let mut table = output::table(&["query", "rows", "koda", "postgresql", "ratio"], 1);
    for Row { name, rows, koda, postgresql, ratio } in rows {
        let [koda, postgresql] = [koda, postgresql].map(|time| output::time(time * 1e3));
        table.add_row([
            name.to_string(),
            rows.to_string(),
            koda,
            postgresql,
            format!("{ratio:.2}×"),
        ]);
    }
    output::print(table.trim_fmt())?;
    let show = |row: &&Row| format!("{} ({:.2}×)", row.name, row.ratio);
    output::print(format_args!(
        "On {} orders, koda takes {mean:.2}× the time of PostgreSQL {version}, as the geometric mean of {} queries. \
         The answers agree.\nThe worst: {}.\nThe worst that takes over {SLOW_MS} ms: {}.",
        args.orders,
        rows.len(),
        Vec::from_iter(worst.iter().take(WORST_SHOWN).map(show)).join(", "),
        worst_slow.map_or("none".into(), show),
    ))
}
