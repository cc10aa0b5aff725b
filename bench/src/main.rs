//! Benchmarks of koda and its peers.
//!
//! A [`workload`] says what to do and checks that it was done, an [`engine`] does it, and the
//! [`driver`] times it. A [`trial`] joins the three, and the [`commands`] arrange trials and
//! report on them.

// The modules, bottom up. Each imports only from the groups before its own.

mod device; // Slowing and measuring the disk.
mod failure; // Errors that have their own exit status.
mod interrupt; // Stopping in good order on Ctrl-C.
mod output; // Results and progress.

mod child; // Child processes.
mod driver; // Runs clients and measures them.
mod folder; // Where the databases go.
mod machine; // The computer, and this process's share of its memory.
mod volume; // A file system in an image file.
mod workload; // Tables, transactions and checks, and what they need of an engine.

mod arguments; // The arguments that commands share.
mod engine; // koda as an engine.
mod footprint; // koda's memory and journal, over time.
mod postgres; // PostgreSQL beside koda's server, and their clients.

mod peers; // The other engines.
mod replicas; // Clusters of processes: koda's and etcd's.
mod trial;
mod turns; // One workload on one engine.

mod commands; // One module for each verb.

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use commands::{
    check, chinook, cliffs, compare, large, online, paper, phases, policies, queue, run, soak,
    store, sustain, tour,
};

/// Measures durable transactions on the disk that holds a folder. With no verb, it runs a
/// small bank under each commit policy for about 20 seconds, and checks that the money adds up.
#[derive(Parser)]
#[command(name = "koda-bench", version, max_term_width = 110)]
#[command(subcommand_value_name = "VERB", subcommand_help_heading = "Verbs")]
#[command(args_conflicts_with_subcommands = true)]
#[command(after_help = "`koda-bench help VERB` explains a verb.
Exit status: 0 done, 1 failed, 2 wrong usage, 3 damage found.

Examples:
  koda-bench
  koda-bench --dir /mnt/fast --json
  koda-bench run --workload tpcb --clients 64")]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    tour: tour::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Measure koda under one workload
    #[command(after_help = "Examples:
  koda-bench run --workload tpcb --clients 64
  koda-bench run --workload commit --policy timer:200us --seconds 1 --json")]
    Run(run::Args),
    /// Check that a bank's accounts, tellers, branches and history add up
    #[command(after_help = "Examples:
  koda-bench run --workload tpcb --dir bank.koda
  koda-bench check --dir bank.koda")]
    Check(check::Args),
    /// Measure koda beside other engines, with every commit durable
    #[command(after_help = "The other engines are in a build with `--features peers`.

Examples:
  koda-bench peers --workload tpcb,commit --clients 1,64
  koda-bench peers --engines koda,sqlite --seconds 1")]
    Peers(compare::Args),
    /// Measure point reads, scans, an ordered load and the size of the files, beside other engines
    #[command(after_help = "The other engines are in a build with `--features peers`.

Example:
  koda-bench store --records 100000")]
    Store(store::Args),
    /// Load millions of random rows, add to them, read them and delete half, beside other engines
    #[command(after_help = "The other engines are in a build with `--features peers`.

Examples:
  koda-bench phases --rows 500000,5000000
  koda-bench phases --rows 30000000 --batch 1000000 --phases reads --engines koda")]
    Phases(phases::Args),
    /// Overwrite random rows at full speed for minutes, then kill the process and time the restart
    #[command(after_help = "Examples:
  koda-bench sustain
  koda-bench sustain --rows 500000 --seconds 60 --clients 64 --pipeline 1")]
    Sustain(sustain::Args),
    /// Measure awkward uses of koda, each beside the same work without the awkward part
    #[command(after_help = "Examples:
  koda-bench cliffs
  koda-bench cliffs --case savepoints,idle-writer --scale 0.1")]
    Cliffs(cliffs::Args),
    /// Run a dozen SQL reports on the Chinook database beside SQLite, and compare answers and times
    #[command(after_help = "It needs a build with `--features sqlite`.

Example:
  koda-bench chinook data/chinook")]
    Chinook(chinook::Args),
    /// Pass messages through a durable queue beside SQLite, and again after a million of them
    #[command(after_help = "SQLite is in a build with `--features sqlite`.

Example:
  koda-bench queue --producers 8 --consumers 8")]
    Queue(queue::Args),
    /// Read and write typed tables beside the same work by hand in bytes
    #[command(after_help = "Example:
  koda-bench typed --records 100000")]
    Typed(commands::typed::Args),
    /// Run pgbench against koda's server and against PostgreSQL, both durable
    #[command(
        after_help = "PostgreSQL's programs come from $KODA_POSTGRES, or else from `pg_config --bindir`.

Example:
  koda-bench pgbench --cases 1:1,64:10 --seconds 2"
    )]
    Pgbench(commands::pgbench::Args),
    /// Run sysbench's oltp_read_write against koda's server and against PostgreSQL, both durable
    #[command(after_help = "It needs sysbench on the PATH, and PostgreSQL as pgbench does.

Example:
  koda-bench sysbench --rows 100000 --levels default --distributions uniform")]
    Sysbench(commands::sysbench::Args),
    /// Run a shop's everyday queries against koda's server and against PostgreSQL, and compare
    #[command(after_help = "It needs PostgreSQL as pgbench does.

Example:
  koda-bench shop --orders 50000 --only page")]
    Shop(commands::shop::Args),
    /// Explode a bill of materials through CODASYL sets beside SQLite, and store into large sets
    #[command(after_help = "It needs a build with `--features sqlite`.

Example:
  koda-bench bom --links 100000")]
    Bom(commands::bom::Args),
    /// Add up an item over a CODASYL set, by its iterator and through SQL
    #[command(after_help = "Example:
  koda-bench setsum --records 100000")]
    Setsum(commands::setsum::Args),
    /// Reorder a CODASYL set and change an item's type, while run units write
    #[command(after_help = "Example:
  koda-bench restructure --records 100000")]
    Restructure(commands::restructure::Args),
    /// Commit, roll back and recover one transaction that is larger than the cache
    #[command(after_help = "Example:
  koda-bench large --size 600MB --cache 32MiB")]
    Large(large::Args),
    /// Kill a busy database again and again, and check that nothing acknowledged is lost
    #[command(after_help = "Examples:
  koda-bench soak --rounds 200
  koda-bench soak --defaults --seconds 6")]
    Soak(soak::Args),
    /// Run TPC-B from many processes on one database, beside SQLite and LMDB
    #[command(after_help = "The other engines are in a build with `--features peers`.

Example:
  koda-bench shared --processes 4 --threads 16")]
    Shared(commands::shared::Args),
    /// Kill the processes that share a database, its owner too, and time the pause
    #[command(after_help = "Example:
  koda-bench failover --kills 200")]
    Failover(commands::failover::Args),
    /// Measure a cluster of three: its failover, its speed beside others, and a join
    #[command(after_help = "Example:
  koda-bench cluster failover --rounds 20")]
    Cluster(commands::cluster::Args),
    /// Back up, verify and compact beside TPC-B in another process, and measure what that costs
    #[command(after_help = "Example:
  koda-bench online --scale 1 --seconds 1")]
    Online(online::Args),
    /// Run TPC-B with and without a scrub going on
    #[command(after_help = "Example:
  koda-bench scrub --clients 1,64")]
    Scrub(commands::scrub::Args),
    /// Sweep over commit policies and numbers of clients
    #[command(after_help = "Examples:
  koda-bench policies --clients 1,8,64 --out plots
  koda-bench policies --policy eager,adaptive --rate 5000")]
    Policies(policies::Args),
    /// Measure the four designs of group commit in the KODA paper, on a slow disk and the real one
    #[command(after_help = "Example:
  koda-bench paper --seconds 1")]
    Paper(paper::Args),
    /// Print a script that makes a shell complete these verbs and their flags
    #[command(after_help = "Example:
  koda-bench completions bash > ~/.local/share/bash-completion/completions/koda-bench")]
    Completions {
        /// The shell that is to read it
        shell: Shell,
    },
    #[command(hide = true)]
    PhasesChild(child::Args),
    #[command(hide = true)]
    SustainChild(child::Args),
    #[command(hide = true)]
    CliffsChild(child::Args),
    #[command(hide = true)]
    LargeChild(child::Args),
    #[command(hide = true)]
    SoakChild(child::Args),
    #[command(hide = true)]
    SharedChild(child::Args),
    #[command(hide = true)]
    FailoverChild(child::Args),
    #[command(hide = true)]
    OnlineChild(child::Args),
    #[command(hide = true)]
    ClusterChild(child::Args),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let outcome = match cli.command {
        None => tour::execute(&cli.tour),
        Some(Command::Run(args)) => run::execute(&args),
        Some(Command::Check(args)) => check::execute(&args),
        Some(Command::Peers(args)) => compare::execute(&args),
        Some(Command::Policies(args)) => policies::execute(&args),
        Some(Command::Paper(args)) => paper::execute(&args),
        Some(Command::Store(args)) => store::execute(&args),
        Some(Command::Phases(args)) => phases::execute(&args),
        Some(Command::Sustain(args)) => sustain::execute(&args),
        Some(Command::Cliffs(args)) => cliffs::execute(&args),
        Some(Command::Chinook(args)) => chinook::execute(&args),
        Some(Command::Queue(args)) => queue::execute(&args),
        Some(Command::Typed(args)) => commands::typed::execute(&args),
        Some(Command::Pgbench(args)) => commands::pgbench::execute(&args),
        Some(Command::Sysbench(args)) => commands::sysbench::execute(&args),
        Some(Command::Shop(args)) => commands::shop::execute(&args),
        Some(Command::Bom(args)) => commands::bom::execute(&args),
        Some(Command::Setsum(args)) => commands::setsum::execute(&args),
        Some(Command::Restructure(args)) => commands::restructure::execute(&args),
        Some(Command::Large(args)) => large::execute(&args),
        Some(Command::Shared(args)) => commands::shared::execute(&args),
        Some(Command::SharedChild(args)) => args.serve(commands::shared::perform),
        Some(Command::Failover(args)) => commands::failover::execute(&args),
        Some(Command::FailoverChild(args)) => args.serve(commands::failover::perform),
        Some(Command::Cluster(args)) => commands::cluster::execute(&args),
        Some(Command::ClusterChild(args)) => args.serve(replicas::koda::perform),
        Some(Command::Soak(args)) => soak::execute(&args),
        Some(Command::Scrub(args)) => commands::scrub::execute(&args),
        Some(Command::Online(args)) => online::execute(&args),
        Some(Command::Completions { shell }) => print_completions(shell),
        Some(Command::OnlineChild(args)) => args.serve(online::perform),
        Some(Command::PhasesChild(args)) => args.serve(phases::perform),
        Some(Command::SustainChild(args)) => args.serve(sustain::perform),
        Some(Command::CliffsChild(args)) => args.serve(cliffs::perform),
        Some(Command::LargeChild(args)) => args.serve(large::perform),
        Some(Command::SoakChild(args)) => args.serve(soak::perform),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::complain(format_args!("{error:#}"));
            failure::exit_status(&error)
        }
    }
}

fn print_completions(shell: Shell) -> anyhow::Result<()> {
    // The generator would offer hidden verbs too, and would panic on a closed pipe.
    let all = Cli::command();
    let shown = all.get_subcommands().filter(|verb| !verb.is_hide_set());
    let mut command = clap::Command::new("koda-bench")
        .version(env!("CARGO_PKG_VERSION"))
        .args(all.get_arguments())
        .subcommands(shown);
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "koda-bench", &mut script);
    output::print(String::from_utf8(script)?.trim_end())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_listing_the_help_and_the_manual_agree_with_the_command_line() {
        koda_manual::usage::check::<super::Cli>(concat!(env!("CARGO_MANIFEST_DIR"), "/usage.txt"));
    }
}
