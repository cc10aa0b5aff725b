//! The calls that a transaction and a snapshot both have.

use koda_locking::Mode;

use super::Thing;
use super::requests::Work;
use crate::base::key_range::Interval;
use crate::base::wire::Wire;
use crate::base::{LockWait, Result};
use crate::db::attached::calls::{self, BATCH_BYTES, Call, TableFacts, malformed};
use crate::db::{Reader, Table, Transaction};
use crate::txn::batch::{Batch, MAX_ROWS, Request};

pub(super) fn is_read(call: Call) -> bool {
    use Call::*;
    matches!(call, Get | Contains | Scan | Count | Estimate | HasChanged | NextNumber | Find | List)
}

pub(super) fn run(work: &mut Work<'_>, call: Call, txn: Option<&mut Transaction>) -> Result<()> {
    let handle: u64 = work.arg()?;
    if handle == 0 {
        let txn = txn.ok_or_else(malformed)?;
        return if call == Call::Scan { scan_locked(work, txn) } else { read(work, call, txn) };
    }
    match work.lodger.thing(handle) {
        Some(Thing::Snapshot(snapshot)) => read(work, call, &snapshot),
        _ => Err(malformed()),
    }
}

fn read(work: &mut Work<'_>, call: Call, reader: &Reader) -> Result<()> {
    match call {
        Call::Get => {
            let (table, key) = (table(work, reader)?, work.bytes()?);
            let mode = if work.arg()? { Mode::Update } else { Mode::Shared };
            work.give(reader.get_in_mode(&table, key, mode)?)
        }
        Call::Contains => {
            let is_there = reader.contains(&table(work, reader)?, work.bytes()?)?;
            work.give(is_there)
        }
        Call::Scan => {
            let mut scan = Scan::start(work, reader)?;
            // It locks nothing, so a long scan may as well fill its answer.
            if scan.request.limit == MAX_ROWS {
                scan.left = usize::MAX;
            }
            scan.finish(work.out, reader);
            Ok(())
        }
        Call::Count => {
            let count = reader.count_in(&table(work, reader)?, work.arg()?)?;
            work.give(count)
        }
        Call::Estimate => {
            let estimate = reader.estimate_in(&table(work, reader)?, work.arg()?)?;
            work.give(estimate)
        }
        Call::HasChanged => {
            let has_changed = reader.has_changed_in(&table(work, reader)?, &work.arg()?)?;
            work.give(has_changed)
        }
        Call::NextNumber => {
            let number = reader.next_number(&work.any_table()?)?;
            work.give(number)
        }
        Call::Find => {
            let found = reader.find(work.arg()?, work.text()?)?;
            work.give(found.as_ref().map(TableFacts::of))
        }
        Call::List => {
            let tables = reader.list(work.arg()?)?;
            work.give(Vec::from_iter(tables.iter().map(TableFacts::of)))
        }
        _ => Err(malformed()),
    }
}

/// A dropped table is forgotten once the snapshots that see it have expired, so that is the cause.
fn table(work: &mut Work<'_>, reader: &Reader) -> Result<Table> {
    work.table().or_else(|error| reader.check_view().and(Err(error)))
}

/// A scan waits only for what stands before its first row, so later leaves are only tried.
fn scan_locked(work: &mut Work<'_>, txn: &mut Transaction) -> Result<()> {
    let scan = Scan::start(work, txn)?;
    let wait = txn.lock_wait();
    let must_not_wait = scan.goes_on(work.out) && !wait.limit().is_zero();
    if must_not_wait {
        txn.set_lock_wait(LockWait::Never);
    }
    scan.finish(work.out, txn);
    if must_not_wait {
        txn.set_lock_wait(wait);
    }
    Ok(())
}

/// One answer's worth of a scan, which may span many leaves.
struct Scan {
    table: Table,
    request: Request,
    rest: Interval,
    batch: Batch,
    /// How many more rows are wanted.
    left: usize,
}

impl Scan {
    /// Reads the first leaf.
    fn start(work: &mut Work<'_>, reader: &Reader) -> Result<Self> {
        let (table, request): (_, Request) = (table(work, reader)?, work.arg()?);
        let rest = work.arg()?;
        let mut scan = Self { table, request, rest, batch: Batch::default(), left: request.limit };
        scan.read(work.out, reader).map(|()| scan)
    }

    fn read(&mut self, out: &mut Vec<u8>, reader: &Reader) -> Result<()> {
        let request = Request { limit: self.left.min(MAX_ROWS), ..self.request };
        let mut rest = self.rest.clone();
        if reader.read_batch(&self.table, &mut rest, request, &mut self.batch)? {
            calls::put_rows(out, &self.batch);
        }
        self.left = self.left.saturating_sub(self.batch.rows.len());
        self.rest = rest;
        Ok(())
    }

    fn goes_on(&self, out: &[u8]) -> bool {
        let has_room = self.left > 0 && out.len() < BATCH_BYTES && !self.request.for_update;
        has_room && !self.batch.rows.is_empty() && !self.rest.is_empty()
    }

    /// The rows before a failure are given out first. The next call meets it again.
    fn finish(mut self, out: &mut Vec<u8>, reader: &Reader) {
        while self.goes_on(out) && self.read(out, reader).is_ok() {}
        calls::put_rows(out, &Batch::default());
        self.rest.put(out);
    }
}
