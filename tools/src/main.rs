//! The koda command.

// The modules, bottom up. Each imports only from the groups before its own.

mod area_path; // The argument of `--area-path`.
mod json; // JSON that is safe on a terminal.
mod mapped_vault; // Backups and archives read through memory maps.
mod moment; // Times and LSNs as people type them.
mod private; // Files that only their owner can use.
mod text; // Escaping and wording for messages.
mod units; // Sizes and durations as arguments.

mod failure; // Why a command stopped, and its exit status.

mod console; // Standard output and standard error.
mod input; // Decoding text files.
mod owner; // The process that has a database open.
mod spelling; // The flag `--hex`.
mod typed_key; // The keys of typed tables, as arguments.

mod creation_guard; // Removing a new database that went unused.
mod delimited; // Reading CSV and TSV.
mod editor; // Line editing for the shells.
mod format; // The dump format.
mod grid; // Tables of results.
mod job; // Progress, and cancelling by a signal.
mod log; // The libraries' events, `-v` and `RUST_LOG`.
mod report; // A command's report, as text or JSON.
mod sql_database; // The option `--database`.

mod faults; // Showing damage and its remedies.
mod place; // Opening backups and archives.
mod sort; // The external merge sort.
mod target; // Reaching the database that a command names.

mod archiver; // `archive --follow`.

mod commands; // One module for each verb.

mod cli; // The command line.
#[cfg(test)]
mod takeover_tests; // An application opens its database amid a command.

use std::process::ExitCode;

use clap::Parser;

use crate::cli::Cli;
use crate::console::Output;

fn main() -> ExitCode {
    let Cli { verb, verbose } = Cli::parse();
    log::start(verbose);
    let mut out = Output::new();
    let outcome = verb.run(&mut out);
    // Results come before the error that ended them.
    let flushed = out.flush();
    let status =
        outcome.and(flushed).map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS);
    console::stop_deferring();
    status
}
