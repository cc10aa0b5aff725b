//! `koda-bench` with no verb: the bank under each commit policy.

use std::fmt::{self, Display};
use std::time::Duration;

use anyhow::Result;
use koda_kernel::{CommitPolicy, Options};
use serde::Serialize;

use super::check;
use crate::arguments;
use crate::driver::{Measurement, Spread, median};
use crate::engine::koda::{Activity, Koda};
use crate::machine::Machine;
use crate::output::{self, time, whole};
use crate::peers::turns;
use crate::trial::{Load, Trial};
use crate::workload::{Books, Case, Workload};

const CLIENTS: [u32; 3] = [1, 8, 64];
const POLICIES: [(CommitPolicy, &str); 5] = [
    (CommitPolicy::eager(), "as soon as the disk is free"),
    (CommitPolicy::timer(Duration::from_micros(200)), "200us after its first commit arrives"),
    (CommitPolicy::count(8, Duration::from_millis(1)), "once it has 8 commits, or after 1ms"),
    (
        CommitPolicy::willing_to_wait(Duration::from_millis(2), Duration::ZERO),
        "just in time for each transaction to finish within 2ms",
    ),
    (CommitPolicy::adaptive(), "when waiting longer would cost more than it saves (the default)"),
];

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// How long each measurement lasts
    #[arg(long, value_name = "S", default_value = "0.4", value_parser = arguments::seconds)]
    seconds: Duration,
    /// How often each policy is measured. They take turns, in an order that rotates
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Serialize)]
struct Report {
    machine: Machine,
    io_path: String,
    seconds: f64,
    rounds: u32,
    cases: Vec<Comparison>,
    books: Books,
}

/// Every policy, with one number of clients.
#[derive(Serialize)]
struct Comparison {
    clients: u32,
    results: Vec<Row>,
}

/// Medians over the rounds.
#[derive(Serialize)]
struct Row {
    policy: String,
    tps: Spread,
    p50_us: f64,
    p99_us: f64,
    mean_group: f64,
}

struct Round {
    measured: Measurement,
    activity: Activity,
}

pub fn execute(args: &Args) -> Result<()> {
    let json = args.common.json;
    let say = |text: &dyn Display| if json { Ok(()) } else { output::print(text) };
    let folder = args.common.folder()?;
    let machine = Machine::holding(folder.path())?;
    let koda = Koda::open(&Options::new(), folder.path())?;
    let io_path = koda.db.io_path();
    say(&format_args!("{machine}\n\n{}", introduction(&io_path)))?;

    let case = Case { workload: Workload::Tpcb, clients: CLIENTS[CLIENTS.len() - 1], scale: 1 };
    let mut trial = Trial::prepare(&koda, case)?;
    let mut cases = Vec::new();
    for clients in CLIENTS {
        let comparison = compare(&koda, &mut trial, clients, args)?;
        say(&comparison)?;
        cases.push(comparison);
    }

    output::progress("checking the money");
    let books = trial.verify()?;
    koda.close()?;
    let seconds = args.seconds.as_secs_f64();
    let rounds = args.rounds;
    say(&format_args!("Medians of {rounds} × {seconds}s.\n{}", check::summary(&books)))?;
    let report = Report { machine, io_path, seconds, rounds, cases, books };
    if json { output::print_json(&report) } else { Ok(()) }
}

fn compare(koda: &Koda, trial: &mut Trial<'_>, clients: u32, args: &Args) -> Result<Comparison> {
    let mut results = POLICIES.map(|(policy, _)| (policy, Vec::new()));
    for round in 0..args.rounds {
        for turn in turns(round, args.rounds, POLICIES.len()) {
            let (policy, rounds) = &mut results[turn];
            output::progress(format_args!("running {} under {policy}", title(clients)));
            // So that no policy pays for writing out another's pages.
            koda.db.checkpoint()?;
            koda.db.set_commit_policy(*policy);
            let before = koda.db.stats();
            let measured = trial.run(clients, Load::ClosedLoop, args.seconds)?;
            rounds.push(Round { measured, activity: Activity::between(before, koda.db.stats()) });
        }
    }
    let results = results.iter().map(|(policy, rounds)| Row::new(*policy, rounds)).collect();
    Ok(Comparison { clients, results })
}

impl Row {
    fn new(policy: CommitPolicy, rounds: &[Round]) -> Self {
        let of = |figure: fn(&Round) -> f64| median(rounds.iter().map(figure).collect());
        Self {
            policy: policy.to_string(),
            tps: Spread::of(rounds.iter().map(|round| round.measured.tps)),
            p50_us: of(|round| round.measured.p50_us),
            p99_us: of(|round| round.measured.p99_us),
            mean_group: of(|round| round.activity.mean_group),
        }
    }
}

impl Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = title(self.clients);
        let header =
            [&title, "payments a second", "spread", "median wait", "99% within", "commits a write"];
        let mut table = output::table(&header, 1);
        for row in &self.results {
            table.add_row([
                row.policy.clone(),
                whole(row.tps.median),
                row.tps.show(whole),
                time(row.p50_us),
                time(row.p99_us),
                format!("{:.1}", row.mean_group),
            ]);
        }
        writeln!(f, "{}", table.trim_fmt())
    }
}

fn title(clients: u32) -> String {
    format!("{clients} client{}", if clients == 1 { "" } else { "s" })
}

fn introduction(io_path: &str) -> String {
    let policies = POLICIES.map(|(policy, when)| format!("  {policy:<12} {when}\n")).concat();
    format!(
        "A small bank (TPC-B) on that disk; I/O is {io_path}.\n\
         Each payment updates an account, a teller and the one branch, and is durable before\n\
         its client goes on. Commits that are ready together share one write to the disk.\n\
         The policy says when such a group is written:\n\n{policies}"
    )
}
