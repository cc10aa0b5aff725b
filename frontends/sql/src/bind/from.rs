//! `FROM`: tables, views, subqueries and joins.

use std::sync::Arc;

use super::outside::check_drift;
use super::query::values_of;
use super::scope::{Scope, Visible};
use super::system::{SystemRelation, system_relation};
use super::{Binder, Bound, Output, Typed};
use crate::catalog::storage::StoredTable;
use crate::catalog::{Definition, Relation, StoredText, View};
use crate::expr::{Expr, Op};
use crate::logical::{JoinKind, Reading, Rel, TableUse};
use crate::syntax::ast::{Alias, FromItem, FromSource, Join, JoinRule, JoinSide};
use crate::syntax::{self, Path};
use crate::types::Coercion;
use crate::{Error, Result, limits};

pub struct Item {
    pub rel: Rel,
    pub scope: Scope,
}

impl Item {
    pub fn beside(self, other: Self) -> Result<Self> {
        Ok(Self {
            scope: self.scope.beside(other.scope)?,
            rel: self.rel.join(JoinKind::Inner, other.rel, Vec::new()),
        })
    }
}

/// Gives the first columns the names in an alias's list.
pub fn rename(columns: &mut [Output], Alias { name, columns: names }: &Alias) -> Result<()> {
    if names.len() > columns.len() {
        let has = columns.len();
        let given = names.len();
        let error =
            error!(INVALID_COLUMN_REFERENCE, "{name} has {has} columns, but {given} are named");
        return Err(error.at(name.at));
    }
    columns.iter_mut().zip(names).for_each(|(column, new)| column.name = new.text[..].into());
    Ok(())
}

impl Binder<'_, '_> {
    /// Binds a `FROM` clause. An empty one gives one row of no columns.
    pub(super) fn from(&mut self, items: &[FromItem]) -> Result<Item> {
        let Some((first, rest)) = items.split_first() else {
            return Ok(Item {
                rel: values_of(vec![Vec::new()], Vec::new()).rel,
                scope: Scope::default(),
            });
        };
        rest.iter().try_fold(self.item(first, &[])?, |left, right| {
            let right = self.item(right, &[&left.scope])?;
            left.beside(right)
        })
    }

    /// Binds something that sees the items before it.
    fn lateral<T>(
        &mut self,
        before: &[&Scope],
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut all = before.iter().map(|scope| (*scope).clone());
        self.within(&mut all.try_fold(Scope::default(), Scope::beside)?, "FROM", bind)
    }

    /// `before` is what the items to its left offer.
    fn item(
        &mut self,
        FromItem { source, alias, at }: &FromItem,
        before: &[&Scope],
    ) -> Result<Item> {
        self.tables += usize::from(!matches!(source, FromSource::Joined(..)));
        if self.tables > limits::TABLES {
            let message =
                format!("a statement can read at most {} tables and subqueries", limits::TABLES);
            return Err(error!(TOO_COMPLEX, "{message}, with those of its views").at(self.at));
        }
        let own_name = match source {
            FromSource::Table(path) => Some(&*path.name.text),
            FromSource::Function(call) | FromSource::WithOrdinality(call) => Some(&*call.name),
            FromSource::Query(_) | FromSource::Lateral(_) | FromSource::Joined(..) => None,
        };
        let name = alias.as_ref().map(|alias| &*alias.name.text).or(own_name);
        let calls = self.volatile_calls;
        let bound = match source {
            FromSource::Table(path) => self.named_source(path, name.unwrap_or_default()),
            FromSource::Function(call) => self.lateral(before, |binder| {
                binder.function_source(call, name.unwrap_or_default(), false)
            }),
            FromSource::Query(query) => self.query(query),
            FromSource::Lateral(query) => self.lateral(before, |binder| binder.query(query)),
            FromSource::WithOrdinality(call) => self.lateral(before, |binder| {
                binder.function_source(call, name.unwrap_or_default(), true)
            }),
            FromSource::Joined(first, joins) => {
                let item = self.deeper(1, |binder| {
                    let first = binder.item(first, before)?;
                    joins.iter().try_fold(first, |left, join| binder.join(left, join, before))
                })?;
                if alias.is_none() {
                    return Ok(item);
                }
                Ok(Bound { columns: item.scope.all(None).cloned().collect(), rel: item.rel })
            }
        };
        let Bound { rel, mut columns } = bound.map_err(|error| error.at(*at))?;
        if let Some(alias) = alias.as_ref().filter(|alias| !alias.columns.is_empty()) {
            // The list goes by place, so a view that has one depends on every column.
            columns.iter().for_each(|column| self.is_read[column.slot.0] = true);
            rename(&mut columns, alias)?;
        }
        columns.iter_mut().for_each(|column| column.ty = column.ty.known());
        let rel = if self.volatile_calls > calls { Rel::Once(rel.into()) } else { rel };
        let scalars = match (source, &columns[..], name) {
            (FromSource::Function(_), [only], Some(name)) => {
                vec![Output { name: name.into(), ..only.clone() }]
            }
            _ => Vec::new(),
        };
        let item =
            Item { rel, scope: Scope { scalars, ..Scope::of(name.map(Arc::from), columns) } };
        Ok(match source {
            FromSource::Table(path)
                if let Ok(Some(SystemRelation::View(view))) = system_relation(path) =>
            {
                self.with_tableoid(item, view)
            }
            _ => item,
        })
    }

    fn named_source(&mut self, path: &Path, alias: &str) -> Result<Bound> {
        if let Some(bound) =
            path.schema.is_none().then(|| self.read_named(&path.name)).transpose()?.flatten()
        {
            return Ok(bound);
        } else if let Some(relation) = system_relation(path)? {
            let bound = self.system_source(relation)?;
            return if self.is_version_1() {
                self.version_1_system(bound, relation.view())
            } else {
                Ok(bound)
            };
        }
        let name = path.written();
        let view = self.view.clone();
        let frozen = view.as_ref().and_then(|view| match &view.definition {
            Definition::View(view) => view.use_of(&name.text),
            _ => None,
        });
        let relation = match frozen {
            Some(known) if let Some(name) = known.outside() => self.outside_relation(name)?,
            Some(known) => self.relation(&known.relation)?,
            None => self.written_relation(&name.text)?,
        };
        self.mention(&name.text, &relation);
        if let Some(table) = relation.outside_table() {
            return self.outside_source(table, alias, frozen);
        }
        let (rel, mut columns) = match &relation.definition {
            Definition::Sequence(_) => return self.sequence_source(relation.oid),
            Definition::View(view) => {
                self.expand(&relation, view).map(|bound| (bound.rel, bound.columns))?
            }
            _ => {
                let (table, columns) = self.table_use(relation.table()?, alias);
                self.offer_derived(&table)?;
                (Rel::Table(table), columns)
            }
        };
        if let Some(frozen) = frozen {
            columns.truncate(frozen.columns.len());
            columns
                .iter_mut()
                .zip(&frozen.columns)
                .for_each(|(column, name)| column.name = name.clone());
        }
        columns.retain(|column| !column.name.is_empty());
        Ok(Bound { rel, columns })
    }

    /// With its columns by id, so those that were dropped too.
    pub(super) fn table_use(
        &mut self,
        table: &Arc<StoredTable>,
        alias: &str,
    ) -> (TableUse, Vec<Output>) {
        let first = self.next_slot();
        let alias: Arc<str> = syntax::bare(alias).into();
        let columns = table.columns.iter().map(|column| Output {
            name: column.name.clone(),
            slot: self.slot(Some(alias.clone()), column.name.clone()),
            ty: column.ty,
            collation: super::expr::Collation::of_column(column),
        });
        let columns = columns.collect();
        self.slot(None, alias.clone());
        (TableUse { table: table.clone(), alias, first, reading: Reading::Plain }, columns)
    }

    fn expand(&mut self, relation: &Arc<Relation>, view: &View) -> Result<Bound> {
        self.view_bytes += view.query.text.len();
        if self.view_bytes > limits::VIEW_BYTES {
            bail!(
                TOO_COMPLEX,
                "a statement can use at most {} MiB of views",
                limits::VIEW_BYTES >> 20
            );
        }
        let Bound { rel, mut columns } = self.view_query(Some(relation.clone()), &view.query)?;
        let mut computed = Vec::new();
        let may_drift = view.uses.iter().any(|used| used.outside().is_some());
        let coercion = if may_drift { Coercion::Assignment } else { Coercion::Explicit };
        for (column, (name, ty)) in columns.iter_mut().zip(&view.columns) {
            if may_drift {
                check_drift(&relation.name, name, *ty, column.ty)?;
            }
            // An earlier version may have found another type for it than this one does.
            let expr = self.coerce(column.typed(), *ty, coercion)?;
            let slot =
                self.hold(expr, name, crate::logical::Extent::of([column.slot]), &mut computed);
            *column = Output { name: name[..].into(), slot, ty: *ty, ..*column };
        }
        Ok(Bound { rel: rel.computing(computed), columns })
    }

    pub(super) fn view_query(
        &mut self,
        view: Option<Arc<Relation>>,
        query: &StoredText,
    ) -> Result<Bound> {
        let outer = std::mem::replace(&mut self.view, view);
        let bound =
            self.apart(query, |binder| binder.query(&*syntax::query(&query.text, query.grammar)?));
        self.view = outer;
        bound.map_err(Error::without_position)
    }

    fn join(
        &mut self,
        left: Item,
        Join { side, right, rule }: &Join,
        before: &[&Scope],
    ) -> Result<Item> {
        let (kind, is_right) = match side {
            JoinSide::Neither => (JoinKind::Inner, false),
            JoinSide::Left => (JoinKind::Left, false),
            JoinSide::Right => (JoinKind::Left, true),
            JoinSide::Both => (JoinKind::Full, false),
        };
        let (readings, first_own) = (self.readings.len(), self.next_slot());
        let right = self.item(right, &[before, &[&left.scope]].concat())?;
        let mut outer = self.readings[readings..].iter().filter(|own| own.slot < first_own);
        if (is_right || kind == JoinKind::Full)
            && let Some(reading) = outer.find(|own| left.scope.fills(own.slot))
        {
            let message = "the combining JOIN type must be INNER or LEFT for a LATERAL reference";
            return Err(error!(INVALID_COLUMN_REFERENCE, "{message}").at(reading.at));
        }
        let shared: Vec<Arc<str>> = match rule {
            JoinRule::Cross | JoinRule::On(_) => Vec::new(),
            JoinRule::Using(names) => names.iter().map(|name| name.text[..].into()).collect(),
            JoinRule::Natural => {
                let names = left.scope.all(None).map(|column| column.name.clone());
                names
                    .filter(|name| right.scope.all(None).any(|column| column.name == *name))
                    .collect()
            }
        };
        let mut on = Vec::new();
        let mut merged = Vec::new();
        let mut computed = Vec::new();
        for name in &shared {
            let sides = vec![
                self.shared_column(&left.scope, name)?,
                self.shared_column(&right.scope, name)?,
            ];
            on.push(self.test("=", sides[0].clone(), sides[1].clone())?);
            let collation = sides[0].collation.inherited().max(sides[1].collation.inherited());
            let types = [sides[0].ty, sides[1].ty];
            let (mut exprs, ty) = self.unify(sides, "JOIN/USING")?;
            // An inner join takes the side that has the common type already.
            let takes_right = kind == JoinKind::Inner && types[0] != ty && types[1] == ty;
            exprs.rotate_left((is_right || (takes_right && !self.is_version_1())).into());
            let slot = match (kind, &exprs[0]) {
                (JoinKind::Inner | JoinKind::Left, Expr::Slot(slot)) => *slot,
                _ => {
                    exprs.truncate(if kind == JoinKind::Full { 2 } else { 1 });
                    computed.push((self.next_slot(), Expr::Call(Op::Coalesce, exprs)));
                    self.slot(None, name.clone())
                }
            };
            merged.push(Visible {
                table: None,
                column: Output { name: name.clone(), slot, ty, collation },
                needs_table: false,
            });
        }
        let optional = match side {
            JoinSide::Neither => Vec::new(),
            JoinSide::Left => right.scope.tables.clone(),
            JoinSide::Right => left.scope.tables.clone(),
            JoinSide::Both => [&left.scope.tables[..], &right.scope.tables].concat(),
        };
        for (scope, keeper) in [(&left.scope, JoinSide::Right), (&right.scope, JoinSide::Left)] {
            if [keeper, JoinSide::Both].contains(side) {
                self.optional.extend(scope.columns.iter().map(|own| own.column.slot));
            }
        }
        let mut scope = left.scope.beside(right.scope)?;
        scope.optional.extend(optional);
        scope
            .columns
            .iter_mut()
            .for_each(|visible| visible.needs_table |= shared.contains(&visible.column.name));
        scope.columns.splice(0..0, merged);
        if let JoinRule::On(condition) = rule {
            on = self
                .within(&mut scope, "JOIN conditions", |binder| {
                    binder.condition(condition, "JOIN/ON")
                })?
                .into_conjuncts();
        }
        let (first, second) = if is_right { (right.rel, left.rel) } else { (left.rel, right.rel) };
        Ok(Item { rel: first.join(kind, second, on).computing(computed), scope })
    }

    fn shared_column(&mut self, scope: &Scope, name: &str) -> Result<Typed> {
        let missing =
            || error!(UNDEFINED_COLUMN, "column \"{name}\" of USING is not on both sides");
        let column = scope.find(None, name)?.ok_or_else(missing)?;
        Ok(self.read(&column, self.at, 0..0))
    }
}
