//! A compressed record: its length as a varint, and then one LZ4 block.

use koda_disk::codec::{Decoder, put_varint};

use crate::base::MAX_RECORD_BYTES;

/// Shorter records hardly ever gain.
const MIN_BYTES: usize = 32;
/// No LZ4 block stands for more than this many times its own length.
const MAX_RATIO: usize = 255;

/// `None` unless the result is shorter.
pub(crate) fn compress(record: &[u8]) -> Option<Vec<u8>> {
    if record.len() < MIN_BYTES {
        return None;
    }
    let mut packed = Vec::new();
    put_varint(&mut packed, record.len() as u64);
    let start = packed.len();
    packed.resize(start + lz4_flex::block::get_maximum_output_size(record.len()), 0);
    let len = start + lz4_flex::block::compress_into(record, &mut packed[start..]).ok()?;
    packed.truncate(len);
    (len < record.len()).then_some(packed)
}

/// Adds the record to `out`. `None` if `packed` is malformed.
pub(crate) fn decompress(packed: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let mut input = Decoder::new(packed);
    let start = out.len();
    let most = MAX_RECORD_BYTES.min(packed.len().saturating_mul(MAX_RATIO));
    let len = input.varint().filter(|&len: &usize| len <= most)?;
    out.resize(start + len, 0);
    (lz4_flex::block::decompress_into(input.rest(), &mut out[start..]).ok()? == len).then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decompress(packed: &[u8]) -> Option<Vec<u8>> {
        let mut record = Vec::new();
        super::decompress(packed, &mut record).map(|()| record)
    }

    #[test]
    fn only_what_gains_is_compressed() {
        let zeros = vec![0; 1 << 20];
        assert_eq!(decompress(&compress(&zeros).unwrap()).unwrap(), zeros);
        let mut noise = vec![0; 1000];
        fastrand::Rng::with_seed(1).fill(&mut noise);
        assert_eq!(compress(&noise), None);
    }

    #[test]
    fn a_compressed_record_has_its_documented_bytes() {
        let packed = b"\x28\x1fa\x01\x00\x0e\x60aaaaaa";
        assert_eq!(decompress(packed).unwrap(), [b'a'; 40]);
        assert_eq!(decompress(&packed[..packed.len() - 1]), None);
        assert_eq!(decompress(b"\xff\xff\xff\x7f\x00"), None);
    }
}
