//! What a repository holds, and what can be restored from that (R2).

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::Result;

use crate::names::{self, BackupId};
use crate::records::{BackupRecord, CheckRecord, Reach, Time};
use crate::store::{Found, Store};
use crate::view::View;

pub struct Survey {
    /// Oldest first.
    pub series: Vec<Series>,
    pub check: Option<CheckRecord>,
    /// The objects that have been noted as damaged.
    pub noted: BTreeSet<String>,
    /// What is left of work that was cut short, or of what has been retired.
    pub scraps: Vec<String>,
    pub faults: Vec<String>,
}

#[derive(Default)]
pub struct Series {
    pub number: u32,
    pub reach: Reach,
    /// In the order of their ends.
    pub backups: Vec<Backup>,
    /// Those whose records are damaged.
    pub unreadable: Vec<BackupId>,
    /// In the order of their starts.
    pub segments: Vec<Segment>,
}

pub struct Backup {
    pub id: BackupId,
    pub record: BackupRecord,
    /// It and all that it adds to are there, and are not known to be damaged.
    pub is_usable: bool,
}

pub struct Segment {
    /// The kernel's name for it.
    pub name: String,
    pub start: u64,
    pub end: u64,
    pub is_sound: bool,
}

impl Survey {
    /// Whatever is named in `damaged` counts as if it had been noted.
    pub fn take(store: &Store, damaged: &BTreeSet<String>) -> Result<Self> {
        let mut all = BTreeMap::<u32, Series>::new();
        let mut faults = Vec::new();
        // The reaches come first, so that the listing has all that they vouch for.
        for number in store.series()? {
            let name = names::reach(number);
            let series = all.entry(number).or_default();
            match store.read(&name)? {
                Found::Sound(reach) => series.reach = reach,
                Found::Damaged => faults.push(format!("{name} is damaged")),
                Found::Nothing => {}
            }
        }
        let listed = BTreeSet::from_iter(store.place.list("")?);
        let notes = listed.iter().filter_map(|name| name.strip_prefix(names::DAMAGED));
        let noted = BTreeSet::from_iter(notes.map(str::to_owned));
        let is_sound = |name: &String| !noted.contains(name) && !damaged.contains(name);

        for name in &listed {
            if let Some((number, own)) = names::split_journal(name)
                && let Some((start, end)) = names::lsns_of_segment(own)
            {
                faults.extend((!is_sound(name)).then(|| format!("{name} is damaged")));
                let segment = Segment { name: own.into(), start, end, is_sound: is_sound(name) };
                all.entry(number).or_default().segments.push(segment);
            }
            let id = name.strip_prefix(names::BACKUP).and_then(BackupId::parse);
            let Some(id) = id.filter(|id| id.record() == *name) else { continue };
            match store.read::<BackupRecord>(name)? {
                Found::Nothing => {}
                Found::Damaged => {
                    faults.push(format!("{name} is damaged"));
                    all.entry(id.series).or_default().unreadable.push(id);
                }
                Found::Sound(record) => {
                    let mut objects = record.objects.iter().map(|own| id.data() + own);
                    let fault = objects.find_map(|object| match listed.contains(&object) {
                        true => (!is_sound(&object)).then(|| format!("{object} is damaged")),
                        false => Some(format!("{object} is missing")),
                    });
                    let fault =
                        fault.or_else(|| (!is_sound(name)).then(|| format!("{name} is damaged")));
                    let backup = Backup { id, record, is_usable: fault.is_none() };
                    all.entry(id.series).or_default().backups.push(backup);
                    faults.extend(fault);
                }
            }
        }
        let series = all.into_iter().map(|(number, series)| Series { number, ..series });
        let series = Vec::from_iter(series.map(|series| series.linked(&mut faults)));
        let check = match store.read(names::CHECK)? {
            Found::Sound(check) => Some(check),
            Found::Nothing | Found::Damaged => None,
        };
        Ok(Self { scraps: scraps(&listed, &series), series, check, noted, faults })
    }

    /// The latest series that has ever had a backup.
    pub fn latest(&self) -> Option<&Series> {
        self.series.iter().rfind(|series| series.has_backups())
    }

    pub fn last_full(&self) -> Option<BackupId> {
        let backups = self.series.iter().flat_map(|series| &series.backups);
        backups.rev().find(|backup| backup.record.base.is_none()).map(|backup| backup.id)
    }
}

/// Each series' reach comes after its journal, since that is how its number is known to be taken.
fn scraps(listed: &BTreeSet<String>, all: &[Series]) -> Vec<String> {
    let is_dead = |number: u32| {
        all.last().is_some_and(|last| number < last.number)
            && !all.iter().any(|series| series.number == number && series.has_backups())
    };
    let is_scrap = |name: &&String| {
        let backup = name.strip_prefix(names::DATA).and_then(BackupId::parse);
        let series = names::split_journal(name).map(|(series, _)| series);
        backup.is_some_and(|id| !listed.contains(&id.record()))
            || series.or_else(|| names::series_of_reach(name)).is_some_and(is_dead)
            || name.strip_prefix(names::DAMAGED).is_some_and(|object| !listed.contains(object))
    };
    listed.iter().filter(is_scrap).cloned().collect()
}

impl Series {
    /// Puts the backups in order, and finds what does not join up.
    fn linked(mut self, faults: &mut Vec<String>) -> Self {
        self.backups.sort_by_key(|backup| (backup.record.end_lsn, backup.id));
        for at in 0..self.backups.len() {
            let (earlier, rest) = self.backups.split_at_mut(at);
            let backup = &mut rest[0];
            let Some(base) = backup.record.base else { continue };
            let found = earlier.iter().find(|earlier| earlier.id == base);
            if found.is_none() && !self.unreadable.contains(&base) {
                faults.push(format!("{} is missing", base.record()));
            }
            backup.is_usable &= found.is_some_and(|base| base.is_usable);
        }
        let ends = BTreeSet::from_iter(self.usable().map(|backup| self.journal_end(backup)));
        for end in ends.into_iter().filter(|&end| end < self.reach.lsn) {
            faults.push(format!("the journal of series {} breaks off at LSN {end}", self.number));
        }
        self
    }

    pub fn has_backups(&self) -> bool {
        !self.backups.is_empty() || !self.unreadable.is_empty()
    }

    pub fn usable(&self) -> impl DoubleEndedIterator<Item = &Backup> {
        self.backups.iter().filter(|backup| backup.is_usable)
    }

    /// The backup that the next can add to: the latest, if it and all the journal since are sound.
    pub fn sound_tip(&self) -> Option<&Backup> {
        self.backups.last().filter(|last| {
            last.is_usable
                && self.journal_end(last) >= self.reach.lsn
                && self.unreadable.iter().all(|&id| id < last.id)
        })
    }

    /// How far `backup` can be rolled forward.
    pub fn journal_end(&self, backup: &Backup) -> u64 {
        let sound = self.segments.iter().filter(|segment| segment.is_sound);
        sound.fold(backup.record.end_lsn, |end, segment| match segment.start <= end {
            true => end.max(segment.end),
            false => end,
        })
    }

    /// The latest time that `backup` is known to roll forward to.
    pub fn last_time(&self, backup: &Backup) -> Time {
        let end = self.journal_end(backup);
        let backups = self.backups.iter().map(|it| (it.record.end_lsn, it.record.finished));
        let marks = backups.chain([(self.reach.lsn, self.reach.time)]);
        let passed = marks.filter(|&(lsn, _)| lsn <= end).map(|(_, time)| time);
        passed.fold(backup.record.finished, Time::max)
    }

    /// The times that can be restored, in order.
    pub fn spans(&self) -> Vec<(Time, Time)> {
        let span = |backup: &Backup| (backup.record.finished, self.last_time(backup));
        let mut spans: Vec<(Time, Time)> = Vec::new();
        for (from, to) in BTreeSet::from_iter(self.usable().map(span)) {
            match spans.last_mut().filter(|last| from <= last.1) {
                Some(last) => last.1 = last.1.max(to),
                None => spans.push((from, to)),
            }
        }
        spans
    }

    /// The full backup that a usable one rests on, and then each up to that one.
    pub fn chain<'a>(&'a self, backup: &'a Backup) -> Vec<&'a Backup> {
        let base = |backup: &&'a Backup| self.usable().find(|it| Some(it.id) == backup.record.base);
        let mut chain = Vec::from_iter(std::iter::successors(Some(backup), base));
        chain.reverse();
        chain
    }

    /// The archive as far as `backup` can be rolled forward, unless nothing of it is left. What
    /// comes before the backup is there for the change stream.
    pub fn archive_for(&self, store: &Store, backup: &Backup) -> Option<View> {
        let end = self.journal_end(backup);
        let sound = self.segments.iter().filter(|it| it.is_sound && it.start < end);
        let names = Vec::from_iter(sound.map(|segment| segment.name.clone()));
        (!names.is_empty()).then(|| View::archive(store, self.number).only(names))
    }
}

impl Backup {
    pub fn view(&self, store: &Store) -> View {
        View::backup(store, self.id).only(self.record.objects.clone())
    }
}
