//! Keeping a sequence from giving out again what the rows of a dump have taken.

use koda_kernel::{ControlSnapshot, Transaction};

use crate::Result;
use crate::catalog::{Column, Definition, Listing, Position, Sequence};
use crate::syntax::relation_in_text;

impl Column {
    /// The sequences that it owns, and those that its default names in quotes.
    pub(super) fn sequences_in(&self, listing: &Listing) -> Vec<String> {
        let default = self.default.as_ref().map_or("", |it| &it.text).replace("''", "\0");
        let calls_nextval = default.to_ascii_lowercase().contains("nextval");
        let texts = default.split('\'').skip(1).step_by(2).filter(|_| calls_nextval);
        let named = texts.map(|text| relation_in_text(text).replace('\0', "'"));
        let mut names = Vec::from_iter(named.chain(self.sequences.iter().cloned()));
        names.retain(|name| matches!(listing.definitions.get(name), Some(Definition::Sequence(_))));
        names.dedup();
        names
    }
}

impl Sequence {
    /// The value before the one that it gives when the kernel's sequence gives `count`.
    pub(super) fn value_before(&self, count: u64) -> i128 {
        self.value_at(i128::from(count) - 1)
    }

    /// Makes it go on from `value`, unless it is past that. Only the definition changes, so a
    /// rollback undoes it.
    pub(super) fn pass(&mut self, txn: &Transaction, counter: &str, value: i128) -> Result<()> {
        let count = ControlSnapshot::from(&**txn).next_value(counter)?;
        if value.cmp(&self.value_before(count)) == self.increment.cmp(&0) {
            let base = value.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
            self.position = Position { base, origin: count.cast_signed().wrapping_sub(1) };
        }
        Ok(())
    }
}
