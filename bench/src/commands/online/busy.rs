//! Maintenance through the control socket, while another process runs TPC-B.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use koda_kernel::{Control, FolderVault, Sources};
use serde::Serialize;

use super::timeline::{Moment, Span, Tick, Timeline};
use super::writers::Job;
use super::{Args, bank};
use crate::child::Child;
use crate::output;

#[derive(Serialize)]
pub struct Busy {
    pub operations: Vec<Operation>,
    pub bytes_before_compaction: u64,
    pub bytes_after_compaction: u64,
    pub copies: Vec<Restored>,
}

#[derive(Serialize)]
pub struct Operation {
    pub name: &'static str,
    pub seconds: f64,
    /// Commits a second.
    pub rate: f64,
    /// In the stretches just before and just after.
    pub undisturbed_rate: f64,
    pub rate_ratio: f64,
    pub longest_commit_micros: u64,
    pub undisturbed_longest_commit_micros: u64,
}

/// A restored database that passed its checks.
#[derive(Serialize)]
pub struct Restored {
    pub from: &'static str,
    pub payments: u64,
    /// Before its last source was begun.
    pub acknowledged: u64,
}

/// Operations, with an undisturbed stretch on each side of each.
struct Schedule {
    writers: Child<Tick>,
    ticks: Vec<Tick>,
    stretch: Duration,
    rests: Vec<Span>,
    operations: Vec<(&'static str, Span)>,
}

pub fn measure(args: &Args, folder: &Path) -> Result<Busy> {
    let dir = folder.join("bank");
    let case = args.case();
    bank::make(&dir, case, args.ballast.as_u64())?;
    let mut schedule = Schedule::start(args, &dir)?;
    let mut control = Control::connect(&dir)?.context("the writers have no control socket")?;
    let task =
        args.rate_limit.iter().fold(bank::task(), |task, rate| task.bytes_per_second(rate.0));
    let [full, incremental, archive] =
        ["full", "incremental", "archive"].map(|name| FolderVault::new(folder.join(name)));

    // This is first, because the growing history would use up the free space.
    let (compaction, _) = schedule.run("compaction", || Ok(control.compact(&task)?))?;
    let (_, full_began) =
        schedule.run("full backup", || Ok(control.backup(&full, None, &task)?))?;
    let (_, incremental_began) = schedule
        .run("incremental backup", || Ok(control.backup(&incremental, Some(&full), &task)?))?;
    let (_, archive_began) = schedule.run("archiving", || Ok(control.archive(&archive, &task)?))?;
    schedule.run("verify", || bank::verify(&mut control, &task))?;
    let (operations, timeline) = schedule.finish()?;

    output::progress("checking the database");
    bank::check(&dir, case, timeline.acknowledged_by(Moment::now()))?;
    let base = || Sources::new().backup(&full);
    let mut copies = Vec::new();
    for (from, sources, began) in [
        ("full", base(), full_began),
        ("full + incremental", base().backup(&incremental), incremental_began),
        (
            "full + incremental + archive",
            base().backup(&incremental).archive(&archive),
            archive_began,
        ),
    ] {
        output::progress(format_args!("restoring from {from}"));
        let copy = folder.join("copy");
        let acknowledged = timeline.acknowledged_by(began);
        let payments = bank::restore(&copy, sources)
            .and_then(|()| bank::check(&copy, case, acknowledged))
            .with_context(|| format!("the copy from {from}"))?;
        fs::remove_dir_all(&copy).with_context(|| format!("cannot remove {}", copy.display()))?;
        copies.push(Restored { from, payments, acknowledged });
    }
    Ok(Busy {
        operations,
        bytes_before_compaction: compaction.before_bytes,
        bytes_after_compaction: compaction.after_bytes,
        copies,
    })
}

impl Schedule {
    fn start(args: &Args, dir: &Path) -> Result<Self> {
        output::progress("warming up");
        let job = Job { clients: args.clients, scale: args.scale };
        let mut this = Self {
            writers: Child::spawn("online-child", dir, &job)?,
            ticks: Vec::new(),
            stretch: args.seconds,
            rests: Vec::new(),
            operations: Vec::new(),
        };
        this.ticks.push(this.writers.receive()?);
        this.rest()?;
        this.rests = vec![this.rest()?];
        Ok(this)
    }

    /// Also returns when the operation began.
    fn run<T>(
        &mut self,
        name: &'static str,
        body: impl FnOnce() -> Result<T>,
    ) -> Result<(T, Moment)> {
        output::progress(name);
        let start = Moment::now();
        let outcome = body();
        self.operations.push((name, Span { start, end: Moment::now() }));
        // If the writers have failed, that is the better explanation.
        let rest = self.rest()?;
        self.rests.push(rest);
        Ok((outcome.context(name)?, start))
    }

    /// Leaves the writers alone for a stretch, and until they have committed in it.
    fn rest(&mut self) -> Result<Span> {
        let start = Moment::now();
        let deadline = Instant::now() + self.stretch;
        while let Some(tick) = self.writers.receive_by(deadline)? {
            self.ticks.push(tick);
        }
        loop {
            let tick = self.writers.receive()?;
            let span = tick.span;
            let commits = tick.commits;
            self.ticks.push(tick);
            if span.start >= start && commits > 0 {
                return Ok(Span { start, end: span.end });
            }
        }
    }

    fn finish(mut self) -> Result<(Vec<Operation>, Timeline)> {
        let (ending, last_ticks) = self.writers.kill()?;
        if !ending.was_killed() {
            return Err(ending.into_error());
        }
        self.ticks.extend(last_ticks);
        let timeline = Timeline(self.ticks);
        let describe = |(&(name, span), rests): (&(_, Span), &[Span])| {
            let rate = timeline.rate(&[span]);
            let undisturbed_rate = timeline.rate(rests);
            Operation {
                name,
                seconds: span.seconds(),
                rate,
                undisturbed_rate,
                rate_ratio: rate / undisturbed_rate,
                longest_commit_micros: timeline.longest_touching(span),
                undisturbed_longest_commit_micros: timeline.longest_inside(rests),
            }
        };
        let operations = self.operations.iter().zip(self.rests.windows(2)).map(describe).collect();
        Ok((operations, timeline))
    }
}
