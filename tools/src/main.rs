//! The koda command.

mod archiver;
mod area_path;
mod cli;
mod commands;
mod console;
mod creation_guard;
mod delimited;
mod editor;
mod failure;
mod faults;
mod format;
mod grid;
mod input;
mod job;
mod json;
mod log;
mod mapped_vault;
mod moment;
mod owner;
mod place;
mod private;
mod report;
mod sort;
mod spelling;
mod stamp;
#[cfg(test)]
mod takeover_tests;
mod target;
mod text;
mod units;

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
