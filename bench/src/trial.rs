//! One workload on one engine: load it, measure it, and check what it left.

use std::time::Duration;

use anyhow::Result;

use crate::driver::{self, Client, ClosedLoop, Measurement};
use crate::engine::Engine;
use crate::workload::{Books, Case, ClientId, Script, Workload};
use crate::{interrupt, output};

pub struct Trial<'a> {
    engine: &'a dyn Engine,
    workload: Workload,
    before: Books,
    scripts: Vec<Script>,
    acknowledged: u64,
}

impl<'a> Trial<'a> {
    /// Checks what the database holds, and loads whatever else `case` needs.
    pub fn prepare(engine: &'a dyn Engine, case: Case) -> Result<Self> {
        let before = Books::audit(engine)?;
        let (mut connection, load) = (engine.connect()?, case.load(&before));
        for (step, request) in load.chunks(1).enumerate() {
            interrupt::check()?;
            output::progress(format_args!("loading, part {} of {}", step + 1, load.len()));
            connection.execute(request)?;
        }
        let scripts =
            (0..case.clients).map(|id| Script::new(case, ClientId(id), &before)).collect();
        Ok(Self { engine, workload: case.workload, before, scripts, acknowledged: 0 })
    }

    /// Runs the first `clients` of the case's clients, with no think time.
    pub fn closed_loop(&mut self, clients: u32, duration: Duration) -> Result<Measurement> {
        let engine = self.engine;
        let clients = self.scripts.iter_mut().take(clients as usize).map(|script| {
            let mut connection = engine.connect()?;
            Ok(ClosedLoop(move || script.next_step().perform(&mut *connection)))
        });
        measure(clients, duration, &mut self.acknowledged)
    }

    /// Checks that the money adds up, and that the database holds exactly what was acknowledged.
    pub fn verify(self) -> Result<Books> {
        let after = Books::audit(self.engine)?;
        after.check_growth(&self.before, self.workload, self.acknowledged)?;
        Ok(after)
    }
}

fn measure(
    clients: impl Iterator<Item = Result<impl Client>>,
    duration: Duration,
    acknowledged: &mut u64,
) -> Result<Measurement> {
    let measurement = driver::measure(&mut clients.collect::<Result<Vec<_>>>()?, duration)?;
    *acknowledged += measurement.transactions;
    Ok(measurement)
}
