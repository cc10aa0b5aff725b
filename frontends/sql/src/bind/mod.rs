//! From syntax to a plan: finding what names mean, and giving each expression its type.
//!
//! Every structure of sqlparser's is taken apart field by field, with no `..`, so that a clause
//! which is not supported is refused and cannot be overlooked.

mod calls;
mod change;
mod coerce;
mod expr;
mod from;
mod insert;
pub mod literals;
mod operators;
mod query;
mod scope;
mod select;
mod subquery;
mod system;
mod target;
mod with;

use std::sync::Arc;

use koda_values::Type;
use sqlparser::ast;
use sqlparser::tokenizer::Span;

pub use coerce::Coercion;
pub use target::RowChange;

use crate::catalog::{Relation, Use};
use crate::context::Context;
use crate::exec::{Explainer, Values};
use crate::expr::{Expr, Slot, SlotNames};
use crate::plan::{Planned, Planner, Rel};
use crate::program::{Body, Layout, Program};
use crate::{Column, Error, Position, Result, limits, syntax};
use scope::Level;
use with::Named;

#[derive(Clone)]
pub struct Typed {
    pub expr: Expr,
    pub ty: Type,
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
}

/// A relation that the text itself names, and for a table, the slot of its first column.
struct RelationRef {
    relation: Arc<Relation>,
    first: Slot,
}

pub struct Binder<'a, 'c> {
    pub cx: &'a mut Context<'c>,
    text: &'a str,
    /// The start of the latest query or statement.
    at: Position,
    parameters: Vec<Type>,
    /// Whether they stand for [literals]. Then each must fit its type's length before anything
    /// runs.
    pub are_literals: bool,

    names: SlotNames,
    is_read: Vec<bool>,
    /// Each reading of a slot so far, and where a name asked for it.
    readings: Vec<(Slot, Span)>,
    memos: usize,

    /// The queries that are being bound, outermost first.
    levels: Vec<Level>,
    named: Vec<Named>,
    /// How many subqueries in expressions, and queries of `WITH`, enclose this place.
    enclosures: usize,
    /// The view whose query is being bound.
    view: Option<Arc<Relation>>,

    /// All that the plan depends on.
    relations: Vec<Arc<Relation>>,
    mentions: Vec<RelationRef>,
    writes: bool,
    /// Whether it is an `INSERT`, `UPDATE` or `DELETE`, whose subqueries may see its own rows.
    is_change: bool,
    volatile_calls: usize,

    depth: usize,
    deepest: usize,
    tables: usize,
    view_bytes: usize,
    /// The size of the constants that folding has computed so far.
    folded_bytes: usize,
}

impl Output {
    pub fn typed(&self) -> Typed {
        Typed { expr: Expr::Slot(self.slot), ty: self.ty }
    }

    /// What nothing has given a type is text.
    pub fn known_type(&self) -> Type {
        if self.ty == Type::Unknown { Type::Text } else { self.ty }
    }
}

impl<'a, 'c> Binder<'a, 'c> {
    /// Parameters of the unknown type get theirs from how they are used.
    pub fn new(cx: &'a mut Context<'c>, text: &'a str, parameters: Vec<Type>) -> Self {
        let slots = 1 + parameters.len();
        Self {
            cx,
            text,
            at: Position::START,
            parameters,
            are_literals: false,
            names: SlotNames(vec![(None, None); slots]),
            is_read: vec![false; slots],
            readings: Vec::new(),
            memos: 0,
            levels: Vec::new(),
            named: Vec::new(),
            enclosures: 0,
            view: None,
            relations: Vec::new(),
            mentions: Vec::new(),
            writes: false,
            is_change: false,
            volatile_calls: 0,
            depth: 0,
            deepest: 0,
            tables: 0,
            view_bytes: 0,
            folded_bytes: 0,
        }
    }

    pub fn program(mut self, statement: &ast::Statement, explains: bool) -> Result<Program> {
        let (mut body, mut columns) = self.statement(statement)?;
        if explains {
            let mut out = Explainer::new(&self.names);
            limits::with_stack(self.layout().stack_bytes, || body.explain(&mut out));
            let rows = out.lines.into_iter().map(|line| vec![Expr::constant(line)]).collect();
            let column = self.output("QUERY PLAN", Type::Text);
            body = Body::Query(Arc::new(Values { rows, slots: vec![column.slot] }));
            columns = Some(vec![column]);
            self.writes = false;
        }
        let known = |ty: &Type| if *ty == Type::Unknown { Type::Text } else { *ty };
        let describe = |column: &Output| Column::new(column.name.clone(), column.known_type());
        Ok(Program {
            layout: self.layout(),
            size_bytes: self.text.len() + self.view_bytes + self.folded_bytes,
            parameters: self.parameters.iter().map(known).collect(),
            outputs: columns.iter().flatten().map(|column| column.slot).collect(),
            columns: columns.map(|columns| columns.iter().map(describe).collect()),
            relations: self.relations,
            writes: self.writes,
            copy: None,
            body,
        })
    }

    fn statement(&mut self, statement: &ast::Statement) -> Result<(Body, Option<Vec<Output>>)> {
        self.is_change = !matches!(statement, ast::Statement::Query(_));
        let (change, returning) = match statement {
            ast::Statement::Insert(insert) => self.insert(insert)?,
            ast::Statement::Update(update) => self.update(update)?,
            ast::Statement::Delete(delete) => self.delete(delete)?,
            ast::Statement::Query(query) => {
                if let Some(change) = self.change_after_with(query)? {
                    return self.statement(change);
                }
                let Bound { rel, columns } = self.query(query)?;
                return Ok((Body::Query(self.plan(rel).node), Some(columns)));
            }
            _ => return Err(self.unsupported("this statement")),
        };
        self.writes = true;
        Ok((Body::Change(change.into()), returning))
    }

    pub fn layout(&self) -> Layout {
        let stack_bytes = limits::stack_bytes(self.deepest + self.tables);
        Layout { slots: self.is_read.len(), memos: self.memos, stack_bytes }
    }

    fn plan(&self, rel: Rel) -> Planned {
        let planner = Planner { is_read: &self.is_read };
        limits::with_stack(self.layout().stack_bytes, || planner.plan(rel))
    }

    /// The relations that the text names, with the columns that it reads.
    pub fn uses(&self) -> Vec<Use> {
        use crate::catalog::Definition::{Table, View};
        let mut uses: Vec<Use> = Vec::new();
        for RelationRef { relation, .. } in &self.mentions {
            let alike = self.mentions.iter().filter(|other| other.relation.name == relation.name);
            let name_if_read = |(id, column): (usize, &crate::catalog::Column)| {
                let is_read = alike.clone().any(|mention| self.is_read[mention.first.0 + id]);
                if is_read { column.name.clone() } else { "".into() }
            };
            if uses.iter().all(|known| known.written != relation.name) {
                let columns = match &relation.definition {
                    Table(table) => table.columns.iter().enumerate().map(name_if_read).collect(),
                    View(view) => view.columns.iter().map(|(name, _)| name[..].into()).collect(),
                    _ => Vec::new(),
                };
                uses.push(Use {
                    written: relation.name.clone(),
                    relation: relation.name.clone(),
                    columns,
                });
            }
        }
        uses
    }

    pub fn depends_on(&self, relation: &str) -> bool {
        self.relations.iter().any(|known| known.name == relation)
    }

    fn relation(&mut self, name: &str) -> Result<Arc<Relation>> {
        if let Some(known) = self.relations.iter().find(|known| known.name == name) {
            return Ok(known.clone());
        }
        let relation = self.cx.relation(name)?;
        self.relations.push(relation.clone());
        Ok(relation)
    }

    fn mention(&mut self, relation: &Arc<Relation>) {
        if self.view.is_none() {
            self.mentions.push(RelationRef { relation: relation.clone(), first: self.next_slot() });
        }
    }

    fn next_slot(&self) -> Slot {
        Slot(self.is_read.len())
    }

    fn slot(&mut self, table: Option<Arc<str>>, name: Arc<str>) -> Slot {
        self.names.0.push((table, Some(name)));
        self.is_read.push(false);
        Slot(self.is_read.len() - 1)
    }

    fn output(&mut self, name: impl Into<Arc<str>>, ty: Type) -> Output {
        let name = name.into();
        Output { slot: self.slot(None, name.clone()), name, ty }
    }

    fn memo(&mut self) -> usize {
        self.memos += 1;
        self.memos - 1
    }

    fn read(&mut self, slot: Slot, span: Span) -> Expr {
        self.is_read[slot.0] = true;
        self.readings.push((slot, span));
        Expr::Slot(slot)
    }

    /// Binds something, and tells which slots from before it were read in it.
    fn enclosed<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Vec<Slot>)> {
        let first = self.next_slot();
        let readings = self.readings.len();
        self.enclosures += 1;
        let bound = bind(self)?;
        self.enclosures -= 1;
        let read = self.readings[readings..].iter().map(|(slot, _)| *slot);
        let mut free: Vec<Slot> = read.filter(|slot| *slot < first).collect();
        free.sort_unstable();
        free.dedup();
        Ok((bound, free))
    }

    /// Every recursion goes through this.
    fn deeper<T>(&mut self, weight: usize, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += weight;
        self.deepest = self.deepest.max(self.depth);
        if self.depth > limits::DEPTH {
            let operators = limits::DEPTH;
            let queries = limits::DEPTH / limits::QUERY_DEPTH;
            bail!(
                TOO_COMPLEX,
                "operators can nest at most {operators} deep, and queries and views {queries}"
            );
        }
        let stack_bytes = (256 << 10) + limits::stack_bytes(self.deepest) / 4;
        let bound = limits::with_stack(stack_bytes, || bind(self));
        self.depth -= weight;
        bound
    }

    /// For a clause that starts with the first word of `what`.
    fn unsupported(&self, what: &str) -> Error {
        Error::unsupported(what).at(syntax::find_word(self.text, what, self.at).unwrap_or(self.at))
    }

    /// Fails for the first of these clauses that is there.
    fn refuse(&self, clauses: &[(bool, &str)]) -> Result<()> {
        clauses
            .iter()
            .find(|(is_there, _)| *is_there)
            .map_or(Ok(()), |(_, what)| Err(self.unsupported(what)))
    }
}

fn check_width(columns: usize) -> Result<()> {
    match columns <= limits::COLUMNS {
        true => Ok(()),
        false => bail!(TOO_MANY_COLUMNS, "a query can have at most {} columns", limits::COLUMNS),
    }
}
