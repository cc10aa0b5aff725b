use koda_disk::{Fault, Lie, SimDisk};

use super::*;
use crate::AreaId;

const AREA_HEADER: AreaHeader = AreaHeader { database: 7, area: AreaId(1), instance: 9 };
/// In two leaves of one branch, and one of the next.
const PAGES: [PageNo; 3] = [PageNo(5), PageNo(FANOUT + 1), PageNo(FANOUT * FANOUT)];

fn path() -> PathBuf {
    ChecksumMap::path(Path::new("/"), AREA_HEADER)
}

fn create(disk: &SimDisk) -> ChecksumMap {
    let checksums = Checksums::default();
    ChecksumMap::create(disk, Path::new("/"), AREA_HEADER, checksums, Stamp::default()).unwrap()
}

fn open(disk: &SimDisk) -> ChecksumMap {
    ChecksumMap::open(disk, Path::new("/"), AREA_HEADER, Access::Write).unwrap()
}

/// Gives each of `pages` the checksum `round`, and saves with that as the stamp.
fn save_round(map: &ChecksumMap, pages: &[PageNo], round: u8) -> Result<()> {
    let mut image = [0; PAGE_BYTES];
    image[0] = round;
    for &page in pages {
        map.reserve(page)?;
        map.record(page, &image)?;
    }
    map.save(Stamp { lsn: Lsn::new(round.into()), epoch: 6, identity: 4 })
}

/// The round of the last save, of which all must be there.
fn saved_round(disk: &SimDisk, pages: &[PageNo]) -> u64 {
    let map = open(disk);
    let round = map.stamp().lsn.get();
    pages.iter().for_each(|&page| assert_eq!(map.get(page).unwrap(), Some(round as u32)));
    round
}

#[test]
fn the_map_has_its_documented_bytes() {
    let disk = SimDisk::new(0);
    save_round(&create(&disk), &PAGES, 3).unwrap();
    assert_eq!(saved_round(&disk, &PAGES), 3);
    let (name, bytes) = disk.files().remove(0);
    assert_eq!(name, Path::new("/00001-0000000000000009.checksums"));
    let slots = Vec::from_iter(bytes.chunks(8192));
    assert!(slots.chunks(2).all(|pair| pair[0] == pair[1]));
    assert_eq!(slots[0][..8], *b"KODASUMS");
    assert_eq!(slots[0][8..12], crc32c::crc32c(&slots[0][12..]).to_le_bytes());
    assert_eq!(slots[0][12..24], *b"\x02\0\0\0\0\0\0\0\0\x20\0\0");
    assert_eq!(slots[0][24..80], *[7u64, 9, 2, 3, 6, 4, 0].map(u64::to_le_bytes).as_flattened());
    let entry = |block: usize| (crc32c::crc32c(slots[2 * block]) | 3).to_le_bytes();
    assert_eq!(slots[0][4096..4104], [entry(1), entry(2050)].concat());
    assert_eq!(slots[2][..8], [entry(2), entry(3)].concat());
    assert_eq!([slots[4][20], slots[6][4], slots[2 * 2051][0]], [3; 3]);
}

#[test]
fn m2_a_fault_at_any_io_of_two_saves_leaves_a_whole_tree() {
    let pages = &PAGES[..2];
    let base = SimDisk::new(0);
    save_round(&create(&base), pages, 1).unwrap();
    for fault in [Fault::PowerCut, Fault::FailOnce] {
        for (first, second) in (0..12).flat_map(|first| (0..13).map(move |second| (first, second)))
        {
            let disk = base.after_kill();
            disk.fail_after(first, fault);
            let mut durable = if save_round(&open(&disk), pages, 2).is_ok() { 2 } else { 1 };
            let disk = disk.after_kill();
            disk.fail_after(second, Fault::PowerCut);
            durable = if save_round(&open(&disk), pages, 3).is_ok() { 3 } else { durable };
            for seed in 0..4 {
                assert!(saved_round(&disk.after_power_cut(seed), pages) >= durable);
            }
        }
    }
}

#[test]
fn m2_either_slot_makes_up_for_the_other() {
    let pages = &PAGES[..2];
    let base = SimDisk::new(0);
    save_round(&create(&base), pages, 1).unwrap();
    for at in 0..8 {
        let dropped = base.after_kill();
        dropped.lie_after(at, Lie::Drop, |_| true);
        save_round(&open(&dropped), pages, 2).unwrap();
        assert!(!dropped.will_lie());
        assert_eq!(saved_round(&dropped, pages), 2);

        let flipped = base.after_kill();
        flipped.flip_bit(&path(), at * 8192 + 20, 1).unwrap();
        assert_eq!(saved_round(&flipped, pages), 1);
    }
}

#[test]
fn m1_a_stale_block_vouches_for_nothing() {
    let disk = SimDisk::new(0);
    let map = create(&disk);
    save_round(&map, &PAGES[..2], 1).unwrap();
    let (_, old) = disk.files().remove(0);
    save_round(&map, &PAGES[..2], 2).unwrap();
    let (_, mut mixed) = disk.files().remove(0);
    mixed[4 * 8192..6 * 8192].copy_from_slice(&old[4 * 8192..6 * 8192]);
    disk.replace(&path(), &mixed).unwrap();
    assert_eq!([PAGES[0], PAGES[1]].map(|page| open(&disk).get(page).unwrap()), [None, Some(2)]);
}

#[test]
fn m2_a_save_spares_the_only_good_slot() {
    let pages = &PAGES[..1];
    let base = SimDisk::new(0);
    save_round(&create(&base), pages, 1).unwrap();
    for (bad_slot, ios) in (2..6).flat_map(|slot| (0..12).map(move |ios| (slot, ios))) {
        let disk = base.after_kill();
        disk.flip_bit(&path(), bad_slot * 8192 + 20, 1).unwrap();
        disk.fail_after(ios, Fault::PowerCut);
        let durable = if save_round(&open(&disk), pages, 2).is_ok() { 2 } else { 1 };
        for seed in 0..4 {
            assert!(saved_round(&disk.after_power_cut(seed), pages) >= durable);
        }
    }
}
