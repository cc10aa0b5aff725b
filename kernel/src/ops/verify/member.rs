//! What a check does besides on a member of a cluster.

use koda_buffer::PAGE_BYTES;

use super::{Faults, Subject, Verification, verify_once};
use crate::base::{Error, ErrorKind, Result};
use crate::ops::task::{Listener, Phase};
use crate::store::Store;
use crate::store::compare::Comparison;
use crate::store::healing::Healing;
use crate::store::questions::MAX_FINGERPRINTS;
use crate::store::scrub::pieces;
use crate::txn::engine::Engine;

const MAX_TRIES: usize = 8;

/// A follower that goes blind has trees that are not sound for a while. So a check that it was blind
/// during counts for nothing, and starts again.
pub(super) fn verify(engine: &Engine, listener: Listener<'_>) -> Result<Verification> {
    let Engine { store, .. } = engine;
    let repairs = || {
        let Healing { pages_repaired, journal_repairs, .. } = Healing::of(store);
        pages_repaired + journal_repairs
    };
    let earlier = repairs();
    for _ in 0..MAX_TRIES {
        let blindings = store.versions.blindings();
        engine.await_sight(&mut || !store.versions.is_blind())?;
        match verify_once(engine, listener) {
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            // Redo mends that page as soon as it has caught up.
            Err(error) if error.kind() == ErrorKind::SnapshotExpired => engine.barrier()?,
            _ if store.versions.blindings() != blindings => {}
            report => {
                return Ok(Verification { repairs: Some(repairs() - earlier), ..report? });
            }
        }
    }
    Err(Error::new(ErrorKind::InUse, "this member keeps having to mend its pages: try again"))
}

/// Adds the pages that differ from those of any member that answers.
pub(super) fn compare(
    store: &Store,
    subjects: &[Subject<'_>],
    faults: &mut Faults,
    listener: Listener<'_>,
) -> Result<()> {
    let Some(mut comparison) = Comparison::begin(store) else { return Ok(()) };
    let total = subjects.iter().map(|(space, _)| space.area.len_bytes()).sum();
    let mut phase = Phase::begin(listener, "comparing with the other members", Some(total))?;
    for (space, _) in subjects {
        let pages = (space.area.len_bytes() / PAGE_BYTES as u64) as u32;
        for batch in pieces(0..pages, MAX_FINGERPRINTS) {
            phase.advance(batch.len() * PAGE_BYTES)?;
            let differences = match comparison.differences(space, batch) {
                // Its own damage has been reported.
                Err(error) if error.is_damage() || store.spaces.is_dropped(space.area.id()) => {
                    break;
                }
                differences => differences?,
            };
            for (number, difference) in differences {
                faults.add(space, space.area.page(number), None, &difference);
            }
        }
    }
    Ok(())
}
