//! `INSERT`, `UPDATE` and `DELETE` in a `WITH`.

use super::query::values_of;
use super::{Binder, Bound, Output};
use crate::Result;
use crate::syntax::ast;

impl Binder<'_, '_> {
    /// If it has a `RETURNING`, returns a query with those columns and no rows. That must be the next
    /// to be shared, and running the change gives it its rows.
    pub(super) fn change_in_with(&mut self, ast: &ast::Change) -> Result<Option<Bound>> {
        self.writes = true;
        let named = self.named.len();
        let (mut change, returning) = self.change_statement(ast)?;
        self.named.truncate(named);
        change.has_late_subqueries = true;
        change.keeper = returning.is_some().then_some(self.frame.shared.len());
        self.frame.changes.push(change);
        let column = |own: Output| self.output(own.name, own.ty);
        let columns = returning.map(|all| all.into_iter()).map(|all| all.map(column).collect());
        Ok(columns.map(|columns| values_of(Vec::new(), columns)))
    }
}
