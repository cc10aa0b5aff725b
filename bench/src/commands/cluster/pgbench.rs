//! `koda-bench cluster pgbench`.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use super::{Sample, report, take_turns};
use crate::commands::pgbench::{Case, case, check_books};
use crate::postgres::{Postgres, Programs, figure};
use crate::replicas::Replicas;
use crate::replicas::koda::Members;
use crate::{arguments, folder, output};

#[derive(clap::Args)]
pub struct Args {
    /// The cases, each a number of clients and a scale
    #[arg(long, value_name = "CLIENTS:SCALE,..", default_value = "1:1,8:1,64:1,64:10")]
    #[arg(value_delimiter = ',', value_parser = case)]
    cases: Vec<Case>,
    /// How pgbench sends its statements
    #[arg(long, default_value = "simple", value_parser = ["simple", "extended", "prepared"])]
    protocol: String,
    /// The whole seconds of each measurement
    #[arg(long, value_name = "S", default_value = "2")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=86_400))]
    seconds: u32,
    /// Measurements of each side. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    /// What to measure
    #[arg(long, value_name = "SIDE,..", default_value = "cluster,lone,postgresql")]
    #[arg(value_delimiter = ',')]
    sides: Vec<Side>,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Side {
    Cluster,
    Lone,
    Postgresql,
}

/// Dropping it stops its servers.
enum Servers {
    Cluster(Members),
    Lone(Members),
    Postgresql { _all: Vec<Postgres>, host: PathBuf },
}

impl Servers {
    fn name(&self) -> &'static str {
        match self {
            Self::Cluster(_) => "cluster",
            Self::Lone(_) => "lone",
            Self::Postgresql { .. } => "postgresql",
        }
    }

    /// So that no side's turn pays for its load.
    fn checkpoint(&self, programs: &Programs) -> Result<()> {
        let path = match self {
            Self::Cluster(members) => members.path(members.leader()?.0),
            Self::Lone(members) => members.path(0),
            Self::Postgresql { host, .. } => return programs.query(host, "CHECKPOINT").map(drop),
        };
        Ok(koda_kernel::Control::connect(path)?.context("a server has gone")?.checkpoint()?)
    }

    /// The folder of the socket that takes writes.
    fn host(&self) -> Result<&Path> {
        Ok(match self {
            Self::Cluster(members) => members.socket_dir(members.leader()?.0),
            Self::Lone(members) => members.socket_dir(0),
            Self::Postgresql { host, .. } => host,
        })
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let sockets = folder::temporary(&env::temp_dir())?;
    let programs = Programs::find()?;
    let most = args.cases.iter().map(|case| case.clients).max().unwrap_or(1);
    let start = |(place, side): (usize, &Side)| {
        let [dir, host] = [dir.path(), sockets.path()].map(|own| own.join(place.to_string()));
        Ok(match side {
            Side::Cluster => Servers::Cluster(Members::start(&dir, most)?),
            Side::Lone => {
                let mut lone = Members::new(&dir, most)?;
                lone.restart(0).map(|()| Servers::Lone(lone))?
            }
            Side::Postgresql => {
                let _all = Postgres::with_quorum(&programs, &dir, &host, most)?;
                Servers::Postgresql { _all, host }
            }
        })
    };
    let sides = args.sides.iter().enumerate().map(start).collect::<Result<Vec<_>>>()?;
    let names = Vec::from_iter(sides.iter().map(Servers::name));
    let mut rows = Vec::new();
    for case in &args.cases {
        let [clients, scale, seconds] =
            [case.clients, case.scale, args.seconds].map(|number| number.to_string());
        for side in &sides {
            output::progress(format_args!("loading scale {scale}"));
            programs.client("pgbench", side.host()?, &["-i", "--quiet", "--scale", &scale])?;
            side.checkpoint(&programs)?;
        }
        nix::unistd::sync();
        let mut counts = vec![0.0; sides.len()];
        let case = format!("{clients} clients, scale {scale}");
        rows.extend(take_turns(&case, &names, args.rounds, |side| {
            let host = sides[side].host()?;
            let logs = folder::temporary(sockets.path())?;
            let log = format!("--log-prefix={}/log", logs.path().display());
            programs.query(host, "VACUUM pgbench_branches, pgbench_tellers")?;
            let words = ["-n", "-c", &clients, "-T", &seconds, "-M", &args.protocol, "-l", &log];
            let printed = programs.client("pgbench", host, &words)?;
            counts[side] += figure(&printed, "actually processed: ")?;
            let [p50_us, p99_us] = latencies(logs.path())?;
            Ok(Sample { tps: figure(&printed, "tps = ")?, p50_us, p99_us, commits_per_write: None })
        })?);
        for (side, count) in sides.iter().zip(counts) {
            check_books(&programs, side.host()?, count).context(side.name())?;
        }
    }
    report(&args.common, &rows)
}

/// The median and the 99th percentile. Each line's third word is a transaction's microseconds.
fn latencies(logs: &Path) -> Result<[f64; 2]> {
    let mut all = Vec::<u64>::new();
    for file in fs::read_dir(logs)? {
        let text = fs::read_to_string(file?.path())?;
        all.extend(text.lines().filter_map(|line| line.split(' ').nth(2)?.parse::<u64>().ok()));
    }
    ensure!(!all.is_empty(), "pgbench logged no transaction");
    all.sort_unstable();
    Ok([50, 99].map(|percent| all[(all.len() - 1) * percent / 100] as f64))
}
