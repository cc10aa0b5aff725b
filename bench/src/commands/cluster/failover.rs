//! `koda-bench cluster failover`.

use std::iter::repeat_n;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::Serialize;

use crate::driver::Spread;
use crate::replicas::{MEMBERS, PATIENCE, Pace, Replicas, Side, Writers};
use crate::{arguments, output};

#[derive(clap::Args)]
pub struct Args {
    /// Failovers of each side, for each fault and number of clients
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::kills)]
    rounds: u32,
    /// What befalls the leader
    #[arg(long, value_name = "FAULT,..", default_value = "kill,stop", value_delimiter = ',')]
    faults: Vec<Fault>,
    /// Clients that write at full speed meanwhile. With 0 the cluster is idle
    #[arg(long, value_name = "N,..", default_value = "0,16", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u32).range(0..=1000))]
    clients: Vec<u32>,
    /// The clusters. They take turns
    #[arg(long, value_name = "SIDE,..", default_value = "koda", value_delimiter = ',')]
    sides: Vec<Side>,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum Fault {
    /// SIGKILL, and then a restart
    Kill,
    /// SIGSTOP, and then SIGCONT
    Stop,
}

#[derive(Serialize)]
struct Row {
    side: Side,
    fault: Fault,
    clients: u32,
    seconds: Spread,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let most = args.clients.iter().copied().max().unwrap_or(0);
    let clusters = args.sides.iter().map(|side| side.start(dir.path(), most));
    let mut clusters = clusters.collect::<Result<Vec<_>>>()?;
    let mut rows = Vec::new();
    for &fault in &args.faults {
        for &clients in &args.clients {
            let mut times = vec![Vec::new(); clusters.len()];
            for round in 1..=args.rounds {
                output::progress(format_args!("{fault:?}, {clients} clients, round {round}"));
                for (cluster, times) in clusters.iter_mut().zip(&mut times) {
                    times.push(fail_over(&mut **cluster, fault, clients)?.as_secs_f64());
                }
            }
            rows.extend(args.sides.iter().zip(times).map(|(&side, times)| Row {
                side,
                fault,
                clients,
                seconds: Spread::of(times.into_iter()),
            }));
        }
    }
    report(args, &rows)
}

/// The time from the signal until another member acknowledges a write that began after it.
fn fail_over(cluster: &mut dyn Replicas, fault: Fault, clients: u32) -> Result<Duration> {
    let (leader, _) = cluster.leader()?;
    let others = (0..MEMBERS).filter(|member| *member != leader);
    let probes = Writers::start(others.map(|member| cluster.dial(member)), Pace::Probe)?;
    let pace = if clients == 0 { Pace::Probe } else { Pace::Full };
    let load = Writers::start(repeat_n(cluster.dial(leader), clients.max(1) as usize), pace)?;
    load.await_all()?;
    if clients == 0 {
        load.stop();
    }
    // So that the signal falls anywhere between two heartbeats.
    thread::sleep(Duration::from_millis(fastrand::u64(300..600)));

    let process = Pid::from_raw(cluster.process(leader).cast_signed());
    let signalled = Instant::now();
    kill(process, if let Fault::Kill = fault { Signal::SIGKILL } else { Signal::SIGSTOP })?;
    let resumed = probes.await_next()?;
    probes.stop();
    load.stop();
    match fault {
        Fault::Kill => cluster.restart(leader)?,
        Fault::Stop => kill(process, Signal::SIGCONT)?,
    }
    let mut store = cluster.dial(cluster.leader()?.0)(PATIENCE)?;
    load.verify(&mut *store)?;
    probes.verify(&mut *store)?;
    Ok(resumed - signalled)
}

fn report(args: &Args, rows: &[Row]) -> Result<()> {
    if args.common.json {
        return output::print_json(&serde_json::json!({ "rounds": args.rounds, "results": rows }));
    }
    let mut table = output::table(&["side", "fault", "clients", "median", "worst"], 2);
    for Row { side, fault, clients, seconds } in rows {
        let [median, worst] = [seconds.median, seconds.max].map(output::seconds);
        let fault = format!("{fault:?}").to_lowercase();
        table.add_row([side.name().into(), fault, clients.to_string(), median, worst]);
    }
    output::print(table.trim_fmt())?;
    output::print(format_args!(
        "From the signal to the next acknowledged write, in {} rounds each. \
         Each client's last acknowledged write survived.",
        args.rounds
    ))
}
