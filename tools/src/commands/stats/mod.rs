//! `koda stats`: one sample of an open database's counts. It never opens a closed one, since a
//! monitor must not keep the application from starting.

mod json;
mod metrics;
mod prometheus;

use std::path::{Path, PathBuf};

use koda_kernel::Status;

use crate::console::Output;
use crate::failure::Result;
use crate::owner::{Owner, nobody};
pub use metrics::{group_sizes, latencies};

#[derive(clap::Args)]
pub struct Stats {
    /// The database's folder
    #[arg(value_name = "DB")]
    path: PathBuf,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
#[group(id = "format", multiple = false)]
pub struct Format {
    /// Print one sample, as a JSON object
    #[arg(long)]
    json: bool,
    /// Print one sample, in Prometheus's text format
    #[arg(long)]
    prometheus: bool,
}

impl Stats {
    pub fn run(self, out: &mut Output) -> Result {
        self.format.print_sample(&self.path, out)
    }
}

impl Format {
    pub fn is_for_programs(&self) -> bool {
        self.json || self.prometheus
    }

    pub fn print_sample(&self, path: &Path, out: &mut Output) -> Result {
        match Owner::of_existing(path)?.map(|owner| owner.status) {
            status if self.json => json::print(status.as_ref(), out),
            status if self.prometheus => prometheus::print(status.as_ref(), out),
            Some(status) => print_text(&status, out),
            None => writeln!(out, "There are no counts: {}.", nobody(path)),
        }
    }
}

fn print_text(status: &Status, out: &mut Output) -> Result {
    let mut line = |name: &str, value: &dyn std::fmt::Display| {
        writeln!(out, "{:<25}{value}", name.replace('_', " "))
    };
    line("process", &status.process)?;
    for metric in metrics::all(status) {
        line(metric.name, &metric.value)?;
    }
    line("group size", &metrics::group_sizes(&status.stats.group_sizes))?;
    line("commit latency", &metrics::latencies(&status.stats.commit_micros))
}
