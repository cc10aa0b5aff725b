//! One workload on one engine: load it, measure it, and check what it left.

use std::time::Duration;

use anyhow::Result;

use crate::driver::{self, Client, ClosedLoop, Measurement, Paced, Pipelined};
use crate::engine::Engine;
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

    /// Checks that the money adds up, and that the database holds exactly what was acknowledged.
    pub fn verify(self) -> Result<Books> {
        let after = Books::audit(self.engine)?;
        after.check_growth(&self.before, self.workload, self.acknowledged)?;
        Ok(after)
    }
}
