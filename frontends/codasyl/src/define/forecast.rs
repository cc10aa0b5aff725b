//! A dry run: what a change of schema would do, as of one snapshot.

use std::collections::BTreeSet;

use foldhash::HashMap;
use koda_kernel::Reader;

use super::change::{Change, is_only_an_index};
use crate::DbKey;
use crate::Result;
use crate::catalog::Gate;
use crate::store::{duplicate, stored_in};

/// What a change of schema would do, from [`Definition::dry_run`](crate::Definition::dry_run).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forecast {
    /// The lines that [`define`](crate::define) would return.
    pub changes: Vec<String>,
    /// A line for each piece of work, and one for whom it would wait.
    pub work: Vec<String>,
    /// The data that would be lost.
    pub losses: Vec<String>,
}

/// It fails as the change would.
pub fn forecast(reader: &Reader, change: Change<'_>) -> Result<Forecast> {
    let Change { old, new, plan, .. } = change;
    let mut losses = BTreeSet::from_iter(change.check_dropped_records(reader)?);
    let mut work = Vec::new();
    let mut holders = HashMap::default();
    for no in &plan.scanned {
        let (was, record) = (&old.model.records[*no], &new.records[*no]);
        let mut count = 0;
        let mut unlinked = BTreeSet::new();
        for (area, table) in old.homes(*no) {
            for row in reader.range(table, ..) {
                let (id, bytes) = row?;
                let stored = stored_in(DbKey::start_of(*area, *no), &id, bytes)?;
                let blame = |error| change.blame(stored.key, error);
                let draft = change.convert(reader, &stored).map_err(blame)?;
                for link in draft.links.iter().filter(|link| plan.built.contains(&link.set)) {
                    let set = &new.sets[link.set];
                    let key = set.entry_key(*link, *no, &draft.fields);
                    if key.len() > koda_kernel::MAX_KEY_BYTES {
                        return Err(blame(error!(Refused, "its key in {} is too long", set.name)));
                    } else if set.is_unique()
                        && let Some(holder) = holders.insert((set.no, key), stored.key)
                    {
                        let error = duplicate(set, &draft);
                        return Err(blame(error.about(format_args!("it repeats {holder}"))));
                    }
                }
                let is_kept = |set| {
                    new.sets.get(set).map(|it| it.owner) == Some(old.model.sets[set].owner)
                        && draft.link(set).is_some()
                };
                unlinked
                    .extend(stored.links()?.iter().map(|it| it.set).filter(|set| !is_kept(*set)));
                count += 1;
            }
        }
        for set in unlinked.iter().map(|no| &old.model.sets[*no]) {
            if new.sets.get(set.no).is_some() || !is_only_an_index(set) {
                losses.insert(format!("the links of {} records in {}", was.name, set.name));
            }
        }
        for item in was.items.iter().filter(|_| count > 0) {
            let kept = record.items.numbered(item.number).map_or(0, |it| it.fields().len());
            if let Some(field) = item.fields().nth(kept) {
                let what =
                    if kept > 0 { format!("{} on", item.label(field)) } else { item.name.clone() };
                losses.insert(format!("the values of {what} of {}", was.name));
            }
        }
        let verb = if plan.copied.contains(no) { "copy" } else { "test" };
        let plural = if count == 1 { "" } else { "s" };
        work.push(format!("{verb} {count} {} record{plural}", record.name));
    }
    work.extend(plan.built.iter().map(|no| format!("build set {}", new.sets[*no].name)));
    let gate = if plan.copied.is_empty() { plan.gate } else { Some(Gate::Readers) };
    work.extend(gate.map(|gate| match gate {
        Gate::Writers => "wait for open updating transactions".into(),
        Gate::Readers => "wait for all open transactions but BATCH RETRIEVAL".into(),
    }));
    Ok(Forecast { changes: plan.changes.clone(), work, losses: losses.into_iter().collect() })
}
