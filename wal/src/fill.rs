//! Filling a new segment with zeros. Merely allocating its space would leave the file system with
//! metadata to change at each first write.
//!
//! A commit's sync also pays for whatever zeros have been written since the last, and pays much the
//! same for a few as for many. So they go in large pieces, which few commits meet, and only fast
//! enough to stay ahead of the journal. Beside large writes they would cost more than that metadata
//! does, and are left out.

use std::time::Duration;

use koda_disk::{AlignedBuf, File};

use crate::limits::QUIET;

const PIECE_BYTES: u64 = 4 << 20;
const ZEROS_BYTES: u64 = 1 << 20;
const LARGE_WRITE_BYTES: u64 = 128 << 10;
const PAUSE: Duration = Duration::from_micros(500);
/// After this long with no write, a fill is in nobody's way.
const LULL: Duration = Duration::from_millis(10);
/// Bytes of zeros for each byte of journal. This finishes a segment of twice the size within three
/// quarters of the present one.
const LEAD: u64 = 3;
/// The slowest pace of a fill, however slowly the journal grows.
const LEAST_BYTES_PER_MILLI: u64 = 100 << 10;

/// What the journal has done since a fill began.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    pub elapsed: Duration,
    pub writes: u64,
    pub written_bytes: u64,
    /// The time since the journal's last write.
    pub quiet: Duration,
    /// A leader is waiting for this segment.
    pub is_waiting: bool,
}

/// How much of the file may have been filled by now, or `None` to leave the rest as it is.
pub(crate) type Pace<'a> = &'a dyn Fn() -> Option<u64>;
pub(crate) const AT_ONCE: Pace<'static> = &|| Some(u64::MAX);

impl Traffic {
    pub fn pace(self) -> Option<u64> {
        let is_bulk = self.written_bytes > self.writes * LARGE_WRITE_BYTES;
        let by_clock = self.elapsed.as_millis() as u64 * LEAST_BYTES_PER_MILLI;
        // The maintenance thread runs this fill, and must stop now to write a witness (J5).
        if self.quiet >= QUIET {
            return None;
        }
        match (is_bulk, self.is_waiting, self.quiet >= LULL) {
            (true, true, _) => None,
            (false, true, _) | (_, false, true) => AT_ONCE(),
            (true, false, false) => Some(0),
            (false, false, false) => Some(by_clock.max(self.written_bytes * LEAD)),
        }
    }
}

/// Writes `contents` and then zeros, to a file that has its length already.
pub(crate) fn fill(
    file: &dyn File,
    contents: &[u8],
    len_bytes: u64,
    pace: Pace<'_>,
) -> koda_disk::Result<()> {
    file.write_at(0, contents)?;
    let zeros = AlignedBuf::zeroed(ZEROS_BYTES.min(len_bytes) as usize);
    let mut offset = contents.len() as u64;
    while offset < len_bytes
        && let Some(allowed) = pace()
    {
        // A piece is written when half of it is due.
        let end = (offset + PIECE_BYTES).min(len_bytes);
        if allowed < offset.midpoint(end) {
            std::thread::sleep(PAUSE);
            continue;
        }
        let write = |at: u64| (at, &zeros[..(end - at).min(ZEROS_BYTES) as usize]);
        file.write_many(&Vec::from_iter((offset..end).step_by(ZEROS_BYTES as usize).map(write)))?;
        offset = end;
    }
    file.sync()
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use koda_disk::{Access, BLOCK_BYTES, Disk, SimDisk};

    use super::*;

    #[test]
    fn zeros_keep_ahead_of_small_writes_and_give_way_to_large_ones() {
        let elapsed = Duration::from_millis(10);
        let slow = Traffic { elapsed, writes: 10, written_bytes: 40 << 10, ..Traffic::default() };
        let fast = Traffic { writes: 100, written_bytes: 1 << 20, ..slow };
        let bulk = Traffic { written_bytes: 4 << 20, ..slow };
        let paces = |is_waiting, quiet| {
            [slow, fast, bulk].map(|traffic| Traffic { is_waiting, quiet, ..traffic }.pace())
        };
        assert_eq!(paces(false, PAUSE), [Some(1000 << 10), Some(3 << 20), Some(0)]);
        assert_eq!(paces(false, LULL), [Some(u64::MAX); 3]);
        assert_eq!(paces(false, QUIET), [None; 3]);
        assert_eq!(paces(true, PAUSE), [Some(u64::MAX), Some(u64::MAX), None]);
    }

    #[test]
    fn a_fill_that_is_cut_short_still_leaves_a_durable_file_of_its_full_length() {
        let disk = SimDisk::new(0);
        let path = Path::new("/spare");
        let file = disk.open(path, Access::Create).unwrap();
        disk.sync_dir(Path::new("/")).unwrap();
        let mut header = AlignedBuf::zeroed(BLOCK_BYTES);
        header.fill(7);
        file.reserve(1 << 20).unwrap();
        fill(&*file, &header, 1 << 20, &|| None).unwrap();
        for seed in 0..8 {
            let file = disk.after_power_cut(seed).open(path, Access::Read).unwrap();
            let mut found = AlignedBuf::zeroed(BLOCK_BYTES);
            file.read_at(0, &mut found).unwrap();
            assert_eq!((file.len_bytes().unwrap(), &*found), (1 << 20, &*header));
        }
    }
}
