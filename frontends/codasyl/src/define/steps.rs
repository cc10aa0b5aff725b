//! A restructuring, as a run of small transactions.
//!
//! R1. Until the switch, the old tables are the database, and nothing here writes or locks them. So
//!     the work can be thrown away at any time, and no run unit's verb fails because of it.
//! R2. It begins behind the writers' gate. From then on, a record's copy is up to date unless the
//!     record has a note (S7), or the scan has yet to reach it.
//! R3. A step reads one snapshot. It commits its copies, the removal of their notes and its mark
//!     together, so any process can go on from there.
//! R4. The switch shuts a gate, and deals with the last notes behind it.

use std::collections::BTreeSet;
use std::ops::{Bound, ControlFlow};
use std::time::Instant;

use koda_kernel::{Database, LockMode, Reader, RecordId, Table, Transaction};

use super::change::Change;
use super::copier::Copier;
use super::patience::{Patience, patiently};
use super::progress::{Mark, Progress};
use super::switch::switch;
use crate::catalog::{self, Gate, TARGET};
use crate::schema::{Model, SetNo};
use crate::store::{
    Base, Heading, Home, NOTES, Note, SCRATCH, Start, WATCH, Watch, after, broken, owner_in,
    stored_in,
};
use crate::{DbKey, Result};

/// How many of a walk's last members are kept, to go on from the latest that has not moved.
const TRAIL: usize = 16;

#[derive(Clone, Copy)]
enum Stage<'a> {
    /// The records of one type in one area, whose keys come after this one.
    Scan(DbKey, &'a Table),
    Walk(SetNo),
    CatchUp,
}

/// The stages before catching up.
fn stages<'a>(Change { old, plan, .. }: Change<'a>) -> Vec<Stage<'a>> {
    let scans = plan.scanned.iter().flat_map(|no| {
        old.homes(*no).iter().map(|(area, table)| Stage::Scan(DbKey::start_of(*area, *no), table))
    });
    scans.chain(plan.walked.iter().copied().map(Stage::Walk)).collect()
}

/// Has writers take notes, and makes the empty tables. Returns the version that this gives the schema.
pub fn begin(txn: &mut Transaction, change: Change<'_>) -> Result<i64> {
    let Change { old, new, plan, accepts_loss } = change;
    let view = txn.snapshot()?;
    change.check_dropped_records(&view)?;
    let mut progress = Progress { doing: "starting".into(), ..Progress::default() };
    for stage in stages(change) {
        let table = match stage {
            Stage::Scan(_, table) => table,
            Stage::Walk(set) => old.entries(set),
            Stage::CatchUp => continue,
        };
        progress.total += view.estimate(table, ..)?.rows;
    }
    // The gate comes before the areas, as it does for a run unit.
    Gate::Writers.shut(txn, &old.catalog)?;
    catalog::check_unchanged(txn, &old.catalog, old.version)?;
    txn.create_table(NOTES)?;
    new_tables(change, |home| Ok(txn.create_table_with(&home.table, &home.options())?))?;
    let version = old.version.wrapping_add(1);
    let watch = Watch { records: plan.scanned.clone(), sets: plan.walked.clone() };
    txn.put(&old.catalog, WATCH, watch.encode())?;
    txn.put(&old.catalog, TARGET, catalog::encode(version, &new.source))?;
    Mark { version, accepts_loss, progress, ..Mark::default() }.write(txn, &old.catalog)?;
    catalog::write(txn, &old.catalog, version, &old.model.source)?;
    Ok(version)
}

/// The new schema, with only the tables that are made for it.
fn new_tables(change: Change<'_>, mut table: impl FnMut(Home) -> Result<Table>) -> Result<Base> {
    let Change { old, new, plan, .. } = change;
    let model: Model = crate::ddl::compile(&new.source.schema, &new.source)?;
    let mut base = old.without_tables(model);
    let mut table =
        |home: Home| table(Home { table: format!("{SCRATCH}new) {}", home.table), ..home });
    for record in plan.copied.iter().map(|no| &new.records[*no]) {
        for (area, was) in old.homes(record.no).iter().filter(|it| record.areas.contains(&it.0)) {
            let home = Home::of_record(record, &new.areas[*area]);
            base.add_home(
                record.no,
                *area,
                table(Home { compression: was.compression(), ..home })?,
            );
        }
    }
    for no in &plan.built {
        base.add_entries(*no, table(Home::of_set(new, &new.sets[*no]))?);
    }
    Ok(base)
}

pub struct Steps<'a> {
    db: &'a Database,
    change: Change<'a>,
    new: Base,
    notes: Table,
    stages: Vec<Stage<'a>>,
    /// How many records one step deals with.
    size: usize,
}

/// What a step has found.
struct Outcome {
    progress: Progress,
    has_notes: bool,
    has_caught_up: bool,
}

impl<'a> Steps<'a> {
    /// `change.old` must be of the version that began the restructuring.
    pub fn new(db: &'a Database, change: Change<'a>, size: usize) -> Result<Self> {
        let snapshot = db.snapshot()?;
        let table = |name: &str| snapshot.table(name)?.ok_or_else(cancelled);
        let new = new_tables(change, |home| table(&home.table))?;
        Ok(Self { db, change, new, notes: table(NOTES)?, stages: stages(change), size })
    }

    /// Takes steps until the new schema is there.
    pub fn run(&self, report: &mut dyn FnMut(&Progress) -> ControlFlow<()>) -> Result<()> {
        let mut switching = Patience::default();
        // How many times over the work has grown, since writers have added to it.
        let mut overrun = 0;
        loop {
            let began = Instant::now();
            let outcome = patiently(self.db, |txn| self.step(txn, overrun >= 4))?;
            let took = began.elapsed();
            let Progress { done, total, .. } = outcome.progress;
            overrun = done / (total + 100 * self.size as u64);
            if report(&outcome.progress).is_break() {
                return Err(cancelled());
            } else if outcome.has_caught_up {
                let is_small = done <= self.size as u64;
                let finish = |txn: &mut _, is_last| self.finish(txn, is_last, is_small);
                if switching.attempt(self.db, finish)? == Some(true) {
                    return Ok(());
                }
            } else if outcome.has_notes && overrun < 2 {
                // It leaves writers half of its time, unless they would then keep ahead of it.
                std::thread::sleep(took.min(std::time::Duration::from_millis(100)));
            }
        }
    }

    /// If it `holds_writers`, they wait until it ends. That is for those who outrun it.
    fn step(&self, txn: &mut Transaction, holds_writers: bool) -> Result<Outcome> {
        let catalog = &self.change.old.catalog;
        let mut mark = self.lock(txn, holds_writers.then_some(Gate::Writers))?;
        let view = txn.snapshot()?;
        let has_notes = view.first(&self.notes, ..)?.is_some();
        let stage = self.stages.get(mark.stage).copied().unwrap_or(Stage::CatchUp);
        let unwalked = Vec::from_iter(self.stages.iter().skip(mark.stage + 1).filter_map(
            |stage| {
                if let Stage::Walk(set) = stage { Some(*set) } else { None }
            },
        ));
        let mut copier = self.copier(txn, &view, &unwalked);
        let is_done = match stage {
            Stage::Scan(start, table) => self.scan(&mut copier, start, table, &mut mark.trail)?,
            Stage::Walk(set) => self.walk(&mut copier, set, &mut mark.trail)?,
            Stage::CatchUp => self.catch_up(&mut copier)?,
        };
        // The copies may now lack what only this run has agreed to lose.
        mark.accepts_loss |= self.change.accepts_loss;
        mark.progress.done += copier.work;
        mark.progress.doing = self.describe(stage);
        let has_caught_up = is_done && matches!(stage, Stage::CatchUp);
        if is_done && !has_caught_up {
            mark.stage += 1;
            mark.trail.clear();
        }
        mark.write(txn, catalog)?;
        Ok(Outcome { progress: mark.progress, has_notes, has_caught_up })
    }

    /// Returns whether it has switched. It does not if that would keep run units waiting for long,
    /// unless this is its last try.
    fn finish(&self, txn: &mut Transaction, is_last: bool, is_small: bool) -> Result<bool> {
        let plan = self.change.plan;
        let in_place =
            plan.gate < Some(Gate::Readers) && (is_small || is_last || plan.copied.is_empty());
        self.lock(txn, Some(if in_place { Gate::Writers } else { Gate::Readers }))?;
        let view = txn.snapshot()?;
        if !is_last && view.range(&self.notes, ..).nth(2 * self.size).transpose()?.is_some() {
            return Ok(false);
        }
        let mut copier = self.copier(txn, &view, &[]);
        while !self.catch_up(&mut copier)? {}
        switch(txn, self.change, Some(&self.new), in_place).map(|()| true)
    }

    /// Takes all that a step could wait for before it writes. So it is the one to give way in a
    /// deadlock.
    fn lock(&self, txn: &mut Transaction, gate: Option<Gate>) -> Result<Mark> {
        let Change { old, new, plan, .. } = self.change;
        let mark = Mark::lock(txn, &old.catalog)?.filter(|mark| mark.version == old.version);
        let mark = mark.ok_or_else(cancelled)?;
        gate.iter().try_for_each(|gate| gate.shut(txn, &old.catalog))?;
        let homes = plan.copied.iter().flat_map(|no| self.new.homes(*no)).map(|(_, table)| table);
        let tables = Vec::from_iter(homes.chain(plan.built.iter().map(|no| self.new.entries(*no))));
        for area in new.areas.iter() {
            for table in tables.iter().filter(|table| table.area() == area.storage) {
                txn.lock_table(table, LockMode::Exclusive)?;
            }
        }
        Ok(mark)
    }

    fn copier<'c>(
        &'c self,
        txn: &'c mut Transaction,
        view: &'c Reader,
        unwalked: &'c [SetNo],
    ) -> Copier<'c> {
        let Self { change, new, notes, .. } = self;
        Copier { change: *change, new, notes, txn, view, unwalked, work: 0 }
    }

    fn describe(&self, stage: Stage<'_>) -> String {
        let Change { new, plan, .. } = self.change;
        match stage {
            Stage::Scan(start, _) => {
                let is_copied = plan.copied.contains(&start.record());
                let verb = if is_copied { "copying" } else { "testing" };
                format!("{verb} {}", new.records[start.record()].name)
            }
            Stage::Walk(set) => format!("ordering {}", new.sets[set].name),
            Stage::CatchUp => "catching up".into(),
        }
    }

    fn is_full(&self, copier: &Copier<'_>) -> bool {
        copier.work >= self.size as u64
    }

    /// Like the two that follow, it returns whether its stage is done.
    fn scan(
        &self,
        copier: &mut Copier<'_>,
        start: DbKey,
        table: &Table,
        trail: &mut Vec<DbKey>,
    ) -> Result<bool> {
        let last = RecordId::new(trail.first().map_or(0, |key| key.serial()));
        let rows = copier.view.range(table, (Bound::Excluded(last), Bound::Unbounded));
        for (id, bytes) in rows.take(self.size).collect::<Result<Vec<_>, _>>()? {
            let key = stored_in(start, &id, bytes)?.key;
            copier.refresh(key)?;
            if self.is_full(copier) {
                *trail = vec![key];
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn walk(&self, copier: &mut Copier<'_>, no: SetNo, trail: &mut Vec<DbKey>) -> Result<bool> {
        let old = self.change.old;
        let (view, set) = (copier.view, &old.model.sets[no]);
        while trail.len() > 1 && copier.has_moved(trail[trail.len() - 1], no)? {
            trail.pop();
        }
        let mut from = trail.first().unwrap_or(&DbKey::SYSTEM).to_bytes().to_vec();
        while let Some((key, _)) = view.first(old.entries(no), from..)? {
            let owner = owner_in(&key).ok_or_else(|| broken(set, DbKey::SYSTEM))?;
            if trail.first() != Some(&owner) {
                *trail = vec![owner];
            }
            let last = trail[1..].last().map(|key| old.follow(view, *key)).transpose()?;
            let start = last.as_ref().map_or(Start::Owner, Start::Member);
            let mut walk = old.walk(view, set, owner, start, Heading::Forward, None)?;
            while let Some(entry) = walk.step(view)? {
                copier.refresh(entry.member)?;
                trail.push(entry.member);
                if trail.len() > 1 + TRAIL {
                    trail.remove(1);
                }
                if self.is_full(copier) {
                    return Ok(false);
                }
            }
            from = after(&owner.to_bytes());
        }
        Ok(true)
    }

    fn catch_up(&self, copier: &mut Copier<'_>) -> Result<bool> {
        let rows = copier.view.range(&self.notes, ..).take(self.size + 1);
        let keys = rows.map(|row| Ok(Note::decode(&row?.0)?.key)).collect::<Result<Vec<_>>>()?;
        let is_all = keys.len() <= self.size;
        BTreeSet::from_iter(keys).into_iter().try_for_each(|key| copier.refresh(key))?;
        Ok(is_all && copier.view.first(&self.notes, ..)?.is_none())
    }
}

fn cancelled() -> crate::Error {
    error!(Stopped, "the restructuring was cancelled")
}
