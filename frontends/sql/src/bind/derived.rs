//! The columns that are worked out from the rest of their rows, and the indexes on those.

use super::scope::Scope;
use super::{Binder, Output};
use crate::Result;
use crate::catalog::{ColumnId, Index};
use crate::expr::{Expr, Op};
use crate::logical::{Derived, TableUse};
use crate::syntax::ast;

impl Binder<'_, '_> {
    /// What a generated column holds, in terms of the row's slots. The text does not count as
    /// reading them.
    fn generation(&mut self, row: &TableUse, id: ColumnId) -> Result<Expr> {
        let column = &row.table.columns[id];
        let Some(text) = &column.generated else { return Ok(Expr::Slot(row.slot(id))) };
        let outputs = row.table.live_columns().map(|(id, own)| Output {
            name: own.name.clone(),
            slot: row.slot(id),
            ty: own.ty,
            collation: super::expr::Collation::Default,
        });
        let scope = Scope::of(Some(crate::syntax::bare(&row.table.name).into()), outputs);
        let slots = row.first.0..row.key_slot().0;
        let before = (self.is_read[slots.clone()].to_vec(), self.readings.len(), self.collation);
        let bound = self.stored(text, scope, "a generated column or an index", |binder, ast| {
            let typed = binder.expr(ast)?;
            if column.is_hidden() { Ok(typed.expr) } else { binder.assigned(typed, column) }
        });
        self.is_read[slots].copy_from_slice(&before.0);
        self.readings.truncate(before.1);
        self.collation = before.2;
        bound.map_err(crate::Error::without_position)
    }

    /// How to work out each generated column, in an order in which that can be done.
    pub(super) fn generations(&mut self, row: &TableUse) -> Result<Vec<(ColumnId, Expr)>> {
        let mut all = Vec::new();
        for (id, _) in row.table.live_columns().filter(|(_, own)| own.generated.is_some()) {
            all.push((id, self.generation(row, id)?));
        }
        for index in &row.table.indexes {
            let Derived { condition, keys } = self.derived(row, index)?;
            // A key may well fail for the rows that a partial index leaves out.
            let guarded = |expr| match &condition {
                Some((slot, _)) => Expr::Call(Op::Case, vec![Expr::Slot(*slot), expr, Expr::NULL]),
                None => expr,
            };
            let keys = keys.into_iter().map(|(slot, expr)| (slot, guarded(expr)));
            let own = condition.clone().into_iter().chain(keys);
            all.extend(own.map(|(slot, expr)| (slot.0 - row.first.0, expr)));
        }
        Ok(all)
    }

    fn derived(&mut self, row: &TableUse, index: &Index) -> Result<Derived> {
        let hidden = index.columns().filter(|id| row.table.columns[*id].is_hidden());
        let hidden = hidden.map(|id| Ok((row.slot(id), self.generation(row, id)?)));
        let mut keys = hidden.collect::<Result<Vec<_>>>()?;
        Ok(Derived { condition: index.is_partial.then(|| keys.remove(0)), keys })
    }

    /// Lets the planner know of the indexes on hidden columns, for a table that is searched.
    pub(super) fn offer_derived(&mut self, row: &TableUse) -> Result<()> {
        let is_derived = |index: &&Index| {
            index.is_ready && index.columns().any(|id| row.table.columns[id].is_hidden())
        };
        for index in row.table.indexes.iter().filter(is_derived) {
            let derived = self.derived(row, index)?;
            if self.are_literals && derived.condition.iter().any(|own| own.1.has_constant()) {
                bail!(FEATURE_NOT_SUPPORTED, "which index fits depends on the literals");
            }
            self.frame.derived.push(derived);
        }
        Ok(())
    }

    /// The places of the unique indexes that `ON CONFLICT (keys) WHERE condition` means.
    pub(super) fn arbiters(
        &mut self,
        row: &TableUse,
        scope: &Scope,
        keys: &[ast::Expr],
        condition: Option<&ast::Expr>,
    ) -> Result<Vec<usize>> {
        let (keys, known) = self.within(&mut scope.clone(), "ON CONFLICT", |binder| {
            Ok((binder.exprs(keys)?, binder.conditions(condition, "WHERE")?))
        })?;
        let mut places = Vec::new();
        for (place, index) in row.table.indexes.iter().enumerate() {
            let mut own = Vec::new();
            for id in index.columns().filter(|_| index.is_ready && index.role.is_unique()) {
                own.push(match row.table.columns[id].is_hidden() {
                    true => self.generation(row, id)?,
                    false => Expr::Slot(row.slot(id)),
                });
            }
            if !own.is_empty()
                && (!index.is_partial || own.remove(0).follows_from(&known))
                && own.iter().all(|expr| keys.iter().any(|key| key.expr == *expr))
                && keys.iter().all(|key| own.contains(&key.expr))
            {
                places.push(place);
            }
        }
        Ok(places)
    }
}
