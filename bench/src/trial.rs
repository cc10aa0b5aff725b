//! One workload on one engine: load it, measure it, and check what it left.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::runtime::Handle;

use crate::driver::{self, Client, ClosedLoop, Measurement, Paced, Pipelined};
use crate::engine::{Engine, Starter};
use crate::failure::Damage;
use crate::workload::{Books, Case, ClientId, Script, Workload};
use crate::{interrupt, output};

/// When clients start their transactions.
#[derive(Clone, Copy, Debug)]
pub enum Load {
    /// Each as soon as its last is durable.
    ClosedLoop,
    /// This many a second, among them all.
    Rate(u32),
    /// Each as soon as fewer than this many of its commits are in flight.
    Pipelined(u32),
}

pub struct Trial<'a> {
    engine: &'a dyn Engine,
    workload: Workload,
    before: Books,
    scripts: Vec<Script>,
    acknowledged: u64,
    held: Option<Held>,
}

/// A snapshot, and how many transactions had been acknowledged when it was taken.
struct Held {
    snapshot: Box<dyn Engine>,
    acknowledged: u64,
}

impl<'a> Trial<'a> {
    /// Checks what the database holds, and loads whatever else `case` needs.
    pub fn prepare(engine: &'a dyn Engine, case: Case) -> Result<Self> {
        let before = Books::audit(engine)?;
        let mut connection = engine.connect()?;
        let load = case.load(&before);
        for (step, request) in load.chunks(1).enumerate() {
            interrupt::check()?;
            output::progress(format_args!("loading, part {} of {}", step + 1, load.len()));
            connection.execute(request)?;
        }
        let scripts =
            (0..case.clients).map(|id| Script::new(case, ClientId(id), &before)).collect();
        Ok(Self { engine, workload: case.workload, before, scripts, acknowledged: 0, held: None })
    }

    /// Takes a snapshot, and holds it until [`verify`](Self::verify) has checked it.
    pub fn hold_snapshot(&mut self) -> Result<()> {
        self.held = Some(Held { snapshot: self.engine.freeze()?, acknowledged: self.acknowledged });
        Ok(())
    }

    /// Runs the first `clients` of the case's clients.
    pub fn run(&mut self, clients: u32, load: Load, duration: Duration) -> Result<Measurement> {
        let scripts = (0..clients).zip(&mut self.scripts);
        let clients_of = scripts.map(|(index, script)| -> Result<Box<dyn Client + '_>> {
            let mut connection = self.engine.connect()?;
            Ok(match load {
                Load::ClosedLoop => {
                    Box::new(ClosedLoop(move || script.next_step().perform(&mut *connection)))
                }
                Load::Rate(rate) => Box::new(Paced {
                    transaction: move || script.next_step().perform(&mut *connection),
                    offset: Duration::from_secs(index.into()) / rate,
                    interval: Duration::from_secs(clients.into()) / rate,
                }),
                Load::Pipelined(depth) => Box::new(Pipelined {
                    submit: move || script.next_step().submit(&mut *connection),
                    depth: depth as usize,
                }),
            })
        });
        let measurement = driver::measure(&mut clients_of.collect::<Result<Vec<_>>>()?, duration)?;
        self.acknowledged += measurement.transactions;
        Ok(measurement)
    }

    /// Runs each of the case's clients as a task.
    pub fn run_tasks(&mut self, runtime: &Handle, duration: Duration) -> Result<Measurement> {
        let clients =
            self.scripts.drain(..).map(|script| Ok((script, self.engine.connect_async()?)));
        let mut clients = clients.collect::<Result<Vec<_>>>()?;
        let start = |(script, starter): &mut (Script, Box<Starter>)| {
            let started = script.next_step().start(starter);
            async move { started?.await }
        };
        let measurement = driver::measure_tasks(runtime, &mut clients, start, duration)?;
        self.scripts.extend(clients.into_iter().map(|(script, _)| script));
        self.acknowledged += measurement.transactions;
        Ok(measurement)
    }

    /// Checks that the money adds up, and that the database holds exactly what was acknowledged.
    pub fn verify(self) -> Result<Books> {
        let after = Books::audit(self.engine)?;
        after.check_growth(&self.before, self.workload, self.acknowledged)?;
        if let Some(held) = &self.held {
            self.check_held(held, &after).context("the held snapshot has changed")?;
        }
        Ok(after)
    }

    fn check_held(&self, held: &Held, now: &Books) -> Result<()> {
        let then = Books::audit(&*held.snapshot)?;
        ensure!(
            (then.branches, then.counters) == (now.branches, now.counters),
            Damage("it lacks rows that were loaded before it".into())
        );
        then.check_growth(&self.before, self.workload, held.acknowledged)
    }
}

#[cfg(test)]
mod tests {
    use koda_kernel::Options;

    use super::*;
    use crate::engine::koda::Koda;

    #[test]
    fn a_held_snapshot_that_shows_later_commits_is_damage() {
        let folder = tempfile::tempdir().unwrap();
        let koda = Koda::open(&Options::new(), folder.path()).unwrap();
        let case = Case { workload: Workload::Commit, clients: 1, scale: 1 };
        let mut trial = Trial::prepare(&koda, case).unwrap();
        trial.held = Some(Held { snapshot: Box::new(koda.clone()), acknowledged: 0 });
        trial.run(1, Load::ClosedLoop, Duration::from_millis(1)).unwrap();
        let error = trial.verify().unwrap_err();
        assert!(error.is::<Damage>() && error.to_string().contains("snapshot"), "{error:#}");
    }
}
