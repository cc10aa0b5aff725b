//! Archiving to the latest series, and beginning a new one when the database does not go on from it.

use koda_kernel::{Control, Error, ErrorKind, Result, Task};

use super::{Event, Keeper, Memory, Visit};
use crate::names;
use crate::records::Reach;
use crate::source::Source;
use crate::store::Store;
use crate::view::View;

impl Keeper<'_> {
    /// Gives the store, which it makes if there is none, and the series that the database is in.
    pub(super) fn archive(
        &self,
        memory: &mut Memory,
        store: Option<Store>,
        source: &Source,
        task: &Task,
    ) -> Result<(Store, u32)> {
        let time = self.lease.now();
        let latest = store.as_ref().map(Store::series).transpose()?.and_then(|mut all| all.pop());
        if let Some((store, last)) = store.as_ref().zip(memory.last.as_ref())
            && (last.database, Some(last.series)) == (store.sealer.database, latest)
            && let Some(stamp) = &last.stamp
            && source.is_still(stamp)?
        {
            store.write(&names::reach(last.series), &Reach { time, ..last.reach })?;
            return Ok((store.clone(), last.series));
        }
        let ((store, series, reach), stamp) = source.visit(|control| {
            let database = control.database_id()?;
            let store = match store {
                Some(store) => store.check_database(database).map(|()| store)?,
                None => {
                    Store::create(&self.repository.place, self.repository.key.as_ref(), database)?
                }
            };
            if let Some(series) = latest {
                match self.extend(&store, series, control, task) {
                    Ok(reach) => return Ok((store, series, reach)),
                    Err(error) if is_break(&error) => (self.watcher)(Event::Gap(reason(&error))),
                    Err(error) => return Err(error),
                }
            }
            // The series must exist before the database holds journal for it. Otherwise, after a
            // crash, that hold would pass for one on the series before.
            let series = latest.map_or(1, |series| series.saturating_add(1));
            store.write(&names::reach(series), &Reach::default())?;
            let reach = self.transfer(&store, series, control, task)?;
            Ok((store, series, reach))
        })?;
        // A new series needs its first backup at once.
        if memory.last.as_ref().is_none_or(|last| last.series != series) {
            (memory.chores, memory.failure) = (None, None);
        }
        memory.last = Some(Visit { database: store.sealer.database, series, reach, stamp });
        Ok((store, series))
    }

    /// For while a long chore is under way. The next pass meets any failure again.
    pub(super) fn archive_if_live(&self, store: &Store, series: u32, source: &Source, task: &Task) {
        if let Ok(Some(mut control)) = source.connect() {
            let _ = self.extend(store, series, &mut control, task);
        }
    }

    /// Archives to a series that the database has been archived to before.
    pub(super) fn extend(
        &self,
        store: &Store,
        series: u32,
        control: &mut Control,
        task: &Task,
    ) -> Result<Reach> {
        // A database that was restored to the archive's very end fits on to it. But the original
        // may have gone further, and the times since would then restore to what never was.
        if !control.archives_to(&View::archive(store, series))? {
            let message = "the database holds no journal for this place";
            return Err(Error::new(ErrorKind::JournalGap, message));
        }
        self.transfer(store, series, control, task)
    }

    fn transfer(
        &self,
        store: &Store,
        series: u32,
        control: &mut Control,
        task: &Task,
    ) -> Result<Reach> {
        let time = self.lease.now();
        // A limit that suits backups could leave the archive ever further behind.
        let task = task.clone().bytes_per_second(u64::MAX);
        let info = control.archive(&View::archive(store, series), &task)?;
        let reach = Reach { time, lsn: info.end_lsn };
        store.write(&names::reach(series), &reach)?;
        if info.added_bytes > 0 {
            (self.watcher)(Event::Archived(info.end_lsn));
        }
        Ok(reach)
    }
}

/// Whether the database can never go on with that series. It is in use if a copy of the database
/// was killed while it archived there.
fn is_break(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::JournalGap | ErrorKind::Forked | ErrorKind::InUse)
}

fn reason(error: &Error) -> String {
    match error.kind() {
        ErrorKind::JournalGap => {
            "the database has been restored, or has let go of journal that was not archived, or the \
             repository has been moved"
        }
        _ => "the database is on another branch of history than the archive",
    }
    .into()
}
