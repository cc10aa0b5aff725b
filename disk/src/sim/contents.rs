//! One simulated file: what reads see, and what a power cut could leave.

use std::fmt;

use fastrand::Rng;

use crate::SECTOR_BYTES;

/// Decides which unsynced changes survive a power cut.
#[derive(Debug)]
pub(super) struct Luck {
    rng: Rng,
    percent: u8,
}

impl Luck {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let percent = [0, 50, 50, 95, 100][rng.usize(..5)];
        Self { rng, percent }
    }

    pub fn survives(&mut self) -> bool {
        self.rng.u8(..100) < self.percent
    }
}

#[derive(Clone)]
enum Change {
    Write { at: usize, bytes: Vec<u8> },
    Resize(usize),
}

#[derive(Clone, Default)]
pub(super) struct Contents {
    visible: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
    /// How many of `unsynced` a failed sync gave up on.
    abandoned: usize,
}

impl Contents {
    pub fn len(&self) -> usize {
        self.visible.len()
    }

    pub fn read(&self, at: usize, buf: &mut [u8]) {
        let stored = self.visible.get(at..).unwrap_or_default();
        let count = stored.len().min(buf.len());
        buf[..count].copy_from_slice(&stored[..count]);
        buf[count..].fill(0);
    }

    pub fn write(&mut self, at: usize, bytes: &[u8]) {
        overwrite(&mut self.visible, at, bytes);
        self.unsynced.push(Change::Write { at, bytes: bytes.to_vec() });
    }

    pub fn write_durably(&mut self, at: usize, bytes: &[u8]) {
        overwrite(&mut self.visible, at, bytes);
        overwrite(&mut self.durable, at, bytes);
        // Older unsynced writes of these bytes must not land on top.
        if !self.unsynced.is_empty() {
            self.unsynced.iter_mut().for_each(|change| change.supersede(at, bytes));
        }
    }

    pub fn resize(&mut self, len: usize) {
        self.visible.resize(len, 0);
        self.unsynced.push(Change::Resize(len));
    }

    pub fn sync(&mut self) {
        let later = self.unsynced.split_off(self.abandoned);
        // The length is the file system's own record, which a failed sync does not give up on.
        let is_resize = |change: &mut Change| matches!(change, Change::Resize(_));
        let resizes = Vec::from_iter(self.unsynced.extract_if(.., is_resize));
        self.abandoned = self.unsynced.len();
        for change in resizes.into_iter().chain(later) {
            match change {
                Change::Write { at, bytes } => {
                    overwrite(&mut self.durable, at, &bytes);
                    self.unsynced.iter_mut().for_each(|older| older.supersede(at, &bytes));
                }
                Change::Resize(len) => self.durable.resize(len, 0),
            }
        }
    }

    /// A sync failed: later ones will report success without saving the writes that are unsynced now.
    pub fn abandon_unsynced(&mut self) {
        self.abandoned = self.unsynced.len();
    }

    pub fn flip_bit(&mut self, at: usize, bit: u8) {
        for bytes in [&mut self.visible, &mut self.durable] {
            if let Some(byte) = bytes.get_mut(at) {
                *byte ^= 1 << bit;
            }
        }
    }

    pub fn after_power_cut(&self, luck: &mut Luck) -> Self {
        let mut durable = self.durable.clone();
        for change in &self.unsynced {
            match change {
                Change::Write { at, bytes } => {
                    for (index, sector) in bytes.chunks(SECTOR_BYTES).enumerate() {
                        if luck.survives() {
                            overwrite(&mut durable, at + index * SECTOR_BYTES, sector);
                        }
                    }
                }
                Change::Resize(len) if luck.survives() => durable.resize(*len, 0),
                Change::Resize(_) => {}
            }
        }
        if durable.len() > self.durable.len() && !luck.survives() {
            durable.truncate(self.durable.len());
        }
        Self { visible: durable.clone(), durable, ..Self::default() }
    }
}

impl Change {
    /// Takes on the bytes of a newer, durable write wherever the two overlap.
    fn supersede(&mut self, new_at: usize, new: &[u8]) {
        match self {
            Change::Write { at, bytes } => {
                let from = new_at.max(*at);
                let to = (new_at + new.len()).min(*at + bytes.len());
                if from < to {
                    bytes[from - *at..to - *at].copy_from_slice(&new[from - new_at..to - new_at]);
                }
            }
            Change::Resize(len) => *len = (*len).max(new_at + new.len()),
        }
    }
}

fn overwrite(file: &mut Vec<u8>, at: usize, bytes: &[u8]) {
    let end = at + bytes.len();
    if file.len() < end {
        file.resize(end, 0);
    }
    file[at..end].copy_from_slice(bytes);
}

impl fmt::Debug for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes, {} unsynced changes", self.len(), self.unsynced.len())
    }
}
