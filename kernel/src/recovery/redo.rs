//! Repeating history, for unfinished transactions too, so that undo finds the trees sound.
//!
//! The journal's edits are sorted by page, into a backlog. Usually analysis has gathered them all.
//! If they do not fit in memory, the journal is read again, and redone one backlog at a time.
//!
//! The open does not wait for a last backlog of many pages. The cache redoes each of those as it
//! loads it, and the first checkpoint does the rest (P3).

use koda_buffer::{AreaId, Backlog};
use koda_wal::{Lsn, Record};

use crate::base::{Error, ErrorKind, Options, RecoveryPhase, Result};
use crate::format::record::RecordHeader;
use crate::store::space::Space;
use crate::store::{Store, redo};

/// An open waits for one page for each this much of the bound on redo. Reading those takes about a
/// tenth as long as reading that journal.
const BOUND_BYTES_PER_PAGE: u64 = 32 << 10;

/// Redoes the journal from `from` on, whose edits may have been `gathered` already. Returns how many
/// of its records change a page.
pub(super) fn run(
    store: &Store,
    from: Lsn,
    gathered: Option<Backlog>,
    may_defer: bool,
    options: &Options,
) -> Result<u64> {
    let _span = tracing::debug_span!("redo", %from).entered();
    let end = store.journal.end();
    let mut meter = options.meter(RecoveryPhase::Redo, Some(end.get() - from.get()));
    let mut records = 0;
    let mut lsn = from;
    let last = match gathered {
        Some(backlog) => backlog,
        None => loop {
            let (backlog, next) = gather(store, lsn, options.backlog_bytes())?;
            if next >= end {
                break backlog;
            }
            records += backlog.records();
            hand_out(store, backlog, false)?;
            redo::work_off(store, |_, _| {})?;
            if store.member.as_ref().is_some_and(|member| member.mender.has_pages_ahead()) {
                let message = "a page is damaged, and has changed since on the other members";
                return Err(Error::new(ErrorKind::Damaged, message));
            }
            meter.advance(next.get() - lsn.get());
            lsn = next;
        },
    };
    records += last.records();
    let pages = hand_out(store, last, true)?;
    if may_defer && pages > options.redo_bound_bytes() / BOUND_BYTES_PER_PAGE {
        for space in store.spaces.online() {
            let mut cached = space.area.pages_to_redo();
            cached.retain(|&page| space.area.is_cached(page));
            space.redo(store, &cached)?;
        }
    } else {
        let rest_bytes = (end.get() - lsn.get()) as f64;
        redo::finish(store, |done, total| {
            meter.reach(lsn.get() - from.get() + (rest_bytes * done as f64 / total as f64) as u64)
        })?;
    }
    Ok(records)
}

/// Redoes what an area has missed, from the journal that was held while it was offline.
pub(super) fn roll_forward(store: &Store, space: &Space, mut from: Lsn, to: Lsn) -> Result<()> {
    while from < to {
        let segment = match store.held.read(&store.journal, from, to) {
            Ok(segment) => segment,
            Err(cause) => {
                space.take_offline(&cause);
                break;
            }
        };
        let mut backlog = Backlog::default();
        for record in segment.records() {
            add(&mut backlog, record, |area| area == space.area.id())?;
        }
        hand_out(store, backlog, false)?;
        redo::work_off(store, |_, _| {})?;
        from = segment.stretch.end.lsn;
    }
    Ok(())
}

/// Reads about `max_bytes` of edits from `lsn` on, and tells where that stopped.
fn gather(store: &Store, mut lsn: Lsn, max_bytes: u64) -> Result<(Backlog, Lsn)> {
    let mut reader = store.journal.reader();
    let mut backlog = Backlog::default();
    while backlog.len_bytes() < max_bytes
        && let Some(record) = reader.read(lsn)?
    {
        add(&mut backlog, record, |_| true)?;
        lsn = record.span.end;
    }
    Ok((backlog, lsn))
}

fn add(backlog: &mut Backlog, record: Record<'_>, wanted: impl Fn(AreaId) -> bool) -> Result<()> {
    let (_, parts) = RecordHeader::decode(record.span.start, record.bytes)?;
    for part in parts.edits(record.span.end) {
        let (page, edit) = part?;
        if wanted(page.area) {
            backlog.push(page, edit);
        }
    }
    Ok(())
}

/// Gives each area that is online its part of `backlog`. Returns how many pages that concerns.
fn hand_out(store: &Store, backlog: Backlog, is_last: bool) -> Result<u64> {
    let mut parts = backlog.by_area();
    parts.keys().try_for_each(|&area| store.any_space(area).map(drop))?;
    let mut pages = 0;
    for space in store.spaces.online().filter(|_| !store.read_only) {
        let part = parts.remove(&space.area.id()).unwrap_or_default();
        pages += part.pages().count() as u64;
        let accepted = space.area.set_backlog(part, is_last).map_err(Error::buffer);
        accepted.or_else(|error| space.give_up_for(store, error.in_main_area()))?;
    }
    Ok(pages)
}
