//! Comparing a member's pages with the others', and showing them its own.
//!
//! Members are not equally far in the journal, so two copies of a page differ only if neither has a
//! change that the other member has yet to apply. Checksums are compared first. They come from the
//! cache or from the map, so the other members read no page for this.

use std::ops::Range;

use bytes::Bytes;
use koda_buffer::{Area, PAGE_BYTES, Page, PageNo, Peek};
use koda_disk::AlignedBuf;
use koda_wal::Lsn;

use crate::base::peers::Peers;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::store::Store;
use crate::store::mender::page_in;
use crate::store::questions::{Copies, Fingerprints, Question};
use crate::store::rewind::has_same_contents;
use crate::store::space::Space;

impl Store {
    /// How far its pages are known to be up to date. Call this before looking at them.
    fn applied(&self) -> Lsn {
        let durable = self.journal.durable();
        if self.mender().has_pages_ahead() { Lsn::ZERO } else { durable }
    }

    /// Its images of a page. It waits for no latch, and starts no repair.
    pub fn copies(&self, area: &Area, number: PageNo) -> Result<Copies> {
        let applied = self.applied();
        if number.offset_bytes() >= area.len_bytes() {
            return Ok(Copies { applied, ..Copies::default() });
        }
        let peek = self.cache.peek(area, number);
        let mut stored = AlignedBuf::zeroed(PAGE_BYTES);
        let is_read = |stored: &mut AlignedBuf| {
            area.file().is_ok_and(|file| file.read_at(number.offset_bytes(), stored).is_ok())
                && page_in(self.journal.id(), area.page(number), stored).is_some()
                && area.checksums().is_some_and(|map| map.matches(number, stored).unwrap_or(false))
        };
        let stored = is_read(&mut stored).then(|| Bytes::copy_from_slice(&stored));
        match peek {
            // A page that was taken blank is cached before it has been made.
            Peek::Cached(page) if page.lsn > Lsn::ZERO => {
                self.journal.flush(page.lsn).map_err(Error::journal)?;
                let mut image = vec![0; PAGE_BYTES];
                page.store(self.journal.id(), area.page(number), &mut image);
                let stored = stored.filter(|stored| *stored != image);
                Ok(Copies { applied, latest: Some(image.into()), stored, is_busy: false })
            }
            Peek::Absent => {
                // It may have been loaded, changed and half written meanwhile.
                let is_busy = stored.is_none() && area.is_cached(number);
                Ok(Copies { applied, latest: stored, stored: None, is_busy })
            }
            Peek::Cached(_) | Peek::Busy => {
                Ok(Copies { applied, latest: None, stored, is_busy: true })
            }
        }
    }

    pub fn fingerprints(&self, area: &Area, pages: Range<u32>) -> Fingerprints {
        let applied = self.applied();
        let in_file = pages.map(PageNo).take_while(|page| page.offset_bytes() < area.len_bytes());
        let fingerprint = |number| match self.cache.peek(area, number) {
            Peek::Cached(page) => {
                Some((self.cache.checksum_of(area.page(number), &page), page.lsn))
            }
            Peek::Absent => Some((area.checksums()?.get(number).ok()??, Lsn::ZERO)),
            Peek::Busy => None,
        };
        Fingerprints { applied, pages: in_file.map(fingerprint).collect() }
    }
}

/// A walk over all pages, which compares them with those of the members that keep answering.
pub(crate) struct Comparison<'a> {
    store: &'a Store,
    peers: &'a dyn Peers,
    members: Vec<u64>,
}

impl<'a> Comparison<'a> {
    /// There is none for a lone database.
    pub fn begin(store: &'a Store) -> Option<Self> {
        let peers = store.member.as_ref()?.peers().ok()?;
        Some(Self { store, peers, members: peers.others()? })
    }

    /// Those of `pages` that are in use and differ, each with an error that says from whose.
    pub fn differences(
        &mut self,
        space: &Space,
        pages: Range<u32>,
    ) -> Result<Vec<(PageNo, Error)>> {
        let own = self.store.fingerprints(&space.area, pages.clone());
        let question = Question::Fingerprints(space.area.id(), pages.clone());
        let answers = self.peers.ask(&self.members, question.encode());
        let decode = |(member, answer): (u64, Result<Bytes>)| {
            Some((member, Fingerprints::from_wire(&answer.ok()?)?))
        };
        let answers = Vec::from_iter(answers.filter_map(decode));
        self.members.retain(|member| answers.iter().any(|(other, _)| other == member));
        let mut differences = Vec::new();
        for (at, number) in pages.map(PageNo).enumerate() {
            for (member, theirs) in &answers {
                let both = own.pages.get(at).zip(theirs.pages.get(at));
                if let Some((Some(ours), Some(other))) = both
                    && ours.0 != other.0
                    && ours.1.max(other.1) <= own.applied.min(theirs.applied)
                    && let Some(error) = self.confirm(space, number, *member)?
                {
                    differences.push((number, error));
                    break;
                }
            }
        }
        Ok(differences)
    }

    /// Compares the pages themselves.
    fn confirm(&self, space: &Space, number: PageNo, member: u64) -> Result<Option<Error>> {
        let Self { store, peers, .. } = *self;
        let id = space.area.page(number);
        let copy = || store.cache.copy(&space.area, number).map_err(Error::buffer);
        // Members need not agree on what is left in a page that is free.
        if !space.is_used(store, number)? {
            return Ok(None);
        }
        let applied = store.applied();
        let own: Page = copy()?;
        if !space.is_used(store, number)? || copy()?.lsn != own.lsn {
            return Ok(None);
        }
        let answer = peers.ask(&[member], Question::Page(id).encode()).next();
        let copies = answer.and_then(|(_, answer)| Copies::from_wire(&answer.ok()?));
        let theirs = copies.and_then(|copies| {
            let page = page_in(store.journal.id(), id, &copies.latest?)?;
            (page.lsn.max(own.lsn) <= applied.min(copies.applied)).then_some(page)
        });
        let differs = theirs.filter(|theirs| !has_same_contents(theirs, &own));
        Ok(differs.filter(|_| !store.mender().has_pages_ahead()).map(|theirs| {
            let message = format!(
                "page {} of {} differs from member {member}'s, though both pass their checks: it \
                 has LSN {} here, and {} there",
                number.0,
                space.area.path().display(),
                own.lsn,
                theirs.lsn,
            );
            Error::new(ErrorKind::Damaged, message)
        }))
    }
}
