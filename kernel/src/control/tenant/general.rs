//! The calls that belong to no transaction.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use koda_wal::Lsn;

use super::requests::Work;
use super::{Thing, ended, markers};
use crate::base::{Error, Result};
use crate::db::Watch;
use crate::db::attached::calls::{Call, LONGEST_WAIT, TableFacts, malformed, read_only};
use crate::db::attached::succession::Tenant;
use crate::ops::changes::{Consumer, register};

/// How many consumers a tenant keeps its place in the journal for.
const MAX_CONSUMERS: usize = 64;

pub(super) fn run(work: &mut Work<'_>, call: Call) -> Result<()> {
    let lodger = work.lodger;
    let db = &lodger.db;
    let engine = db.engine();
    if lodger.has_ended() && call != Call::Tidy {
        return Err(ended());
    }
    match call {
        Call::Nothing => {}
        Call::Leave => lodger.end(),
        Call::Forget => lodger.forget(work.arg()?),
        Call::Tidy => markers::tidy(db),
        Call::Outcomes => {
            let outcomes = markers::of(db, work.arg()?)?;
            work.give(outcomes)?
        }
        Call::AwaitDurable => {
            let journal = &engine.store.journal;
            let lsn = Some(work.arg::<Lsn>()?).filter(|&lsn| lsn <= journal.end());
            let lsn = lsn.ok_or_else(malformed)?;
            // A close fails the wait though it has made the commit durable, or soon will.
            let explain =
                |cause| engine.check_running().err().unwrap_or_else(|| Error::from(cause));
            journal.receipt(lsn).and_then(|receipt| receipt.wait()).map_err(explain)?
        }
        Call::Flush => db.flush()?,

        Call::Snapshot => {
            let (handle, bound): (u64, Option<Duration>) = work.arg()?;
            let snapshot = db.stale_snapshot(bound.unwrap_or(Duration::MAX))?;
            lodger.keep(handle, Thing::Snapshot(Arc::new(snapshot)))?
        }
        Call::Describe => {
            let table = work.any_table()?;
            work.give(TableFacts::of(&table))?
        }

        Call::Watch => {
            let (handle, is_table): (u64, bool) = work.arg()?;
            let watch = if is_table { db.watch(&work.table()?)? } else { db.watch_changes() };
            lodger.keep(handle, Thing::Watch(Arc::new(watch)))?
        }
        Call::Ring => watch(work)?.ring(),
        Call::Wait => {
            let (watch, timeout) = (watch(work)?, work.arg::<Duration>()?.min(LONGEST_WAIT));
            let wait = if work.arg()? { Watch::wait_unlocked } else { Watch::wait };
            let has_rung = wait(&watch, timeout)?;
            work.give((!lodger.has_ended()).then_some(has_rung).ok_or_else(ended)?)?
        }

        Call::Prepared => work.give(db.prepared()?)?,
        Call::FindPrepared => {
            let number = db.instance().prepared.number_of(work.text()?);
            work.give(number)?
        }
        Call::Decide => db.decide(work.text()?, work.arg()?)?,
        Call::Interrupt => db.interrupt(work.arg()?),

        Call::Checkpoint => db.checkpoint()?,
        Call::CreateArea => db.create_area(work.text()?, work.arg::<PathBuf>()?)?,
        Call::DropArea => db.drop_area(work.text()?)?,
        Call::Areas => work.give(db.areas())?,
        Call::CommitPolicy => work.give(db.commit_policy())?,
        Call::SetCommitPolicy => db.set_commit_policy(work.arg()?),
        Call::IoPath => work.give(db.io_path())?,
        Call::Recovery => work.give(db.recovery())?,
        Call::Role => work.give(db.role())?,
        Call::Stats => work.give(db.stats())?,
        #[cfg(feature = "internal")]
        Call::Audit => work.give(db.audit()?)?,

        Call::CreateConsumer => {
            let (name, is_read_only) = (work.text()?, work.arg()?);
            if is_read_only && register::find(engine, name)?.is_none() {
                return Err(read_only());
            }
            register::create(db, name)?;
        }
        Call::ConsumerSnapshot => {
            let handle = work.arg()?;
            let mut step = None;
            if let Some(copy) = db.consumer_snapshot(work.text()?)? {
                lodger.keep(handle, Thing::Snapshot(Arc::new(copy.snapshot)))?;
                step = Some(copy.step);
            }
            work.give(step)?
        }
        Call::Consume => {
            let (name, limit): (String, u64) = work.arg()?;
            let mut consumers = lodger.consumers.lock();
            if consumers.len() > MAX_CONSUMERS {
                consumers.clear();
            }
            let make = |(name, limit): &(String, u64)| {
                Consumer::new(db.clone(), name).batch_size(*limit as usize)
            };
            let consumer = consumers.entry((name, limit)).or_insert_with_key(make).clone();
            drop(consumers);
            work.give(consumer.poll()?)?
        }
        _ => return Err(malformed()),
    }
    Ok(())
}

fn watch(work: &mut Work<'_>) -> Result<Arc<Watch>> {
    match work.lodger.thing(work.arg()?) {
        Some(Thing::Watch(watch)) => Ok(watch),
        _ => Err(malformed()),
    }
}
