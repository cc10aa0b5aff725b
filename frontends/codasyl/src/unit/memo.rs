//! What the verbs remember of a snapshot. That never changes, so nothing here goes stale, and reading
//! ahead in it locks nothing.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use koda_kernel::{Bytes, Reader, RecordId};

use super::currency::At;
use super::transaction::Work;
use super::{Access, Find, RunUnit, Target};
use crate::schema::SetType;
use crate::store::{Base, Chunks, Held, Stored, key_in};
use crate::{DbKey, Error, Result, Status};

/// The fewest and the most records that are kept.
const SLOTS: [usize; 2] = [64, 1 << 16];
/// A longer record is not kept.
const MAX_RECORD_BYTES: usize = 128;
/// How much of an occurrence is read at first. Many searches want only one member.
const FIRST_BYTES: usize = 256;
/// The most that is read at once of the occurrences that follow, and of the records.
const FOLLOWING_BYTES: usize = 32 << 10;
const FOLLOWING_RECORDS: usize = 64;
/// An owner follows another if its line is at most so much further on.
const STRIDE: u64 = 8;

#[derive(Default)]
pub struct Memo {
    /// Records that were found by key, each in the slot that its key picks. Owners are found again
    /// and again.
    records: Vec<Slot>,
    /// How many were put there since it last grew.
    misses: usize,
    /// By the set's number.
    walks: Vec<(Option<Ahead>, Following)>,
}

/// One line of the processor's cache, since most of a lookup's time goes in fetching that.
#[derive(Clone)]
#[repr(align(64))]
struct Slot(Option<Stored>);

/// The entries that follow one member.
struct Ahead {
    member: DbKey,
    chunks: Chunks,
}

/// For a program that takes owners in the order of their keys, the occurrences that come next.
#[derive(Default)]
struct Following {
    last_owner: Option<DbKey>,
    /// How much was last read of them. It doubles for as long as the program keeps to that order.
    bytes: usize,
    occurrences: VecDeque<(DbKey, Chunks)>,
}

impl Following {
    fn take(
        &mut self,
        base: &Base,
        reader: &Reader,
        set: &SetType,
        owner: DbKey,
    ) -> Result<Chunks> {
        let number = |key: DbKey| u64::from_be_bytes(key.to_bytes());
        let gap =
            self.last_owner.replace(owner).map(|last| number(owner).wrapping_sub(number(last)));
        if gap.is_some_and(|gap| (1..=STRIDE).contains(&gap)) {
            while self.occurrences.pop_front_if(|(own, _)| *own < owner).is_some() {}
            if self.occurrences.is_empty() {
                self.bytes = (2 * self.bytes).clamp(FIRST_BYTES, FOLLOWING_BYTES);
                // A fault in a later occurrence is not this verb's.
                let read = base.occurrences(reader, set, owner, self.bytes);
                self.occurrences = read.unwrap_or_default();
            }
            if let Some((_, chunks)) = self.occurrences.pop_front_if(|(own, _)| *own == owner) {
                return Ok(chunks);
            }
        } else {
            self.bytes = 0;
            self.occurrences.clear();
        }
        base.chunks(reader, set, owner, &owner.to_bytes(), FIRST_BYTES)
    }
}

impl Memo {
    #[inline]
    fn slot(&self, key: DbKey) -> usize {
        let kind = usize::from(key.record().0) + 61 * usize::from(key.area().0);
        (key.serial() as usize).wrapping_add(kind * 40_503) & self.records.len().wrapping_sub(1)
    }

    #[inline]
    fn get(&self, key: DbKey) -> Option<&Stored> {
        self.records.get(self.slot(key))?.0.as_ref().filter(|record| record.key == key)
    }

    fn put(&mut self, record: Stored) {
        self.misses += 1;
        if self.misses > self.records.len() && self.records.len() < SLOTS[1] {
            let slots = vec![Slot(None); (4 * self.records.len()).max(SLOTS[0])];
            let kept = std::mem::replace(&mut self.records, slots);
            kept.into_iter().filter_map(|slot| slot.0).for_each(|record| self.put(record));
            self.misses = 0;
        }
        let slot = self.slot(record.key);
        self.records[slot].0 = Some(record);
    }

    /// If the two before this record have been read, reads those after it too.
    fn read_on(&mut self, base: &Base, reader: &Reader, key: DbKey) -> Result<()> {
        let has = |back| {
            let before = key.serial().checked_sub(back).and_then(|serial| key.with_serial(serial));
            before.is_some_and(|before| self.get(before).is_some())
        };
        let Some(home) = base.home(key).filter(|_| has(1) && has(2)) else { return Ok(()) };
        let [first, end] = [1, FOLLOWING_RECORDS as u64].map(|on| RecordId::new(key.serial() + on));
        let read = reader.for_each(home, first..end, |id, bytes| {
            let key = key_in(key, id)?;
            if bytes.len() > MAX_RECORD_BYTES || self.get(key).is_some() {
                return Ok(ControlFlow::Break(()));
            }
            let long = || Held::Long(Bytes::copy_from_slice(bytes));
            self.put(Stored { key, bytes: Held::short(bytes).unwrap_or_else(long) });
            Ok::<_, Error>(ControlFlow::Continue(()))
        });
        read.map(drop)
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
        if let Some(Work { snapshot: Some(snapshot), memo, .. }) = &mut self.work
            && record.bytes.len() <= MAX_RECORD_BYTES
        {
            // A fault in another record is for the verb that asks for that one.
            let _ = memo.read_on(&self.base, snapshot, key);
            memo.put(record.clone());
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
            walks.resize_with(base.model.sets.span(), Default::default);
        }
        let (slot, following) = &mut walks[usize::from(set.no.0)];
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
                    _ => following.take(base, snapshot, set, owner)?,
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
