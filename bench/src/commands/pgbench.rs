//! `koda-bench pgbench`.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;
use serde_json::json;

use crate::arguments;
use crate::driver::median;
use crate::failure::Damage;
use crate::output::{self, whole};
use crate::postgres::{Programs, Servers, figure};

const BOOKS: &str = "SELECT (SELECT sum(abalance) FROM pgbench_accounts), \
    (SELECT sum(tbalance) FROM pgbench_tellers), (SELECT sum(bbalance) FROM pgbench_branches), \
    (SELECT sum(delta) FROM pgbench_history), (SELECT count(*) FROM pgbench_history)";

#[derive(clap::Args)]
pub struct Args {
    /// The cases, each a number of clients and a scale
    #[arg(long, value_name = "CLIENTS:SCALE,..", default_value = "1:1,64:1,64:10")]
    #[arg(value_delimiter = ',', value_parser = case)]
    cases: Vec<Case>,
    /// How pgbench sends its statements
    #[arg(long, default_value = "simple", value_parser = ["simple", "extended", "prepared"])]
    protocol: String,
    /// The whole seconds of each measurement
    #[arg(long, value_name = "S", default_value = "5", value_parser = clap::value_parser!(u32).range(1..=86_400))]
    seconds: u32,
    /// Measurements of each server. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Clone, Copy, Serialize)]
pub struct Case {
    pub clients: u32,
    pub scale: u32,
}

pub fn case(text: &str) -> Result<Case, String> {
    let (clients, scale) =
        text.split_once(':').ok_or("expected clients and a scale, such as 64:10")?;
    Ok(Case { clients: arguments::clients(clients)?, scale: arguments::scale(scale)? })
}

/// Transactions a second.
#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    case: Case,
    koda: f64,
    postgresql: f64,
    ratio: f64,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let clients = args.cases.iter().map(|case| case.clients).max().unwrap_or(1);
    let servers = Servers::start(dir.path(), clients)?;
    let rows = args.cases.iter().map(|case| measure(args, *case, &servers));
    report(args, &servers.postgres_version()?, &rows.collect::<Result<Vec<_>>>()?)
}

fn measure(args: &Args, case: Case, servers: &Servers) -> Result<Row> {
    let Servers { programs, hosts, .. } = servers;
    let [clients, scale, seconds] =
        [case.clients, case.scale, args.seconds].map(|number| number.to_string());
    for host in hosts {
        output::progress(format_args!("loading scale {scale}"));
        programs.client("pgbench", host, &["--initialize", "--quiet", "--scale", &scale])?;
    }
    servers.settle()?;
    let mut rates = [Vec::new(), Vec::new()];
    let mut counts = [0.0; 2];
    for round in 0..args.rounds as usize {
        for side in [round % 2, (round + 1) % 2] {
            output::progress(format_args!(
                "{clients} clients at scale {scale}, round {}",
                round + 1
            ));
            // pgbench's own vacuum would also empty the history, which is part of the books.
            programs.query(&hosts[side], "VACUUM pgbench_branches, pgbench_tellers")?;
            let arguments = ["--no-vacuum", "-c", &clients, "-T", &seconds, "-M", &args.protocol];
            let printed = programs.client("pgbench", &hosts[side], &arguments)?;
            rates[side].push(figure(&printed, "tps = ")?);
            counts[side] += figure(&printed, "actually processed: ")?;
        }
    }
    hosts.iter().zip(counts).try_for_each(|(host, count)| check_books(programs, host, count))?;
    let [koda, postgresql] = rates.map(median);
    Ok(Row { case, koda, postgresql, ratio: koda / postgresql })
}

pub fn check_books(programs: &Programs, host: &Path, transactions: f64) -> Result<()> {
    let books = programs.query(host, BOOKS)?;
    let total = books.split('|').next().unwrap_or_default();
    if books == format!("{total}|{total}|{total}|{total}|{transactions}") {
        return Ok(());
    }
    let server = host.file_name().unwrap_or_default().display();
    Err(Damage(format!(
        "after {transactions} transactions, the books of {server} do not add up: {books}"
    ))
    .into())
}

fn report(args: &Args, version: &str, rows: &[Row]) -> Result<()> {
    if args.common.json {
        return output::print_json(
            &json!({"postgresql": version, "protocol": args.protocol, "results": rows}),
        );
    }
    let mut table = output::table(&["clients", "scale", "koda", "postgresql", "ratio"], 0);
    for Row { case, koda, postgresql, ratio } in rows {
        let [clients, scale] = [case.clients, case.scale].map(|number| number.to_string());
        table.add_row([clients, scale, whole(*koda), whole(*postgresql), format!("{ratio:.2}×")]);
    }
    output::print(table.trim_fmt())?;
    output::print(format_args!(
        "Durable transactions a second, in the {} protocol, beside PostgreSQL {version}. The books add up.",
        args.protocol
    ))
}
