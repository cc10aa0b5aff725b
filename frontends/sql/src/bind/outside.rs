//! Outside relations in `FROM`, and the views that read them.
//!
//! Their schemas change without SQL, so a view goes by the names of their columns. It fails if one has
//! gone, or has a type whose values the view could only round.

use std::sync::Arc;

use super::{Binder, Bound, Output};
use crate::catalog::outside::{OutsideTable, only_read};
use crate::catalog::{Relation, Use};
use crate::logical::{OutsideUse, Rel};
use crate::syntax::ast::Locking;
use crate::syntax::bare;
use crate::{Result, Type};

const CURE: &str = "drop the view, and create it again";

impl Binder<'_, '_> {
    /// With the columns that a view knows of, if it is read in one.
    pub(super) fn outside_source(
        &mut self,
        table: &Arc<OutsideTable>,
        alias: &str,
        frozen: Option<&Use>,
    ) -> Result<Bound> {
        let first = self.next_slot();
        let alias: Arc<str> = bare(alias).into();
        let mut columns = Vec::new();
        for own in &table.shape.columns {
            let name: Arc<str> = own.name[..].into();
            let slot = self.slot(Some(alias.clone()), name.clone());
            columns.push(Output { name, slot, ty: own.ty, collation: super::Collation::Default });
        }
        if let Some(frozen) = frozen {
            let find = |name: &Arc<str>| {
                let column = columns.iter().find(|column| column.name == *name).cloned();
                column.ok_or_else(|| {
                    let what = format!("column \"{name}\" of \"{}\"", table.name);
                    error!(UNDEFINED_COLUMN, "{} reads {what}, which is gone", self.view_name())
                        .with_hint(CURE)
                })
            };
            let read = frozen.columns.iter().filter(|name| !name.is_empty());
            columns = read.map(find).collect::<Result<_>>()?;
        }
        Ok(Bound { rel: Rel::Outside(OutsideUse { table: table.clone(), alias, first }), columns })
    }

    /// The outside relation that the view which is being bound knows by this name.
    pub(super) fn outside_relation(&mut self, name: &str) -> Result<Arc<Relation>> {
        let known = self.relations.iter().find(|known| known.name == name).cloned();
        let found = known.clone().map_or_else(|| self.catalog.find(name), |own| Ok(Some(own)))?;
        let relation = found.filter(|own| own.is_outside()).ok_or_else(|| {
            let view = self.view_name();
            error!(UNDEFINED_TABLE, "{view} reads \"{name}\", which this session does not have")
        })?;
        self.relations.extend(known.is_none().then(|| relation.clone()));
        Ok(relation)
    }

    fn view_name(&self) -> String {
        self.view.as_ref().map_or("a view".into(), |view| format!("view \"{}\"", view.name))
    }
}

/// Fails unless each value that a view's query now gives either has the type of the view's column, or
/// is refused by an assignment to that.
pub fn check_drift(view: &str, column: &str, then: Type, now: Type) -> Result<()> {
    let scale = |ty| if let Type::Decimal { scale, .. } = ty { Some(scale) } else { None };
    let (was, is) = then.element().zip(now.element()).unwrap_or((then, now.known()));
    let is_safe = was == is
        || (was.is_string() && is.is_string())
        || (is.is_integer() && (was.is_integer() || was.unlimited() == Type::Numeric))
        || (is.unlimited() == Type::Numeric && was == Type::Numeric)
        || scale(was).zip(scale(is)).is_some_and(|(was, is)| was >= is);
    if is_safe {
        return Ok(());
    }
    let what = format!("column \"{column}\" of view \"{view}\" is of type {then}");
    Err(error!(DATATYPE_MISMATCH, "{what}, but its query now gives {now}").with_hint(CURE))
}

/// Fails if a clause such as `FOR UPDATE` covers an outside relation.
pub fn refuse_locks(rel: &Rel, clauses: &[Locking]) -> Result<()> {
    let mut outcome = Ok(());
    rel.each(&mut |rel| {
        let Rel::Outside(OutsideUse { table, alias, .. }) = rel else { return };
        let covers = |clause: &&Locking| {
            clause.tables.is_empty() || clause.tables.iter().any(|name| name.text == **alias)
        };
        if let Some(clause) = clauses.iter().find(covers) {
            outcome = Err(only_read(&table.name).at(clause.at));
        }
    });
    outcome
}
