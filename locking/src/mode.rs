//! The lock modes, and which of them conflict.

/// How a lock is held. They are declared from weakest to strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Will read some of what is inside.
    IntentShared,
    /// Will write some of what is inside.
    IntentExclusive,
    /// Reads all of it.
    Shared,
    /// Reads all of it, and expects to write it. Readers may join; other updaters may not, so
    /// two of them never deadlock in upgrading.
    Update,
    /// Reads all of it, and will write some of what is inside.
    SharedIntentExclusive,
    /// Writes all of it.
    Exclusive,
}

use Mode::*;

impl Mode {
    /// Every mode, weakest first.
    pub const ALL: [Mode; 6] =
        [IntentShared, IntentExclusive, Shared, Update, SharedIntentExclusive, Exclusive];

    /// The modes that others may hold beside this one, as a set of bits.
    const fn tolerates(self) -> u8 {
        const fn bit(mode: Mode) -> u8 {
            1 << mode as u8
        }
        match self {
            IntentShared => bit(Exclusive) - 1,
            IntentExclusive => bit(IntentShared) | bit(IntentExclusive),
            Shared => bit(IntentShared) | bit(Shared) | bit(Update),
            Update => bit(IntentShared) | bit(Shared),
            SharedIntentExclusive => bit(IntentShared),
            Exclusive => 0,
        }
    }

    /// Whether two owners may not hold these at once.
    #[inline]
    pub fn conflicts_with(self, other: Mode) -> bool {
        self.tolerates() & (1 << other as u8) == 0
    }

    /// Whether this keeps out all that `other` does.
    #[inline]
    pub fn covers(self, other: Mode) -> bool {
        self.tolerates() & !other.tolerates() == 0
    }

    /// The weakest mode that covers both.
    #[inline]
    pub fn join(self, other: Mode) -> Mode {
        Mode::ALL.into_iter().find(|m| m.covers(self) && m.covers(other)).unwrap_or(Exclusive)
    }

    /// What must be held on the thing that contains one locked in this mode.
    #[inline]
    pub(crate) fn intention(self) -> Mode {
        if Shared.covers(self) { IntentShared } else { IntentExclusive }
    }

    /// The weakest mode that still guards all that may have been read under this one.
    pub(crate) fn reading_part(self) -> Mode {
        if self.covers(Shared) { Shared } else { IntentShared }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_conflict_table_is_the_classic_one() {
        let row = |a: Mode| Mode::ALL.map(|b| if a.conflicts_with(b) { 'x' } else { '.' });
        let table = Mode::ALL.map(|mode| String::from_iter(row(mode)));
        assert_eq!(table, [".....x", "..xxxx", ".x..xx", ".x.xxx", ".xxxxx", "xxxxxx"]);
    }

    #[test]
    fn a_join_keeps_out_exactly_what_either_did() {
        for (a, b) in Mode::ALL.into_iter().flat_map(|a| Mode::ALL.map(|b| (a, b))) {
            assert_eq!(a.join(b).tolerates(), a.tolerates() & b.tolerates());
        }
        assert_eq!(Shared.join(IntentExclusive), SharedIntentExclusive);
    }
}
