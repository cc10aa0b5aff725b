//! `koda-bench sysbench`.

use std::env;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde_json::json;

use crate::arguments;
use crate::driver::median;
use crate::failure::Damage;
use crate::output::{self, whole};
use crate::postgres::{self, DATABASE, Servers, USER, figure};

#[derive(clap::Args)]
pub struct Args {
    /// The rows of its one table
    #[arg(long, value_name = "N", default_value = "1000000", value_parser = arguments::records)]
    rows: u32,
    /// How many clients run at once
    #[arg(long, value_name = "N", default_value = "16", value_parser = arguments::clients)]
    clients: u32,
    /// The isolation levels
    #[arg(long, value_delimiter = ',', default_value = "read-committed,serializable,default")]
    levels: Vec<Level>,
    /// How rows are picked
    #[arg(long, value_delimiter = ',', default_value = "uniform,skewed")]
    distributions: Vec<Distribution>,
    /// The whole seconds of each measurement
    #[arg(long, value_name = "S", default_value = "5", value_parser = clap::value_parser!(u32).range(1..=86_400))]
    seconds: u32,
    /// Measurements of each server. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum Level {
    ReadCommitted,
    Serializable,
    /// Each server at its own
    Default,
}

impl Level {
    /// As `PGOPTIONS` asks for it.
    fn option(self) -> &'static str {
        match self {
            Self::ReadCommitted => r"-c default_transaction_isolation=read\ committed",
            Self::Serializable => "-c default_transaction_isolation=serializable",
            Self::Default => "",
        }
    }
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum Distribution {
    Uniform,
    /// sysbench's default, in which a hundredth of the rows get three quarters of the requests
    Skewed,
}

impl Distribution {
    /// Its name here, and sysbench's.
    fn names(self) -> [&'static str; 2] {
        match self {
            Self::Uniform => ["uniform", "uniform"],
            Self::Skewed => ["skewed", "special"],
        }
    }
}

#[derive(Serialize)]
struct Row {
    distribution: &'static str,
    koda: Side,
    postgresql: Side,
    ratio: f64,
}

/// The rates are for each second.
#[derive(Serialize)]
struct Side {
    /// As the server tells it.
    level: String,
    commits: f64,
    retries: f64,
}

pub fn execute(args: &Args) -> Result<()> {
    postgres::output(Command::new("sysbench").arg("--version")).context("install sysbench")?;
    let dir = args.common.folder()?;
    let servers = Servers::start(dir.path(), args.clients)?;
    for host in &servers.hosts {
        output::progress(format_args!("loading {} rows", args.rows));
        postgres::output(sysbench(args, host).arg("prepare"))?;
    }
    let mut rows = Vec::new();
    for distribution in &args.distributions {
        for level in &args.levels {
            rows.push(measure(args, *distribution, *level, &servers)?);
        }
    }
    report(args, &servers.postgres_version()?, &rows)
}

fn sysbench(args: &Args, host: &Path) -> Command {
    let mut command = Command::new("sysbench");
    // None of the user's own settings may change a server's level or its durability.
    command.env_clear().envs(env::var_os("PATH").map(|path| ("PATH", path)));
    command.args(["oltp_read_write", "--db-driver=pgsql", "--tables=1"]).args([
        format!("--pgsql-host={}", host.display()),
        format!("--pgsql-user={USER}"),
        format!("--pgsql-db={DATABASE}"),
        format!("--table-size={}", args.rows),
    ]);
    command
}

fn measure(
    args: &Args,
    distribution: Distribution,
    level: Level,
    servers: &Servers,
) -> Result<Row> {
    let [distribution, rand_type] = distribution.names();
    let mut rates = [Vec::new(), Vec::new()];
    for round in 0..args.rounds as usize {
        for side in [round % 2, (round + 1) % 2] {
            output::progress(format_args!("{distribution}, round {}", round + 1));
            servers.programs.query(&servers.hosts[1], "VACUUM ANALYZE sbtest1")?;
            servers.settle()?;
            let mut command = sysbench(args, &servers.hosts[side]);
            let printed = postgres::output(command.env("PGOPTIONS", level.option()).args([
                format!("--threads={}", args.clients),
                format!("--time={}", args.seconds),
                format!("--rand-type={rand_type}"),
                "run".into(),
            ]))?;
            let seconds = figure(&printed, "total time:")?;
            let commits = figure(&printed, "transactions:")?;
            rates[side].push((commits / seconds, figure(&printed, "ignored errors:")? / seconds));
        }
    }
    let side = |side: usize| -> Result<Side> {
        let host = &servers.hosts[side];
        check_rows(args, servers, host)?;
        let mut psql = servers.programs.command("psql");
        psql.env("PGHOST", host).env("PGOPTIONS", level.option());
        let level = postgres::output(psql.args(["-XAtc", "SHOW transaction_isolation"]))?;
        let (commits, retries): (Vec<_>, Vec<_>) = rates[side].iter().copied().unzip();
        Ok(Side { level, commits: median(commits), retries: median(retries) })
    };
    let (koda, postgresql) = (side(0)?, side(1)?);
    Ok(Row { distribution, ratio: koda.commits / postgresql.commits, koda, postgresql })
}

/// Each transaction puts back the row that it deletes.
fn check_rows(args: &Args, servers: &Servers, host: &Path) -> Result<()> {
    let found = servers.programs.query(host, "SELECT count(*), min(id), max(id) FROM sbtest1")?;
    let server = host.file_name().unwrap_or_default().display();
    ensure!(
        found == format!("{0}|1|{0}", args.rows),
        Damage(format!("of {} rows, {server} has this count and range: {found}", args.rows))
    );
    Ok(())
}

fn report(args: &Args, version: &str, rows: &[Row]) -> Result<()> {
    if args.common.json {
        return output::print_json(&json!({
            "postgresql": version, "rows": args.rows, "clients": args.clients, "results": rows
        }));
    }
    let names = ["rows picked", "level", "koda", "retries", "postgresql", "retries", "ratio"];
    let mut table = output::table(&names, 2);
    for Row { distribution, koda, postgresql, ratio } in rows {
        let level = match koda.level == postgresql.level {
            true => koda.level.clone(),
            false => format!("{} / {}", koda.level, postgresql.level),
        };
        let rates = [koda.commits, koda.retries, postgresql.commits, postgresql.retries].map(whole);
        let cells = [distribution.to_string(), level].into_iter().chain(rates);
        table.add_row(cells.chain([format!("{ratio:.2}×")]));
    }
    output::print(table.trim_fmt())?;
    output::print(format_args!(
        "Durable transactions a second, from {} clients on {} rows, beside PostgreSQL {version}. No row is missing.",
        args.clients, args.rows
    ))
}
