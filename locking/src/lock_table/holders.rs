//! Who holds one resource. A key has a holder or two, but a table may have every transaction.

use smallvec::SmallVec;

use crate::sync::Map;
use crate::{Mode, Owner};

/// How many hold each mode.
type Counts = [u32; Mode::ALL.len()];

/// Past this many, holders are found through a map.
const FEW: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct Holders {
    few: SmallVec<[(Owner, Mode); 2]>,
    /// The rest, and how many of them hold each mode.
    many: Option<Box<(Map<Owner, Mode>, Counts)>>,
}

impl Holders {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.few.is_empty() && self.many.as_ref().is_none_or(|many| many.0.is_empty())
    }

    #[inline]
    pub fn mode_of(&self, owner: Owner) -> Option<Mode> {
        let among_few = self.few.iter().find(|(holder, _)| *holder == owner).map(|&(_, mode)| mode);
        among_few.or_else(|| self.many.as_ref()?.0.get(&owner).copied())
    }

    /// The owner that holds it exclusively, and so alone.
    pub fn writer(&self) -> Option<Owner> {
        let is_exclusive = |&(_, mode): &(Owner, Mode)| mode == Mode::Exclusive;
        self.few.first().copied().filter(is_exclusive).map(|(owner, _)| owner)
    }

    /// The others whose modes conflict with `mode` (K1). Finding that there are none is quick.
    #[inline]
    pub fn conflicting(&self, owner: Owner, mode: Mode) -> impl Iterator<Item = Owner> {
        let in_use = move |counts: &[u32]| {
            Mode::ALL
                .iter()
                .zip(counts)
                .any(|(held, &count)| count > 0 && held.conflicts_with(mode))
        };
        let many = self.many.iter().filter(move |many| in_use(&many.1)).flat_map(|many| &many.0);
        let all = self.few.iter().copied().chain(many.map(|(&holder, &held)| (holder, held)));
        all.filter(move |&(holder, held)| holder != owner && held.conflicts_with(mode))
            .map(|(holder, _)| holder)
    }

    /// `owner` must not be a holder already.
    #[inline]
    pub fn add(&mut self, owner: Owner, mode: Mode) {
        debug_assert!(self.mode_of(owner).is_none(), "K1: {owner:?} holds one resource twice");
        debug_assert!(
            self.conflicting(owner, mode).next().is_none(),
            "K1: {mode:?} is granted beside a mode that conflicts"
        );
        if self.few.len() < FEW {
            return self.few.push((owner, mode));
        }
        let (modes, counts) = &mut **self.many.get_or_insert_default();
        modes.insert(owner, mode);
        counts[mode as usize] += 1;
    }

    #[inline]
    pub fn remove(&mut self, owner: Owner) {
        if let Some(place) = self.few.iter().position(|(holder, _)| *holder == owner) {
            self.few.swap_remove(place);
        } else if let Some((modes, counts)) = self.many.as_deref_mut()
            && let Some(mode) = modes.remove(&owner)
        {
            counts[mode as usize] -= 1;
        }
    }
}
