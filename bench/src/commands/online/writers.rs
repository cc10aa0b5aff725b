//! The child process: it runs TPC-B until it is killed, and tells how that goes.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use koda_kernel::Options;
use serde::{Deserialize, Serialize};

use super::timeline::{Moment, Span, Tick};
use crate::child;
use crate::engine::Connection;
use crate::engine::koda::Koda;
use crate::workload::{Books, Case, ClientId, Script, Workload};

const TICK: Duration = Duration::from_millis(10);

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub clients: u32,
    pub scale: u32,
}

/// What one client has done since the last tick.
#[derive(Default)]
#[repr(align(128))]
struct Tally {
    commits: AtomicU64,
    longest_micros: AtomicU64,
}

pub fn perform(dir: &Path, Job { clients, scale }: Job) -> Result<()> {
    let koda = Koda::open_existing(&Options::new(), dir)?;
    let case = Case { workload: Workload::Tpcb, clients, scale };
    let books = Books::audit(&koda)?;
    let tallies = Vec::from_iter((0..clients).map(|_| Arc::new(Tally::default())));
    let (sender, failures) = mpsc::channel();
    let mut start = Moment::now();
    for (client, tally) in (0..).map(ClientId).zip(tallies.clone()) {
        let script = Script::new(case, client, &books);
        let koda = koda.clone();
        let sender = sender.clone();
        thread::Builder::new().spawn(move || sender.send(pay(script, koda, &tally)))?;
    }
    loop {
        if let Ok(failure) = failures.recv_timeout(TICK) {
            return Err(failure);
        }
        let commits = tallies.iter().map(|tally| tally.commits.swap(0, Relaxed)).sum();
        let longest = tallies.iter().map(|tally| tally.longest_micros.swap(0, Relaxed)).max();
        // Taken last, so that every commit that is counted was acknowledged before it.
        let end = Moment::now();
        child::tell(&Tick {
            span: Span { start, end },
            commits,
            longest_micros: longest.unwrap_or(0),
        })?;
        start = end;
    }
}

fn pay(mut script: Script, mut connection: impl Connection, tally: &Tally) -> anyhow::Error {
    loop {
        let step = script.next_step();
        let began = Instant::now();
        if let Err(failure) = step.perform(&mut connection) {
            return failure;
        }
        tally.longest_micros.fetch_max(began.elapsed().as_micros() as u64, Relaxed);
        tally.commits.fetch_add(1, Relaxed);
    }
}
