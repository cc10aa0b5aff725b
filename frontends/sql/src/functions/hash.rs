//! `hashtext`, by which applications turn a name into the key of an advisory lock.
//!
//! It must give PostgreSQL's numbers, since those may have been stored. That is Bob Jenkins's lookup3
//! with a seed of its own, and with the last word of the input moved up by a byte.

use super::{Function, pure};
use crate::Type::{BigInt, Integer, Text};

pub static FUNCTIONS: &[Function] = &[
    pure("hashtext", &[Text], Integer, |a| Ok((hash(a.text(0)?.as_bytes(), 0) as i32).into())),
    pure("hashtextextended", &[Text, BigInt], BigInt, |a| {
        Ok(hash(a.text(0)?.as_bytes(), a.get::<i64>(1)?.cast_unsigned()).cast_signed().into())
    }),
];

struct State([u32; 3]);

impl State {
    fn add(&mut self, words: [u32; 3]) {
        self.0.iter_mut().zip(words).for_each(|(own, word)| *own = own.wrapping_add(word));
    }

    fn mix(&mut self) {
        let all = &mut self.0;
        for (round, turn) in [4, 6, 8, 16, 19, 4].into_iter().enumerate() {
            let [this, next, last] = [0, 1, 2].map(|place| (round + place) % 3);
            all[this] = all[this].wrapping_sub(all[last]) ^ all[last].rotate_left(turn);
            all[last] = all[last].wrapping_add(all[next]);
        }
    }

    fn finish(self) -> u64 {
        let mut all = self.0;
        for (round, turn) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
            let [this, last] = [2, 1].map(|place| (round + place) % 3);
            all[this] = (all[this] ^ all[last]).wrapping_sub(all[last].rotate_left(turn));
        }
        u64::from(all[1]) << 32 | u64::from(all[2])
    }
}

fn words(block: &[u8; 12]) -> [u32; 3] {
    [0, 1, 2].map(|place| u32::from_le_bytes(block.as_chunks().0[place]))
}

fn hash(bytes: &[u8], seed: u64) -> u64 {
    let mut state = State([(0x9e37_79b9_u32 + 3_923_095).wrapping_add(bytes.len() as u32); 3]);
    if seed != 0 {
        state.add([(seed >> 32) as u32, seed as u32, 0]);
        state.mix();
    }
    let (blocks, rest) = bytes.as_chunks();
    for block in blocks {
        state.add(words(block));
        state.mix();
    }
    let mut last = [0; 12];
    last[..rest.len()].copy_from_slice(rest);
    let [a, b, c] = words(&last);
    state.add([a, b, c << 8]);
    state.finish()
}
