//! The operations of a life. Each checks its own result.

use koda_disk::Disk;
use koda_kernel::{
    ArchiveInfo, BackupInfo, Database, ErrorKind, Result, Sources, Task, Until, Vault,
};

use super::{ARCHIVE, Backup, Life, RESTORED, restore, sound_contents, vault};
use crate::history::AREA;
use crate::{PATH, contents_of, cramped};

const PAGE_BYTES: u64 = 8192;
const SALVAGED: &str = "/salvaged/db";

/// Brings back whatever is offline, and repairs whatever is damaged.
pub(super) fn mend(db: &Database, sources: &Sources<'_>, task: &Task) -> Result<()> {
    // A rollback may take the area offline in the middle of its repair.
    let mut attempts = Vec::new();
    for _ in 0..3 {
        match db.control().restore_area(AREA, None, sources, task) {
            Err(error) if matches!(error.kind(), ErrorKind::TargetExists | ErrorKind::NotFound) => {
            }
            outcome => outcome?,
        }
        match db.control().repair(sources, task) {
            Ok(repair) if repair.left.is_empty() => return Ok(()),
            Err(error) if error.kind() != ErrorKind::AreaOffline => return Err(error),
            outcome => attempts.push(outcome),
        }
    }
    // A failure of the disk may be the reason.
    db.checkpoint()?;
    panic!("it cannot be mended: {attempts:#?} {:?}", db.control().verify(task)?);
}

impl Life {
    pub(super) fn operate(&mut self, db: &Database) -> Result<()> {
        self.traffic.run(self.rng.u32(..30))?;
        let outcome = match self.rng.u8(..10) {
            0 | 1 => self.back_up(db),
            2 | 3 => self.archive(db),
            4 => db.control().verify(&self.traffic.task()).map(|report| {
                assert!(report.faults.is_empty() || self.disk.has_failed(), "{report:?}");
            }),
            5 => db.control().compact(&self.traffic.task()).map(drop),
            6 => self.lose_area(db),
            7 => self.damage_page(db),
            8 => self.salvage(db),
            _ => db.checkpoint().and_then(|()| self.replica.catch_up(db, &self.traffic)),
        };
        self.traffic.run(0).and(outcome)
    }

    pub(super) fn back_up(&mut self, db: &Database) -> Result<()> {
        let place = format!("/vault/{}", self.rng.u64(..));
        let mut places = if self.rng.bool() { self.chain.clone() } else { Vec::new() };
        let since = places.last().map(|place| vault(&self.disk, place));
        let to = self.traffic.around(vault(&self.disk, &place));
        let since = since.as_ref().map(|v| v as &dyn Vault);
        let outcome = db.control().backup(&to, since, &self.traffic.task());
        places.push(place);
        let left = vault(&self.disk.after_power_cut(self.rng.u64(..)), &places[places.len() - 1]);
        match (BackupInfo::read(&left), &outcome) {
            // Even if it seemed to fail, what passes for a backup must be one.
            (Ok(info), _) if self.traffic.run(0).is_ok() => {
                let backup = Backup {
                    places: places.clone(),
                    contents: self.traffic.moment(info.end_lsn).1,
                };
                self.backups.extend(outcome.is_ok().then_some(backup));
                BackupInfo::verify(&left, &Task::new()).unwrap();
            }
            (found, outcome) => assert!(found.is_ok() || outcome.is_err(), "{found:?}"),
        }
        self.safe_lsn = outcome?.end_lsn;
        self.chain = places;
        Ok(())
    }

    /// Archives, prunes, and restores to some moment since the last backup.
    fn archive(&mut self, db: &Database) -> Result<()> {
        let to = self.traffic.around(vault(&self.disk, ARCHIVE));
        let end = db.control().archive(&to, &self.traffic.task())?.end_lsn;
        self.has_archive = true;
        self.safe_lsn = self.safe_lsn.max(end);
        let last = vault(&self.disk, &self.chain[self.chain.len() - 1]);
        ArchiveInfo::prune(&to, &[&last], &Task::new())?;
        ArchiveInfo::verify(&to, &Task::new())?;
        let start = BackupInfo::read(&last)?.end_lsn;
        let (lsn, expected) = self.traffic.moment(self.rng.u64(start..=end.max(start)));
        if lsn >= start {
            let places = self.chain.clone();
            self.check_filling(RESTORED, &expected, |disk| {
                restore(disk, &places, Some(Until::Lsn(lsn)))
            });
        }
        Ok(())
    }

    fn lose_area(&mut self, db: &Database) -> Result<()> {
        let path = db.areas().swap_remove(1).path;
        self.traffic.with(|history| history.expects_damage = true);
        if self.disk.remove(&path).is_ok() {
            self.traffic.run(self.rng.u32(..20))?;
            db.checkpoint()?;
            assert!(db.areas()[1].offline.is_some());
            self.traffic.run(self.rng.u32(..60))?;
        }
        if self.rng.u8(..3) == 0 && !self.disk.has_failed() {
            db.control().restore_area(AREA, None, &Sources::new(), &self.traffic.task())?;
        }
        self.mend(db)
    }

    fn damage_page(&mut self, db: &Database) -> Result<()> {
        let area = db.areas().swap_remove(1);
        self.traffic.with(|history| history.expects_damage = true);
        for _ in 0..self.rng.u8(1..4) {
            let _ = self.disk.flip_bit(
                &area.path,
                self.rng.u64(..area.len_bytes.min(30 * PAGE_BYTES)),
                0,
            );
            self.tally.corruptions += 1;
        }
        self.traffic.run(self.rng.u32(..40))?;
        self.mend(db)
    }

    fn mend(&mut self, db: &Database) -> Result<()> {
        self.with_sources(|sources| mend(db, &sources, &self.traffic.task()))
    }

    /// With nothing damaged, a salvage saves just what has been committed.
    fn salvage(&mut self, db: &Database) -> Result<()> {
        // This waits until every commit is durable.
        db.begin()?.commit()?;
        let expected = contents_of(&*db.snapshot()?)?;
        self.check_filling(SALVAGED, &expected, |disk| {
            let report = cramped(disk).salvage(PATH, SALVAGED, &Task::new())?;
            assert!(report.lost.is_empty() || disk.has_failed(), "{report:?}");
            sound_contents(disk, SALVAGED)
        });
        Ok(())
    }
}
