//! `koda stats`: one sample of an open database's counts. It never opens a closed one, since a
//! monitor must not keep the application from starting.

mod json;
mod wording;

use std::path::PathBuf;

use bytesize::ByteSize;
use koda_kernel::{ConsumerInfo, Status};
use koda_server::monitoring::{metrics, prometheus};

use super::consumers;
use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::owner::{Owner, nobody};
pub use wording::{group_sizes, latencies};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda stats shop.koda
  koda stats shop.koda --prometheus")]
pub struct Stats {
    /// The database's folder
    #[arg(value_name = "DB")]
    path: PathBuf,
    /// Print them as one line of JSON, with each transaction and session
    #[arg(long)]
    json: bool,
    /// Print them in Prometheus's text format
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,
}

impl Stats {
    pub fn run(self, out: &mut Output) -> Result {
        let sample = Owner::of_existing(&self.path)?.map(|mut owner| {
            match consumers::if_known(owner.control.consumers()) {
                // Only a cluster's leader knows its consumers.
                Err(Failure::NotLeading(_)) => Ok((owner.status, Vec::new())),
                all => all.map(|all| (owner.status, all)),
            }
        });
        let (status, consumers) = match sample.transpose() {
            Err(Failure::OwnerGone(_)) => (None, None),
            sample => sample?.unzip(),
        };
        let consumers = consumers.unwrap_or_default();
        match status {
            status if self.json => json::print(status.as_ref(), &consumers, out),
            status if self.prometheus => {
                write!(out, "{}", prometheus::of_database(status.as_ref(), &consumers))
            }
            Some(status) => print_text(&status, &consumers, out),
            None => writeln!(out, "There are no counts: {}.", nobody(&self.path)),
        }
    }
}

fn print_text(status: &Status, consumers: &[ConsumerInfo], out: &mut Output) -> Result {
    let mut line = |name: &str, value: &dyn std::fmt::Display| {
        writeln!(out, "{:<25}{value}", name.replace('_', " "))
    };
    line("process", &status.process)?;
    for metric in metrics::all(status) {
        line(metric.name, &wording::value(metric.value))?;
    }
    for consumer in consumers {
        let (name, state) = (consumers::shown(consumer.name.as_ref()), consumers::state(consumer));
        line("consumer", &format!("{name}: {state}, lag {}", ByteSize(consumer.lag_bytes)))?;
    }
    line("group size", &wording::group_sizes(&status.stats.group_sizes))?;
    line("commit latency", &wording::latencies(&status.stats.commit_micros))
}
