//! A random order that takes no memory.

use fastrand::Rng;

/// Each number below `count` once, in an order that looks random and is always the same.
pub fn shuffled(count: u64) -> impl Iterator<Item = u64> {
    let half_bits = count.next_power_of_two().ilog2().div_ceil(2);
    let mask = (1 << half_bits) - 1;
    // A Feistel network is a permutation whatever its round function is.
    let permute = move |number: u64| {
        let halves = (number >> half_bits, number & mask);
        let (high, low) = (0..4).fold(halves, |(high, low), round| {
            (low, high ^ (Rng::with_seed(low << 2 | round).u64(..) & mask))
        });
        high << half_bits | low
    };
    (0..1 << (2 * half_bits)).map(permute).filter(move |&number| number < count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_comes_once() {
        for count in [0, 1, 2, 3, 64, 65, 1000] {
            let mut numbers: Vec<_> = shuffled(count).collect();
            numbers.sort_unstable();
            assert!(numbers.into_iter().eq(0..count), "{count}");
        }
    }

    #[test]
    fn neighbours_are_as_far_apart_as_by_chance() {
        let numbers: Vec<_> = shuffled(30_000).collect();
        let steps: u64 = numbers.windows(2).map(|pair| pair[0].abs_diff(pair[1])).sum();
        assert!((9_500..10_500).contains(&(steps / 30_000)), "{steps}");
    }
}
