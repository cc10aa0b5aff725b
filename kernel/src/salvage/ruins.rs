//! A still copy of the pages that are sound, and the rows that it holds.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use koda_buffer::{Area, AreaId, PAGE_BYTES, Page, PageId, last_batch};
use koda_disk::codec::Decoder;
use koda_disk::{Access, Disk, File, Lock, LockKind};
use koda_wal::{Lsn, Record};

use crate::history::durable_end;
use crate::ids::{MAIN_AREA, TxnId};
use crate::layout::Layout;
use crate::page::node::Node;
use crate::page::row::Row;
use crate::page::{compress, overflow};
use crate::record::{Head, Undo};
use crate::recovery::Analysis;
use crate::restore::Rebuild;
use crate::store::Store;
use crate::task::{Listener, Phase};
use crate::trails::Trails;
use crate::{Error, ErrorKind, Options, Result, site};

/// Encoded undos, by the LSNs of their steps.
type Undos = BTreeMap<Lsn, Vec<u8>>;

pub(super) struct Ruins {
    rebuild: Rebuild,
    /// How many pages each area has.
    pub sizes: BTreeMap<AreaId, u32>,
    /// The journal could be read this far.
    end: Lsn,
    unfinished: Trails<(Lsn, Vec<u8>)>,
    prepared: BTreeSet<TxnId>,
    /// What is to be undone at each root and key.
    undos: BTreeMap<(PageId, Vec<u8>), Undos>,
    /// The roots of trees that no committed transaction has made.
    pub abandoned: Vec<PageId>,
    pub warnings: Vec<String>,
}

impl Ruins {
    pub fn of_open(store: &Store, dir: &Path, listener: Listener<'_>) -> Result<Self> {
        let Store { journal, held, disk, .. } = store;
        let _extent = store.spaces.extent.read();
        let (pin, mut ruins) = (held.pin(journal, Lsn::ZERO), Self::new(journal.id()));
        let outages = store.spaces.iter().filter_map(|space| space.health.outage());
        let mut next =
            outages.map(|outage| outage.redo_from).fold(journal.start(), Lsn::min).max(pin.from);
        for space in store.spaces.iter() {
            ruins.warnings.extend(space.check_online().err().map(|error| error.to_string()));
            let file = space.area.file().or_else(|_| disk.open(space.area.path(), Access::Read));
            let Ok(file) = file else { continue };
            ruins.copy(&**disk, dir, space.area.id(), &*file, listener)?;
            if space.check_online().is_ok() {
                ruins.take_from_cache(store, space)?;
            }
        }
        let end = durable_end(journal)?;
        let mut phase = Phase::begin(listener, "rolling forward", Some(end.get() - next.get()))?;
        while next < end {
            let piece = held.read(journal, next, end)?;
            piece.records().try_for_each(|record| ruins.replay(record))?;
            next = piece.stretch.end.lsn;
            phase.advance(piece.stream.len())?;
        }
        Ok(ruins.settled())
    }

    pub fn of_closed(
        options: &Options,
        files: &Layout,
        dir: &Path,
        listener: Listener<'_>,
    ) -> Result<Self> {
        let disk = options.disk_or_default();
        let journal = options.for_journal(&disk, files);
        let main = disk.open(&files.area, Access::Read).map_err(|_| files.not_found())?;
        let Lock::Taken(_lock) = disk.lock(&files.area, LockKind::Shared).map_err(Error::disk)?
        else {
            return Err(Error::new(ErrorKind::InUse, format!("{} is in use", files.dir.display())));
        };
        let labelled =
            || Area::open(&*disk, &files.area, Access::Read).map(|area| area.label().database);
        let database =
            journal.id(&files.journal).map_or_else(labelled, Ok).map_err(Error::buffer)?;
        let (mut ruins, mut found) = (Self::new(database), Analysis::default());
        if let Err(cause) = journal.inspect(&files.journal, |record| found.visit(record)) {
            ruins
                .warnings
                .push(format!("the last commits may be missing, or be there in part: {cause}"));
        }
        ruins.copy(&*disk, dir, MAIN_AREA, &*main, listener)?;
        for (site, outage) in found.areas.values().map(|area| (&area.site, area.outage)) {
            ruins.warnings.extend(outage.map(|_| {
                let name = &site.name;
                format!("storage area {name:?} was offline, so its records may be out of date")
            }));
            let path = options
                .area_paths
                .get(&site.name)
                .map_or_else(|| site.path(files), |path| site::resolve(files, path));
            match disk.open(&path, Access::Read) {
                Ok(file) => ruins.copy(&*disk, dir, site.id, &*file, listener)?,
                Err(cause) => ruins.warnings.push(cause.to_string()),
            }
        }
        for (id, image) in last_batch(&*disk, &files.double_write, database).unwrap_or_default() {
            ruins.take_if_lacking(id, &image)?;
        }
        let (mut phase, mut outcome) = (Phase::begin(listener, "rolling forward", None)?, Ok(()));
        let _ = journal.inspect(&files.journal, |record| {
            if outcome.is_ok() {
                outcome = ruins.replay(record).and_then(|()| phase.advance(record.bytes.len()));
            }
        });
        outcome.map(|()| ruins.settled())
    }

    fn new(database: u64) -> Self {
        let (sizes, end, unfinished, prepared, undos, abandoned, warnings) = Default::default();
        Self {
            rebuild: Rebuild::new(database, Rebuild::MODEST_BYTES),
            sizes,
            end,
            unfinished,
            prepared,
            undos,
            abandoned,
            warnings,
        }
    }

    fn copy(
        &mut self,
        disk: &dyn Disk,
        dir: &Path,
        area: AreaId,
        from: &dyn File,
        listener: Listener<'_>,
    ) -> Result<()> {
        let (scratch, len) =
            (disk.scratch(dir).map_err(Error::disk)?, from.len_bytes().map_err(Error::disk)?);
        self.rebuild.add_file(area, scratch);
        self.sizes.insert(area, (len / PAGE_BYTES as u64) as u32);
        self.rebuild.copy(area, from, &mut Phase::begin(listener, "copying pages", Some(len))?)
    }

    /// A page that was unsound on disk may have been half written, or be whole in memory.
    fn take_from_cache(&mut self, store: &Store, space: &crate::space::Space) -> Result<()> {
        for number in space.usage(store).iter().flat_map(|usage| usage.pages()) {
            let id = space.area.page(number);
            if self.rebuild.page(id)?.is_none() {
                store
                    .cache
                    .copy(&space.area, number)
                    .map_or(Ok(()), |page| self.rebuild.set(id, page))?;
            }
        }
        Ok(())
    }

    fn take_if_lacking(&mut self, id: PageId, image: &[u8]) -> Result<()> {
        let mut page = Page::BLANK;
        page.decode(image);
        if self.rebuild.page(id)?.is_none() && crate::page::check(id.number, &page.body).is_ok() {
            self.rebuild.set(id, page)?;
        }
        Ok(())
    }

    fn replay(&mut self, record: Record<'_>) -> Result<()> {
        let Ok((head, _)) = Head::decode(record.span.start, record.bytes) else { return Ok(()) };
        self.end = record.span.end;
        self.unfinished.visit(record.span.start, head, |link| {
            let mut undo = Vec::new();
            link.undo.encode(&mut undo);
            link.undo.area().map(|_| (link.origin, undo))
        });
        match head {
            Head::Prepare { txn, .. } => _ = self.prepared.insert(txn),
            Head::Compensation { txn, .. } | Head::Commit { txn, .. } => {
                _ = self.prepared.remove(&txn)
            }
            _ => {}
        }
        // A page that refuses is lost, and will be reported as that.
        self.rebuild
            .redo(record, |_| true)
            .or_else(|error| if error.kind() == ErrorKind::Damaged { Ok(()) } else { Err(error) })
    }

    fn settled(mut self) -> Self {
        let steps = std::mem::take(&mut self.unfinished.open).into_values().flatten();
        steps.for_each(|(_, (origin, undo))| self.add_undo(origin, undo));
        let left_out = |txn: &TxnId| {
            format!("transaction {} was prepared and in doubt, and is left out", txn.0)
        };
        self.warnings.extend(self.prepared.iter().map(left_out));
        self
    }

    pub fn add_undo(&mut self, lsn: Lsn, bytes: Vec<u8>) {
        let row = match Undo::decode(&mut Decoder::new(&bytes)) {
            Some(Undo::Remove { root, key } | Undo::Restore { root, key, .. }) => {
                (root, key.to_vec())
            }
            Some(Undo::FreeTree(root)) => return self.abandoned.push(root),
            _ => return,
        };
        self.undos.entry(row).or_default().insert(lsn, bytes);
    }

    pub fn page(&mut self, id: PageId) -> Result<Option<Page>> {
        Ok(self.rebuild.page(id)?.cloned())
    }

    /// The keys and rows that committed transactions have left in a leaf of the tree at `root`.
    pub fn rows(&mut self, root: PageId, leaf: PageId) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let Some(page) = self.page(leaf)? else { return Ok(Vec::new()) };
        let node = Node(&page.body);
        let row = |slot| {
            let (place, value) = ((root, node.key(slot)), node.value(slot).to_vec());
            // The undos do not fit a page that is from after the journal's end.
            let undos = self.undos.get(&place).filter(|_| page.lsn <= self.end);
            let value = undos
                .iter()
                .flat_map(|undos| undos.values().rev())
                .try_fold(value, |value, undo| {
                    Undo::decode(&mut Decoder::new(undo))?.applied_to(&value)
                })?;
            (!Row::of(&value).stamp.is_ghost()).then_some((place.1, value))
        };
        Ok((0..node.count()).filter_map(row).collect())
    }

    /// The record that a row stands for, if all of it can be read.
    pub fn record(&mut self, area: AreaId, value: &[u8]) -> Result<Option<Vec<u8>>> {
        let row = Row::of(value).trimmed();
        let mut stored = if row.chain().is_some() { Vec::new() } else { row.data.to_vec() };
        if let Some(chain) = row.chain() {
            let (mut next, len) =
                (chain.first, crate::MAX_RECORD_BYTES.min(chain.len_bytes as usize));
            while stored.len() < len {
                let page =
                    next.map(|number| self.rebuild.page(PageId { area, number })).transpose()?;
                let Some((piece, link)) =
                    page.flatten().and_then(|page| overflow::decode(&page.body))
                else {
                    return Ok(None);
                };
                stored.extend_from_slice(&piece[..piece.len().min(len - stored.len())]);
                next = link;
            }
        }
        if !row.stamp.is_compressed() {
            return Ok(Some(stored));
        }
        let mut record = Vec::new();
        Ok(compress::decompress(&stored, &mut record).map(|()| record))
    }
}
