//! Benchmarks of koda and its peers.
//!
//! A [`workload`] says what to do and checks that it was done, an [`engine`] does it, and the
//! [`driver`] times it. A [`trial`] joins the three, and the [`commands`] arrange trials and
//! report on them.

mod arguments;
mod child;
mod commands;
mod device;
mod driver;
mod engine;
mod failure;
mod folder;
mod interrupt;
mod output;
mod peers;
mod trial;
mod workload;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use commands::{
    check, chinook, compare, large, online, paper, policies, queue, run, soak, store, tour,
};

/// Measures durable transactions on the disk that holds the current folder.
///
/// With no command, it runs a small bank under each commit policy for about 20 seconds, and checks
/// that the money adds up.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 failed, 2 wrong usage, 3 damage found.")]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Measure koda under one workload
    Run(run::Args),
    /// Check that a bank's accounts, tellers, branches and history add up
    Check(check::Args),
    /// Measure koda beside other engines, with every commit durable
    Peers(compare::Args),
    /// Measure point reads, scans, an ordered load and the size of the files, beside other engines
    Store(store::Args),
    /// Run a dozen SQL reports on the Chinook database beside SQLite, and compare answers and times
    Chinook(chinook::Args),
    /// Pass messages through a durable queue beside SQLite, and again after a million of them
    Queue(queue::Args),
    /// Run pgbench against koda's server and against PostgreSQL, both durable
    Pgbench(commands::pgbench::Args),
    /// Explode a bill of materials through CODASYL sets beside SQLite, and store into large sets
    Bom(commands::bom::Args),
    /// Commit, roll back and recover one transaction that is larger than the cache
    Large(large::Args),
    /// Kill a busy database again and again, and check that nothing acknowledged is lost
    Soak(soak::Args),
    /// Back up, verify and compact beside TPC-B in another process, and measure what that costs
    Online(online::Args),
    /// Sweep over commit policies and numbers of clients
    Policies(policies::Args),
    /// Measure the four designs of group commit in the KODA paper, on a slow disk and the real one
    Paper(paper::Args),
    #[command(hide = true)]
    LargeChild(child::Args),
    #[command(hide = true)]
    SoakChild(child::Args),
    #[command(hide = true)]
    OnlineChild(child::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        None => tour::execute(),
        Some(Command::Run(args)) => run::execute(&args),
        Some(Command::Check(args)) => check::execute(&args),
        Some(Command::Peers(args)) => compare::execute(&args),
        Some(Command::Policies(args)) => policies::execute(&args),
        Some(Command::Paper(args)) => paper::execute(&args),
        Some(Command::Store(args)) => store::execute(&args),
        Some(Command::Chinook(args)) => chinook::execute(&args),
        Some(Command::Queue(args)) => queue::execute(&args),
        Some(Command::Pgbench(args)) => commands::pgbench::execute(&args),
        Some(Command::Bom(args)) => commands::bom::execute(&args),
        Some(Command::Large(args)) => large::execute(&args),
        Some(Command::Soak(args)) => soak::execute(&args),
        Some(Command::Online(args)) => online::execute(&args),
        Some(Command::OnlineChild(args)) => args.serve(online::perform),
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
