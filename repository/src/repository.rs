//! Reading a repository: listing it, checking it, and choosing the pieces for a restore.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use koda_kernel::{
    CommitInfo, Error, ErrorKind, Options, Restore, Restored, Result, Sources, Task, Until, Vault,
    inspect_archived_commits,
};

use crate::check;
use crate::key::Key;
use crate::listing::Listing;
use crate::names::HEADERS;
use crate::place::Place;
use crate::records::Time;
use crate::store::Store;
use crate::survey::{Backup, Series, Survey};
use crate::view::View;

/// A place that holds one database's backups and journal, compressed and perhaps encrypted. A
/// [`Keeper`](crate::Keeper) makes and fills it, and any number of readers may work beside that.
///
/// # Errors
///
/// Each call fails with [`NotFound`](ErrorKind::NotFound) if there is no repository there, with
/// [`InvalidInput`](ErrorKind::InvalidInput) if its key is wrong, missing or not needed, and as a
/// [`Vault`] does.
#[derive(Clone)]
pub struct Repository {
    pub(crate) place: Place,
    pub(crate) key: Option<Key>,
}

/// A repository's latest backups and its archive, for the kernel's calls that take [`Sources`].
#[non_exhaustive]
pub struct Pieces {
    /// A full backup, and then each incremental one.
    pub backups: Vec<Box<dyn Vault>>,
    /// It goes on growing. Once a new [series](crate::Span::series) begins, it cannot be listed.
    pub archive: Box<dyn Vault>,
}

impl Pieces {
    /// All of them, for a repair or a standby.
    pub fn sources(&self) -> Sources<'_> {
        let backups = self.backups.iter().map(Box::as_ref);
        backups.fold(Sources::new(), Sources::backup).archive(&*self.archive)
    }
}

impl Repository {
    /// The one in `vault`, with no key. Nothing is read yet.
    pub fn new(vault: impl Vault + 'static) -> Self {
        Self::boxed(Box::new(vault))
    }

    /// Like [`new`](Self::new), for a vault whose type is chosen as the program runs.
    pub fn boxed(vault: Box<dyn Vault>) -> Self {
        Self { place: Place(Arc::from(vault)), key: None }
    }

    /// Gives the key that it is encrypted with, or is to be when it is made.
    #[must_use]
    pub fn key(self, key: Key) -> Self {
        Self { key: Some(key), ..self }
    }

    /// Whether `vault` holds a repository. That takes no key.
    pub fn is_in(vault: &dyn Vault) -> Result<bool> {
        let names = vault.list_after("repositor", HEADERS.len()).map_err(|cause| {
            Error::of_vault(&cause, format_args!("cannot list {}: {cause}", vault.place()))
        })?;
        Ok(names.iter().any(|name| HEADERS.contains(&name.as_str())))
    }

    /// The times that can be restored, and more. It reads no backup and no journal.
    pub fn list(&self) -> Result<Listing> {
        Ok(Listing::of(&Survey::take(&self.store()?, &BTreeSet::new())?))
    }

    /// Reads everything back, and lists what is then known. Damage is in the result, and is no
    /// error. If the vault can be written, the damage is noted there, for later listings and for
    /// the keeper.
    pub fn check(&self, task: &Task) -> Result<Listing> {
        let store = self.store()?;
        let survey = Survey::take(&store, &BTreeSet::new())?;
        let damaged = check::find_damage(&store, &survey, task)?;
        let _ = check::note(&store, &survey, &damaged);
        Ok(Listing::of(&Survey::take(&store, &damaged)?))
    }

    /// Like [`Options::restore`], from whichever pieces lead to `until`. If a backup turns out to
    /// be damaged, it starts again from an earlier one. A time after the last that is listed gives
    /// all that there is.
    ///
    /// It fails with [`JournalGap`](ErrorKind::JournalGap) for any other point that cannot be
    /// restored, and with [`InvalidInput`](ErrorKind::InvalidInput) for an LSN that is in two
    /// series. It fails with [`Damaged`](ErrorKind::Damaged) if it is to give all, and some of that
    /// is lost.
    pub fn restore(
        &self,
        options: &Options,
        path: impl AsRef<Path>,
        until: Until,
        task: &Task,
    ) -> Result<Restored> {
        let store = self.store()?;
        let mut damaged = BTreeSet::new();
        loop {
            let survey = Survey::take(&store, &damaged)?;
            let (series, backup) = self.choose(&survey, &until).map_err(|error| {
                let Some(name) = damaged.last() else { return error };
                Error::new(ErrorKind::Damaged, format!("{}, so {error}", self.place.damaged(name)))
            })?;
            let backups = Vec::from_iter(series.chain(backup).iter().map(|it| it.view(&store)));
            let archive = series.archive_for(&store, backup);
            let plan = Restore::new(sources(&backups, archive.as_ref())).until(until.clone());
            let restored = options.restore(&path, &plan, task);
            let known = damaged.len();
            for view in backups.iter().chain(&archive) {
                damaged.extend(view.log().damaged.drain(..));
            }
            if restored.is_ok() || damaged.len() == known {
                return restored;
            }
        }
    }

    /// The pieces that lead to its end. It fails as a [restore](Self::restore) to there would.
    pub fn pieces(&self) -> Result<Pieces> {
        let store = self.store()?;
        let survey = Survey::take(&store, &BTreeSet::new())?;
        let (series, backup) = self.choose_last(&survey)?;
        let view = |backup: &&Backup| Box::new(backup.view(&store)) as Box<dyn Vault>;
        Ok(Pieces {
            backups: series.chain(backup).iter().map(view).collect(),
            archive: Box::new(View::growing_archive(&store, series.number)),
        })
    }

    /// Passes each commit that it holds to `visit`, series by series, until that breaks. With
    /// `since`, it passes over most of those that are earlier without reading them.
    pub fn commits(
        &self,
        since: Option<SystemTime>,
        mut visit: impl FnMut(CommitInfo) -> ControlFlow<()>,
    ) -> Result<()> {
        let store = self.store()?;
        for series in Survey::take(&store, &BTreeSet::new())?.series {
            let is_early = |backup: &&Backup| Some(backup.record.finished) < since.map(Time::of);
            let passed = series.usable().take_while(is_early).count().saturating_sub(1);
            let mut read_to = 0;
            for backup in series.usable().skip(passed) {
                if backup.record.end_lsn <= read_to {
                    continue;
                }
                let (backups, archive) =
                    ([backup.view(&store)], series.archive_for(&store, backup));
                let mut flow = ControlFlow::Continue(());
                inspect_archived_commits(&sources(&backups, archive.as_ref()), |commit| {
                    if commit.lsn >= read_to {
                        flow = visit(commit);
                    }
                    flow
                })?;
                if flow.is_break() {
                    return Ok(());
                }
                read_to = series.journal_end(backup);
            }
        }
        Ok(())
    }

    fn store(&self) -> Result<Store> {
        let missing = format!("there is no repository at {}", self.place);
        Store::open(&self.place, self.key.as_ref())?
            .ok_or_else(|| Error::new(ErrorKind::NotFound, missing))
    }

    /// The latest backup that rolls forward to `until`.
    fn choose<'a>(&self, survey: &'a Survey, until: &Until) -> Result<(&'a Series, &'a Backup)> {
        let place = &self.place;
        let each_series = survey.series.iter().rev();
        match *until {
            Until::End => self.choose_last(survey),
            Until::Time(time) => {
                let time = Time::of(time);
                let mut found = each_series.filter_map(|series| {
                    let fits =
                        |it: &&Backup| (it.record.finished..=series.last_time(it)).contains(&time);
                    Some((series, series.usable().rfind(fits)?))
                });
                found.next().map_or_else(|| self.choose_unlisted(survey, time), Ok)
            }
            Until::Lsn(lsn) => {
                let mut found = each_series.filter_map(|series| {
                    let fits =
                        |it: &&Backup| (it.record.end_lsn..=series.journal_end(it)).contains(&lsn);
                    Some((series, series.usable().rfind(fits)?))
                });
                match (found.next(), found.next()) {
                    (Some(only), None) => Ok(only),
                    (None, _) => Err(Error::new(
                        ErrorKind::JournalGap,
                        format!("no backup in {place} rolls forward to LSN {lsn}"),
                    )),
                    (Some(_), Some(_)) => Err(Error::new(
                        ErrorKind::InvalidInput,
                        format!("history has forked, and {place} has LSN {lsn} twice: give a time"),
                    )),
                }
            }
            _ => Err(Error::new(ErrorKind::Unsupported, "a repository cannot restore to that")),
        }
    }

    fn choose_unlisted<'a>(
        &self,
        survey: &'a Survey,
        time: Time,
    ) -> Result<(&'a Series, &'a Backup)> {
        let spans = Vec::from_iter(survey.series.iter().flat_map(Series::spans));
        let before = spans.iter().map(|&(_, to)| to).filter(|&to| to < time).max();
        let after = spans.iter().map(|&(from, _)| from).filter(|&from| from > time).min();
        let nearest = match (before, after) {
            (_, None) => return self.choose_last(survey),
            (None, Some(after)) => format!("the first time that it has is {after}"),
            (Some(before), Some(after)) => format!("it has a gap from {before} to {after}"),
        };
        let message = format!("{} cannot restore {time}: {nearest}", self.place);
        Err(Error::new(ErrorKind::JournalGap, message))
    }

    /// It never makes do with less than has been stored, since the caller would not know.
    fn choose_last<'a>(&self, survey: &'a Survey) -> Result<(&'a Series, &'a Backup)> {
        let place = &self.place;
        let Some(series) = survey.latest() else {
            return Err(Error::new(ErrorKind::NotFound, format!("{place} has no backup yet")));
        };
        let ends = series.backups.iter().map(|backup| backup.record.end_lsn);
        let stored = ends.fold(series.reach.lsn, u64::max);
        let rest = match series.usable().next_back().map(|it| (it, series.journal_end(it))) {
            Some((backup, end)) if end >= stored => return Ok((series, backup)),
            Some((_, end)) => format!("it goes only as far as LSN {end}: restore until that"),
            None => "no backup of its last series is sound: give a time that it lists".into(),
        };
        Err(Error::new(ErrorKind::Damaged, format!("the end of {place} is lost, and {rest}")))
    }
}

fn sources<'a>(backups: &'a [View], archive: Option<&'a View>) -> Sources<'a> {
    let sources = backups.iter().fold(Sources::new(), |sources, backup| sources.backup(backup));
    archive.into_iter().fold(sources, |sources, archive| sources.archive(archive))
}

impl fmt::Debug for Repository {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Repository").field(&self.place.to_string()).finish()
    }
}

impl fmt::Debug for Pieces {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.sources().fmt(f)
    }
}
