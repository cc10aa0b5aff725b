//! The koda command.

mod commands;
mod console;
mod failure;
mod format;
mod grid;
mod json;
mod owner;
mod sort;
mod target;
mod text;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::commands::{dump, info, journal, load, record, recover, scan};
use crate::console::Output;
use crate::failure::Result;

/// Loads, dumps and inspects koda databases.
#[derive(Parser)]
#[command(name = "koda", version)]
#[command(after_help = "Exit status: 0 done, 1 failed, 2 wrong usage, 3 damage found.")]
struct Cli {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Load a dump from db_dump, mdb_dump or koda dump, in one transaction
    Load(load::Load),
    /// Write tables as text for db_load, mdb_load or koda load
    Dump(dump::Dump),
    /// Print one record
    Get(record::Get),
    /// Store one record, making the database and the table if they are missing
    Put(record::Put),
    /// Delete one record
    Delete(record::Delete),
    /// Print keys and records in key order
    Scan(scan::Scan),
    /// Show the tables, areas, sequences, sizes, journal range, I/O path and what recovery did
    Info(info::Info),
    /// Watch an open database: commit rate, latency, cache, and who blocks whom
    Top(commands::top::Top),
    /// Print an open database's counts, as text, as JSON or for Prometheus
    Stats(commands::stats::Stats),
    /// Show or change the live settings, and which tables stream their changes
    Set(commands::set::Set),
    /// Write the changed pages out now, so that a restart has less to redo
    Checkpoint(commands::checkpoint::Checkpoint),
    /// Roll back a transaction of the process that has the database open
    Abort(commands::abort::Abort),
    /// Print the committed changes of the tables that stream them, as JSON lines
    Changes(commands::changes::Changes),
    /// Print the journal record by record, even if the database will not open
    Journal(journal::Journal),
    /// Recover a database that was not closed, or say what its damage would cost
    Recover(recover::Recover),
}

impl Verb {
    fn run(self, out: &mut Output) -> Result {
        match self {
            Self::Load(verb) => verb.run(out),
            Self::Dump(verb) => verb.run(out),
            Self::Get(verb) => verb.run(out),
            Self::Put(verb) => verb.run(),
            Self::Delete(verb) => verb.run(),
            Self::Scan(verb) => verb.run(out),
            Self::Info(verb) => verb.run(out),
            Self::Top(verb) => verb.run(out),
            Self::Stats(verb) => verb.run(out),
            Self::Set(verb) => verb.run(out),
            Self::Checkpoint(verb) => verb.run(out),
            Self::Abort(verb) => verb.run(out),
            Self::Changes(verb) => verb.run(out),
            Self::Journal(verb) => verb.run(out),
            Self::Recover(verb) => verb.run(out),
        }
    }
}

fn main() -> ExitCode {
    let verb = Cli::parse().verb;
    let mut out = Output::new();
    let outcome = verb.run(&mut out);
    // Results come before the error that ended them.
    let flushed = out.flush();
    outcome.and(flushed).map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS)
}
