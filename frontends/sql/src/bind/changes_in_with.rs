//! `INSERT`, `UPDATE` and `DELETE` in a `WITH`.

use super::{Binder, Bound, Output};
use crate::expr::Expr;
use crate::functions::Comparison;
use crate::logical::Rel;
use crate::syntax::ast;
use crate::system::Computed;
use crate::{Result, Type};

/// The rows that the statement's changes have returned so far, each after the place of its change.
static RETURNED: Computed =
    Computed { name: "returned rows", columns: &[], rows: |env| Ok(env.session.returned.clone()) };

impl Binder<'_, '_> {
    /// Returns a query of what it returns, if it has a `RETURNING`.
    pub(super) fn change_in_with(&mut self, ast: &ast::Change) -> Result<Option<Bound>> {
        self.writes = true;
        let named = self.named.len();
        let (mut change, returning) = self.change_statement(ast)?;
        self.named.truncate(named);
        change.has_late_subqueries = true;
        let place = Expr::constant(self.frame.changes.len() as i64);
        self.frame.changes.push(change);
        Ok(returning.map(|returning| {
            let first = self.output("change", Type::BigInt).slot;
            let column = |own: Output| self.output(own.name, own.ty);
            let columns = Vec::from_iter(returning.into_iter().map(column));
            let slots = [first].into_iter().chain(columns.iter().map(|own| own.slot)).collect();
            let is_own = Comparison::Equal.of(Expr::Slot(first), place);
            Bound { rel: Rel::System { table: &RETURNED, slots }.filtered(vec![is_own]), columns }
        }))
    }
}
