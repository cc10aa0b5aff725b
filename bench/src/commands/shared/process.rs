//! One of the processes that share a bank.

use std::hint::black_box;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::child;
use crate::engine::{Connection, Engine};
use crate::peers::Contender;
use crate::workload::{Case, ClientId, Script, Table, Workload};

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub engine: String,
    /// In all the processes.
    pub clients: u32,
    pub scale: u32,
    pub work: Work,
}

#[derive(Serialize, Deserialize)]
pub enum Work {
    /// Each client comes with the number of its payments so far. All processes count the commits of
    /// the same stretch of time.
    Pay {
        clients: Vec<(u32, u64)>,
        from: SystemTime,
        span: Duration,
    },
    Scan(Duration),
}

#[derive(Serialize, Deserialize)]
pub struct Done {
    /// Commits or records a second.
    pub rate: f64,
    /// Those outside the measurement too.
    pub commits: u64,
}

pub fn perform(dir: &Path, job: Job) -> Result<()> {
    let case = Case { workload: Workload::Tpcb, clients: job.clients, scale: job.scale };
    let contender = Contender::select(Contender::all(), &[job.engine])?[0];
    let engine = contender.open_shared(dir, case, super::caching())?;
    let done = match job.work {
        Work::Scan(span) => Done { rate: scan(&*engine, span)?, commits: 0 },
        Work::Pay { clients, from, span } => thread::scope(|scope| -> Result<Done> {
            let mut threads = Vec::new();
            for (client, payments) in clients {
                let script = Script::after(case, ClientId(client), payments);
                let connection = engine.connect()?;
                threads.push(scope.spawn(move || pay(script, connection, from, from + span)));
            }
            let mut done = Done { rate: 0.0, commits: 0 };
            for thread in threads {
                let (measured, all) = thread.join().expect("a panic ends the process")?;
                done.rate += measured as f64 / span.as_secs_f64();
                done.commits += all;
            }
            Ok(done)
        })?,
    };
    drop(engine);
    child::tell(&done)
}

/// Returns the commits between the two times, and all that it has made.
fn pay(
    mut script: Script,
    mut connection: Box<dyn Connection>,
    from: SystemTime,
    to: SystemTime,
) -> Result<(u64, u64)> {
    let (mut measured, mut all) = (0, 0);
    loop {
        script.next_step().perform(&mut *connection)?;
        all += 1;
        let now = SystemTime::now();
        if now >= to {
            return Ok((measured, all));
        }
        measured += u64::from(now >= from);
    }
}

/// Scans the accounts once to warm up, and then for `span` or more. Returns the records a second.
pub fn scan(engine: &dyn Engine, span: Duration) -> Result<f64> {
    engine.scan(Table::Accounts, &mut |_, _| Ok(()))?;
    let (began, mut records) = (Instant::now(), 0u64);
    while records == 0 || began.elapsed() < span {
        engine.scan(Table::Accounts, &mut |key, record| {
            black_box((key.first(), record.last()));
            records += 1;
            Ok(())
        })?;
    }
    Ok(records as f64 / began.elapsed().as_secs_f64())
}
