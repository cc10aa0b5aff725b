//! Reading backups.

use bytes::Bytes;
use koda_buffer::{PAGE_BYTES, identify};

use super::Manifest;
use super::manifest::Part;
use crate::base::{Error, ErrorKind, Result};
use crate::ops::task::{Listener, Phase};
use crate::retention::history::{ArchiveIndex, ArchiveReader};
use crate::retention::vault::Place;

/// A full backup, and then each incremental one that adds to the one before.
pub(crate) struct Chain<'a>(Vec<(Place<'a>, Manifest)>);

impl<'a> Chain<'a> {
    pub fn load(places: &[Place<'a>]) -> Result<Self> {
        let mut chain: Vec<(Place<'a>, Manifest)> = Vec::new();
        for &place in places {
            let manifest = Manifest::fetch(place)?;
            let flaw = match chain.last() {
                None if manifest.base.is_some() => {
                    format!("{place} is incremental: name the full backup first")
                }
                Some((_, last)) if last.database != manifest.database => {
                    return Err(Error::foreign(format_args!("the backup {place}")));
                }
                Some(_) if manifest.base.is_none() => {
                    format!("{place} is a full backup, so no other can come before it")
                }
                Some((before, last)) if manifest.base != Some(last.id) => {
                    format!("there is a gap in the backups: {place} was not made since {before}")
                }
                _ => {
                    chain.push((place, manifest));
                    continue;
                }
            };
            return Err(Error::new(ErrorKind::InvalidInput, flaw));
        }
        let none = || Error::new(ErrorKind::InvalidInput, "this needs a backup to start from");
        Some(Self(chain)).filter(|chain| !chain.0.is_empty()).ok_or_else(none)
    }

    pub fn manifests(&self) -> impl Iterator<Item = &Manifest> {
        self.0.iter().map(|(_, manifest)| manifest)
    }

    pub fn last(&self) -> &Manifest {
        &self.0[self.0.len() - 1].1
    }

    pub fn check_database(&self, database: u64) -> Result<()> {
        match &self.0[0] {
            (_, full) if full.database == database => Ok(()),
            (place, _) => Err(Error::foreign(format_args!("the backup {place}"))),
        }
    }

    /// Passes the pages of each `wanted` part to `lay`. Later ones replace earlier ones.
    pub fn each_part(
        &self,
        wanted: impl Fn(&Part) -> bool,
        listener: Listener<'_>,
        mut lay: impl FnMut(&Part, Bytes) -> Result<()>,
    ) -> Result<()> {
        let parts = self.0.iter().flat_map(|(place, manifest)| {
            manifest
                .parts
                .iter()
                .filter(|part| wanted(part))
                .map(|part| (*place, manifest.id, part))
        });
        let total = parts.clone().map(|(_, _, part)| part.len_bytes()).fold(0, u64::saturating_add);
        let mut phase = Phase::begin(listener, "restoring pages", Some(total))?;
        for (place, backup, part) in parts {
            lay(part, part.fetch(place, backup)?)?;
            phase.advance(part.len_bytes() as usize)?;
        }
        Ok(())
    }

    /// The journal of its last backup.
    pub fn archive_reader(&self) -> ArchiveReader<'a> {
        let (place, last) = &self.0[self.0.len() - 1];
        archive_reader(*place, last)
    }
}

pub(crate) fn archive_reader<'a>(place: Place<'a>, manifest: &Manifest) -> ArchiveReader<'a> {
    let index = ArchiveIndex { place, stretches: manifest.journal.clone() };
    ArchiveReader { at: manifest.start, archive_indexes: vec![index], own: None }
}

/// Reads all of one backup.
pub(crate) fn check(place: Place<'_>, listener: Listener<'_>) -> Result<Manifest> {
    let manifest = Manifest::fetch(place)?;
    let total = manifest.info().page_bytes.saturating_add(manifest.journal_bytes());
    let mut phase = Phase::begin(listener, "reading the backup", Some(total))?;
    for part in &manifest.parts {
        let images = part.fetch(place, manifest.id)?;
        let is_sound =
            |image| identify(manifest.database, image).is_some_and(|id| id.area == part.area);
        if !images.chunks(PAGE_BYTES).all(is_sound) {
            return Err(place.damaged(&part.name(), "one of its pages fails its checksum"));
        }
        phase.advance(images.len())?;
    }
    let mut reader = archive_reader(place, &manifest);
    while let Some(segment) = reader.next(manifest.end.lsn)? {
        phase.advance(segment.checked()?.stream.len())?;
    }
    match reader.at == manifest.end {
        true => Ok(manifest),
        false => Err(place.damaged(super::manifest::NAME, "it lists too little journal")),
    }
}
