//! From syntax to a [logical](crate::logical) query: finding what names mean, and giving each
//! expression its type.

mod arrays;
mod calls;
mod change;
mod changes_in_with;
mod coerce;
mod derived;
mod expr;
mod from;
mod insert;
mod json;
mod label;
mod moments;
mod operators;
mod outside;
mod query;
mod scope;
mod select;
mod set_operations;
mod sets;
mod subquery;
mod system;
mod target;
mod user_types;
mod version_1;
mod window;
mod with;

use std::ops::Range;
use std::sync::Arc;

use koda_values::Locale;

pub use expr::number;

use crate::catalog::schemas::Searches;
use crate::catalog::statistics::Survey;
use crate::catalog::{Catalog, Column, Definition, Relation, StoredText, Use};
use crate::expr::{Expr, Slot, SlotNames};
use crate::logical::{Change, Frame, Rel};
use crate::syntax::Grammar;
use crate::syntax::ast::Statement;
use crate::{Position, Result, Type, limits, settings};
use expr::Collation;
use scope::Level;
use with::Named;

#[derive(Clone)]
pub struct Typed {
    pub expr: Expr,
    pub ty: Type,
    collation: Collation,
}

/// A query, whose columns are in slots that it fills itself.
pub struct Bound {
    pub rel: Rel,
    pub columns: Vec<Output>,
}

#[derive(Clone)]
pub struct Output {
    pub name: Arc<str>,
    pub slot: Slot,
    pub ty: Type,
    collation: Collation,
}

pub enum BoundStatement {
    Query(Bound),
    /// With the columns of its `RETURNING`.
    Change(Box<Change<Rel>>, Option<Vec<Output>>),
}

/// A relation that the text itself names, and for a table, the slot of its first column.
struct RelationRef {
    written: String,
    relation: Arc<Relation>,
    first: Slot,
}

/// One reading of a slot, and where a name asked for it.
struct SlotRef {
    slot: Slot,
    at: Position,
    span: Range<usize>,
}

/// What the meaning of a text depends on, besides the catalogue.
struct Dialect {
    grammar: Grammar,
    locale: Locale,
    /// The search path of a text from the catalogue. A statement has the session's.
    path: Option<Vec<String>>,
}

pub struct Binder<'c, 'a> {
    catalog: Catalog<'c, 'a>,
    dialect: Dialect,
    /// The start of the latest query or statement.
    at: Position,
    pub parameters: Vec<Type>,
    /// Whether they stand for literals. Then each must fit its type's length before anything runs.
    pub are_literals: bool,

    frame: Frame,
    /// For each slot, whether the text reads it.
    is_read: Vec<bool>,
    readings: Vec<SlotRef>,
    /// The strings that are columns of queries, by their slots. They may yet be given a type.
    held_literals: foldhash::HashMap<usize, koda_values::Value>,

    /// Its strings, if they are being [looked through](Self::settle).
    literals: Option<Vec<moments::Literal>>,

    /// The queries that are being bound, outermost first.
    levels: Vec<Level>,
    named: Vec<Named>,
    /// How many subqueries in expressions, and queries of `WITH`, enclose this place.
    enclosures: usize,
    /// The view whose query is being bound.
    view: Option<Arc<Relation>>,
    /// That of the strings so far in the expression that is being bound.
    collation: Collation,
    /// The name of the column of the last subquery that was a value.
    scalar_name: Arc<str>,

    /// All that the statement depends on.
    pub relations: Vec<Arc<Relation>>,
    searches: Searches,
    mentions: Vec<RelationRef>,
    /// The columns that an outer join may fill with nulls.
    optional: Vec<Slot>,
    /// Whether it needs a transaction, and not just a snapshot.
    pub writes: bool,
    volatile_calls: usize,

    depth: usize,
    deepest: usize,
    tables: usize,
    pub view_bytes: usize,
    copied_nodes: usize,
}

impl Typed {
    fn new(expr: Expr, ty: Type) -> Self {
        Self { expr, ty, collation: Collation::Default }
    }
}

impl Output {
    pub fn typed(&self) -> Typed {
        Typed { expr: Expr::Slot(self.slot), ty: self.ty, collation: self.collation.inherited() }
    }
}

impl<'c, 'a> Binder<'c, 'a> {
    /// Parameters of the unknown type get theirs from how they are used.
    pub fn new(
        catalog: Catalog<'c, 'a>,
        settings: &settings::Values,
        parameters: Vec<Type>,
    ) -> Self {
        let slots = 1 + parameters.len();
        let names = SlotNames(vec![(None, None); slots]);
        let locale = settings.locale.clone();
        Self {
            searches: catalog.searches(),
            catalog,
            dialect: Dialect { grammar: Grammar::Current, locale, path: None },
            at: Position::START,
            parameters,
            are_literals: false,
            frame: Frame {
                names,
                parameters: slots - 1,
                subqueries: Vec::new(),
                shared: Vec::new(),
                derived: Vec::new(),
                changes: Vec::new(),
                stack_bytes: 0,
            },
            is_read: vec![false; slots],
            readings: Vec::new(),
            held_literals: Default::default(),
            literals: None,
            levels: Vec::new(),
            named: Vec::new(),
            enclosures: 0,
            view: None,
            collation: Collation::Default,
            scalar_name: Arc::default(),
            relations: Vec::new(),
            mentions: Vec::new(),
            optional: Vec::new(),
            writes: false,
            volatile_calls: 0,
            depth: 0,
            deepest: 0,
            tables: 0,
            view_bytes: 0,
            copied_nodes: 0,
        }
    }

    pub fn statement(&mut self, statement: &Statement) -> Result<BoundStatement> {
        self.renew_parameters()?;
        match statement {
            Statement::Query(query) => self.result(query).map(BoundStatement::Query),
            Statement::Change(change) => {
                self.writes = true;
                let (mut change, returning) = self.change_statement(change)?;
                change.has_late_subqueries |= !self.frame.changes.is_empty();
                Ok(BoundStatement::Change(change.into(), returning))
            }
        }
    }

    /// All that has been bound besides the queries and expressions that were returned.
    pub fn frame(&mut self) -> &mut Frame {
        self.frame.stack_bytes = limits::stack_bytes(self.deepest + self.tables);
        &mut self.frame
    }

    /// The same, with a way to learn what the tables hold.
    pub fn frame_and_survey(&mut self) -> (&mut Frame, Survey<'_>, &Locale) {
        self.frame();
        (&mut self.frame, self.catalog.survey(), &self.dialect.locale)
    }

    /// The relations that the text names, with the columns that it reads.
    pub fn uses(&self) -> Vec<Use> {
        let mut uses: Vec<Use> = Vec::new();
        for RelationRef { relation, written, .. } in &self.mentions {
            let alike = self.mentions.iter().filter(|other| other.relation.name == relation.name);
            let name_if_read = |(id, column): (usize, &Column)| {
                let is_read = alike.clone().any(|mention| self.is_read[mention.first.0 + id]);
                if is_read { column.name.clone() } else { "".into() }
            };
            if uses.iter().all(|known| known.written != *written) {
                let columns = match &relation.definition {
                    Definition::Table(table) => {
                        table.columns.iter().enumerate().map(name_if_read).collect()
                    }
                    Definition::View(view) => {
                        view.columns.iter().map(|(name, _)| name[..].into()).collect()
                    }
                    _ => Vec::new(),
                };
                let mut name = relation.name.clone();
                name.extend(relation.is_outside().then_some('\0'));
                uses.push(Use { written: written.clone(), relation: name, columns });
            }
        }
        uses
    }

    /// The numbers of the table and of the column that a slot holds, if the text names that table.
    /// Drivers take a result to be `NOT NULL` if that column is, so an outer join must not lie between.
    pub fn origin(&self, slot: Slot) -> Option<(u32, i16)> {
        self.mentions.iter().filter(|_| !self.optional.contains(&slot)).find_map(
            |RelationRef { relation, first, .. }| {
                let Definition::Table(table) = &relation.definition else { return None };
                let id = slot.0.checked_sub(first.0).filter(|id| *id < table.columns.len())?;
                Some((relation.oid.0, id as i16 + 1))
            },
        )
    }

    pub fn depends_on(&self, relation: &str) -> bool {
        self.relations.iter().any(|known| known.name == relation)
    }

    fn is_version_1(&self) -> bool {
        self.dialect.grammar == Grammar::Version1
    }

    /// Binds a text from the catalogue. It means what it did when it was written, and sees nothing
    /// of the statement around it.
    fn apart<T>(
        &mut self,
        stored: &StoredText,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let dialect = Dialect {
            grammar: stored.grammar,
            locale: stored.locale()?,
            path: Some(stored.path.clone()),
        };
        let outside = (
            std::mem::replace(&mut self.dialect, dialect),
            std::mem::take(&mut self.levels),
            std::mem::take(&mut self.named),
            self.at,
        );
        let bound = bind(self);
        (self.dialect, self.levels, self.named, self.at) = outside;
        bound
    }

    pub fn take_searches(&mut self) -> Searches {
        std::mem::replace(&mut self.searches, self.catalog.searches())
    }

    /// What a written name means, if anything. The statement depends on it.
    fn search(&mut self, written: &str) -> Result<Option<Arc<Relation>>> {
        for name in self.catalog.candidates(written, self.dialect.path.as_deref())? {
            if let Some(known) = self.relations.iter().find(|known| known.name == name) {
                return Ok(Some(known.clone()));
            } else if let Some(relation) = self.catalog.find(&name)? {
                self.relations.push(relation.clone());
                return Ok(Some(relation));
            } else if !self.searches.misses.contains(&name) {
                self.searches.misses.push(name);
            }
        }
        Ok(None)
    }

    fn written_relation(&mut self, written: &str) -> Result<Arc<Relation>> {
        self.search(written)?.ok_or_else(|| crate::catalog::undefined(written))
    }

    /// By its full name.
    fn relation(&mut self, name: &str) -> Result<Arc<Relation>> {
        if let Some(known) = self.relations.iter().find(|known| known.name == name) {
            return Ok(known.clone());
        }
        let relation = self.catalog.relation(name)?;
        self.relations.push(relation.clone());
        Ok(relation)
    }

    fn mention(&mut self, written: &str, relation: &Arc<Relation>) {
        if self.view.is_none() {
            self.mentions.push(RelationRef {
                written: written.into(),
                relation: relation.clone(),
                first: self.next_slot(),
            });
        }
    }

    fn next_slot(&self) -> Slot {
        Slot(self.is_read.len())
    }

    fn slot(&mut self, table: Option<Arc<str>>, name: Arc<str>) -> Slot {
        self.frame.names.0.push((table, Some(name)));
        self.is_read.push(false);
        Slot(self.is_read.len() - 1)
    }

    fn output(&mut self, name: impl Into<Arc<str>>, ty: Type) -> Output {
        let name = name.into();
        Output { slot: self.slot(None, name.clone()), name, ty, collation: Collation::Default }
    }

    fn read(&mut self, column: &Output, at: Position, span: Range<usize>) -> Typed {
        self.is_read[column.slot.0] = true;
        self.readings.push(SlotRef { slot: column.slot, at, span });
        column.typed()
    }

    /// Binds something, and tells which slots from before it were read in it.
    fn enclosed<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Vec<Slot>)> {
        let first = self.next_slot();
        let readings = self.readings.len();
        let collation = self.collation;
        self.enclosures += 1;
        let bound = bind(self)?;
        self.enclosures -= 1;
        self.collation = collation;
        let read = self.readings[readings..].iter().map(|reading| reading.slot);
        let mut free: Vec<Slot> = read.filter(|slot| *slot < first).collect();
        free.sort_unstable();
        free.dedup();
        Ok((bound, free))
    }

    /// Every recursion goes through this.
    fn deeper<T>(&mut self, weight: usize, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += weight;
        self.deepest = self.deepest.max(self.depth);
        let bound = match self.depth > limits::DEPTH {
            true => Err(limits::too_deep()),
            false => {
                let stack_bytes = (256 << 10) + limits::stack_bytes(self.deepest) / 4;
                limits::with_stack(stack_bytes, || bind(self))
            }
        };
        self.depth -= weight;
        bound
    }
}

fn check_width(columns: usize) -> Result<()> {
    if columns <= limits::COLUMNS { Ok(()) } else { Err(limits::too_wide()) }
}
