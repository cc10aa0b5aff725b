//! Pinning, eviction and write-out, in a cache of two frames.

use std::sync::Arc;

use koda_buffer::{AccessHint, Area, AreaId, Cache, CacheSize, PAGE_BYTES, PageNo, PageRules};
use koda_disk::{Access, SimDisk};
use koda_wal::Options;

use crate::{explore, together};

/// A page holds its own number, and then a count.
struct Pages {
    cache: Cache,
    area: Arc<Area>,
}

impl Pages {
    fn open(disk: &SimDisk, is_new: bool) -> Self {
        let options = Options::new().disk(Arc::new(disk.clone())).threads(false).segment_bytes(0);
        let journal = Arc::new(options.open("/journal").unwrap());
        if is_new {
            Area::create(disk, "/area".as_ref(), "/".as_ref(), journal.id(), AreaId(1)).unwrap();
        }
        let areas = [Arc::new(Area::open(disk, "/area".as_ref(), Access::Write).unwrap())];
        areas[0].open_checksums(disk, "/".as_ref(), Access::Write).unwrap();
        // The map is never saved here.
        areas[0].begin_redo(koda_wal::Lsn::ZERO..=journal.end());
        let rules =
            PageRules { check: |_, _| Ok(()), apply: |_, _, _| Ok(()), redo: |_, _, _| false };
        let size = CacheSize::Fixed(2 * PAGE_BYTES as u64);
        let cache = Cache::open(disk, Some("/dw".as_ref()), journal, &areas, size, rules);
        Self { cache: cache.unwrap(), area: areas[0].clone() }
    }

    fn count(&self, number: u8, hint: AccessHint) {
        let mut page = self.cache.write(&self.area, PageNo(number.into()), hint).unwrap();
        assert!(page[0] == number || hint == AccessHint::Blank, "the frame holds another page");
        let add_one = |_, body: &mut koda_buffer::Body| (body[0], body[1]) = (number, body[1] + 1);
        self.cache.change(&[number], &mut [&mut page], add_one).unwrap();
    }

    fn read(&self, number: u8) -> u8 {
        let page = self.cache.read(&self.area, PageNo(number.into()), AccessHint::Keep).unwrap();
        assert_eq!(page[0], number, "the frame holds another page");
        page[1]
    }

    /// Latches in rising order, as a descent does. It deadlocks if a wait is for the wrong page.
    fn couple(&self, first: u8, second: u8) {
        let _held = self.cache.write(&self.area, PageNo(first.into()), AccessHint::Keep).unwrap();
        self.count(second, AccessHint::Keep);
    }

    fn save(&self) {
        self.cache.write_out(&self.cache.dirty_pages()).unwrap();
    }
}

#[test]
fn no_change_is_lost_and_no_frame_is_mistaken_while_pages_come_and_go() {
    explore(1500, || {
        let disk = SimDisk::new(0);
        let pages = Pages::open(&disk, true);
        (1..=4).for_each(|number| pages.count(number, AccessHint::Blank));
        together(&[
            &|| [1, 2, 4].into_iter().for_each(|number| pages.count(number, AccessHint::Keep)),
            &|| {
                [(3, 4), (1, 2)].into_iter().for_each(|(first, second)| pages.couple(first, second))
            },
            &|| {
                [(2, 3), (1, 3)].into_iter().for_each(|(first, second)| pages.couple(first, second))
            },
            &|| {
                let before = pages.read(4);
                pages.save();
                assert!(Pages::open(&disk.after_power_cut(0), false).read(4) >= before);
            },
        ]);
        pages.save();
        let saved = Pages::open(&disk.after_power_cut(0), false);
        assert_eq!([1, 2, 3, 4].map(|number| saved.read(number)), [2, 3, 3, 3]);
    });
}
