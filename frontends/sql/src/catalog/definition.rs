//! What the catalogue says of each relation.

use std::sync::Arc;

use koda_values::key::Order;
use koda_values::{DateOrder, Locale, Value, Zone};

use crate::syntax::{Action, Grammar, Identity, Kind, Name, PUBLIC, bare, quoted};
use crate::{Result, Type};

#[derive(Clone, Debug, PartialEq)]
pub enum Definition {
    Schema(Schema),
    Table(Table),
    View(View),
    Sequence(Sequence),
    Enum(crate::types::Labels),
    /// An index is described with its table. This only takes its name.
    Index {
        table: String,
    },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    /// Only `public` is ever so, since it is there without a record.
    pub is_dropped: bool,
    pub comment: Option<String>,
}

/// An expression or a query as it was written, with all else that its meaning depends on.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredText {
    pub text: String,
    pub grammar: Grammar,
    /// Its literals are read by these two, whoever uses it.
    pub zone: String,
    pub date_order: DateOrder,
    /// The schemas in which its names are looked for.
    pub path: Vec<String>,
}

impl StoredText {
    pub fn new(text: &str, locale: &Locale) -> Self {
        let zone = locale.zone.name().into();
        let (date_order, path) = (locale.date_order, vec![PUBLIC.into()]);
        Self { text: text.into(), grammar: Grammar::Current, zone, date_order, path }
    }

    pub fn locale(&self) -> Result<Locale> {
        let zone =
            if self.zone == Zone::UTC.name() { Zone::UTC } else { Zone::for_setting(&self.zone)? };
        Ok(Locale { zone, date_order: self.date_order, ..Locale::default() })
    }
}

/// A column's place in its table's rows. It never changes, and no other column ever has it.
pub type ColumnId = usize;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub name: String,
    /// Indexed by column id, so dropped columns are here too.
    pub columns: Vec<Column>,
    /// The primary key is the first, if there is one.
    pub indexes: Vec<Index>,
    pub checks: Vec<Check>,
    pub foreign_keys: Vec<ForeignKey>,
    /// The tables that have a foreign key to this one.
    pub referrers: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// Empty once it is dropped.
    pub name: Arc<str>,
    pub ty: Type,
    pub not_null: bool,
    /// An expression.
    pub default: Option<StoredText>,
    /// What it holds in rows that were written before it was added.
    pub missing: Value,
    pub identity: Option<Identity>,
    /// The sequences that are dropped with it.
    pub sequences: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Index {
    pub name: String,
    pub role: Role,
    pub parts: Vec<(ColumnId, Order)>,
    /// Until it is, writers keep it up but it may lack older rows, so no query reads it.
    pub is_ready: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Plain,
    Unique,
    /// Unique, and made by a constraint.
    UniqueKey,
    /// The table's rows are stored under this key, so it has no entries of its own.
    PrimaryKey,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    pub name: String,
    pub condition: StoredText,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ForeignKey {
    pub name: String,
    pub columns: Vec<ColumnId>,
    pub parent: String,
    pub parent_columns: Vec<ColumnId>,
    pub on_delete: Action,
    pub on_update: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub struct View {
    pub query: StoredText,
    pub columns: Vec<(String, Type)>,
    pub uses: Vec<Use>,
}

/// A relation as a view's query knows it. The query goes on meaning what it did when it was
/// written, whatever is renamed or added later.
#[derive(Clone, Debug, PartialEq)]
pub struct Use {
    /// The [written](crate::syntax::Path::written) name. Format version 1 kept no schema.
    pub written: String,
    /// Its full name now.
    pub relation: String,
    /// By id, the name then of each column that the query reads. The others are empty.
    pub columns: Vec<Arc<str>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sequence {
    pub start: i64,
    pub increment: i64,
    pub min: i64,
    pub max: i64,
    pub position: Position,
}

/// The count `origin` of the kernel's sequence stands for the value `base`, and each count after
/// that for one increment more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    pub base: i64,
    pub origin: i64,
}

impl Definition {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Schema(_) => Kind::Schema,
            Self::Table(_) => Kind::Table,
            Self::View(_) => Kind::View,
            Self::Sequence(_) => Kind::Sequence,
            Self::Index { .. } => Kind::Index,
            Self::Enum(_) => Kind::Type,
        }
    }

    /// Each query and expression that it keeps.
    pub fn texts_mut(&mut self) -> Vec<&mut StoredText> {
        match self {
            Self::Table(table) => table.texts_mut().collect(),
            Self::View(view) => vec![&mut view.query],
            _ => Vec::new(),
        }
    }
}

impl Table {
    /// The columns that have not been dropped.
    pub fn live_columns(&self) -> impl Iterator<Item = (ColumnId, &Column)> {
        self.columns.iter().enumerate().filter(|(_, column)| !column.name.is_empty())
    }

    pub fn find_column(&self, name: &str) -> Option<ColumnId> {
        self.live_columns().find(|(_, column)| *column.name == *name).map(|(id, _)| id)
    }

    pub fn column(&self, name: &Name) -> Result<ColumnId> {
        self.find_column(&name.text).ok_or_else(|| {
            error!(UNDEFINED_COLUMN, "column {name} of relation \"{}\" does not exist", self.name)
                .at(name.at)
        })
    }

    /// The columns with these names, which must differ.
    pub fn columns(&self, names: &[Name]) -> Result<Vec<ColumnId>> {
        let mut ids = Vec::new();
        for name in names {
            let id = self.column(name)?;
            if ids.contains(&id) {
                return Err(
                    error!(DUPLICATE_COLUMN, "column {name} is given more than once").at(name.at)
                );
            }
            ids.push(id);
        }
        Ok(ids)
    }

    pub fn column_list(&self, ids: impl IntoIterator<Item = ColumnId>) -> String {
        ids.into_iter().map(|id| quoted(&self.columns[id].name)).collect::<Vec<_>>().join(", ")
    }

    pub fn primary_key(&self) -> Option<&Index> {
        self.indexes.first().filter(|index| index.role == Role::PrimaryKey)
    }

    /// The indexes that have an entry for each row, with their places.
    pub fn whole_indexes(&self) -> impl Iterator<Item = (usize, &Index)> {
        self.indexes.iter().enumerate().filter(|(_, index)| index.is_ready)
    }

    /// Those of them in which no two rows ever have the same values, unless one is null.
    pub fn plain_keys(&self) -> impl Iterator<Item = &Index> {
        self.whole_indexes().map(|(_, index)| index).filter(|index| index.is_unique())
    }

    /// The places of the unique indexes on just these columns, in any order.
    pub fn keys_on<'a>(&'a self, columns: &'a [ColumnId]) -> impl Iterator<Item = usize> + 'a {
        (0..self.indexes.len()).filter(move |place| {
            let index = &self.indexes[*place];
            index.is_unique()
                && index.is_ready
                && index.columns().all(|id| columns.contains(&id))
                && columns.iter().all(|id| index.columns().any(|own| own == *id))
        })
    }

    pub fn has_constraint(&self, name: &str) -> bool {
        self.checks.iter().any(|check| check.name == name)
            || self.foreign_keys.iter().any(|key| key.name == name)
            || self.indexes.iter().any(|index| index.is_constraint() && bare(&index.name) == name)
    }

    /// Fails unless a new constraint can have this name.
    pub fn check_constraint_name(&self, name: &Name) -> Result<()> {
        if self.has_constraint(&name.text) {
            let table = bare(&self.name);
            let error = error!(
                DUPLICATE_OBJECT,
                "constraint {name} for relation \"{table}\" already exists"
            );
            return Err(error.at(name.at));
        }
        Ok(())
    }

    pub fn texts_mut(&mut self) -> impl Iterator<Item = &mut StoredText> {
        let of_columns = self.columns.iter_mut().flat_map(|column| &mut column.default);
        of_columns.chain(self.checks.iter_mut().map(|check| &mut check.condition))
    }
}

impl View {
    /// The relation that a written name in its query means.
    pub fn use_of(&self, written: &str) -> Option<&Use> {
        let find = |name: &str| self.uses.iter().find(|known| known.written == name);
        find(written).or_else(|| find(crate::syntax::as_full(written)))
    }
}

impl Column {
    pub fn new(name: &str, ty: Type) -> Self {
        let name = name.into();
        let missing = Value::Null;
        let sequences = Vec::new();
        Self { name, ty, not_null: false, default: None, missing, identity: None, sequences }
    }
}

impl Index {
    pub fn is_unique(&self) -> bool {
        self.role != Role::Plain
    }

    pub fn is_constraint(&self) -> bool {
        matches!(self.role, Role::UniqueKey | Role::PrimaryKey)
    }

    pub fn columns(&self) -> impl Iterator<Item = ColumnId> + Clone {
        self.parts.iter().map(|(id, _)| *id)
    }
}
