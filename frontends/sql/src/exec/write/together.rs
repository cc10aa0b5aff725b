//! A statement that has changes in its `WITH`.
//!
//! Each part makes its whole search, and puts off its writes. So all see the rows as they were, and
//! they meet only through `RETURNING`. A row that two would change is changed by the first. Foreign
//! keys are tested once all have written.

use super::Changing;
use crate::Result;
use crate::exec::{Context, Spool, with};
use crate::logical::Change;
use crate::plan::Node;

impl Context<'_> {
    /// `main` runs the statement itself, and returns its own change if it is one. As in PostgreSQL,
    /// the parts that give no rows come after it.
    pub fn run_together<'p>(
        &mut self,
        parts: &'p [Change<Node>],
        main: impl FnOnce(&mut Self) -> Result<(Option<Changing<'p>>, u64, Spool)>,
    ) -> Result<(u64, Spool)> {
        self.state.statement.changed = Some(Default::default());
        let mut all = Vec::new();
        for (part, keeper) in parts.iter().filter_map(|part| Some((part, part.keeper?))) {
            let mut changing = part.search(self)?;
            with::supply(keeper, changing.take_result().1.replay()?, self)?;
            all.push(changing);
        }
        let (own, count, rows) = main(self)?;
        all.extend(own);
        for part in parts.iter().filter(|part| part.returning.is_none()) {
            all.push(part.search(self)?);
        }
        all.iter_mut().try_for_each(|changing| changing.write_put_off(self))?;
        all.into_iter().try_for_each(|changing| changing.finish(self).map(drop))?;
        Ok((count, rows))
    }
}

impl Changing<'_> {
    /// How many rows it is to change, and those of `RETURNING`.
    pub fn take_result(&mut self) -> (u64, Spool) {
        (self.count, std::mem::replace(&mut self.returned, Spool::new(0)))
    }

    /// Returns whether no other part of the statement has changed the row with this key.
    #[inline]
    pub(super) fn is_unclaimed(&mut self, key: &[u8], cx: &mut Context<'_>) -> Result<bool> {
        let room_bytes = cx.work_bytes();
        let Some(changed) = &mut cx.state.statement.changed else { return Ok(true) };
        let table = self.change.targets[0].table.name.as_bytes();
        changed.insert(&[&table.len().to_le_bytes(), table, key].concat(), room_bytes)
    }
}
