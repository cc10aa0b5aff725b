//! The calls on a transaction, apart from those that a snapshot has too.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::requests::Work;
use super::{Open, Thing, markers};
use crate::base::ids::NOBODY;
use crate::base::{Result, TableOptions};
use crate::catalog::{Class, check_name};
use crate::db::attached::calls::{Call, Marker, TableFacts, malformed};
use crate::db::{Receipt, Sequence, Transaction};
use crate::ops::changes::Step;
use crate::txn::Savepoint;

/// It empties `open` if the call ends the transaction.
pub(super) fn run(work: &mut Work<'_>, call: Call, open: &mut Option<Open>) -> Result<()> {
    let Open { txn, reopened } = open.as_mut().ok_or_else(malformed)?;
    if matches!(call, Call::Commit | Call::Prepare) && !txn.db.has_had_attached_writer() {
        txn.db.servers().has_had_writer.fetch_or(txn.has_written(), SeqCst);
    }
    match call {
        Call::Commit => {
            commit(work, txn)?;
            *open = None;
            Ok(())
        }
        Call::Rollback => open.take().map_or(Ok(()), |open| open.txn.rollback()),
        Call::Prepare if reopened.is_none() => {
            let id = work.text()?;
            check_name("prepared transaction", id)?;
            let lsn = txn.seal_prepared(id)?;
            open.take().map_or(Ok(()), |open| open.txn.park(id, lsn).map(drop))
        }
        _ => step(work, call, txn),
    }
}

fn commit(work: &mut Work<'_>, txn: &mut Transaction) -> Result<()> {
    let (waits, marker): (bool, Option<Marker>) = work.arg()?;
    let sealed = marker
        .map_or(Ok(()), |marker| markers::write(txn, work.lodger.number, marker))
        .and_then(|()| txn.seal());
    // The marker has no lock, so it must be gone before its slot is used again.
    let commit = sealed.inspect_err(|_| {
        if txn.parts().1.is_open() {
            let _ = txn.call(|engine, state| state.rewind(engine));
        }
    })?;
    let lsn = commit.lsn;
    // No later wait for the journal would confirm a reader's leader (N6).
    match waits || (!commit.journalled && txn.db.engine().store.member.is_some()) {
        true => txn.acknowledge_commit(commit)?,
        false => drop(Receipt::issue(txn.db.engine(), commit)?),
    }
    work.give(lsn)
}

fn step(work: &mut Work<'_>, call: Call, txn: &mut Transaction) -> Result<()> {
    match call {
        Call::Nothing => {}
        Call::Put => {
            let table = work.table()?;
            txn.put(&table, work.bytes()?, work.bytes()?)?;
            let is_whole = txn.parts().1.holds_whole(&table.state);
            work.give(is_whole)?
        }
        Call::Insert => txn.insert(&work.table()?, work.bytes()?, work.bytes()?)?,
        Call::InsertEntry => txn.insert_entry(&work.table()?, work.bytes()?, work.bytes()?)?,
        Call::Append => {
            let id = txn.append(&work.table()?, work.bytes()?)?;
            work.give(id.get())?
        }
        Call::Delete => {
            let was_there = txn.delete(&work.table()?, work.bytes()?)?;
            work.give(was_there)?
        }
        Call::DeleteRange => {
            let count = txn.delete_interval(&work.table()?, work.arg()?)?;
            work.give(count)?
        }
        Call::Take => {
            let row = txn.take(&work.table()?, work.arg()?, work.arg()?)?;
            work.give(row)?
        }
        Call::SkipIds => txn.skip_ids(&work.any_table()?, work.arg()?)?,
        Call::NextValue => {
            let sequence = Sequence(work.table_of(Class::Sequence)?);
            let number = txn.next_value_from(&sequence, work.arg()?)?;
            work.give(number)?
        }
        Call::GetCommitted => {
            let record = txn.get_committed(&work.table()?, work.bytes()?)?;
            work.give(record)?
        }

        Call::Create => {
            let (class, name) = (work.arg()?, work.text()?);
            let options = TableOptions::new().organization(work.arg()?).compression(work.arg()?);
            let options = options.area(work.text()?);
            let table = match class {
                Class::Table => txn.create(class, name, &options)?,
                Class::Sequence => txn.create_sequence(name)?.0,
            };
            work.give(TableFacts::of(&table))?
        }
        Call::Rename => txn.rename_table(&work.table()?, work.text()?)?,
        Call::Truncate => txn.truncate_table(&work.table()?)?,
        Call::StreamChanges => txn.stream_changes(&work.table()?, work.arg()?)?,
        Call::DropTable => txn.drop_table(&work.any_table()?)?,

        Call::Savepoint => _ = txn.savepoint()?,
        Call::Release => {
            let savepoint = savepoint(work, txn)?;
            txn.release(savepoint)?
        }
        Call::RollbackTo => {
            let savepoint = savepoint(work, txn)?;
            let (engine, mut state) = txn.parts();
            state.roll_back_to(engine, &savepoint, work.arg()?)?
        }
        Call::Rewind => txn.call(|engine, state| state.rewind(engine))?,

        Call::SetIsolation => txn.set_isolation(work.arg()?),
        Call::SetLockWait => txn.set_lock_wait(work.arg()?),
        Call::SetSurvivesDeadlock => txn.set_survives_deadlock(work.arg()?),
        Call::SetEscalatesEarly => txn.set_escalates_early(work.arg()?),
        Call::SetCommitBudget => txn.set_commit_budget(work.arg()?),
        Call::AlwaysJournal => txn.always_journal(),

        Call::StartLocking => txn.start_locking()?,
        Call::LockRow => {
            let record = txn.lock_row(&work.table()?, work.bytes()?, work.arg()?)?;
            work.give(record)?
        }
        Call::LockTag => txn.lock_tag(&work.table()?, work.bytes()?, work.arg()?)?,
        Call::LockTable => txn.lock_table(&work.table()?, work.arg()?)?,
        Call::LockArea => txn.lock_area(work.text()?, work.arg()?)?,
        Call::MarkLocks => txn.mark_locks(),
        Call::UnlockToMark => txn.unlock_to_mark(),

        Call::FixSnapshot => txn.fix_snapshot()?,
        Call::LendSnapshot => {
            work.lodger.keep(work.arg()?, Thing::Snapshot(Arc::new(txn.snapshot()?)))?
        }

        Call::Acknowledge => work.arg::<Step>()?.take(txn)?,
        Call::ImportConsumer => txn.import_consumer(work.text()?)?,
        _ => return Err(malformed()),
    }
    Ok(())
}

/// Both sides count a transaction's savepoints alike.
fn savepoint(work: &mut Work<'_>, txn: &Transaction) -> Result<Savepoint> {
    let (is_own, serial): (bool, u64) = work.arg()?;
    let maker = if is_own { txn.attempt() } else { NOBODY };
    Ok(Savepoint::new(txn.db.engine().catalog.opening, maker, serial))
}
