//! A month in the life of a backup repository. The database and the service crash at any call to
//! the store, the store goes down, a second service breaks in, an object rots, and the database is
//! restored twice. Every time that is listed must restore to what the database held then.

mod bucket;
mod shop;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::AddAssign;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use fastrand::Rng;
use koda_kernel::Until;
use koda_repository::{Event, Keeper, Key, Listing, Repository, Schedule, Span};

pub use bucket::{Bucket, Connection, Trouble};
pub use shop::Shop;

const MICRO: Duration = Duration::from_micros(1);
const HOUR: Duration = Duration::from_secs(3600);
const STEPS_A_DAY: u32 = 4;
const STEP: Duration = HOUR.saturating_mul(24 / STEPS_A_DAY);
const KEEP: Duration = HOUR.saturating_mul(4 * 24);
const FULL_EVERY: Duration = HOUR.saturating_mul(2 * 24);
const INCREMENTAL_EVERY: Duration = HOUR.saturating_mul(12);
/// What the repository may hold. With outages, nine days may be kept: 18 backups of 48 KiB at most,
/// three more for mishaps, and 256 KiB of journal. A month stores over twice as much.
const MAX_BYTES: u64 = (21 * 48 + 256) << 10;

/// What some months have been through.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// Crashes of the database.
    pub database_crashes: u64,
    /// Crashes of the service.
    pub service_crashes: u64,
    /// Passes in which the store failed.
    pub store_failures: u64,
    /// Passes that a second service broke into.
    pub rivals: u64,
    /// Backups that were finished.
    pub backups: u64,
    /// Backups that were retired.
    pub retired: u64,
    /// Restores that were compared with the model.
    pub restores: u64,
    /// The most that a repository held.
    pub peak_bytes: u64,
    /// All that was stored, and lasted until the end of its pass.
    pub stored_bytes: u64,
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.database_crashes += other.database_crashes;
        self.service_crashes += other.service_crashes;
        self.store_failures += other.store_failures;
        self.rivals += other.rivals;
        self.backups += other.backups;
        self.retired += other.retired;
        self.restores += other.restores;
        self.peak_bytes = self.peak_bytes.max(other.peak_bytes);
        self.stored_bytes += other.stored_bytes;
    }
}

struct Month {
    rng: Rng,
    shop: Shop,
    bucket: Bucket,
    key: Option<Key>,
    schedule: Schedule,
    connection: Connection,
    keeper: Keeper<'static>,
    events: Arc<Mutex<Vec<Event>>>,
    /// The times that were listed after the last step.
    promised: Vec<Span>,
    /// Every change up to this time has been checked once.
    checked_to: SystemTime,
    /// When each object was first seen.
    born: BTreeMap<String, SystemTime>,
    has_rotted: bool,
    totals: Totals,
}

/// Runs one month, and panics if the repository is ever wrong or too large.
pub fn simulate(seed: u64) -> Totals {
    let mut month = Month::new(seed);
    let mut mishaps: [fn(&mut Month); 4] =
        [Month::fork, Month::lose_the_machine, Month::long_outage, Month::rot];
    month.rng.shuffle(&mut mishaps);
    let first_mishap = month.rng.u32(2..6);
    let start = month.shop.now();
    month.calm_step();
    let mut mishaps = (first_mishap..).step_by(7).zip(mishaps).peekable();
    for day in 1..=30 {
        while month.shop.now() < start + STEP * STEPS_A_DAY * day {
            month.step();
        }
        if let Some((_, mishap)) = mishaps.next_if(|&(due, _)| due <= day) {
            month.calm_step();
            mishap(&mut month);
        }
        month.check_restores(month.checked_to);
    }
    month.calm_step();
    month.check_restores(SystemTime::UNIX_EPOCH);
    for event in month.events.lock().unwrap().iter() {
        match event {
            Event::BackedUp(_) => month.totals.backups += 1,
            Event::Retired(count) => month.totals.retired += *count as u64,
            _ => {}
        }
    }
    month.totals
}

impl Month {
    fn new(seed: u64) -> Self {
        let shop = Shop::new(seed);
        shop.trade(100);
        let bucket = Bucket::default();
        let schedule = Schedule::new().keep(KEEP).full_every(FULL_EVERY);
        let mut month = Self {
            rng: Rng::with_seed(!seed),
            key: (seed % 2 == 1).then(|| Key::from_bytes([7; 32])),
            schedule: schedule.incremental_every(INCREMENTAL_EVERY).check_every(HOUR * 72),
            connection: bucket.connect(),
            keeper: Keeper::new(&Repository::new(bucket.connect()), Schedule::new()),
            events: Arc::default(),
            promised: Vec::new(),
            checked_to: shop.now(),
            born: BTreeMap::new(),
            has_rotted: false,
            totals: Totals::default(),
            shop,
            bucket,
        };
        month.restart_service();
        month
    }

    fn repository(&self, connection: Connection) -> Repository {
        self.key.iter().cloned().fold(Repository::new(connection), Repository::key)
    }

    fn reader(&self) -> Repository {
        self.repository(self.bucket.connect())
    }

    fn new_keeper(&self, connection: Connection, schedule: &Schedule) -> Keeper<'static> {
        let events = self.events.clone();
        let keeper = self.shop.keeper(&self.repository(connection), schedule);
        keeper.on_event(move |event| events.lock().unwrap().push(event))
    }

    fn restart_service(&mut self) {
        self.connection = self.bucket.connect();
        self.keeper = self.new_keeper(self.connection.clone(), &self.schedule);
    }

    fn work(&mut self) {
        self.shop.wait(STEP / 2);
        self.shop.trade(self.rng.usize(1..8));
        self.shop.wait(STEP / 2);
    }

    /// Some hours, and a pass that nothing disturbs. That must put everything right.
    fn calm_step(&mut self) {
        self.work();
        self.shop.tend(&self.keeper).unwrap();
        let listing = self.check_listing();
        let now = self.shop.now();
        assert_eq!(listing.spans.last().unwrap().to, now);
        assert!(listing.backups.last().unwrap().finished + INCREMENTAL_EVERY > now);
        let full = || listing.backups.iter().filter(|backup| backup.is_full);
        assert!(full().next_back().unwrap().finished + FULL_EVERY > now);
        assert!(full().filter(|backup| backup.finished + KEEP <= now).count() <= 1, "R3");
        if !listing.faults.is_empty() {
            return;
        }
        let objects = self.bucket.objects();
        let is_data = |name: &str| name.starts_with("data-") && !name.contains("claim-");
        let data = objects.iter().filter(|(name, _)| is_data(name));
        let listed: u64 = listing.backups.iter().map(|backup| backup.stored_bytes).sum();
        assert_eq!(
            data.map(|(_, bytes)| bytes.len() as u64).sum::<u64>(),
            listed,
            "R1: scrap is left"
        );
        let oldest = listing.backups[0].finished;
        let is_stale = |name: &&String| name.ends_with(".journal") && self.born[*name] < oldest;
        assert!(objects.keys().filter(is_stale).count() <= 1, "R3: old journal is left");
    }

    /// Some hours, and a pass that may meet any trouble.
    fn step(&mut self) {
        let calls = self.rng.u64(..110) >> self.rng.u8(..2);
        let takes_effect = self.rng.bool();
        let shop = self.shop.clone();
        let meanwhile = |event: Box<dyn FnOnce() + Send>| Trouble::Meanwhile(event);
        let kind = self.rng.u8(..10);
        let trouble = match kind {
            0..=2 => Trouble::Failure { takes_effect, is_final: true },
            3 => Trouble::Failure { takes_effect, is_final: false },
            4 | 5 => {
                let ios = self.rng.u64(..12);
                meanwhile(Box::new(move || {
                    shop.cut_power_after(ios);
                    shop.trade(3);
                }))
            }
            6 => meanwhile(Box::new(move || shop.trade(3))),
            // The service stalls for so long that its lease runs out.
            7 => {
                let rival = self.new_keeper(self.bucket.connect(), &self.schedule);
                meanwhile(Box::new(move || {
                    shop.wait(Duration::from_secs(120));
                    shop.tend(&rival).unwrap();
                }))
            }
            _ => return self.calm_step(),
        };
        self.work();
        self.connection.plan(calls, trouble);
        let outcome = self.shop.tend(&self.keeper);
        let has_struck = !self.connection.call_off();
        assert!(outcome.is_ok() || (has_struck && kind != 6), "{outcome:?}");
        match kind {
            _ if !has_struck => {}
            0 | 1 => {
                self.totals.service_crashes += 1;
                self.restart_service();
            }
            2 | 3 => self.totals.store_failures += 1,
            4 | 5 => {
                self.totals.database_crashes += 1;
                self.shop.restart();
            }
            7 => self.totals.rivals += 1,
            _ => {}
        }
        self.check_listing();
        if has_struck && kind == 2 {
            for _ in 0..self.rng.u8(..4) {
                self.work();
                self.shop.tend(&self.keeper).unwrap_err();
            }
            self.connection.cut(false);
        }
        // The next pass comes within the lease, and so may go by what this one knew.
        if self.rng.u8(..3) == 0 {
            self.shop.trade(1);
            self.shop.wait(Duration::from_secs(20));
            let outcome = self.shop.tend(&self.keeper);
            assert!(outcome.is_ok() || has_struck, "{outcome:?}");
            self.check_listing();
        }
    }

    /// Someone goes back to an earlier time, and the application goes on from there.
    fn fork(&mut self) {
        let span = self.promised[self.rng.usize(..self.promised.len())];
        let time = span.from + span.to.duration_since(span.from).unwrap().mul_f64(self.rng.f64());
        self.start_over(Until::Time(time));
    }

    /// It goes on from all that was archived, which fits on to the archive's end.
    fn lose_the_machine(&mut self) {
        self.start_over(Until::End);
    }

    fn start_over(&mut self, until: Until) {
        self.shop.trade(5);
        let lost = self.shop.now();
        self.shop.start_over(&self.reader(), until);
        self.expect_gap_at(lost);
    }

    /// The store is down for longer than the database holds its journal.
    fn long_outage(&mut self) {
        self.connection.cut(true);
        self.work();
        let lost = self.shop.now();
        for _ in 0..3 {
            self.shop.trade(200);
            self.work();
            self.shop.tend(&self.keeper).unwrap_err();
        }
        // A transaction that stayed open would keep that journal.
        self.shop.restart();
        self.shop.db().checkpoint().unwrap();
        self.connection.cut(false);
        self.expect_gap_at(lost);
    }

    fn expect_gap_at(&mut self, lost: SystemTime) {
        let seen = self.events.lock().unwrap().len();
        self.calm_step();
        assert!(self.promised.iter().all(|span| !(span.from..=span.to).contains(&lost)));
        assert!(self.promised.len() >= 2);
        assert!(matches!(self.events.lock().unwrap()[seen], Event::Gap(_)));
    }

    /// An object is damaged, and then a check comes.
    fn rot(&mut self) {
        let kinds = [("data-", ".pages"), ("journal-", ".journal"), ("backup-", "")];
        let (start, end) = kinds[self.rng.usize(..kinds.len())];
        let names = self.bucket.names(start, end);
        self.shop.wait(Duration::from_secs(120));
        // The oldest might be retired before it is checked.
        self.bucket.spoil(&names[self.rng.usize(names.len() / 2..names.len())]);
        self.has_rotted = true;
        self.promised.clear();
        let seen = self.events.lock().unwrap().len();
        let schedule = self.schedule.clone().check_every(Duration::ZERO);
        self.shop.tend(&self.new_keeper(self.bucket.connect(), &schedule)).unwrap();
        let events = self.events.lock().unwrap()[seen..].to_vec();
        assert!(
            matches!(&events[..], [.., Event::BackedUp(backup)] if backup.is_full)
                && events.iter().any(|event| matches!(event, Event::Damage(_))),
            "{events:?}"
        );
        assert!(!self.check_listing().faults.is_empty());
        self.check_restores(SystemTime::UNIX_EPOCH);
    }

    /// Checks that no time has gone too soon, and that the size is within bounds.
    fn check_listing(&mut self) -> Listing {
        let listing = self.reader().list().unwrap();
        let now = self.shop.now();
        assert!(self.has_rotted || listing.faults.is_empty(), "{:?}", listing.faults);
        for old in self.promised.iter().filter(|old| old.to + KEEP >= now) {
            let from = old.from.max(now - KEEP);
            let covers = |span: &Span| span.from <= from && old.to <= span.to;
            assert!(listing.spans.iter().any(covers), "R3: {old:?} is not in {:?}", listing.spans);
        }
        self.promised.clone_from(&listing.spans);
        let mut bytes = 0;
        for (name, object) in self.bucket.objects().iter() {
            bytes += object.len() as u64;
            if !self.born.contains_key(name) {
                self.born.insert(name.clone(), now);
                self.totals.stored_bytes += object.len() as u64;
            }
        }
        assert!(bytes <= MAX_BYTES, "the repository has grown to {bytes} bytes");
        self.totals.peak_bytes = self.totals.peak_bytes.max(bytes);
        listing
    }

    /// Restores each state that is listed after `from`, at its first or its last moment, and the
    /// ends of the spans.
    fn check_restores(&mut self, from: SystemTime) {
        let reader = self.reader();
        for span in reader.list().unwrap().spans {
            let mut times = BTreeSet::from([span.from]);
            let changes = self.shop.changes(span.from.max(from), span.to);
            let ends = changes.iter().skip(1).map(|&next| next - MICRO).chain([span.to]);
            times.extend(
                changes.iter().zip(ends).map(|(&a, b)| if self.rng.bool() { a } else { b }),
            );
            times.extend((span.to > from).then_some(span.to));
            for time in times {
                self.shop.check_restore(&reader, time);
                self.totals.restores += 1;
            }
            self.checked_to = self.checked_to.max(span.to);
        }
    }
}
