//! The journal and the pages, as the rest of the kernel uses them.

use std::fmt::Display;
use std::sync::Arc;

use koda_buffer::{Area, AreaId, Cache, Need, PageId, PageMut, PageNo, PageRef};
use koda_wal::{Journal, Span};

use crate::checkpoint::Checkpoints;
use crate::numbers::Numbers;
use crate::page::Op;
use crate::record::put_part;
use crate::space::Space;
use crate::{Error, ErrorKind, Result};

#[derive(Debug)]
pub(crate) struct Store {
    pub journal: Arc<Journal>,
    pub cache: Cache,
    pub main: Space,
    pub checkpoints: Checkpoints,
    pub numbers: Numbers,
}

impl Store {
    #[inline]
    pub fn space(&self, area: AreaId) -> Result<&Space> {
        if area == self.main.area.id() {
            return Ok(&self.main);
        }
        Err(Error::new(ErrorKind::Damaged, format!("there is no storage area {}", area.0)))
    }

    #[inline]
    pub fn read(&self, area: &Area, page: PageNo, need: Need) -> Result<PageRef<'_>> {
        self.cache.read(area, page, need).map_err(Error::buffer)
    }

    #[inline]
    pub fn write(&self, area: &Area, page: PageNo, need: Need) -> Result<PageMut<'_>> {
        self.cache.write(area, page, need).map_err(Error::buffer)
    }

    /// Adds a part for each of `pages` to `record`, journals it, and makes the edits, all as one
    /// atomic step (P3). The caller has made sure that the edits are possible.
    #[inline]
    pub fn change<const N: usize>(
        &self,
        record: &mut Vec<u8>,
        mut pages: [&mut PageMut<'_>; N],
        ops: [Op<'_>; N],
    ) -> Result<Span> {
        let ids = pages.each_ref().map(|page| page.id());
        ids.iter().zip(&ops).for_each(|(&id, op)| put_part(record, id, op));
        let span = self.cache.change(record, &mut pages, |at, body| {
            if let Err(flaw) = ops[at].apply(ids[at].number, body) {
                panic!("P1: page {} cannot {}: {flaw}", ids[at], ops[at]);
            }
        });
        span.map_err(Error::buffer)
    }

    /// Keeps the journal's memory and the work of a restart within bounds. Whatever journals
    /// without limit calls this between steps, with no latch held.
    #[inline]
    pub fn pace(&self) -> Result<()> {
        self.journal.spill().map_err(|cause| Error::from(cause).outside_commit())?;
        self.checkpoints.keep_up(self)
    }

    #[cold]
    pub fn damaged(&self, page: PageId, what: impl Display) -> Error {
        match self.space(page.area) {
            Ok(space) => Error::buffer(space.area.damaged(page.number, what)),
            Err(error) => error,
        }
    }
}
