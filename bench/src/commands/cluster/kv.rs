//! `koda-bench cluster kv`.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::{report, take_turns};
use crate::arguments;
use crate::driver::{self, ClosedLoop};
use crate::failure::Damage;
use crate::replicas::{PATIENCE, Side, VALUE};

/// Each client has so many keys of its own.
const KEYS: u32 = 1000;

#[derive(clap::Args)]
pub struct Args {
    /// The numbers of clients, each with a connection to the leader
    #[arg(long, value_name = "N,..", default_value = "1,64", value_delimiter = ',')]
    #[arg(value_parser = arguments::clients)]
    clients: Vec<u32>,
    /// The length of each measurement
    #[arg(long, value_name = "S", default_value = "2", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Measurements of each side. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    /// The clusters
    #[arg(long, value_name = "SIDE,..", default_value = "koda", value_delimiter = ',')]
    sides: Vec<Side>,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let most = args.clients.iter().copied().max().unwrap_or(1);
    let clusters = args.sides.iter().map(|side| side.start(dir.path(), most));
    let clusters = clusters.collect::<Result<Vec<_>>>()?;
    let names = Vec::from_iter(args.sides.iter().map(|side| side.name()));
    // How many puts each side's clients have made, so that a get asks only for what is there.
    let mut counts = vec![vec![0; most as usize]; clusters.len()];
    let mut rows = Vec::new();
    for &clients in &args.clients {
        for (call, is_put) in [("put", true), ("get", false)] {
            let case = format!("{call}, {clients} clients");
            rows.extend(take_turns(&case, &names, args.rounds, |side| {
                let dial = clusters[side].dial(clusters[side].leader()?.0);
                let loops = (0..clients).zip(&mut counts[side]).map(|(client, count)| {
                    let mut store = dial(PATIENCE)?;
                    let key = move |number: u32| format!("{client:05}/{:05}", number % KEYS);
                    Ok(ClosedLoop(move || {
                        if is_put {
                            *count += 1;
                            return store.put(&key(*count), VALUE);
                        }
                        let key = key(fastrand::u32(1..=*count));
                        ensure!(store.has(&key)?, Damage(format!("the put of {key} is lost")));
                        Ok(())
                    }))
                });
                Ok(driver::measure(&mut loops.collect::<Result<Vec<_>>>()?, args.seconds)?.into())
            })?);
        }
    }
    report(&args.common, &rows)
}
