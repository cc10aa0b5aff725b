//! Harming pages in ways that no checksum notices, to reach the checks behind those.

use std::path::Path;

use koda_buffer::{AreaHeader, AreaId, ChecksumMap, Checksums, PAGE_BYTES, PageNo};
use koda_disk::codec::Decoder;
use koda_disk::{Access, SimDisk};

/// Gives the area at `path`, of the database in `dir`, these `bytes`, and a map that vouches for them.
/// It takes effect at the next open.
pub fn forge_area(disk: &SimDisk, dir: impl AsRef<Path>, path: &Path, bytes: &[u8]) {
    let dir = dir.as_ref();
    let (_, old) = disk.files().into_iter().find(|(found, _)| found == path).unwrap();
    let mut header = Decoder::new(&old[44..]);
    let area = AreaId(header.u32().unwrap());
    let area_header =
        AreaHeader { area, database: header.u64().unwrap(), instance: header.u64().unwrap() };
    let stamp = ChecksumMap::open(disk, dir, area_header, Access::Read).unwrap().stamp();
    let mut checksums = Checksums::default();
    for (number, image) in (0..).zip(bytes.chunks_exact(PAGE_BYTES)) {
        // Without its LSN, or one that is too high would have the whole database refused.
        checksums.record(PageNo(number), &[&image[..4], &[0; 20]].concat());
    }
    ChecksumMap::create(disk, dir, area_header, checksums, stamp).unwrap();
    disk.replace(path, bytes).unwrap();
}
