//! What psql's `\d` tells of a relation.

use koda_values::key::Order;

use super::{Catalog, Definition, ForeignKey, Index, Relation, Role, Table};
use crate::syntax::{Action, Identity, Kind, bare, dotted, spelled};
use crate::{Result, Type};

/// A relation, from [`Session::describe`](crate::Session::describe). What does not apply to its
/// kind is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// Its name.
    pub name: String,
    /// What it is.
    pub kind: Kind,
    /// The columns of a table, a view or an index.
    pub columns: Vec<ColumnDescription>,
    /// As `PRIMARY KEY, btree (id)`.
    pub indexes: Vec<Part>,
    /// As `CHECK (price > 0)`.
    pub checks: Vec<Part>,
    /// As `FOREIGN KEY (customer) REFERENCES customers(id)`.
    pub foreign_keys: Vec<Part>,
    /// The foreign keys that refer to it.
    pub referenced_by: Vec<Part>,
    /// A view's query as it was written, a sequence's options, or a type's labels.
    pub definition: Option<String>,
    /// A table's storage area, unless that is the main one.
    pub tablespace: Option<String>,
}

/// A column of a [`Description`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnDescription {
    /// Its name.
    pub name: String,
    /// Its type.
    pub ty: Type,
    /// Whether it refuses nulls.
    pub not_null: bool,
    /// Its default as it was written, or as `generated always as identity`.
    pub default: Option<String>,
}

/// An index or a constraint in a [`Description`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Part {
    /// The table that has it.
    pub table: String,
    /// Its name.
    pub name: String,
    /// What it says.
    pub definition: String,
}

impl Description {
    pub(crate) fn of(relation: &Relation, catalog: &mut Catalog<'_, '_>) -> Result<Self> {
        let mut all = Self {
            name: dotted(&relation.name),
            kind: relation.definition.kind(),
            columns: Vec::new(),
            indexes: Vec::new(),
            checks: Vec::new(),
            foreign_keys: Vec::new(),
            referenced_by: Vec::new(),
            definition: None,
            tablespace: None,
        };
        match &relation.definition {
            Definition::Table(table) => {
                all.columns = table.live_columns().map(|(id, _)| column(table, id)).collect();
                all.indexes = table.indexes.iter().map(|own| index(table, own)).collect();
                all.checks =
                    table.checks.iter().map(|own| part(table, &own.name, check(own))).collect();
                for key in &table.foreign_keys {
                    all.foreign_keys.push(foreign_key(
                        table,
                        key,
                        &table_named(&key.parent, catalog)?,
                    ));
                }
                for child in &table.referrers {
                    let child = table_named(child, catalog)?;
                    let keys = child.foreign_keys.iter().filter(|key| key.parent == table.name);
                    all.referenced_by.extend(keys.map(|key| foreign_key(&child, key, table)));
                }
                all.tablespace = (relation.table().ok().map(|stored| stored.rows.area()))
                    .filter(|area| *area != koda_kernel::MAIN_AREA)
                    .map(Into::into);
            }
            Definition::Schema(_) => {}
            Definition::View(view) => {
                let plain = |(name, ty): &(String, Type)| ColumnDescription {
                    name: name.clone(),
                    ty: *ty,
                    not_null: false,
                    default: None,
                };
                all.columns = view.columns.iter().map(plain).collect();
                all.definition = Some(view.query.text.clone());
            }
            Definition::Enum(labels) => {
                let texts =
                    labels.members.iter().map(|own| format!("'{}'", own.text.replace('\'', "''")));
                all.definition = Some(format!("ENUM ({})", Vec::from_iter(texts).join(", ")));
            }
            Definition::Index { table } => {
                let table = table_named(table, catalog)?;
                for own in table.indexes.iter().filter(|own| own.name == relation.name) {
                    all.columns.extend(own.keys().map(|id| column(&table, id)));
                    all.indexes.push(index(&table, own));
                }
            }
            Definition::Sequence(super::Sequence { start, increment, min, max, .. }) => {
                all.definition = Some(format!(
                    "START {start} INCREMENT {increment} MINVALUE {min} MAXVALUE {max}"
                ));
            }
        }
        Ok(all)
    }
}

/// It may be an outside one.
fn table_named(name: &str, catalog: &mut Catalog<'_, '_>) -> Result<Table> {
    let relation = catalog.relation(name)?;
    match &relation.definition {
        Definition::Table(table) => Ok(table.clone()),
        _ => Err(relation.is_not(Kind::Table)),
    }
}

fn part(table: &Table, name: &str, definition: String) -> Part {
    Part { table: dotted(&table.name), name: bare(name).into(), definition }
}

fn column(table: &Table, id: usize) -> ColumnDescription {
    let column = &table.columns[id];
    let default = match column.identity {
        Some(Identity::Always) => Some("generated always as identity".into()),
        Some(Identity::ByDefault) => Some("generated by default as identity".into()),
        None if !column.is_hidden() && column.generated.is_some() => column
            .generated
            .as_ref()
            .map(|own| format!("generated always as ({}) stored", own.text)),
        None => column.default.as_ref().map(|default| default.text.clone()),
    };
    ColumnDescription {
        name: if column.is_hidden() { column.spelled() } else { column.name.to_string() },
        ty: column.ty,
        not_null: column.not_null,
        default,
    }
}

fn index(table: &Table, index: &Index) -> Part {
    let role = match index.role {
        _ if index.is_primary() => "PRIMARY KEY, ",
        Role::PrimaryKey | Role::UniqueKey => "UNIQUE CONSTRAINT, ",
        Role::Unique => "UNIQUE, ",
        Role::Plain => "",
    };
    let state = if index.is_ready { "" } else { " INVALID" };
    part(
        table,
        &index.name,
        format!("{role}btree {}{}{state}", index_body(table, index), index.standing.words()),
    )
}

/// What follows a key in SQL.
pub fn order_words(order: Order) -> &'static str {
    match (order.descending, order.nulls_first) {
        (false, false) => "",
        (false, true) => " NULLS FIRST",
        (true, true) => " DESC",
        (true, false) => " DESC NULLS LAST",
    }
}

/// An index's keys in brackets, and all that follows them in SQL.
pub(crate) fn index_body(table: &Table, index: &Index) -> String {
    let condition = index.condition(table).map(|own| format!(" WHERE ({})", own.text));
    index_keys(table, index) + &condition.unwrap_or_default()
}

/// The same, without its condition.
pub(crate) fn index_keys(table: &Table, index: &Index) -> String {
    let key = |(place, (id, order)): (usize, &(usize, Order))| {
        let class =
            index.classes.iter().find(|own| own.0 == place).map(|own| format!(" {}", own.1));
        table.column_list([*id]) + &class.unwrap_or_default() + order_words(*order)
    };
    let keys = index.parts.iter().enumerate().skip(index.is_partial.into()).map(key);
    let mut body = format!("({})", Vec::from_iter(keys).join(", "));
    if !index.included.is_empty() {
        body += &format!(" INCLUDE ({})", table.column_list(index.included.clone()));
    }
    if index.nulls_collide {
        body += " NULLS NOT DISTINCT";
    }
    body
}

impl Index {
    pub fn condition<'t>(&self, table: &'t Table) -> Option<&'t super::StoredText> {
        table.columns[self.columns().next().filter(|_| self.is_partial)?].generated.as_ref()
    }
}

impl super::Standing {
    /// What follows a constraint in SQL.
    pub fn words(&self) -> String {
        [self.timing.words(), if self.is_unproven { " NOT VALID" } else { "" }].concat()
    }
}

/// A primary or a unique key.
pub(crate) fn key(table: &Table, index: &Index) -> String {
    let kind = match (index.is_primary(), index.nulls_collide) {
        (true, _) => "PRIMARY KEY",
        (_, true) => "UNIQUE NULLS NOT DISTINCT",
        _ => "UNIQUE",
    };
    let mut words = format!("{kind} ({})", table.column_list(index.keys()));
    if !index.included.is_empty() {
        words += &format!(" INCLUDE ({})", table.column_list(index.included.clone()));
    }
    words + &index.standing.words()
}

pub(crate) fn check(check: &super::Check) -> String {
    format!("CHECK ({}){}", check.condition.text, check.standing.words())
}

pub(crate) fn foreign_key(child: &Table, key: &ForeignKey, parent: &Table) -> Part {
    part(child, &key.name, reference(child, key, parent, &spelled(&parent.name)))
}

/// A foreign key, with its parent by this name.
pub(crate) fn reference(child: &Table, key: &ForeignKey, parent: &Table, name: &str) -> String {
    let own = child.column_list(key.columns.iter().copied());
    let theirs = parent.column_list(key.parent_columns.iter().copied());
    let mut definition = format!("FOREIGN KEY ({own}) REFERENCES {name}({theirs})");
    for (event, action) in [("UPDATE", key.on_update), ("DELETE", key.on_delete)] {
        if action != Action::Check {
            definition += &format!(" ON {event} {}", action.words());
        }
    }
    definition + &key.standing.words()
}
