//! `koda-bench shared`: TPC-B from many processes, beside the peers that can be shared.

mod process;

use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use bytesize::ByteSize;
use serde::Serialize;
use serde_json::json;

use crate::arguments;
use crate::child::Child;
use crate::driver::median;
use crate::engine::Engine;
use crate::output::{self, whole};
use crate::peers::{Caching, Contender, HOW_TO_BUILD, turns};
use crate::workload::{Books, Case, Workload};
pub use process::perform;
use process::{Done, Job, Work};

const ENGINES: [&str; 3] = ["koda", "sqlite", "lmdb"];
/// The processes have this long to start and warm up, or else as long as they are measured for.
const LEAD: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// Processes that run the bank. One more has it open, and is idle
    #[arg(long, value_name = "N", default_value = "4", value_parser = arguments::rounds)]
    processes: u32,
    /// Clients in each process
    #[arg(long, value_name = "N", default_value = "16", value_parser = arguments::rounds)]
    threads: u32,
    /// Branches in the bank, each with 100,000 accounts
    #[arg(long, value_name = "N", default_value = "10", value_parser = arguments::scale)]
    scale: u32,
    /// How long each measurement lasts
    #[arg(long, value_name = "S", default_value = "3", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Measurements of each engine. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

/// Durable commits a second.
#[derive(Serialize)]
struct Row {
    engine: String,
    median: f64,
    lowest: f64,
    highest: f64,
}

fn caching() -> Caching {
    Caching::new(None, ByteSize::gib(1), false)
}

pub fn execute(args: &Args) -> Result<()> {
    let folder = args.common.folder()?;
    let clients = args.processes * args.threads;
    let case = Case { workload: Workload::Tpcb, clients, scale: args.scale };
    let mut banks = Vec::new();
    for contender in Contender::all().into_iter().filter(|it| ENGINES.contains(&&*it.name())) {
        let (name, dir) = (contender.name(), folder.path().join(contender.name()));
        output::progress(format_args!("loading {name}"));
        std::fs::create_dir(&dir)?;
        let engine = contender.open_shared(&dir, case, caching())?;
        let mut connection = engine.connect()?;
        case.load(&Books::default())
            .into_iter()
            .try_for_each(|load| connection.execute(&[load]))?;
        banks.push((name, dir, engine, Vec::new()));
    }
    for round in 0..args.rounds {
        for place in turns(round, args.rounds, banks.len()) {
            let (name, dir, engine, rates) = &mut banks[place];
            output::progress(format_args!("round {}: {name}", round + 1));
            rates.push(pay(args, name, dir, &**engine)?);
        }
    }
    let (_, dir, koda, _) = &banks[0];
    let (mut local, mut attached) = (Vec::new(), Vec::new());
    for _ in 0..args.rounds {
        local.push(process::scan(&**koda, args.seconds / 4)?);
        let job = args.job("koda", Work::Scan(args.seconds / 4));
        attached.push(Child::<Done>::spawn("shared-child", dir, &job)?.receive()?.rate);
    }
    let row = |(engine, _, _, rates): (String, _, _, Vec<f64>)| {
        let [lowest, highest] =
            [f64::min, f64::max].map(|pick| rates.iter().copied().fold(rates[0], pick));
        Row { engine, median: median(rates), lowest, highest }
    };
    report(args, &Vec::from_iter(banks.into_iter().map(row)), [median(local), median(attached)])
}

impl Args {
    fn job(&self, engine: &str, work: Work) -> Job {
        let clients = self.processes * self.threads;
        Job { engine: engine.to_owned(), clients, scale: self.scale, work }
    }
}

/// One measurement. The books must then show just the commits that were acknowledged.
fn pay(args: &Args, name: &str, dir: &Path, engine: &dyn Engine) -> Result<f64> {
    let before = Books::audit(engine)?;
    let from = SystemTime::now() + LEAD.min(args.seconds);
    let spawn = |process: u32| {
        let clients = (process * args.threads..).take(args.threads as usize);
        let payments = |client| (client, before.payments_by(crate::workload::ClientId(client)));
        let work = Work::Pay { clients: clients.map(payments).collect(), from, span: args.seconds };
        Child::<Done>::spawn("shared-child", dir, &args.job(name, work))
    };
    let mut children = (0..args.processes).map(spawn).collect::<Result<Vec<_>>>()?;
    let done = children.iter_mut().map(Child::receive).collect::<Result<Vec<_>>>()?;
    let commits = done.iter().map(|done| done.commits).sum();
    Books::audit(engine)?.check_growth(&before, Workload::Tpcb, commits)?;
    Ok(done.iter().map(|done| done.rate).sum())
}

fn report(args: &Args, rows: &[Row], [local, attached]: [f64; 2]) -> Result<()> {
    if args.common.json {
        return output::print_json(&json!({"processes": args.processes, "threads": args.threads,
            "scale": args.scale, "results": rows, "local_scan": local, "attached_scan": attached}));
    }
    let mut table = output::table(&["engine", "commits a second", "spread", "koda to it"], 1);
    for Row { engine, median, lowest, highest } in rows {
        let spread = format!("{} to {}", whole(*lowest), whole(*highest));
        let ratio = format!("{:.2}×", rows[0].median / median);
        table.add_row([engine.clone(), whole(*median), spread, ratio]);
    }
    output::print(table.trim_fmt())?;
    if rows.len() < ENGINES.len() {
        output::print(format_args!("This build lacks SQLite or LMDB: {HOW_TO_BUILD}"))?;
    }
    output::print(format_args!(
        "Records scanned a second: {} by the owner, and {} attached, which is {:.2}×",
        whole(local),
        whole(attached),
        attached / local
    ))?;
    output::print("Every commit was durable, and the money adds up.")
}
