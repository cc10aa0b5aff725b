//! The cache's rules, on the simulated disk. A page here is one byte, repeated.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use koda_buffer::{
    AccessHint, Area, AreaId, Backlog, Cache, CacheSize, Edit, Error, Memory, PAGE_BYTES, PageNo,
    PageRules, Result, Stamp,
};
use koda_disk::{Access, AlignedBuf, Disk, Fault, Lie, SimDisk};
use koda_wal::{Journal, Lsn, Options};

const AREA: &str = "/area";

struct Store {
    cache: Cache,
    area: Arc<Area>,
    journal: Arc<Journal>,
}

impl Store {
    fn open(disk: &SimDisk, frames: u64) -> Result<Self> {
        Self::sized(disk, CacheSize::Fixed(frames * PAGE_BYTES as u64))
    }

    fn sized(disk: &SimDisk, size: CacheSize) -> Result<Self> {
        let options = Options::new().disk(Arc::new(disk.clone())).threads(false).segment_bytes(0);
        let journal = Arc::new(options.open("/journal")?);
        if disk.open(AREA.as_ref(), Access::Read).is_err() {
            Area::create(disk, AREA.as_ref(), "/".as_ref(), journal.id(), AreaId(1))?;
        }
        let area = Arc::new(Area::open(disk, AREA.as_ref(), Access::Write)?);
        area.open_checksums(disk, "/".as_ref(), Access::Write)?;
        // The records here say too little for redo, so what a crash leaves is taken as it is.
        let saved = area.checksums().unwrap().stamp().lsn;
        area.begin_redo(saved..=journal.end());
        let rules = PageRules { check: |_, _| Ok(()), apply: add, redo: |_, _, _| false };
        let areas = [area.clone()];
        let cache = Cache::open(disk, Some("/dw".as_ref()), journal.clone(), &areas, size, rules)?;
        Ok(Self { cache, area, journal })
    }

    fn filled(disk: &SimDisk, frames: u64, pages: u32) -> Self {
        let store = Self::open(disk, frames).unwrap();
        (1..=pages).for_each(|page| store.set(page, 1).unwrap());
        store.save().unwrap();
        store
    }

    fn set(&self, page: u32, byte: u8) -> Result<()> {
        let mut page = self.cache.write(&self.area, PageNo(page), AccessHint::Blank)?;
        self.cache.change(&[byte], &mut [&mut page], |_, body| body.fill(byte)).map(drop)
    }

    fn get(&self, page: u32, hint: AccessHint) -> Result<u8> {
        let body = self.cache.read(&self.area, PageNo(page), hint)?;
        assert!(body.iter().all(|&byte| byte == body[0]));
        Ok(body[0])
    }

    fn save(&self) -> Result<()> {
        self.cache.write_out(&self.cache.dirty_pages())
    }

    fn checkpoint(&self) -> Result<()> {
        let stamp = Stamp { lsn: self.journal.end(), ..Stamp::default() };
        self.save().and_then(|()| self.cache.save_checksums(&self.area, stamp))
    }

    /// Pushes all else out of a cache of four frames.
    fn evict(&self) {
        (5..=12).for_each(|page| assert_eq!(self.get(page, AccessHint::Keep).unwrap(), 1));
    }
}

/// An edit is a number to add to each byte.
fn add(
    edit: &[u8],
    _: PageNo,
    body: &mut koda_buffer::Body,
) -> std::result::Result<(), &'static str> {
    body.iter_mut().for_each(|byte| *byte += edit[0]);
    Ok(())
}

/// Has the next write of a page seem to succeed, and do nothing.
fn drop_next_page(disk: &SimDisk) {
    disk.lie_after(0, Lie::Drop, |path| path == Path::new(AREA));
}

#[test]
fn p10_a_page_whose_write_was_lost_is_taken_from_the_last_batch_or_else_refused() {
    for is_last_batch in [true, false] {
        let disk = SimDisk::new(0);
        let store = Store::filled(&disk, 4, 12);
        store.set(1, 2).unwrap();
        drop_next_page(&disk);
        store.save().unwrap();
        if !is_last_batch {
            store.set(2, 2).and_then(|()| store.save()).unwrap();
        }
        store.evict();
        match store.get(1, AccessHint::Keep) {
            Ok(byte) => assert_eq!((byte, is_last_batch), (2, true)),
            Err(error) => {
                assert!(!is_last_batch && error.to_string().contains("(page 1): it is not"))
            }
        }
        store.checkpoint().unwrap();
        store.cache.close().unwrap();
        let found = Store::open(&disk.after_power_cut(0), 4).unwrap().get(1, AccessHint::Keep);
        assert_eq!(found.ok(), is_last_batch.then_some(2));
    }
}

#[test]
fn p10_redo_lets_a_page_in_for_its_lsn_only_until_it_has_been_written_again() {
    let disk = SimDisk::new(0);
    drop(Store::filled(&disk, 4, 12));
    let store = Store::open(&disk, 4).unwrap();
    store.set(1, 2).unwrap();
    drop_next_page(&disk);
    store.save().unwrap();
    store.set(2, 2).and_then(|()| store.save()).unwrap();
    store.evict();
    assert!(matches!(store.get(1, AccessHint::Keep), Err(Error::Damaged(_))));
}

#[test]
fn p11_redo_must_come_to_the_record_that_made_a_page() {
    let disk = SimDisk::new(0);
    drop(Store::filled(&disk, 4, 2));
    // Each record takes two bytes, so page 2 was made by the one that ends at 4.
    for (ends, is_refused) in [(&[4][..], false), (&[2, 4], false), (&[2], true), (&[2, 5], true)] {
        let Store { cache, area, .. } = &Store::open(&disk.after_kill(), 4).unwrap();
        let mut backlog = Backlog::default();
        for end in ends.iter().copied().map(Lsn::new) {
            backlog.push(area.page(PageNo(2)), Edit { end, replaces_page: false, bytes: &[0] });
        }
        area.set_backlog(backlog.by_area().remove(&area.id()).unwrap(), true).unwrap();
        // Page 1 has no record at all. Trying again must not get either of them in.
        for _ in 0..2 {
            assert_eq!(cache.redo(area, &[PageNo(2)]).is_err(), is_refused, "{ends:?}");
            assert!(cache.read(area, PageNo(1), AccessHint::Keep).is_err());
        }
        assert!(is_refused || area.end_redo().is_err());
    }
}

#[test]
fn p3_a_page_gets_its_backlog_once_when_it_is_first_loaded() {
    let disk = SimDisk::new(0);
    let store = Store::filled(&disk, 4, 12);
    store.checkpoint().unwrap();
    let mut backlog = Backlog::default();
    for (page, replaces_page, bytes) in
        [(1, false, &[2]), (2, false, &[9]), (2, true, &[5]), (1, false, &[3])]
    {
        let end = store.journal.commit(bytes).unwrap().end;
        backlog.push(store.area.page(PageNo(page)), Edit { end, replaces_page, bytes });
    }
    let disk = disk.after_kill();
    disk.replace("/dw".as_ref(), &[]).unwrap();
    disk.flip_bit(AREA.as_ref(), 2 * 8192 + 100, 0).unwrap();
    let store = Store::open(&disk, 4).unwrap();
    store.area.set_backlog(backlog.by_area().remove(&AreaId(1)).unwrap(), true).unwrap();
    assert_eq!(store.get(1, AccessHint::Keep).unwrap(), 6);
    assert_eq!(store.area.pages_to_redo(), [PageNo(2)]);
    assert_eq!(store.get(2, AccessHint::Keep).unwrap(), 5, "its torn copy is not read");
    store.set(2, 7).unwrap();
    store.evict();
    assert_eq!([1, 2].map(|page| store.get(page, AccessHint::Keep).unwrap()), [6, 7]);
    store.area.end_redo().unwrap();
}

#[test]
fn an_elastic_cache_follows_the_free_memory_and_loses_no_change() {
    static FREE_PAGES: AtomicU64 = AtomicU64::new(1 << 20);
    let gauge = || {
        Some(Memory {
            total_bytes: 1 << 33,
            free_bytes: FREE_PAGES.load(Relaxed) * PAGE_BYTES as u64,
        })
    };
    let store =
        Store::sized(&SimDisk::new(0), CacheSize::Elastic { total_bytes: 1 << 33, gauge }).unwrap();
    let byte = |page: u32| page as u8 | 1;
    let check = || (1..=4500).all(|page| store.get(page, AccessHint::Keep).unwrap() == byte(page));
    (1..=4500).for_each(|page| store.set(page, byte(page)).unwrap());
    assert_eq!((store.cache.stats().frames, store.cache.stats().writes), (4500, 0));

    FREE_PAGES.store(300, Relaxed);
    let mut held = store.cache.write(&store.area, PageNo(4400), AccessHint::Keep).unwrap();
    store.cache.fit_to_memory().unwrap();
    assert_eq!((store.cache.stats().frames, store.cache.stats().writes), (3200, 1299));
    // A page that stays behind in a withdrawn frame is still whole, and is still written.
    assert!(held.iter().all(|&found| found == byte(4400)));
    store.cache.change(&[0], &mut [&mut held], |_, _| {}).unwrap();
    drop(held);
    assert_eq!(store.cache.dirty_pages().len(), 3201);
    FREE_PAGES.store(0, Relaxed);
    (0..5).for_each(|_| assert!(store.cache.fit_to_memory().unwrap()));
    assert!(check() && store.cache.stats().frames == 1024);

    FREE_PAGES.store(1 << 20, Relaxed);
    store.cache.fit_to_memory().unwrap();
    assert!(check());
    let reads = store.cache.stats().reads;
    assert!(check() && store.cache.stats().reads == reads);
}

#[test]
fn reading_ahead_leaves_damage_to_whoever_needs_the_page() {
    let disk = SimDisk::new(0);
    drop(Store::filled(&disk, 256, 20));
    disk.flip_bit(AREA.as_ref(), 3 * 8192 + 5000, 2).unwrap();
    let store = Store::open(&disk, 256).unwrap();
    let pages = [9, 2, 3, 4, 9, 77].map(PageNo);
    store.cache.read_ahead(&store.area, pages.into_iter(), AccessHint::Once);
    assert_eq!(
        pages.map(|page| store.area.is_cached(page)),
        [true, true, false, true, true, false]
    );
    assert!(
        store.get(3, AccessHint::Keep).is_err() && store.get(4, AccessHint::Keep).unwrap() == 1
    );
}

#[test]
fn p5_an_old_batch_does_not_overwrite_later_pages() {
    let disk = SimDisk::new(0);
    let store = Store::filled(&disk, 4, 1);
    store.set(1, 2).unwrap();
    disk.lie_after(0, Lie::Drop, |path| path == Path::new("/dw"));
    store.checkpoint().unwrap();
    assert_eq!(Store::open(&disk.after_kill(), 4).unwrap().get(1, AccessHint::Keep).unwrap(), 2);
}

#[test]
fn p2_a_page_reaches_disk_only_after_a_witness_of_its_record() {
    let disk = SimDisk::new(0);
    let store = Store::filled(&disk, 4, 1);
    assert_eq!(store.journal.durable(), store.journal.end());
    // With no witness this would pass for a torn tail, and leave the page ahead of the journal.
    let crashed = disk.after_kill();
    crashed.flip_bit(Path::new("/journal/000000000001.segment"), 4096 + 34, 0).unwrap();
    assert!(matches!(Store::open(&crashed, 4), Err(Error::Journal(_))));
}

#[test]
fn p4_a_flipped_bit_or_a_misplaced_page_is_named() {
    let disk = SimDisk::new(0);
    Store::filled(&disk, 4, 3).cache.close().unwrap();
    let file = disk.open(AREA.as_ref(), Access::Write).unwrap();
    let mut image = AlignedBuf::zeroed(PAGE_BYTES);
    file.read_at(8192, &mut image).unwrap();
    file.write_at(2 * 8192, &image).unwrap();
    disk.flip_bit(AREA.as_ref(), 3 * 8192 + 5000, 2).unwrap();

    let store = Store::open(&disk, 4).unwrap();
    let fault = |page| store.get(page, AccessHint::Keep).unwrap_err().to_string();
    assert_eq!(fault(2), "/area is damaged at offset 16384 (page 2): it holds page 1:1");
    assert_eq!(fault(3), "/area is damaged at offset 24576 (page 3): it fails its checksum");
    assert!(fault(9).contains("page 9"));
    assert_eq!(store.get(1, AccessHint::Keep).unwrap(), 1);
}

#[test]
fn p5_no_fault_leaves_a_torn_or_stale_page() {
    let base = SimDisk::new(0);
    // Only redo could mend a page that the map does not know to have been written.
    Store::filled(&base, 16, 12).checkpoint().unwrap();
    for (seed, fault) in (0..20).zip([Fault::PowerCut, Fault::FailOnce].into_iter().cycle()) {
        for at in 0.. {
            let disk = base.after_kill();
            let store = Store::open(&disk, 16).unwrap();
            // A read that fails halts nothing, so those are done first.
            (1..=12).for_each(|page| assert_eq!(store.get(page, AccessHint::Keep).unwrap(), 1));
            disk.fail_after(at, fault);
            let mut saved = [1; 13];
            let outcome = [(2, 12), (3, 5)].into_iter().try_for_each(|(byte, pages)| {
                (1..=pages).rev().try_for_each(|page| store.set(page, byte))?;
                store.save().map(|()| saved[1..=pages as usize].fill(byte))
            });
            if !disk.has_failed() {
                break;
            } else if outcome.is_ok() {
                continue;
            }
            let ios = disk.io_count();
            let again = store.set(12, 3).and_then(|()| store.save());
            assert!(again.is_err() && disk.io_count() == ios, "J6: {outcome:?} is retried");

            // Recovery gets part of the way, on a disk that has forgotten nothing yet.
            let disk = disk.after_kill();
            disk.fail_after(seed * 3, Fault::PowerCut);
            drop(Store::open(&disk, 16).and_then(|s| s.set(99, 9).and_then(|()| s.save())));
            let store = Store::open(&disk.after_power_cut(seed + at), 16).unwrap();
            for page in 1..=12 {
                assert!(store.get(page, AccessHint::Keep).unwrap() >= saved[page as usize]);
            }
        }
    }
}

#[test]
fn a_scan_does_not_flush_the_cache() {
    let disk = SimDisk::new(0);
    drop(Store::filled(&disk, 64, 500));
    let store = Store::open(&disk, 64).unwrap();
    let read = |pages: std::ops::Range<u32>, hint| pages.for_each(|p| drop(store.get(p, hint)));
    read(1..40, AccessHint::Keep);
    read(40..500, AccessHint::Once);
    let reads = store.cache.stats().reads;
    read(1..40, AccessHint::Keep);
    assert_eq!((store.cache.stats().reads, store.cache.stats().frames), (reads, 64));
}

#[test]
fn more_latches_than_frames_stretch_the_cache_and_do_not_hang() {
    let store = Store::filled(&SimDisk::new(0), 2, 5);
    let held: Vec<_> = (1..=5)
        .map(|page| store.cache.read(&store.area, PageNo(page), AccessHint::Keep).unwrap())
        .collect();
    assert_eq!((held.len(), store.cache.stats().frames), (5, 5));
}

#[test]
fn a_panic_in_a_change_keeps_the_page_off_the_disk() {
    let store = Store::filled(&SimDisk::new(0), 4, 1);
    let attempt = std::panic::AssertUnwindSafe(|| {
        let mut page = store.cache.write(&store.area, PageNo(1), AccessHint::Keep).unwrap();
        store.cache.change(b"x", &mut [&mut page], |_, _| panic!("a bug"))
    });
    assert!(std::panic::catch_unwind(attempt).is_err());
    assert!(store.save().unwrap_err().to_string().contains("panicked"));
}

#[test]
fn a_blank_page_whose_change_was_refused_stays_off_the_disk() {
    let disk = SimDisk::new(0);
    drop(Store::filled(&disk, 4, 1));
    let store = Store::open(&disk, 4).unwrap();
    store.journal.halt("a write failed");
    assert!(store.set(1, 2).is_err() && store.save().is_err());
    assert_eq!(Store::open(&disk.after_kill(), 4).unwrap().get(1, AccessHint::Keep).unwrap(), 1);
}

#[test]
fn threads_lose_no_change_while_pages_come_and_go() {
    let store = Store::filled(&SimDisk::new(0), 6, 40);
    let client = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut added = [0u8; 41];
        for _ in 0..300 {
            let low = rng.u32(1..=20);
            let high = rng.u32(21..=40);
            let _above = store.cache.read(&store.area, PageNo(low), AccessHint::Once).unwrap();
            let mut page = store.cache.write(&store.area, PageNo(high), AccessHint::Keep).unwrap();
            store
                .cache
                .change(b"+", &mut [&mut page], |_, body| *body = body.map(|byte| byte + 1))
                .unwrap();
            added[high as usize] += 1;
        }
        added
    };
    let added: Vec<_> = std::thread::scope(|scope| {
        let clients: Vec<_> = (0..6).map(|seed| scope.spawn(move || client(seed))).collect();
        while !clients.iter().all(|client| client.is_finished()) {
            store.save().unwrap();
        }
        clients.into_iter().map(|client| client.join().unwrap()).collect()
    });
    for page in 1..=40 {
        let expected = 1 + added.iter().map(|added| added[page as usize]).sum::<u8>();
        assert_eq!(store.get(page, AccessHint::Keep).unwrap(), expected);
    }
}

#[test]
fn f3_a_page_that_the_caller_has_latched_is_refused_and_not_waited_for() {
    let Store { cache, area, .. } = &Store::filled(&SimDisk::new(0), 4, 1);
    let latched = cache.write(area, PageNo(1), AccessHint::Keep).unwrap();
    let read = cache.read(area, PageNo(1), AccessHint::Once).map(drop);
    let write = cache.write(area, PageNo(1), AccessHint::Blank).map(drop);
    for error in [read, write].map(Result::unwrap_err) {
        assert!(error.to_string().ends_with("(page 1): it is in use in two places"), "{error}");
    }
    drop(latched);
    assert_eq!(cache.write(area, PageNo(1), AccessHint::Keep).unwrap()[0], 1);
}
