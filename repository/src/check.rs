//! Reading a whole repository back, and noting what is damaged so that no restore relies on it.

use std::collections::BTreeSet;
use std::time::Duration;

use koda_kernel::{BackupInfo, Bytes, ErrorKind, Result, Task};

use crate::names;
use crate::store::{Found, Store};
use crate::survey::Survey;

/// The names of the objects that are damaged.
pub fn find_damage(store: &Store, survey: &Survey, task: &Task) -> Result<BTreeSet<String>> {
    let mut damaged = BTreeSet::new();
    for series in &survey.series {
        for backup in &series.backups {
            let view = backup.view(store);
            match BackupInfo::verify(&view, task) {
                Ok(_) => {}
                Err(error) if is_damage(error.kind()) => {
                    damaged.insert(view.log().damaged.pop().unwrap_or(backup.id.record()));
                }
                Err(error) => return Err(error),
            }
        }
        for segment in &series.segments {
            task.rest(Duration::ZERO)?;
            let name = names::journal(series.number) + &segment.name;
            if let Found::Damaged = store.get(&name)? {
                damaged.insert(name);
            }
        }
    }
    Ok(damaged)
}

/// Whether a backup that fails so is at fault itself.
pub fn is_damage(kind: ErrorKind) -> bool {
    use ErrorKind::{Damaged, Forked, JournalGap, NotFound};
    matches!(kind, Damaged | Forked | JournalGap | NotFound)
}

/// Makes the notes say just what has been found. An object may have been put back from a copy.
pub fn note(store: &Store, survey: &Survey, damaged: &BTreeSet<String>) -> Result<()> {
    let note = |name| format!("{}{name}", names::DAMAGED);
    for name in damaged.difference(&survey.noted) {
        store.place.put(&note(name), Bytes::new())?;
    }
    survey.noted.difference(damaged).try_for_each(|name| store.place.remove(&note(name)))?;
    store.mend_headers()
}
