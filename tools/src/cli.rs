//! The command line: every verb, and its line of help.

use clap::{ArgAction, CommandFactory, Parser, Subcommand};

use crate::commands;
use crate::console::Output;
use crate::failure::Result;

/// Queries, loads, inspects, backs up and repairs koda databases.
#[derive(Parser)]
#[command(name = "koda", version, max_term_width = 110)]
#[command(subcommand_value_name = "VERB", subcommand_help_heading = "Verbs")]
#[command(after_help = r#"A database is a folder. `koda help VERB` explains a verb.
Exit status: 0 done, 1 failed, 2 wrong usage, 3 damage found.

Examples:
  koda import shop.koda prices.csv
  koda sql shop.koda -c "SELECT count(*) FROM prices"
  koda backup shop.koda backups/sunday"#)]
pub struct Cli {
    #[command(subcommand)]
    pub verb: Verb,
    /// Say more on standard error; may be repeated
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 900)]
    pub verbose: u8,
}

#[derive(Subcommand)]
pub enum Verb {
    /// Run SQL from an argument, a script or a shell
    Sql(commands::sql::Sql),
    /// Import a CSV or TSV file into a SQL table, in one transaction
    Import(commands::import::Import),
    /// Serve a database to psql and any other client of PostgreSQL, until Ctrl-C or SIGTERM
    Serve(commands::serve::Serve),
    /// List, add or remove the users who may connect to the server over TCP
    User(commands::user::User),
    /// Make a cluster that fails over by itself, see its status, or change its members
    Cluster(commands::cluster::Cluster),
    /// Compile a CODASYL schema into a database, or change the one that it has
    Ddl(commands::codasyl::Ddl),
    /// Query and change CODASYL records in the language DBQ, from a script or a shell
    Dbq(commands::codasyl::Dbq),
    /// Print the CODASYL schema, or draw its Bachman diagram
    Schema(commands::codasyl::Schema),
    /// Store CODASYL records and their links from CSV files, in one transaction
    Store(commands::codasyl::Store),
    /// Write every CODASYL record type and set as a CSV file
    Unload(commands::codasyl::Unload),
    /// Load a dump from db_dump, mdb_dump or koda dump, in one transaction
    Load(commands::load::Load),
    /// Write tables as text for db_load, mdb_load or koda load
    Dump(commands::dump::Dump),
    /// Print one record
    Get(commands::record::Get),
    /// Store one record, making the database and the table if they are missing
    Put(commands::record::Put),
    /// Delete one record
    Delete(commands::record::Delete),
    /// Print keys and records in key order
    Scan(commands::scan::Scan),
    /// Show a database's tables, storage areas and sizes
    Info(commands::info::Info),
    /// Keep a repository current with backups and the journal, as a service
    Protect(commands::protect::Protect),
    /// List the times that a repository can restore
    Times(commands::times::Times),
    /// Make a key file, to encrypt a repository with
    Keygen(commands::keygen::Keygen),
    /// Make a full or incremental backup, while transactions run
    Backup(commands::backup::Backup),
    /// Copy the journal to an archive, so that a backup can be rolled forward
    Archive(commands::archive::Archive),
    /// Remove the part of an archive that no kept backup needs
    Prune(commands::prune::Prune),
    /// Make a database from a repository or from backups, or bring back one storage area
    Restore(commands::restore::Restore),
    /// Turn the standby that `koda restore --follow` keeps into a database
    Promote(commands::promote::Promote),
    /// Say how far a standby is behind its archive
    Lag(commands::lag::Lag),
    /// Check a database, a repository, a backup or an archive for damage
    Verify(commands::verify::Verify),
    /// Mend damaged pages, or a main area that will not open
    Repair(commands::repair::Repair),
    /// Copy all that can still be read to a new database, and list what is lost
    Salvage(commands::salvage::Salvage),
    /// Give free space back to the file system
    Compact(commands::compact::Compact),
    /// Watch an open database: commit rate, latency, cache, and who blocks whom
    Top(commands::top::Top),
    /// Print an open database's counts, as text, as JSON or for Prometheus
    Stats(commands::stats::Stats),
    /// Show or change settings, and which tables stream their changes
    Set(commands::set::Set),
    /// Write the changed pages out now, so that a restart has less to redo
    Checkpoint(commands::checkpoint::Checkpoint),
    /// Roll back a transaction of the process that has the database open
    Abort(commands::abort::Abort),
    /// List the prepared transactions that are in doubt, or force the outcome of one
    Prepared(commands::prepared::Prepared),
    /// List the queues, look at their messages, or retry those that have failed
    Queue(commands::queue::Queue),
    /// Print the committed changes of the tables that stream them, as JSON lines
    Changes(commands::changes::Changes),
    /// List the consumers of the change stream with their lag, or make or drop one
    Consumers(commands::consumers::Consumers),
    /// Print the journal by records or by commits, even if the database will not open
    Journal(commands::journal::Journal),
    /// Recover a database that was not closed, or say what its damage would cost
    Recover(commands::recover::Recover),
    /// Print a script that makes a shell complete these verbs and their flags
    Completions(commands::completions::Completions),
}

impl Verb {
    pub fn run(self, out: &mut Output) -> Result {
        match self {
            Self::Sql(verb) => verb.run(out),
            Self::Import(verb) => verb.run(out),
            Self::Serve(verb) => verb.run(out),
            Self::User(verb) => verb.run(out),
            Self::Cluster(verb) => verb.run(out),
            Self::Ddl(verb) => verb.run(out),
            Self::Dbq(verb) => verb.run(out),
            Self::Schema(verb) => verb.run(out),
            Self::Store(verb) => verb.run(out),
            Self::Unload(verb) => verb.run(out),
            Self::Load(verb) => verb.run(out),
            Self::Dump(verb) => verb.run(out),
            Self::Get(verb) => verb.run(out),
            Self::Put(verb) => verb.run(),
            Self::Delete(verb) => verb.run(),
            Self::Scan(verb) => verb.run(out),
            Self::Info(verb) => verb.run(out),
            Self::Protect(verb) => verb.run(out),
            Self::Times(verb) => verb.run(out),
            Self::Keygen(verb) => verb.run(out),
            Self::Backup(verb) => verb.run(out),
            Self::Archive(verb) => verb.run(out),
            Self::Prune(verb) => verb.run(out),
            Self::Restore(verb) => verb.run(out),
            Self::Promote(verb) => verb.run(out),
            Self::Lag(verb) => verb.run(out),
            Self::Verify(verb) => verb.run(out),
            Self::Repair(verb) => verb.run(out),
            Self::Salvage(verb) => verb.run(out),
            Self::Compact(verb) => verb.run(out),
            Self::Top(verb) => verb.run(out),
            Self::Stats(verb) => verb.run(out),
            Self::Set(verb) => verb.run(out),
            Self::Checkpoint(verb) => verb.run(out),
            Self::Abort(verb) => verb.run(out),
            Self::Prepared(verb) => verb.run(out),
            Self::Queue(verb) => verb.run(out),
            Self::Changes(verb) => verb.run(out),
            Self::Consumers(verb) => verb.run(out),
            Self::Journal(verb) => verb.run(out),
            Self::Recover(verb) => verb.run(out),
            Self::Completions(verb) => verb.run(Cli::command(), out),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_listing_the_help_and_the_manual_agree_with_the_command_line() {
        koda_manual::usage::check::<super::Cli>(concat!(env!("CARGO_MANIFEST_DIR"), "/usage.txt"));
    }
}
