//! The system's schemas.

use super::from::Item;
use super::query::values_of;
use super::scope::Visible;
use super::{Binder, Bound, Typed};
use crate::catalog::{self, SCHEMAS, StoredText, SystemView};
use crate::error::state::{FEATURE_NOT_SUPPORTED, UNDEFINED_TABLE};
use crate::expr::Expr;
use crate::logical::Rel;
use crate::syntax::Path;
use crate::syntax::ast::{self, FromItem, FromSource, JoinSide};
use crate::system::{self, Computed};
use crate::{Result, Type};

/// The better known of those that PostgreSQL has, and koda does not.
#[rustfmt::skip]
const ABSENT: [&str; 10] = [
    "pg_aggregate", "pg_authid", "pg_locks", "pg_prepared_statements", "pg_shadow", "pg_stat_database",
    "pg_stat_user_indexes", "pg_stat_user_tables", "pg_stats", "pg_timezone_names",
];

#[derive(Clone, Copy)]
pub enum SystemRelation {
    Computed(&'static Computed),
    View(&'static SystemView),
}

/// The relation of the system's that a name means. Only those of PostgreSQL's own catalogue need no
/// schema.
pub fn system_relation(path: &Path) -> Result<Option<SystemRelation>> {
    let name = &path.name.text;
    let schema = match &path.schema {
        Some(schema) if SCHEMAS.contains(&&*schema.text) => &schema.text,
        None if name.starts_with("pg_") => SCHEMAS[0],
        _ => return Ok(None),
    };
    let computed = system::named(name).filter(|_| schema == SCHEMAS[0]);
    let view = || SystemView::named(schema, name).map(SystemRelation::View);
    match computed.map(SystemRelation::Computed).or_else(view) {
        None if ABSENT.contains(&&**name)
            || (path.schema.is_some() && name.starts_with("pg_stat")) =>
        {
            Err(crate::Error::unsupported(format_args!("the system's relation {name}")))
        }
        None if path.schema.is_some() => Err(catalog::undefined(&format!("{schema}.{name}"))),
        relation => Ok(relation),
    }
}

/// Whether an item of `FROM` can have no rows, since it starts from a catalogue that never has any.
pub fn is_always_empty(item: &FromItem) -> bool {
    match &item.source {
        FromSource::Table(path) => {
            matches!(system_relation(path), Ok(Some(SystemRelation::View(view))) if view.is_always_empty())
        }
        FromSource::Joined(first, joins) => {
            is_always_empty(first)
                && joins.iter().all(|join| matches!(join.side, JoinSide::Neither | JoinSide::Left))
        }
        FromSource::Function(_)
        | FromSource::Query(_)
        | FromSource::Lateral(_)
        | FromSource::WithOrdinality(_) => false,
    }
}

impl SystemRelation {
    pub fn view(self) -> Option<&'static SystemView> {
        if let Self::View(view) = self { Some(view) } else { None }
    }
}

impl Binder<'_, '_> {
    /// Gives one of the system's relations its column `tableoid`, which `*` leaves out.
    pub(super) fn with_tableoid(&mut self, item: Item, view: &SystemView) -> Item {
        let Item { rel, mut scope } = item;
        let column = self.output("tableoid", Type::Oid);
        let rel = rel.computing(vec![(column.slot, Expr::constant(view.oid))]);
        scope.hidden.push(Visible {
            table: scope.tables.first().cloned(),
            column,
            needs_table: false,
        });
        Item { rel, scope }
    }

    /// The one row that a sequence has.
    pub(super) fn sequence_source(&mut self, oid: catalog::Oid) -> Result<Bound> {
        let mut ask = |name| self.function(name, vec![Typed::new(Expr::constant(oid), Type::Oid)]);
        let row =
            vec![ask("sequence value")?.expr, Expr::constant(0), ask("sequence is called")?.expr];
        let columns = catalog::sequences::COLUMNS.map(|(name, ty)| self.output(name, ty));
        Ok(values_of(vec![row], columns.into()))
    }

    pub(super) fn system_source(&mut self, relation: SystemRelation) -> Result<Bound> {
        let table = match relation {
            SystemRelation::View(view) => {
                return self.view_query(None, &StoredText::new(&view.query, &Default::default()));
            }
            SystemRelation::Computed(table) => table,
        };
        let columns =
            Vec::from_iter(table.columns.iter().map(|(name, ty)| self.output(*name, *ty)));
        let slots = columns.iter().map(|column| column.slot).collect();
        Ok(Bound { rel: Rel::System { table, slots }, columns })
    }

    /// An item of a list that will never be computed, as its `FROM` [is empty](is_always_empty). So
    /// it may use what is not supported: clients ask for policies by way of the roles.
    pub(super) fn unreached(&mut self, ast: &ast::Expr) -> Result<Typed> {
        let levels = self.levels.len();
        let named = self.named.len();
        let enclosures = self.enclosures;
        let readings = self.readings.len();
        let has_aggregates = self.level().aggregates.is_some();
        let error = match self.expr(ast) {
            Err(error) if [FEATURE_NOT_SUPPORTED, UNDEFINED_TABLE].contains(&error.sqlstate()) => {
                error
            }
            bound => return bound,
        };
        self.levels.truncate(levels);
        self.named.truncate(named);
        self.readings.truncate(readings);
        self.enclosures = enclosures;
        // An aggregate has a row even so.
        match has_aggregates == self.level().aggregates.is_some() {
            true => Ok(Typed::new(Expr::NULL, Type::Unknown)),
            false => Err(error),
        }
    }
}
