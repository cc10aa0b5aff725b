//! What a statement asks for.

use koda_kernel::LockMode;
use koda_values::key::Order;

use super::{Name, ast};
use crate::copy::CopyFormat;
use crate::{Position, Type};

pub enum Command {
    /// A query, `INSERT`, `UPDATE` or `DELETE`.
    Data {
        statement: Box<ast::Statement>,
        explain: Option<Explain>,
        /// It makes this a `COPY ... TO STDOUT`.
        copy: Option<Box<CopyFormat>>,
    },
    /// A change to the catalogue.
    Define {
        definition: Box<Definition>,
        tag: &'static str,
    },
    Copy(Copy),
    Control(Control),
}

/// A statement about the session itself, or one that is no part of a transaction.
#[derive(Clone, Debug)]
pub enum Control {
    Begin(Modes, &'static str),
    Commit,
    Rollback,
    /// These two have a global id.
    Prepare(String),
    Decide(String, koda_kernel::Decision),
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    SetTransaction(Modes),
    SetDefaultModes(Modes),
    /// No value means the default.
    Set {
        name: Name,
        value: Option<String>,
        local: bool,
        tag: &'static str,
    },
    ResetAll,
    Request(super::Request),
    /// No name means all.
    Deallocate(Option<Name>),
    DiscardAll,
    Show(Name),
    Database(Name, DatabaseChange),
    CreateTablespace(Name),
    DropTablespace {
        name: Name,
        if_exists: bool,
    },
    /// It has no meaning here.
    PassOver {
        tag: &'static str,
        why: Option<&'static str>,
    },
}

impl Control {
    /// Whether it begins a batch's transaction, so that a later failure undoes it.
    pub fn joins_batch(&self) -> bool {
        matches!(
            self,
            Self::Set { .. }
                | Self::ResetAll
                | Self::Request(_)
                | Self::SetTransaction(_)
                | Self::SetDefaultModes(_)
        )
    }
}

#[derive(Clone, Debug)]
pub enum DatabaseChange {
    /// With a warning for each option that has no effect.
    Create {
        ignored: Vec<String>,
    },
    Drop {
        if_exists: bool,
        is_forced: bool,
    },
    Rename(Name),
    /// The value that a setting starts with there. None means the default.
    Set(Name, Option<String>),
    ResetAll,
}

/// An isolation level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Serializable,
    RepeatableRead,
    ReadCommitted,
    /// It is `ReadCommitted` in all but name.
    ReadUncommitted,
}

impl Level {
    pub const ALL: [Self; 4] =
        [Self::Serializable, Self::RepeatableRead, Self::ReadCommitted, Self::ReadUncommitted];

    pub fn name(self) -> &'static str {
        match self {
            Self::Serializable => "serializable",
            Self::RepeatableRead => "repeatable read",
            Self::ReadCommitted => "read committed",
            Self::ReadUncommitted => "read uncommitted",
        }
    }

    /// Whether each statement reads a snapshot of its own.
    pub fn is_by_statement(self) -> bool {
        matches!(self, Self::ReadCommitted | Self::ReadUncommitted)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Modes {
    pub isolation: Option<Level>,
    pub read_only: Option<bool>,
}

pub struct Copy {
    pub table: Name,
    pub columns: Vec<Name>,
    pub format: CopyFormat,
}

/// An expression or a query as it was written, which is how the catalogue keeps it.
#[derive(Clone, Debug)]
pub struct Source {
    pub text: String,
    pub at: Position,
}

/// The names of relations are [written](super::names) ones.
pub enum Definition {
    Schema(SchemaChange),
    CreateTable(CreateTable),
    CreateIndex(CreateIndex),
    CreateView {
        name: Name,
        columns: Vec<Name>,
        query: Source,
        or_replace: bool,
    },
    CreateSequence {
        name: Name,
        if_not_exists: bool,
        options: SequenceOptions,
    },
    AlterTable {
        name: Name,
        if_exists: bool,
        changes: Vec<Alteration>,
    },
    AlterSequence {
        name: Name,
        if_exists: bool,
        options: SequenceOptions,
    },
    Rename {
        kind: Kind,
        name: Name,
        if_exists: bool,
        to: Name,
    },
    SetSchema {
        kind: Kind,
        name: Name,
        if_exists: bool,
        to: Name,
    },
    Drop {
        kind: Kind,
        names: Vec<Name>,
        if_exists: bool,
        cascade: bool,
    },
    Truncate {
        names: Vec<Name>,
        restart_identity: bool,
        cascade: bool,
    },
    Reindex(Name),
    Comment {
        name: Name,
        on: Subject,
        text: Option<String>,
    },
    DiscardTemporary,
    Notify {
        channel: String,
        payload: String,
    },
    Type(super::TypeChange),
    Lock {
        names: Vec<Name>,
        mode: LockMode,
        nowait: bool,
    },
    /// `LOCK ... IN ACCESS SHARE MODE`, the lock of a query. A query takes none, so it only finds them.
    Find(Vec<Name>),
}

/// What a comment is on: what has the name, or a part of that.
pub enum Subject {
    Whole(Kind),
    Column(Name),
    Constraint(Name),
}

/// When a constraint must hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Timing {
    #[default]
    Immediate,
    /// After each statement, unless the transaction defers it.
    Deferrable,
    /// At the commit, unless the transaction says otherwise.
    Deferred,
}

impl Timing {
    /// What follows a constraint in SQL.
    pub fn words(self) -> &'static str {
        match self {
            Self::Immediate => "",
            Self::Deferrable => " DEFERRABLE",
            Self::Deferred => " DEFERRABLE INITIALLY DEFERRED",
        }
    }
}

/// What each commit does to a temporary table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnCommit {
    #[default]
    Nothing,
    DeleteRows,
    Drop,
}

pub enum SchemaChange {
    Create { name: Name, if_not_exists: bool },
    Rename { name: Name, to: Name },
    Drop { names: Vec<Name>, if_exists: bool, cascade: bool },
}

/// What a name in the catalogue stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A schema.
    Schema,
    /// A table.
    Table,
    /// A view.
    View,
    /// An index, perhaps that of a primary or unique key.
    Index,
    /// A sequence.
    Sequence,
    /// An enumeration.
    Type,
}

pub struct CreateTable {
    pub name: Name,
    pub if_not_exists: bool,
    pub elements: Elements,
    pub tablespace: Option<Name>,
    /// The query of `CREATE TABLE AS`.
    pub query: Option<Source>,
    /// Whether that is to be run, and not only to give the columns.
    pub has_data: bool,
    pub on_commit: Option<OnCommit>,
    /// The names that are given to the query's first columns.
    pub labels: Vec<Name>,
}

/// `LIKE`, and what it includes.
pub struct Likeness {
    /// How many columns are written before it.
    pub place: usize,
    pub model: Name,
    pub comments: bool,
    pub constraints: bool,
    pub defaults: bool,
    pub generated: bool,
    pub identity: bool,
    pub indexes: bool,
}

/// Constraints that were written with a column are listed with the others.
#[derive(Default)]
pub struct Elements {
    pub columns: Vec<ColumnDefinition>,
    pub constraints: Vec<Constraint>,
    pub likenesses: Vec<Likeness>,
}

pub struct ColumnDefinition {
    pub name: Name,
    pub ty: ast::TypeName,
    pub not_null: bool,
    pub default: Option<Source>,
    pub counter: Option<Counter>,
    pub generated: Option<Source>,
    pub collation: Option<Name>,
}

/// What numbers an identity column, or a serial one.
#[derive(Default)]
pub struct Counter {
    pub identity: Option<Identity>,
    pub options: SequenceOptions,
}

pub struct Constraint {
    pub name: Option<Name>,
    pub rule: Rule,
    pub timing: Timing,
    /// `NOT VALID`.
    pub is_unproven: bool,
    pub at: Position,
}

pub enum Rule {
    Key {
        primary: bool,
        columns: Vec<Name>,
        included: Vec<Name>,
        nulls_collide: bool,
    },
    /// `USING INDEX`.
    KeyOf {
        primary: bool,
        index: Name,
    },
    Check(Source),
    ForeignKey(Reference),
}

pub struct Reference {
    pub columns: Vec<Name>,
    pub parent: Name,
    pub parent_columns: Vec<Name>,
    pub on_delete: Action,
    pub on_update: Action,
}

pub struct CreateIndex {
    pub name: Option<Name>,
    pub table: Name,
    pub keys: Vec<IndexKey>,
    pub included: Vec<Name>,
    pub condition: Option<Source>,
    pub unique: bool,
    pub nulls_collide: bool,
    pub concurrently: bool,
    pub if_not_exists: bool,
    pub tablespace: Option<Name>,
}

pub struct IndexKey {
    /// A column, or an expression.
    pub source: Source,
    /// Its part in a name that is made up for the index.
    pub label: String,
    pub class: Option<Name>,
    pub order: Order,
}

/// An inner `None` is `NO MINVALUE`, a `RESTART` with no number, `OWNED BY NONE` and so on.
#[derive(Default)]
pub struct SequenceOptions {
    pub name: Option<Name>,
    pub ty: Option<Type>,
    pub start: Option<i64>,
    pub increment: Option<i64>,
    pub min: Option<Option<i64>>,
    pub max: Option<Option<i64>>,
    pub restart: Option<Option<i64>>,
    pub cache: Option<i64>,
    pub cycles: Option<bool>,
    pub owner: Option<Option<(Name, Name)>>,
}

pub enum Alteration {
    Add {
        elements: Elements,
        if_not_exists: bool,
    },
    DropColumn {
        name: Name,
        if_exists: bool,
        cascade: bool,
    },
    DropConstraint {
        name: Name,
        if_exists: bool,
        cascade: bool,
    },
    RenameColumn {
        name: Name,
        to: Name,
    },
    Column(Name, ColumnChange),
    SetTablespace(Name),
    RenameConstraint {
        name: Name,
        to: Name,
    },
    Retime(Name, Timing),
    Validate(Name),
    /// It changes no answer, as a fill factor does not.
    Hint,
}

impl Alteration {
    /// Those of one statement are made in this order, as in PostgreSQL.
    pub fn pass(&self) -> u8 {
        use ColumnChange::{Default, DropExpression, DropIdentity, NotNull};
        match self {
            Self::DropColumn { .. } | Self::DropConstraint { .. } => 0,
            Self::Column(_, Default(None) | NotNull(false)) => 0,
            Self::Column(_, DropIdentity { .. } | DropExpression { .. }) => 0,
            Self::Column(_, ColumnChange::Type { .. }) => 1,
            Self::Add { elements, .. } if !elements.columns.is_empty() => 2,
            Self::Column(_, NotNull(true)) => 3,
            _ => 4,
        }
    }
}

pub enum ColumnChange {
    Default(Option<Source>),
    NotNull(bool),
    Type { ty: ast::TypeName, collation: Option<Name>, using: Option<Source> },
    AddIdentity(Box<Counter>),
    SetIdentity(Option<Identity>, Box<SequenceOptions>),
    DropIdentity { if_exists: bool },
    DropExpression { if_exists: bool },
    Hint,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Identity {
    Always,
    ByDefault,
}

/// What becomes of the rows that refer to a key that goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// `NO ACTION`: there must be none, unless the key is back when the statement ends.
    Check,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Schema => "schema",
            Self::Table => "table",
            Self::View => "view",
            Self::Index => "index",
            Self::Sequence => "sequence",
            Self::Type => "type",
        })
    }
}

impl Action {
    pub const ALL: [Self; 5] =
        [Self::Check, Self::Restrict, Self::Cascade, Self::SetNull, Self::SetDefault];

    pub fn words(self) -> &'static str {
        match self {
            Self::Check => "NO ACTION",
            Self::Restrict => "RESTRICT",
            Self::Cascade => "CASCADE",
            Self::SetNull => "SET NULL",
            Self::SetDefault => "SET DEFAULT",
        }
    }
}

/// What `EXPLAIN` is to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Explain {
    /// Whether to run the statement too, and count its rows.
    pub analyzes: bool,
    pub is_json: bool,
}

impl Explain {
    /// Whether the statement that it may come before is run.
    pub fn lets_run(explain: Option<Self>) -> bool {
        explain.is_none_or(|own| own.analyzes)
    }

    pub fn ty(self) -> Type {
        if self.is_json { Type::Json } else { Type::Text }
    }
}
