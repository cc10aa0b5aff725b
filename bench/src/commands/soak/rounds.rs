//! The parent's side: start a child, kill it, reopen, check.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;

use super::bank::{Bank, Plan};
use super::clients::{Job, Message};
use super::ledger::Ledger;
use super::report::Report;
use super::settings::Settings;
use crate::child::Child;
use crate::volume::Volume;
use crate::workload::ClientId;

/// A child that has made no commit after this long is taken to have hung.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Soak<'a> {
    pub dir: PathBuf,
    pub volume: Option<Volume>,
    pub plan: Plan,
    pub longest_life: Duration,
    pub random: Rng,
    pub ledger: Ledger,
    pub report: &'a mut Report,
}

impl Soak<'_> {
    pub fn round(&mut self) -> Result<()> {
        let work = self.settings();
        self.kill_at_work(&work).with_context(|| format!("working under {work}"))?;
        // A recovery that follows one that was cut short would flatter the time to restart.
        while !self.plan.full_load && self.random.u8(..3) == 0 {
            let settings = self.settings();
            self.kill_in_recovery(&settings)
                .with_context(|| format!("recovering under {settings}, after work under {work}"))?;
        }
        let settings = self.settings();
        self.reopen_and_check(&settings)
            .with_context(|| format!("checking under {settings}, after work under {work}"))?;
        self.report.rounds += 1;
        Ok(())
    }

    fn settings(&mut self) -> Settings {
        if self.plan.full_load { Settings::Defaults } else { Settings::random(&mut self.random) }
    }

    fn kill_at_work(&mut self, settings: &Settings) -> Result<()> {
        let mut child = self.spawn(settings, Some(self.plan))?;
        if let Message::Opened { io_path } = child.receive()? {
            *self.report.io_paths.entry(io_path).or_default() += 1;
        }
        // So that no round passes for want of anything to lose.
        let before = self.ledger.acknowledged;
        let deadline = Instant::now() + PATIENCE;
        while self.ledger.acknowledged == before {
            let message = child.receive_by(deadline)?;
            self.note(message.with_context(|| format!("nothing was committed in {PATIENCE:?}"))?);
        }
        let chance = self.random.f64();
        let share = if self.plan.full_load { chance.midpoint(1.0) } else { chance };
        self.kill_after(child, self.longest_life.mul_f64(share)).map(drop)
    }

    fn kill_in_recovery(&mut self, settings: &Settings) -> Result<()> {
        let child = self.spawn(settings, None)?;
        // The last recovery is the best guess at how long this one will take.
        let guess = self.report.reopen_seconds.last().copied().unwrap_or(0.01);
        let life = Duration::from_secs_f64(guess * self.random.f64());
        self.report.kills_in_recovery += u32::from(!self.kill_after(child, life)?);
        Ok(())
    }

    /// Returns once the child is about to open the database.
    fn spawn(&mut self, settings: &Settings, plan: Option<Plan>) -> Result<Child<Message>> {
        let job = Job { settings: settings.clone(), plan, seed: self.random.u64(..) };
        let mut child = Child::spawn("soak-child", &self.dir, &job)?;
        child.receive()?;
        Ok(child)
    }

    /// Returns whether the child said, meanwhile, that it had opened the database.
    fn kill_after(&mut self, mut child: Child<Message>, life: Duration) -> Result<bool> {
        let deadline = Instant::now() + life;
        let mut opened = false;
        while let Some(message) = child.receive_by(deadline)? {
            opened |= self.note(message);
        }
        // The cut comes first, so that it finds writes in flight.
        self.volume.iter().try_for_each(Volume::cut_power)?;
        let (ending, last_words) = child.kill()?;
        for message in last_words {
            opened |= self.note(message);
        }
        self.report.kills += 1;
        let saw_the_cut = self.volume.is_some() && ending.gave_up();
        if !ending.was_killed() && !saw_the_cut {
            return Err(ending.into_error());
        }
        self.volume.iter().try_for_each(Volume::remount)?;
        Ok(opened)
    }

    /// Returns whether it says that the database is open.
    fn note(&mut self, message: Message) -> bool {
        match message {
            Message::Opening => {}
            Message::Opened { .. } => return true,
            Message::Durable { client, commits } => {
                self.ledger.acknowledge(ClientId(client), commits);
                self.report.commits_acknowledged = self.ledger.acknowledged;
            }
            Message::SnapshotChecked => self.report.snapshots_checked += 1,
        }
        false
    }

    fn reopen_and_check(&mut self, settings: &Settings) -> Result<()> {
        let options = settings.options()?;
        let began = Instant::now();
        let db = options.open(&self.dir)?;
        let report = &mut *self.report;
        let recovery = db.recovery();
        report.reopen_seconds.push(began.elapsed().as_secs_f64());
        report.most_redone_records = report.most_redone_records.max(recovery.redone_records);
        report.undone_transactions += recovery.undone_transactions;
        let bank = Bank::open(db, self.plan)?;
        self.ledger.check(&bank)?;
        Ok(bank.db.close()?)
    }
}
