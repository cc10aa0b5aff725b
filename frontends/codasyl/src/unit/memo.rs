//! What the verbs remember of a snapshot. That never changes, so nothing here goes stale, and reading
//! ahead in it locks nothing.

use super::currency::At;
use super::{Access, Find, RunUnit, Target};
use crate::store::{Chunks, Stored};
use crate::{DbKey, Result, Status};

/// The fewest and the most records that are kept.
const SLOTS: [usize; 2] = [64, 1 << 16];
/// A longer record is not kept.
const MAX_RECORD_BYTES: usize = 128;
/// How much of an occurrence is read at first. Many searches want only one member.
const FIRST_BYTES: usize = 256;

#[derive(Default)]
pub struct Memo {
    /// Records that were found by key, each in the slot that its key picks. Owners are found again
    /// and again.
    records: Vec<Option<Stored>>,
    /// How many were put there since it last grew.
    misses: usize,
    /// By the set's number.
    walks: Vec<Option<Ahead>>,
}

/// The entries that follow one member.
struct Ahead {
    member: DbKey,
    chunks: Chunks,
}

impl Memo {
    #[inline]
    fn slot(&self, key: DbKey) -> usize {
        let kind = usize::from(key.record().0) + 61 * usize::from(key.area().0);
        (key.serial() as usize).wrapping_add(kind * 40_503) & self.records.len().wrapping_sub(1)
    }

    #[inline]
    fn get(&self, key: DbKey) -> Option<&Stored> {
        self.records.get(self.slot(key))?.as_ref().filter(|record| record.key == key)
    }

    fn put(&mut self, record: &Stored) {
        self.misses += 1;
        if self.misses > self.records.len() && self.records.len() < SLOTS[1] {
            self.records = vec![None; (4 * self.records.len()).max(SLOTS[0])];
            self.misses = 0;
        }
        let slot = self.slot(record.key);
        self.records[slot] = Some(record.clone());
    }
}

impl RunUnit {
    /// Reads a record by its key, for retrieval.
    #[inline]
    pub(super) fn recall(&mut self, key: DbKey) -> Result<Stored> {
        let work = self.work()?;
        // Its realm was ready when it was read, and so still is.
        if let Some(record) = work.memo.get(key) {
            return Ok(record.clone());
        }
        let (_, record) = self.read(key, Access::Retrieval)?;
        if let Some(work) = self.work.as_mut().filter(|work| work.snapshot.is_some())
            && record.bytes.len() <= MAX_RECORD_BYTES
        {
            work.memo.put(&record);
        }
        Ok(record)
    }

    /// A plain `FIRST` or `NEXT` within a set, in a snapshot. It gives nothing for any other search.
    #[inline]
    pub(super) fn step_ahead(&mut self, find: &Find<'_>) -> Result<Option<Stored>> {
        let (Target::Position { count: 1, is_relative }, Some(work)) = (find.target, &self.work)
        else {
            return Ok(None);
        };
        let is_plain = !find.for_update && find.using.is_empty() && find.condition.is_none();
        let set = find.within.filter(|_| is_plain && work.snapshot.is_some());
        let set = set.and_then(|name| self.view.sets.number(name));
        let set =
            set.map(|no| &self.base.model.sets[no]).filter(|it| !it.is_chain() && !it.is_calc);
        let Some(set) = set else { return Ok(None) };
        let wanted = match find.record.map(|name| self.view.records.number(name)) {
            None => None,
            Some(Some(no)) if set.member(no).is_some() => Some(no),
            Some(_) => return Ok(None),
        };
        let (base, view) = (&self.base, &*self.view);
        let wants = |no| wanted.map_or_else(|| view.records.get(no).is_some(), |it| it == no);
        let (owner, at) = self.currency.sets.occurrence(set)?;
        self.check_members_ready(work, set, wants, Access::Retrieval)?;
        if let Some(current) = self.currency.current.as_ref().filter(|it| it.key == owner)
            && !current.is_marked(set.no)?
        {
            return Err(Status::End.into());
        }
        let Some(work) = &mut self.work else { return Ok(None) };
        let Some(snapshot) = &work.snapshot else { return Ok(None) };
        let walks = &mut work.memo.walks;
        if walks.is_empty() {
            walks.resize_with(base.model.sets.span(), || None);
        }
        let slot = &mut walks[usize::from(set.no.0)];
        let ahead = match (if is_relative { at } else { &At::Owner }, slot) {
            (At::Member(member), Some(ahead)) if ahead.member == member.key => ahead,
            (At::Gap(_), _) => return Ok(None),
            (at, slot) => {
                let chunks = match at {
                    At::Member(member) => {
                        let mut start = base.entry_key_of(set, member)?;
                        start.push(0);
                        base.chunks(snapshot, set, owner, &start, FIRST_BYTES)?
                    }
                    _ => base.chunks(snapshot, set, owner, &owner.to_bytes(), FIRST_BYTES)?,
                };
                slot.insert(Ahead { member: DbKey::SYSTEM, chunks })
            }
        };
        // If it fails or runs out, the entries that it has passed over are gone.
        ahead.member = DbKey::SYSTEM;
        while let Some(entry) = ahead.chunks.step(base, snapshot, set, owner)? {
            if wants(entry.member.record()) {
                work.readiness.check(view, entry.member.area(), Access::Retrieval)?;
                ahead.member = entry.member;
                return base.member(snapshot, entry).map(Some);
            }
        }
        Err(Status::End.into())
    }
}
