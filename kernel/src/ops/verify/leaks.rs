//! Finding the pages that are in use, and that nothing links to.
//!
//! A transaction may have taken a page and not linked it yet, or be moving a chain between its row
//! and the pending list. So a suspect must outlast those transactions, and be missed again and
//! again.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use koda_buffer::{AccessHint, PageId};

use super::trees::Pass;
use super::{Faults, Subject};
use crate::base::Result;
use crate::format::page::{map, overflow};
use crate::ops::task::{Listener, Phase, wait_for};
use crate::store::space::Space;
use crate::txn::engine::Engine;

const PASSES: usize = 4;
const PATIENCE: Duration = Duration::from_secs(2);

/// Checks the trees too. Returns the names of the areas in which it cannot rule leaks out.
pub(super) fn check(
    engine: &Engine,
    subjects: &[Subject<'_>],
    faults: &mut Faults,
    listener: Listener<'_>,
) -> Result<Vec<String>> {
    let store = &engine.store;
    let began = engine.store.journal.end();
    let total = Some(subjects.iter().map(|(space, _)| space.area.len_bytes()).sum());
    let mut suspects = Vec::<PageId>::new();
    let mut partial = BTreeSet::new();
    let withdrawn = || store.versions.purge_queue.withdrawn.load(SeqCst);
    let withdrawn_before = withdrawn();
    for round in 0..PASSES {
        let pass = Pass::run(engine, faults, Phase::begin(listener, "checking trees", total)?)?;
        partial.extend(pass.partial);
        for (space, usage) in subjects {
            match usage.as_ref().filter(|_| space.check_online().is_ok()) {
                None => drop(partial.insert(space.area.id())),
                Some(usage) if round == 0 => {
                    let pages = usage
                        .pages()
                        .filter(|&page| map::locate(page).is_some_and(|(_, bit)| bit > 0));
                    suspects.extend(
                        pages
                            .map(|page| space.area.page(page))
                            .filter(|&page| !pass.reached.contains(page)),
                    );
                }
                Some(_) => {}
            }
        }
        suspects.retain(|&page| {
            !partial.contains(&page.area)
                && !pass.reached.contains(page)
                && store.space(page.area).is_ok_and(|space| {
                    // A page that has been freed and taken again has a later LSN, and is no leak.
                    space.is_used(store, page.number).is_ok_and(|used| used)
                        && !store
                            .read(&space.area, page.number, AccessHint::Once)
                            .is_ok_and(|page| page.lsn() > began)
                })
        });
        if suspects.is_empty() {
            break;
        }
        let mut writers = store.versions.active_entries();
        writers.retain(|writer| writer.first_step().is_some());
        let have_ended = || {
            writers
                .iter()
                .all(|writer| store.versions.active_entry(writer.id).is_none())
                .then_some(())
        };
        if round + 1 < PASSES
            && wait_for(listener, "waiting for transactions", PATIENCE, have_ended)?.is_none()
        {
            partial.extend(suspects.drain(..).map(|page| page.area));
            break;
        }
    }
    if withdrawn() != withdrawn_before {
        // A rollback moves a chain back from the list to its row, which each pass may have missed.
        let is_in_chain = |page: &mut PageId| {
            let read = |space: &Space| store.read(&space.area, page.number, AccessHint::Once);
            store
                .space(page.area)
                .and_then(read)
                .is_ok_and(|page| overflow::decode(&page).is_some())
        };
        partial.extend(suspects.extract_if(.., is_in_chain).map(|page| page.area));
    }
    for page in suspects {
        faults.add(store.any_space(page.area)?, page, None, &store.damaged(page, "it has leaked"));
    }
    let spaces = store.spaces.iter().filter(|space| partial.contains(&space.area.id()));
    Ok(spaces.map(|space| space.name.to_string()).collect())
}
