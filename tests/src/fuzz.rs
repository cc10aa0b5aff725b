//! Feeds the decoders of frames, journal records and pages with nonsense that passes its checksums.

use fastrand::Rng;
use koda_disk::SimDisk;
use koda_kernel::{Database, Result, Task};

use crate::{History, PATH, Shapes, contents, contents_of, cramped, forge_area};

const BLOCK_BYTES: usize = 4096;
const PAGE_BYTES: usize = 8192;
const FRAME_HEADER_BYTES: usize = 29;
const SECTOR_BYTES: usize = 512;
/// The part of a sector before its tag and its checksum.
const PAYLOAD_BYTES: usize = 504;

/// How the harmed databases fared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcomes {
    /// They worked, though perhaps with other data.
    pub worked: u64,
    /// They gave an error that was not about a checksum.
    pub refused: u64,
}

impl std::ops::AddAssign for Outcomes {
    fn add_assign(&mut self, other: Self) {
        self.worked += other.worked;
        self.refused += other.refused;
    }
}

/// Makes a database, and tries `trials` harmed copies of it. It panics on a bug check.
pub fn fuzz(seed: u64, trials: u32) -> Outcomes {
    let mut rng = Rng::with_seed(seed);
    let disk = SimDisk::new(seed);
    let mut outcomes = Outcomes::default();
    let shapes = Shapes { keys: 80, long_keys_percent: 40, long_records_percent: 15 };
    let db = cramped(&disk).open(PATH).unwrap();
    History::new(seed, shapes).run(&db, 250).unwrap();
    let table = db.open_table("a").unwrap();
    let mut unfinished = db.begin().unwrap();
    (0..30).for_each(|key| {
        unfinished.put(&table, shapes.key(key), shapes.record(&mut rng, None)).unwrap()
    });
    db.open_table("made after that").unwrap();
    let crashed = disk.after_power_cut(seed);
    drop((unfinished, db));

    for trial in 0..trials {
        let disk = if rng.bool() { &crashed } else { &disk }.after_kill();
        harm(&disk, &mut rng);
        let options = cramped(&disk);
        let outcome =
            options.open(PATH).and_then(|db| exercise(&db, shapes, &mut rng).and(db.close()));
        let dump =
            disk.files().into_iter().find(|(path, _)| path.extension().is_some_and(|e| e == "txt"));
        assert!(dump.is_none(), "trial {trial}: a bug check, and then {outcome:?}");
        match outcome {
            Ok(()) => outcomes.worked += 1,
            Err(error) => outcomes.refused += u64::from(!error.to_string().contains("checksum")),
        }
        let _ = options.assess_loss(PATH);
        let _ = (trial % 4 == 0).then(|| options.salvage(PATH, "/salvaged", &Task::new()));
    }
    outcomes
}

fn exercise(db: &Database, shapes: Shapes, rng: &mut Rng) -> Result<()> {
    db.control().verify(&Task::new())?;
    let read = contents(db).and(db.snapshot().and_then(|snapshot| contents_of(&snapshot)));
    for table in db.transact(|txn| txn.tables())? {
        let mut txn = db.begin()?;
        let _ = txn.range(&table, ..).rev().count();
        for _ in 0..15 {
            let key = shapes.key(rng.u32(..shapes.keys));
            let record = shapes.record(rng, None);
            let _ = match rng.u8(..5) {
                0 | 1 => txn.put(&table, key, record),
                2 => txn.append(&table, record).map(drop),
                _ => txn.delete(&table, key).map(drop),
            };
        }
        match rng.u8(..4) {
            0 => txn.rollback()?,
            1 => txn.drop_table(&table).and(txn.commit())?,
            _ => txn.commit()?,
        }
    }
    read.and(db.control().compact(&Task::new())).and(db.audit()).map(drop)
}

fn harm(disk: &SimDisk, rng: &mut Rng) {
    let mut files = disk.files();
    let wanted = if rng.bool() { "area" } else { "segment" };
    files.retain(|(path, _)| path.extension().is_some_and(|extension| extension == wanted));
    let (path, mut bytes) = files.swap_remove(rng.usize(..files.len()));
    if wanted == "area" {
        harm_page(&mut bytes, rng);
        forge_area(disk, PATH, &path, &bytes);
    } else {
        harm_segment(&mut bytes, rng);
        disk.replace(&path, &bytes).unwrap();
    }
}

fn harm_page(file: &mut [u8], rng: &mut Rng) {
    let database: [u8; 8] = file[48..56].try_into().unwrap();
    let at = rng.usize(..file.len() / PAGE_BYTES) * PAGE_BYTES;
    let page = &mut file[at..at + PAGE_BYTES];
    // The fields are at the two ends.
    let stretch =
        [16..48, 24..100, PAGE_BYTES - 60..PAGE_BYTES, 16..PAGE_BYTES][rng.usize(..4)].clone();
    mutate(&mut page[stretch], rng);
    seal(page, &database);
}

fn harm_segment(file: &mut [u8], rng: &mut Rng) {
    if rng.u8(..20) == 0 {
        mutate(&mut file[12..104], rng);
        return seal(&mut file[8..512], &[]);
    }
    let is_frame = |&at: &usize| file[at + 4..at + 12] == file[40..48];
    let frames: Vec<_> = (BLOCK_BYTES..file.len()).step_by(BLOCK_BYTES).filter(is_frame).collect();
    let Some(&at) = rng.choice(&frames) else { return };
    let len = FRAME_HEADER_BYTES + u32::from_le_bytes(*file[at..].first_chunk().unwrap()) as usize;
    let sectors = file[at..].chunks_exact_mut(SECTOR_BYTES).take(len.div_ceil(PAYLOAD_BYTES));
    let sectors = Vec::from_iter(sectors);
    let mut frame =
        Vec::from_iter(sectors.iter().flat_map(|sector| &sector[..PAYLOAD_BYTES]).copied());
    let end = len.min(frame.len());
    harm_frame(&mut frame[..end], rng);
    for (sector, payload) in sectors.into_iter().zip(frame.chunks(PAYLOAD_BYTES)) {
        sector[..PAYLOAD_BYTES].copy_from_slice(payload);
        let (checked, checksum) = sector.split_at_mut(SECTOR_BYTES - 4);
        checksum.copy_from_slice(&crc32c::crc32c(checked).to_le_bytes());
    }
}

fn harm_frame(frame: &mut [u8], rng: &mut Rng) {
    let end = frame.len();
    // Aim at the front of a record, where its head is.
    let mut starts = vec![12];
    let mut next = FRAME_HEADER_BYTES;
    while next < end {
        starts.push(next);
        let width = 1 + frame[next..end].iter().take_while(|&&byte| byte >= 0x80).count();
        next += width
            + frame[next..end]
                .iter()
                .take(width)
                .rfold(0, |len, byte| len << 7 | usize::from(byte & 0x7f));
    }
    let start = starts[rng.usize(..starts.len())];
    mutate(&mut frame[start..end.min(start + [12, 40, 4000][rng.usize(..3)])], rng);
}

/// Puts in front of `bytes` the checksum of `seed` and the rest of them.
fn seal(bytes: &mut [u8], seed: &[u8]) {
    let checksum = crc32c::crc32c_append(crc32c::crc32c(seed), &bytes[4..]);
    bytes[..4].copy_from_slice(&checksum.to_le_bytes());
}

fn mutate(bytes: &mut [u8], rng: &mut Rng) {
    for _ in 0..rng.u8(1..4) {
        let at = rng.usize(..bytes.len());
        let other = bytes[rng.usize(..bytes.len())];
        let old = bytes[at];
        let end = bytes.len().min(at + 8);
        match rng.u8(..8) {
            0 => bytes[at..end].fill([0, 0xff][rng.usize(..2)]),
            1 => bytes[at] = old.wrapping_add(1),
            2 => bytes[at] = old.wrapping_sub(1),
            3 => bytes[at] = old ^ 1 << rng.u8(..8),
            4 | 5 => bytes[at] = rng.u8(..12),
            6 => bytes[at] = other,
            _ => bytes[at] = rng.u8(..),
        }
    }
}
