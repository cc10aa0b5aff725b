//! Names ignore case, and take a hyphen for an underscore.

pub const MAX_NAME_CHARS: usize = 31;

/// The form in which names are kept and shown.
pub fn canonical(word: &str) -> String {
    word.chars().map(|c| if c == '-' { '_' } else { c.to_ascii_uppercase() }).collect()
}

/// A map from names, however they are spelled. Each verb looks up a few, so a name is hashed and
/// compared as two words of the machine.
#[derive(Clone, Debug, PartialEq)]
pub struct Names<T> {
    entries: Vec<(Outline, String, T)>,
    /// The places of the entries, by their hashes. At most half are taken.
    slots: Vec<usize>,
}

/// The length and both ends of a name, which is all of one that has up to 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Outline(usize, u64, u64);

impl Outline {
    #[inline(always)]
    fn of(word: &str) -> Self {
        fn ends<const N: usize>(bytes: &[u8]) -> Option<[[u8; N]; 2]> {
            Some([*bytes.first_chunk()?, *bytes.last_chunk()?])
        }
        let bytes = word.as_bytes();
        let (first, last) = if let Some([first, last]) = ends(bytes) {
            (u64::from_le_bytes(first), u64::from_le_bytes(last))
        } else if let Some([first, last]) = ends(bytes) {
            (u32::from_le_bytes(first).into(), u32::from_le_bytes(last).into())
        } else if let Some([first, last]) = ends(bytes) {
            (u16::from_le_bytes(first).into(), u16::from_le_bytes(last).into())
        } else {
            (bytes.first().map_or(0, |only| (*only).into()), 0)
        };
        Self(bytes.len(), first, last)
    }

    #[inline(always)]
    fn hash(self) -> usize {
        let product = u128::from(self.1 ^ 0x9e37_79b9_7f4a_7c15)
            * u128::from(self.2 ^ 0xc2b2_ae3d_27d4_eb4f ^ (self.0 as u64) << 56);
        (product >> 64) as usize ^ (product >> 32) as usize
    }
}

impl<T> Default for Names<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), slots: vec![usize::MAX] }
    }
}

impl<T> Names<T> {
    #[inline]
    pub fn get(&self, word: &str) -> Option<&T> {
        self.get_as_spelled(word).or_else(|| self.get_respelled(word))
    }

    /// Finds a name only in the form in which it is kept.
    #[inline]
    pub fn get_as_spelled(&self, word: &str) -> Option<&T> {
        self.search(word).ok().map(|place| &self.entries[place].2)
    }

    #[cold]
    fn get_respelled(&self, word: &str) -> Option<&T> {
        self.get_as_spelled(&canonical(word))
    }

    /// The place of its entry, or else the slot that it would take.
    #[inline(always)]
    fn search(&self, word: &str) -> Result<usize, usize> {
        let outline = Outline::of(word);
        let mut slot = outline.hash();
        loop {
            slot &= self.slots.len() - 1;
            let place = self.slots[slot];
            let (own, name, _) = self.entries.get(place).ok_or(slot)?;
            if *own == outline && (outline.0 <= 16 || name == word) {
                return Ok(place);
            }
            slot += 1;
        }
    }

    /// Returns whether the name is new.
    pub fn insert(&mut self, word: &str, value: T) -> bool {
        let name = canonical(word);
        let found = self.search(&name);
        match found {
            Ok(place) => self.entries[place].2 = value,
            Err(_) => self.add(name, value),
        }
        found.is_err()
    }

    pub fn get_or_default(&mut self, word: &str) -> &mut T
    where
        T: Default,
    {
        let name = canonical(word);
        let place = self.search(&name).unwrap_or_else(|_| {
            self.add(name, T::default());
            self.entries.len() - 1
        });
        &mut self.entries[place].2
    }

    fn add(&mut self, name: String, value: T) {
        let mut unplaced = self.entries.len();
        self.entries.push((Outline::of(&name), name, value));
        if 2 * self.entries.len() > self.slots.len() {
            self.slots = vec![usize::MAX; (4 * self.entries.len()).next_power_of_two()];
            unplaced = 0;
        }
        for place in unplaced..self.entries.len() {
            let slot = self.search(&self.entries[place].1).expect_err("no name is there twice");
            self.slots[slot] = place;
        }
    }
}

/// The error for a name that is not there.
pub fn unknown(kind: &str, word: &str) -> crate::Error {
    error!(Syntax, "there is no {kind} {}", crate::error::excerpt(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_any_one_place_are_told_apart() {
        let word = |length, place| {
            String::from_iter((0..length).map(|at| ['A', '_'][usize::from(at == place)]))
        };
        let all =
            (0..=MAX_NAME_CHARS).flat_map(|length| (0..=length).map(move |at| word(length, at)));
        let all = Vec::from_iter(all);
        let mut names = Names::default();
        for (number, name) in all.iter().enumerate() {
            assert_eq!(names.get(name), None);
            assert!(names.insert(name, 0) && !names.insert(name, number));
        }
        for (number, name) in all.iter().enumerate() {
            assert_eq!(names.get(&name.to_lowercase().replace('_', "-")), Some(&number));
        }
    }
}
