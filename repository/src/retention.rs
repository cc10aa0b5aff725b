//! Removing what no time since the cut-off needs (R3).
//!
//! Records go first, each before that of the backup that it adds to. So after any step the listing
//! is true, and what is left over is scrap.

use std::time::Duration;

use koda_kernel::{ArchiveInfo, Result, Task};

use crate::check::is_damage;
use crate::names::BackupId;
use crate::records::Time;
use crate::store::Store;
use crate::survey::{Backup, Series, Survey};
use crate::view::View;

/// The last sound full backup that was finished by `cutoff`.
fn anchor(survey: &Survey, cutoff: Time) -> Option<(&Series, &Backup)> {
    let is_fit =
        |backup: &&Backup| backup.record.base.is_none() && backup.record.finished <= cutoff;
    survey.series.iter().rev().find_map(|series| Some((series, series.usable().rfind(is_fit)?)))
}

/// The backups that have expired, in the order to remove their records.
pub fn expired(survey: &Survey, cutoff: Time) -> Vec<BackupId> {
    let Some((own, anchor)) = anchor(survey, cutoff) else { return Vec::new() };
    // An earlier series has later times only if the clock has been put back.
    let is_over = |series: &&Series| series.number < own.number && series.reach.time <= cutoff;
    let mut expired = Vec::new();
    for series in survey.series.iter().filter(is_over).chain([own]) {
        let backups = series.backups.iter().map(|backup| backup.id);
        expired.extend(backups.take_while(|&id| id != anchor.id));
        expired.extend(series.unreadable.iter().filter(|&&id| id < anchor.id));
    }
    expired.reverse();
    expired
}

/// Removes the scraps, and the journal from before the oldest backup of the series that is being
/// retired.
pub fn sweep(store: &Store, survey: &Survey, cutoff: Time, task: &Task) -> Result<()> {
    for name in &survey.scraps {
        task.rest(Duration::ZERO)?;
        store.place.remove(name)?;
    }
    let Some((series, _)) = anchor(survey, cutoff) else { return Ok(()) };
    let oldest = &series.backups[0];
    if !matches!(&series.segments[..], [first, _, ..] if first.end <= oldest.record.end_lsn) {
        return Ok(());
    }
    match ArchiveInfo::prune(&View::archive(store, series.number), &[&oldest.view(store)], task) {
        // The journal then stays until the next full backup takes that one's place.
        Err(error) if is_damage(error.kind()) => Ok(()),
        pruned => pruned.map(drop),
    }
}
