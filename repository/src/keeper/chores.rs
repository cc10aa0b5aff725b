//! What is done by the schedule: backups, retention and checks.

use std::collections::BTreeSet;
use std::time::Duration;

use koda_kernel::{Control, Error, ErrorKind, Result, Task, Vault};

use super::{Event, Keeper, Memory, Visit};
use crate::key::random;
use crate::names::{self, BackupId};
use crate::records::{BackupRecord, CheckRecord, Time};
use crate::source::Source;
use crate::store::Store;
use crate::survey::{Backup, Survey};
use crate::view::View;
use crate::{check, listing, retention};

enum Due<'a> {
    Full,
    Since(&'a Backup),
}

impl Keeper<'_> {
    pub(super) fn chores(
        &self,
        memory: &mut Memory,
        store: &Store,
        series: u32,
        source: &Source,
        task: &Task,
    ) -> Result<()> {
        let look = || Survey::take(store, &BTreeSet::new());
        let mut survey = look()?;
        if survey.faults.iter().any(|fault| !memory.faults.contains(fault)) {
            (self.watcher)(Event::Damage(survey.faults.clone()));
        }
        memory.faults.clone_from(&survey.faults);

        // Room is made first, since a full store would otherwise stay full.
        survey = self.retire(store, survey, task)?;
        if self.back_up_if_due(memory, store, &survey, series, source, task)? {
            survey = look()?;
        }
        if survey.check.is_none_or(|last| self.is_due(last.began, self.schedule.check_every)) {
            survey = self.check(store, &survey, task)?;
            memory.faults.clone_from(&survey.faults);
            self.back_up_if_due(memory, store, &survey, series, source, task)?;
        }
        Ok(())
    }

    fn is_due(&self, last: Time, interval: Duration) -> bool {
        last.distance(self.lease.now()) >= interval.saturating_sub(self.schedule.slack())
    }

    fn retire(&self, store: &Store, mut survey: Survey, task: &Task) -> Result<Survey> {
        let cutoff = self.lease.now().minus(self.schedule.keep);
        let expired = retention::expired(&survey, cutoff);
        if !expired.is_empty() {
            expired.iter().try_for_each(|id| store.place.remove(&id.record()))?;
            (self.watcher)(Event::Retired(expired.len()));
            survey = Survey::take(store, &BTreeSet::new())?;
        }
        retention::sweep(store, &survey, cutoff, task).map(|()| survey)
    }

    fn check(&self, store: &Store, survey: &Survey, task: &Task) -> Result<Survey> {
        let began = self.lease.now();
        let damaged = check::find_damage(store, survey, task)?;
        check::note(store, survey, &damaged)?;
        let survey = Survey::take(store, &damaged)?;
        let is_sound = survey.faults.is_empty();
        (self.watcher)(if is_sound {
            Event::Checked
        } else {
            Event::Damage(survey.faults.clone())
        });
        let record = CheckRecord { began, distrusted: survey.last_full().filter(|_| !is_sound) };
        store.write(names::CHECK, &record)?;
        Ok(Survey { check: Some(record), ..survey })
    }

    fn due<'s>(&self, survey: &'s Survey, series: u32) -> Option<Due<'s>> {
        let series = survey.series.iter().find(|it| it.number == series);
        let Some((series, tip)) = series.and_then(|it| Some((it, it.sound_tip()?))) else {
            return Some(Due::Full);
        };
        let full = series.chain(tip)[0].id;
        let is_distrusted = survey.check.is_some_and(|check| check.distrusted == Some(full));
        if is_distrusted || self.is_due(full.began, self.schedule.full_every) {
            return Some(Due::Full);
        }
        self.is_due(tip.id.began, self.schedule.incremental_every).then_some(Due::Since(tip))
    }

    /// Returns whether one was due.
    fn back_up_if_due(
        &self,
        memory: &mut Memory,
        store: &Store,
        survey: &Survey,
        series: u32,
        source: &Source,
        task: &Task,
    ) -> Result<bool> {
        let Some(due) = self.due(survey, series) else { return Ok(false) };
        let (reach, stamp) = source.visit(|control| {
            // Another database may have taken its place since it was archived.
            self.extend(store, series, control, task)?;
            let (id, record) = match due {
                Due::Full => self.copy(store, series, None, control, task)?,
                Due::Since(base) => match self.copy(store, series, Some(base), control, task) {
                    Err(error) if check::is_damage(error.kind()) => {
                        self.copy(store, series, None, control, task)?
                    }
                    copied => copied?,
                },
            };
            let reach = self.extend(store, series, control, task)?;
            self.publish(store, id, &record).map(|()| reach)
        })?;
        memory.last = Some(Visit { database: store.sealer.database, series, reach, stamp });
        Ok(true)
    }

    /// Stores a backup's objects.
    fn copy(
        &self,
        store: &Store,
        series: u32,
        base: Option<&Backup>,
        control: &mut Control,
        task: &Task,
    ) -> Result<(BackupId, BackupRecord)> {
        let id =
            BackupId { series, began: self.lease.now(), random: u32::from_le_bytes(random()?) };
        let view = View::backup(store, id);
        let since = base.map(|base| base.view(store));
        let info = control.backup(&view, since.as_ref().map(|view| view as &dyn Vault), task)?;
        let stored = std::mem::take(&mut view.log().stored);
        let record = BackupRecord {
            base: base.map(|base| base.id),
            finished: Time::of(info.finished),
            end_lsn: info.end_lsn,
            stored_bytes: stored.values().sum(),
            objects: stored.into_keys().collect(),
        };
        Ok((id, record))
    }

    /// Makes it count (R1). A keeper that took over meanwhile may have taken its objects for scrap.
    fn publish(&self, store: &Store, id: BackupId, record: &BackupRecord) -> Result<()> {
        self.lease.hold()?;
        store.write(&id.record(), record)?;
        let listed = BTreeSet::from_iter(store.place.list(&id.data())?);
        if let Some(lost) = record.objects.iter().find(|own| !listed.contains(&(id.data() + own))) {
            store.place.remove(&id.record())?;
            let message = format!("{}/{}{lost} vanished in mid-backup", store.place, id.data());
            return Err(Error::new(ErrorKind::Io, message));
        }
        (self.watcher)(Event::BackedUp(listing::Backup::of(id, record)));
        Ok(())
    }
}
