//! A statement that has changes in its `WITH`.
//!
//! Each part makes its whole search, and puts off its writes. So all see the rows as they were, and
//! they meet only through `RETURNING`. A row that two would change is changed by the first. Foreign
//! keys are tested once all have written.

use super::{Changing, row_bytes};
use crate::Result;
use crate::exec::{Context, Spool};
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
        let (mut all, mut bytes) = (Vec::new(), 0);
        for (place, part) in parts.iter().enumerate().filter(|own| own.1.returning.is_some()) {
            let mut changing = part.search(self)?;
            let mut rows = changing.take_result().1.replay()?;
            while let Some(mut row) = rows.next()? {
                row.insert(0, (place as i64).into());
                bytes += row_bytes(&row);
                self.check_memory(bytes, "what the changes in WITH return")?;
                self.state.session.returned.push(row);
            }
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
        let Some(changed) = &mut cx.state.statement.changed else { return Ok(true) };
        let is_new = changed.insert((self.change.targets[0].table.name.clone(), key.to_vec()));
        self.written_bytes += usize::from(is_new) * (key.len() + row_bytes(&[]));
        cx.check_memory(self.written_bytes, "the list of rows that have been changed")?;
        Ok(is_new)
    }
}
