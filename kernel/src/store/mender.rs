//! Mending a member's damaged pages and journal from the other members.
//!
//! Every member has the same pages at the same LSNs, but they are not all equally far. A follower is
//! behind the leader, and needs each page as of its own place in the journal. So it takes the first
//! of these that it can get:
//!
//! 1. A copy with the checksum that it last wrote that page with.
//! 2. The latest copy, if that has not changed since its own place.
//! 3. An older copy, which its own journal brings up to that checksum.
//! 4. A later copy, [rewound](super::rewind) to its own place.
//! 5. A later copy as it is. That is *ahead*, and is set aside until redo has come to its LSN.
//!
//! **N22** A member gives only what is committed, and says how far it has applied. The asker checks
//! what it gets (P4), and has that much journal before the page can be written.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use bytes::Bytes;
use koda_buffer::{Area, Cache, PAGE_BYTES, Page, PageId, PageNo, identify};
use koda_wal::{Donation, Journal, Lsn};
use parking_lot::Mutex;

use crate::base::peers::Peers;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::store::healing::Alarm;
use crate::store::questions::{Copies, Question};
use crate::store::rewind::rewind;

/// How long a read waits for a member that has the copy.
const PATIENCE: Duration = Duration::from_secs(5);
/// As far as a follower that is in touch can be behind.
const MAX_REWIND_BYTES: u64 = 16 << 20;

thread_local! {
    static IS_UNAIDED: Cell<bool> = const { Cell::new(false) };
}

#[derive(Debug)]
pub(crate) struct Mender {
    peers: Option<Arc<dyn Peers>>,
    journal: Weak<Journal>,
    alarm: Arc<Alarm>,
    ahead: Mutex<BTreeMap<PageId, Arc<Page>>>,
    /// Why only a whole copy can mend the member.
    lost: OnceLock<String>,
    /// Some read has failed for want of an answer, so a halt since then may pass.
    has_gone_without: AtomicBool,
    /// The last place where its own journal has been found damaged.
    damaged_journal: Mutex<Option<Lsn>>,
    /// The threads that wait for journal. They may have the held journal locked.
    borrowers: AtomicU64,
    pub journal_repairs: AtomicU64,
}

/// What has come of asking the others.
enum Search<T> {
    Found(T),
    /// Some member has not answered, or is behind.
    NotYet,
    Nowhere,
}

/// Runs `read`, for which no other member is asked.
pub(crate) fn unaided<T>(read: impl FnOnce() -> T) -> T {
    let outer = IS_UNAIDED.replace(true);
    let outcome = read();
    IS_UNAIDED.set(outer);
    outcome
}

/// The page in `image`, if that is a sound one of `id`.
pub(super) fn page_in(database: u64, id: PageId, image: &[u8]) -> Option<Box<Page>> {
    (image.len() == PAGE_BYTES && identify(database, image) == Some(id)).then_some(())?;
    let mut page = Box::new(Page::BLANK);
    page.decode(image);
    crate::format::page::check(id.number, &page.body).ok().map(|()| page)
}

impl Mender {
    pub fn new(peers: Option<Arc<dyn Peers>>, journal: &Arc<Journal>, alarm: Arc<Alarm>) -> Self {
        Self {
            peers,
            journal: Arc::downgrade(journal),
            alarm,
            ahead: Mutex::default(),
            lost: OnceLock::new(),
            has_gone_without: AtomicBool::new(false),
            damaged_journal: Mutex::default(),
            borrowers: AtomicU64::new(0),
            journal_repairs: AtomicU64::new(0),
        }
    }

    #[inline]
    pub fn peers(&self) -> Result<&dyn Peers> {
        let alone = || Error::new(ErrorKind::NotLeader, "this member is not running");
        self.peers.as_deref().ok_or_else(alone)
    }

    pub fn put_ahead(&self, id: PageId, page: Arc<Page>) {
        tracing::warn!(%id, lsn = %page.lsn, "a damaged page will be replaced with a later version");
        self.ahead.lock().insert(id, page);
    }

    pub fn is_ahead(&self, id: PageId) -> bool {
        self.ahead.lock().contains_key(&id)
    }

    pub fn has_pages_ahead(&self) -> bool {
        !self.ahead.lock().is_empty()
    }

    /// Gives `install` each page that is no longer ahead of `lsn`.
    pub fn take_due(&self, lsn: Lsn, install: impl Fn(PageId, &Page) -> Result<()>) -> Result<()> {
        loop {
            let ahead = self.ahead.lock();
            let Some((&id, page)) = ahead.iter().find(|(_, page)| page.lsn <= lsn) else {
                return Ok(());
            };
            let page = page.clone();
            drop(ahead);
            install(id, &page)?;
            self.ahead.lock().remove(&id);
            self.alarm.raise();
        }
    }

    /// Notes that nothing less than a whole copy will do, and returns what to tell the caller. There
    /// is nothing if no other member could give one.
    pub fn give_up(&self, cause: &dyn Display) -> Option<String> {
        self.peers.as_ref()?.others().filter(|others| !others.is_empty())?;
        let cause = self.lost.get_or_init(|| cause.to_string());
        Some(format!("{cause}; this member will take a fresh copy from its cluster"))
    }

    pub fn lost(&self) -> Option<&str> {
        self.lost.get().map(String::as_str)
    }

    pub fn has_gone_without(&self) -> bool {
        self.has_gone_without.load(SeqCst)
    }

    /// The last place where the journal's own files are known to be damaged.
    pub fn damaged_journal(&self, journal: &Journal) -> Option<Lsn> {
        self.damaged_journal.lock().filter(|&lsn| lsn >= journal.start())
    }

    /// Runs `read` for another member. It asks nobody in turn, and waits for no thread that does,
    /// so two members never wait for each other.
    pub fn answering<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.borrowers.load(SeqCst) > 0 {
            return Err(Error::new(ErrorKind::InUse, "that member is mending its own journal"));
        }
        unaided(read)
    }

    /// Has `ask` try the others until that settles it.
    fn search<T>(&self, mut ask: impl FnMut(&dyn Peers, &[u64]) -> Search<T>) -> Search<T> {
        let Some(peers) = self.peers.as_deref() else { return Search::Nowhere };
        let mut search = Search::NotYet;
        peers.wait_until(PATIENCE, &mut || {
            let is_running = self.journal.upgrade().is_some_and(|journal| !journal.is_halted());
            let Some(others) = peers.others().filter(|_| is_running) else { return true };
            search = ask(peers, &others);
            !matches!(search, Search::NotYet)
        });
        search
    }

    fn go_without(&self, cause: &dyn Display) -> String {
        self.has_gone_without.store(true, SeqCst);
        format!("{cause}; no other member has given its copy in time")
    }
}

/// One page that is being looked for.
struct Quest<'a> {
    cache: &'a Cache,
    area: &'a Area,
    id: PageId,
    /// The page has no change after this, and can get none while it is latched.
    own: Lsn,
    /// The LSNs of the older copies that have been rolled forward in vain.
    tried: Vec<Lsn>,
}

impl Quest<'_> {
    /// Gives the page, and the member that it is from.
    fn ask(&mut self, peers: &dyn Peers, others: &[u64]) -> Search<(Box<Page>, u64)> {
        let Self { area, id, own, .. } = *self;
        let (mut older, mut later, mut may_come) = (Vec::new(), None::<(Box<Page>, u64)>, false);
        for (member, answer) in peers.ask(others, Question::Page(id).encode()) {
            let Some(copies) = answer.ok().and_then(|bytes| Copies::from_wire(&bytes)) else {
                may_come = true;
                continue;
            };
            let has_all = copies.applied >= own;
            may_come |= copies.is_busy || !has_all;
            for (image, is_latest) in [(copies.latest, true), (copies.stored, false)] {
                let Some(image) = image else { continue };
                let Some(page) = page_in(area.header().database, id, &image) else { continue };
                if page.lsn > own {
                    later.take_if(|(other, _)| other.lsn > page.lsn);
                    later.get_or_insert((page, member));
                } else if (is_latest && has_all) || self.is_as_written(&image) {
                    return Search::Found((page, member));
                } else {
                    older.push((page, member));
                }
            }
        }
        // This may read the whole journal, so it is only to spare the follower going blind.
        older.sort_unstable_by_key(|(page, _)| page.lsn);
        let rolled = older.pop().filter(|_| later.is_some()).and_then(|it| self.roll_forward(it));
        let rewound = |(page, member): (Box<Page>, u64)| {
            let stream = journal_of(peers, member, own..page.lsn);
            let earlier = stream.and_then(|stream| rewind(id, &page, own, &stream));
            (earlier.unwrap_or(page), member)
        };
        match rolled.or_else(|| later.map(rewound)) {
            Some(found) => Search::Found(found),
            None if may_come => Search::NotYet,
            None => Search::Nowhere,
        }
    }

    fn is_as_written(&self, image: &[u8]) -> bool {
        let map = self.area.checksums();
        map.is_some_and(|map| map.vouches_for(self.id.number, image))
    }

    fn roll_forward(&mut self, (mut page, member): (Box<Page>, u64)) -> Option<(Box<Page>, u64)> {
        let checksum = self.cache.last_written(self.area, self.id.number).ok()??;
        (!self.tried.contains(&page.lsn)).then(|| self.tried.push(page.lsn))?;
        self.cache.replay(self.area, self.id, checksum, &mut page).ok()?.then_some((page, member))
    }
}

/// Whole records that take in `lsns`, unless those are too many to be worth it.
fn journal_of(peers: &dyn Peers, member: u64, lsns: Range<Lsn>) -> Option<Vec<u8>> {
    let wanted =
        Some(lsns.end.get() - lsns.start.get()).filter(|&bytes| bytes <= MAX_REWIND_BYTES)?;
    let mut stream = Vec::new();
    while (stream.len() as u64) < wanted {
        let question = Question::Journal(Lsn::new(lsns.start.get() + stream.len() as u64));
        let answer = peers.ask(&[member], question.encode()).next()?.1.ok()?;
        stream.extend(Option::<Bytes>::from_wire(&answer)?.filter(|more| !more.is_empty())?);
    }
    Some(stream)
}

impl koda_buffer::Donor for Mender {
    fn page(
        &self,
        cache: &Cache,
        area: &Area,
        number: PageNo,
        cause: koda_buffer::Error,
    ) -> koda_buffer::Result<Box<Page>> {
        if IS_UNAIDED.get() {
            return Err(cause);
        }
        let own = self.journal.upgrade().ok_or(koda_buffer::Error::Closed)?.durable();
        let id = area.page(number);
        let mut quest = Quest { cache, area, id, own, tried: Vec::new() };
        match self.search(|peers, others| quest.ask(peers, others)) {
            Search::Found((page, _)) if page.lsn > own => {
                self.has_gone_without.store(true, SeqCst);
                Err(koda_buffer::Error::Ahead(id, page.into()))
            }
            Search::Found((page, member)) => {
                tracing::warn!(%cause, member, "a page has been repaired from another member");
                self.alarm.raise();
                Ok(page)
            }
            Search::NotYet => Err(koda_buffer::Error::Unavailable(self.go_without(&cause))),
            Search::Nowhere => Err(cause),
        }
    }

    fn give_up(&self, cause: koda_buffer::Error) -> koda_buffer::Error {
        Mender::give_up(self, &cause).map_or(cause, koda_buffer::Error::Unavailable)
    }
}

impl koda_wal::Donor for Mender {
    fn records(&self, start: Lsn, wanted: Lsn, cause: &dyn Display) -> Donation {
        let mut damaged = self.damaged_journal.lock();
        if Some(start) > *damaged {
            *damaged = Some(start);
            self.alarm.raise();
        }
        drop(damaged);
        if IS_UNAIDED.get() {
            return Donation::None;
        }
        let ask = |peers: &dyn Peers, others: &[u64]| {
            let mut search = Search::Nowhere;
            for from in [start].into_iter().filter(|&start| start != wanted).chain([wanted]) {
                search = Search::Nowhere;
                for (member, answer) in peers.ask(others, Question::Journal(from).encode()) {
                    match answer.ok().and_then(|bytes| Option::<Bytes>::from_wire(&bytes)) {
                        Some(Some(stream)) if from.get() + stream.len() as u64 > wanted.get() => {
                            return Search::Found((from, stream, member));
                        }
                        Some(None) => {}
                        Some(Some(_)) | None => search = Search::NotYet,
                    }
                }
            }
            search
        };
        self.borrowers.fetch_add(1, SeqCst);
        let search = self.search(ask);
        self.borrowers.fetch_sub(1, SeqCst);
        match search {
            Search::Found((from, stream, member)) => {
                tracing::warn!(%cause, member, "journal has been repaired from another member");
                self.journal_repairs.fetch_add(1, SeqCst);
                Donation::Records(from, stream.into())
            }
            Search::NotYet => Donation::Unavailable(self.go_without(cause)),
            Search::Nowhere => Donation::None,
        }
    }
}
