//! The syntax of queries and changes. It holds only what the binder knows, or refuses by name.

use std::ops::Range;

use koda_kernel::LockWait;
use koda_values::Field;
use koda_values::key::Order;

use super::window::Window;
use super::{Name, Path};
use crate::Position;

pub struct Expr {
    pub kind: ExprKind,
    /// Where it starts.
    pub at: Position,
}

pub enum ExprKind {
    /// With the bytes of the text that name it.
    Column {
        table: Option<Box<Path>>,
        name: String,
        span: Range<usize>,
    },
    /// `*`, or `table.*`.
    Star(Option<Box<Path>>),
    Number(String),
    String(String),
    Boolean(bool),
    Null,
    Parameter(usize),
    Default,
    Cast(Box<Expr>, Box<TypeName>),
    Collate(Box<Expr>, Box<Path>),
    Prefix(String, Box<Expr>),
    /// `LIKE` and its kin are the operators that PostgreSQL has for them.
    Infix(String, Box<[Expr; 2]>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    IsNull {
        operand: Box<Expr>,
        is_negated: bool,
    },
    /// `IS TRUE`, `IS FALSE`, or with `None`, `IS UNKNOWN`.
    IsTruth(Box<Expr>, Option<bool>),
    IsDistinct(Box<[Expr; 2]>),
    /// The subject and the two bounds.
    Between {
        operands: Box<[Expr; 3]>,
        is_symmetric: bool,
    },
    In(Box<Expr>, Vec<Expr>),
    /// `ANY` or `ALL` of a subquery or an array. `IN (query)` is `= ANY`.
    Quantified {
        operator: String,
        is_all: bool,
        operands: Box<[Expr; 2]>,
    },
    Case(Box<Case>),
    Exists(Box<Query>),
    Subquery(Box<Query>),
    Row(Vec<Expr>),
    Array(Vec<Expr>),
    ArrayOfQuery(Box<Query>),
    Subscripted(Box<Expr>, Vec<Subscript>),
    /// The value of `SET column[place] = item`, with those three.
    WithItem(Box<[Expr; 3]>),
    /// What has a syntax of its own, such as `EXTRACT`, is a call too.
    Call(Box<Call>),
}

pub enum Subscript {
    One(Expr),
    Slice(Option<Expr>, Option<Expr>),
}

pub struct Case {
    pub subject: Option<Expr>,
    /// Each condition, or value of the subject, and its result.
    pub arms: Vec<(Expr, Expr)>,
    pub otherwise: Option<Expr>,
}

#[derive(Default)]
pub struct Call {
    pub name: String,
    pub arguments: Vec<Expr>,
    pub has_star: bool,
    pub is_distinct: bool,
    pub order: Vec<SortKey>,
    pub filter: Option<Expr>,
    pub over: Option<Box<Window>>,
}

pub struct TypeName {
    /// Its schema, if that is given and is not the system's.
    pub schema: Option<Name>,
    /// Its name in the catalogue, such as `int4` for `integer`.
    pub name: Name,
    pub modifiers: Vec<i64>,
    /// The first and the last field that an interval is to have.
    pub fields: Option<(Field, Field)>,
    pub is_array: bool,
}

pub struct SortKey {
    pub expr: Expr,
    pub order: Order,
}

pub struct Query {
    pub with: Option<With>,
    pub body: Body,
    pub order: Vec<SortKey>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
    pub locks: Vec<Locking>,
    pub at: Position,
    /// For one in brackets, a number that it shares with those of the same words in its text.
    pub likeness: Option<usize>,
    /// Whether `WITH` says `MATERIALIZED` of it.
    pub is_materialized: bool,
}

pub struct With {
    pub is_recursive: bool,
    pub queries: Vec<(Alias, Query)>,
    /// Each with the place of the empty query that it stands for.
    pub changes: Vec<(usize, Change)>,
}

pub enum Body {
    Select(Box<Select>),
    Values(Vec<Row>),
    Query(Box<Query>),
    /// Set operations, from left to right.
    Combined(Box<Body>, Vec<SetOperation>),
}

pub struct Row {
    pub items: Vec<Expr>,
    pub at: Position,
}

pub struct SetOperation {
    pub operator: SetOperator,
    pub is_all: bool,
    pub right: Body,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

pub struct Select {
    /// With the expressions of `DISTINCT ON`, or none for a plain `DISTINCT`.
    pub distinct: Option<Vec<Expr>>,
    pub list: Vec<Target>,
    pub from: Vec<FromItem>,
    pub condition: Option<Expr>,
    /// `GROUP BY ()` has no keys, and yet groups.
    pub group: Option<Vec<Expr>>,
    pub having: Option<Expr>,
    pub windows: Vec<(Name, Window)>,
    pub at: Position,
}

pub struct Target {
    pub expr: Expr,
    pub label: Option<Name>,
}

/// `FOR UPDATE` or one of its kin.
pub struct Locking {
    pub strength: Strength,
    /// With none, every table.
    pub tables: Vec<Name>,
    pub wait: Option<LockWait>,
    pub at: Position,
}

/// Each keeps out all that the one before it does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    Share,
    NoKeyUpdate,
    Update,
}

pub struct FromItem {
    pub source: FromSource,
    pub alias: Option<Alias>,
    pub at: Position,
}

pub enum FromSource {
    /// A function whose rows are numbered.
    WithOrdinality(Box<Call>),
    Table(Path),
    Function(Box<Call>),
    Query(Box<Query>),
    /// A query that sees the items before it, as a function does.
    Lateral(Box<Query>),
    /// From left to right.
    Joined(Box<FromItem>, Vec<Join>),
}

pub struct Alias {
    pub name: Name,
    pub columns: Vec<Name>,
}

pub struct Join {
    pub side: JoinSide,
    pub right: FromItem,
    pub rule: JoinRule,
}

/// Whose rows a join keeps though they match nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum JoinSide {
    Neither,
    Left,
    Right,
    Both,
}

pub enum JoinRule {
    Cross,
    On(Expr),
    Using(Vec<Name>),
    Natural,
}

#[expect(clippy::large_enum_variant, reason = "there is one to a text, in a box")]
pub enum Statement {
    Query(Query),
    Change(Change),
}

pub struct Change {
    pub with: Option<With>,
    pub table: Path,
    pub alias: Option<Name>,
    pub verb: Verb,
    pub returning: Option<Vec<Target>>,
    pub at: Position,
}

#[expect(clippy::large_enum_variant, reason = "there is one to a text, in a box")]
pub enum Verb {
    Insert(Insert),
    Update(Vec<Assignment>, Search),
    Delete(Search),
}

/// The rows to change.
pub struct Search {
    pub others: Vec<FromItem>,
    pub condition: Option<Expr>,
}

pub struct Assignment {
    pub column: Name,
    pub value: Expr,
}

pub struct Insert {
    pub columns: Vec<Name>,
    /// `OVERRIDING SYSTEM VALUE`.
    pub overrides: bool,
    /// `None` is `DEFAULT VALUES`.
    pub source: Option<Query>,
    pub conflict: Option<OnConflict>,
}

pub struct OnConflict {
    pub arbiter: Option<Arbiter>,
    /// `None` is `DO NOTHING`.
    pub update: Option<(Vec<Assignment>, Option<Expr>)>,
}

pub enum Arbiter {
    /// Columns or expressions, and what a partial index may take for granted.
    Keys(Vec<Expr>, Option<Box<Expr>>),
    Constraint(Name),
}

impl ExprKind {
    pub fn at(self, at: Position) -> Expr {
        Expr { kind: self, at }
    }

    pub fn call(name: &str, arguments: Vec<Expr>) -> Self {
        Self::Call(Call { name: name.into(), arguments, ..Call::default() }.into())
    }
}

impl Query {
    pub fn of(body: Body, at: Position) -> Self {
        Self {
            with: None,
            body,
            order: Vec::new(),
            limit: None,
            offset: None,
            locks: Vec::new(),
            at,
            likeness: None,
            is_materialized: false,
        }
    }

    /// Its body, if it has no other clause.
    pub fn bare_body(&self) -> Option<&Body> {
        let has_limit = self.limit.is_some() || self.offset.is_some();
        let is_bare = self.with.is_none() && self.order.is_empty() && self.locks.is_empty();
        (is_bare && !has_limit).then_some(&self.body)
    }
}

impl SetOperator {
    pub fn word(self) -> &'static str {
        match self {
            Self::Union => "UNION",
            Self::Intersect => "INTERSECT",
            Self::Except => "EXCEPT",
        }
    }
}
