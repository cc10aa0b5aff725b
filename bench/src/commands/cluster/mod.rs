//! `koda-bench cluster`: three members on loopback, which share this machine's processors and disk.

mod failover;
mod join;
mod kv;
mod pgbench;
mod reads;
mod steady;
mod tpcb;

use anyhow::Result;

use crate::arguments::Common;
use crate::turns::{self, Row, Sample, take_turns};

#[derive(clap::Args)]
#[command(subcommand_value_name = "VERB", subcommand_help_heading = "Verbs")]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Kill or stop the leader again and again, and time the next acknowledged write
    #[command(after_help = "Example:
  koda-bench cluster failover --rounds 20 --sides koda,etcd,etcd-quick")]
    Failover(failover::Args),
    /// Count the elections of a healthy cluster under full load
    #[command(after_help = "Example:
  koda-bench cluster steady --seconds 600")]
    Steady(steady::Args),
    /// Run TPC-B in the leader's own process, beside a lone database
    #[command(after_help = "Example:
  koda-bench cluster tpcb --clients 1,64")]
    Tpcb(tpcb::Args),
    /// Run pgbench beside a lone koda, and PostgreSQL with two standbys and quorum commit
    #[command(after_help = "It needs PostgreSQL as `koda-bench pgbench` does.

Example:
  koda-bench cluster pgbench --cases 1:1,64:10")]
    Pgbench(pgbench::Args),
    /// Measure single puts and linearizable gets over TCP, beside etcd
    #[command(after_help = "etcd must be on the PATH, and the build have `--features etcd`.

Example:
  koda-bench cluster kv --sides koda,etcd")]
    Kv(kv::Args),
    /// Read in a follower's own process, with and without staleness, beside a lone database
    #[command(after_help = "Example:
  koda-bench cluster reads --clients 1,64")]
    Reads(reads::Args),
    /// Add a member to a large database under load
    #[command(after_help = "Example:
  koda-bench cluster join --size 2GB")]
    Join(join::Args),
}

pub fn execute(args: &Args) -> Result<()> {
    match &args.verb {
        Verb::Failover(args) => failover::execute(args),
        Verb::Steady(args) => steady::execute(args),
        Verb::Tpcb(args) => tpcb::execute(args),
        Verb::Pgbench(args) => pgbench::execute(args),
        Verb::Kv(args) => kv::execute(args),
        Verb::Reads(args) => reads::execute(args),
        Verb::Join(args) => join::execute(args),
    }
}

fn report(common: &Common, rows: &[Row]) -> Result<()> {
    turns::report(common, rows, "Every write is durable, and the members share one disk.")
}
