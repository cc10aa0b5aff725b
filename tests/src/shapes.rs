//! Random keys and records, weighted towards the awkward ones.

use fastrand::Rng;
use koda_kernel::{Bytes, MAX_KEY_BYTES};

/// What a history's data looks like.
#[derive(Clone, Copy, Debug)]
pub struct Shapes {
    /// About how many different keys each table may have.
    pub keys: u32,
    /// The share of keys that are long. They make trees tall with few rows.
    pub long_keys_percent: u8,
    /// The share of records that fill much of a page, or several.
    pub long_records_percent: u8,
}

impl Shapes {
    pub(crate) fn random(rng: &mut Rng) -> Self {
        Self {
            keys: [30, 120, 400][rng.usize(..3)],
            long_keys_percent: [0, 20, 80][rng.usize(..3)],
            long_records_percent: [2, 10, 30][rng.usize(..3)],
        }
    }

    pub(crate) fn key(&self, number: u32) -> Bytes {
        let mut rng = Rng::with_seed(number.into());
        let digits = number.to_be_bytes();
        if rng.u8(..100) >= self.long_keys_percent {
            return match rng.u8(..40) {
                0 => vec![0; rng.usize(..4)],
                1 => vec![0xff; rng.usize(..4)],
                _ => digits.to_vec(),
            }
            .into();
        }
        let pad =
            vec![[0, 7, 0xff][rng.usize(..3)]; [300, 1000, MAX_KEY_BYTES - 4][rng.usize(..3)]];
        if rng.u8(..4) == 0 { [&digits, &pad[..]].concat() } else { [&pad[..], &digits].concat() }
            .into()
    }

    pub(crate) fn record(&self, rng: &mut Rng, old: Option<&Bytes>) -> Bytes {
        if let Some(old) = old.filter(|_| rng.bool()) {
            let at = rng.usize(..=old.len());
            let mut edited = old.to_vec();
            let end = old.len().min(at + rng.usize(..4));
            edited.splice(at..end, vec![rng.u8(..); rng.usize(..4)]);
            return edited.into();
        }
        let len = match rng.u8(..100) < self.long_records_percent {
            true => [rng.usize(1000..5000), rng.usize(4990..5010), rng.usize(8150..8170), 20_000]
                [rng.usize(..4)],
            false => [0, 20, 100, rng.usize(..400)][rng.usize(..4)],
        };
        let mut record = vec![0; len];
        // Some compress, and some end as padding does.
        let noise = [len, len, len / 3][rng.usize(..3)];
        rng.fill(&mut record[..noise]);
        record.into()
    }
}
