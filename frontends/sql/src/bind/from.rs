//! `FROM`: tables, views, subqueries and joins.

use std::sync::Arc;

use koda_values::Type;
use sqlparser::ast::{self, JoinConstraint, JoinOperator, TableFactor};
use sqlparser::tokenizer::Span;

use super::scope::{Scope, Visible};
use super::system::system_relation;
use super::{Binder, Bound, Output, Typed};
use crate::catalog::{Definition, Relation, View};
use crate::exec::{JoinKind, Series, Values};
use crate::expr::{Comparison, Expr, Op};
use crate::plan::{OTHER_ROWS, Planned, Rel, TableUse};
use crate::storage::StoredTable;
use crate::syntax::{self, Name, local_name};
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
pub fn rename(columns: &mut [Output], alias: &ast::TableAlias) -> Result<Name> {
    let ast::TableAlias { explicit: _, name, columns: names, at } = alias;
    let name = Name::of(name)?;
    if at.is_some() || names.iter().any(|column| column.data_type.is_some()) {
        return Err(Error::unsupported("an alias with types or with AT").at(name.at));
    } else if names.len() > columns.len() {
        let has = columns.len();
        let given = names.len();
        return Err(error!(
            INVALID_COLUMN_REFERENCE,
            "{name} has {has} columns, but {given} are named"
        )
        .at(name.at));
    }
    for (column, new) in columns.iter_mut().zip(names) {
        column.name = Name::of(&new.name)?.text.into();
    }
    Ok(name)
}

impl Binder<'_, '_> {
    /// Binds a `FROM` clause. An empty one gives one row of no columns.
    pub(super) fn from(&mut self, items: &[ast::TableWithJoins]) -> Result<Item> {
        let Some((first, rest)) = items.split_first() else {
            let row =
                Planned::new(Values { rows: vec![Vec::new()], slots: Vec::new() }, Vec::new(), 1.0);
            return Ok(Item { rel: Rel::Ready(row.single(true)), scope: Scope::default() });
        };
        rest.iter().try_fold(self.joins(first)?, |left, right| left.beside(self.joins(right)?))
    }

    fn joins(
        &mut self,
        ast::TableWithJoins { relation, joins }: &ast::TableWithJoins,
    ) -> Result<Item> {
        joins.iter().try_fold(self.factor(relation)?, |left, join| self.join(left, join))
    }

    fn factor(&mut self, factor: &TableFactor) -> Result<Item> {
        self.tables += 1;
        if self.tables > limits::TABLES {
            let message =
                format!("a statement can read at most {} tables and subqueries", limits::TABLES);
            return Err(error!(TOO_COMPLEX, "{message}, with those of its views").at(self.at));
        }
        let (own_name, Bound { rel, mut columns }, alias) = match factor {
            TableFactor::Table { .. } => {
                let (name, arguments, alias) = self.table_parts(factor)?;
                let system = arguments.map_or_else(|| system_relation(name), |_| Ok(None))?;
                let own = match &system {
                    Some((own, _)) => own.clone(),
                    None => {
                        local_name(name, if arguments.is_some() { "pg_catalog" } else { "public" })?
                    }
                };
                let known_as = alias.map_or(Ok(own.clone()), |alias| Name::of(&alias.name))?;
                let bound = match (arguments, system) {
                    (Some(arguments), _) => self.series(&own, arguments, &known_as),
                    (None, Some((_, relation))) => self.system_source(relation),
                    (None, None) => self.named_source(&own, name.0.len() > 1, &known_as),
                };
                (Some(own.text.into()), bound.map_err(|error| error.at(own.at))?, alias)
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                self.refuse(&[(*lateral, "LATERAL"), (sample.is_some(), "TABLESAMPLE")])?;
                (None, self.query(subquery)?, alias.as_ref())
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let item = self.deeper(1, |binder| binder.joins(table_with_joins))?;
                if alias.is_none() {
                    return Ok(item);
                }
                (
                    None,
                    Bound { columns: item.scope.all(None).cloned().collect(), rel: item.rel },
                    alias.as_ref(),
                )
            }
            TableFactor::Function { .. } => return Err(self.unsupported("LATERAL")),
            TableFactor::UNNEST { .. } => return Err(self.unsupported("UNNEST")),
            _ => return Err(self.unsupported("FROM with this kind of item")),
        };
        if alias.is_some_and(|alias| !alias.columns.is_empty()) {
            // The list goes by place, so a view that has one depends on every column.
            columns.iter().for_each(|column| self.is_read[column.slot.0] = true);
        }
        let name = alias
            .map(|alias| rename(&mut columns, alias))
            .transpose()?
            .map(|name| name.text.into());
        columns.iter_mut().for_each(|column| column.ty = column.known_type());
        Ok(Item { rel, scope: Scope::of(name.or(own_name), columns) })
    }

    /// Its name, its arguments if it is a function, and its alias.
    pub(super) fn table_parts<'e>(&self, factor: &'e TableFactor) -> Result<TableParts<'e>> {
        let TableFactor::Table {
            name,
            alias,
            args,
            with_hints,
            version,
            with_ordinality,
            partitions,
            json_path,
            sample,
            index_directives,
            inheritance: _,
        } = factor
        else {
            return Err(
                error!(SYNTAX_ERROR, "syntax error: expected the name of a table").at(self.at)
            );
        };
        self.refuse(&[
            (*with_ordinality, "ORDINALITY"),
            (sample.is_some(), "TABLESAMPLE"),
            (!with_hints.is_empty() || !index_directives.is_empty(), "WITH a hint"),
            (!partitions.is_empty(), "PARTITION"),
            (version.is_some() || json_path.is_some(), "a version or path of a table"),
            (args.as_ref().is_some_and(|args| args.settings.is_some()), "SETTINGS"),
        ])?;
        Ok((name, args.as_ref().map(|args| &*args.args), alias.as_ref()))
    }

    fn named_source(&mut self, name: &Name, has_schema: bool, alias: &Name) -> Result<Bound> {
        if let Some(bound) = (!has_schema).then(|| self.read_named(name)).transpose()?.flatten() {
            return Ok(bound);
        }
        let view = self.view.clone();
        let frozen = view.as_ref().and_then(|view| match &view.definition {
            Definition::View(view) => view.uses.iter().find(|known| known.written == name.text),
            _ => None,
        });
        let relation = self.relation(frozen.map_or(&name.text, |known| &known.relation))?;
        self.mention(&relation);
        let (rel, mut columns) = match &relation.definition {
            Definition::View(view) => {
                self.expand(&relation, view).map(|bound| (bound.rel, bound.columns))?
            }
            _ => {
                let (table, columns) = self.table_use(relation.table()?, &alias.text);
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
        let alias: Arc<str> = alias.into();
        let columns = table.columns.iter().map(|column| Output {
            name: column.name.clone(),
            slot: self.slot(Some(alias.clone()), column.name.clone()),
            ty: column.ty,
        });
        let columns = columns.collect();
        self.slot(None, alias.clone());
        (TableUse { table: table.clone(), alias, first, lock: None }, columns)
    }

    fn expand(&mut self, relation: &Arc<Relation>, view: &View) -> Result<Bound> {
        self.view_bytes += view.query.len();
        if self.view_bytes > limits::VIEW_BYTES {
            bail!(
                TOO_COMPLEX,
                "a statement can use at most {} MiB of views",
                limits::VIEW_BYTES >> 20
            );
        }
        let mut bound = self.apart(Some(relation.clone()), &view.query)?;
        bound
            .columns
            .iter_mut()
            .zip(&view.columns)
            .for_each(|(column, (name, _))| column.name = name[..].into());
        Ok(bound)
    }

    /// Binds the query of a view, which sees nothing of the statement around it.
    pub(super) fn apart(&mut self, view: Option<Arc<Relation>>, query: &str) -> Result<Bound> {
        let outside = (
            std::mem::replace(&mut self.view, view),
            std::mem::take(&mut self.levels),
            std::mem::take(&mut self.named),
            self.at,
        );
        let bound = syntax::query(query).and_then(|parsed| self.query(parsed.tree()));
        (self.view, self.levels, self.named, self.at) = outside;
        bound.map_err(Error::without_position)
    }

    fn series(
        &mut self,
        name: &Name,
        arguments: &[ast::FunctionArg],
        alias: &Name,
    ) -> Result<Bound> {
        let arguments = self.arguments(arguments)?;
        let mut given =
            self.within(&mut Scope::default(), "FROM", |binder| binder.exprs(arguments))?;
        given.extend(
            (given.len() == 2).then(|| Typed { expr: Expr::constant(1), ty: Type::Integer }),
        );
        let is_whole = |typed: &Typed| typed.ty.is_integer() || typed.ty == Type::Unknown;
        if name.text != "generate_series" || given.len() != 3 || !given.iter().all(is_whole) {
            return Err(Error::unsupported("any function in FROM but generate_series of integers"));
        }
        let ty = if given.iter().any(|typed| typed.ty == Type::BigInt) {
            Type::BigInt
        } else {
            Type::Integer
        };
        let mut next = || self.convert(given.remove(0), ty);
        let arguments = [next()?, next()?, next()?];
        let column = self.output(&*alias.text, ty);
        let planned =
            Planned::new(Series { arguments, slot: column.slot }, vec![column.slot], OTHER_ROWS);
        Ok(Bound { rel: Rel::Ready(planned), columns: vec![column] })
    }

    fn join(
        &mut self,
        left: Item,
        ast::Join { relation, global, join_operator }: &ast::Join,
    ) -> Result<Item> {
        use JoinOperator::*;
        let (kind, is_right, constraint) = match join_operator {
            _ if *global => return Err(self.unsupported("GLOBAL")),
            CrossJoin(JoinConstraint::None) => return left.beside(self.factor(relation)?),
            Join(constraint) | Inner(constraint) => (JoinKind::Inner, false, constraint),
            Left(constraint) | LeftOuter(constraint) => (JoinKind::Left, false, constraint),
            Right(constraint) | RightOuter(constraint) => (JoinKind::Left, true, constraint),
            FullOuter(constraint) => (JoinKind::Full, false, constraint),
            _ => return Err(self.unsupported("JOIN of this kind")),
        };
        let right = self.factor(relation)?;
        let shared: Vec<Arc<str>> = match constraint {
            JoinConstraint::On(_) => Vec::new(),
            JoinConstraint::Using(names) => names
                .iter()
                .map(|name| Ok(local_name(name, "")?.text.into()))
                .collect::<Result<_>>()?,
            JoinConstraint::Natural => {
                let names = left.scope.all(None).map(|column| column.name.clone());
                names
                    .filter(|name| right.scope.all(None).any(|column| column.name == *name))
                    .collect()
            }
            JoinConstraint::UsingAlias(..) => return Err(self.unsupported("USING with an alias")),
            JoinConstraint::None => {
                return Err(
                    error!(SYNTAX_ERROR, "syntax error: JOIN needs ON or USING").at(self.at)
                );
            }
        };
        let mut on = Vec::new();
        let mut merged = Vec::new();
        let mut computed = Vec::new();
        for name in &shared {
            let mut sides = vec![
                self.shared_column(&left.scope, name)?,
                self.shared_column(&right.scope, name)?,
            ];
            on.push(self.compare(sides[0].clone(), Comparison::Equal, sides[1].clone())?);
            sides.rotate_left(is_right.into());
            let (mut exprs, ty) = self.unify(sides, "JOIN/USING")?;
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
                column: Output { name: name.clone(), slot, ty },
                needs_table: false,
            });
        }
        let mut scope = left.scope.beside(right.scope)?;
        scope
            .columns
            .iter_mut()
            .for_each(|visible| visible.needs_table |= shared.contains(&visible.column.name));
        scope.columns.splice(0..0, merged);
        if let JoinConstraint::On(condition) = constraint {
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
        let Output { slot, ty, .. } = scope.find(None, name)?.ok_or_else(missing)?;
        Ok(Typed { expr: self.read(slot, Span::empty()), ty })
    }
}

type TableParts<'e> =
    (&'e ast::ObjectName, Option<&'e [ast::FunctionArg]>, Option<&'e ast::TableAlias>);
