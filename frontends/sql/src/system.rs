//! The tables of `pg_catalog` whose rows are computed when they are read. The rest of it, and
//! `information_schema`, are [views](catalog::SystemView) of these.

use std::time::UNIX_EPOCH;

use koda_values::{TimestampTz, Value};

use crate::Result;
use crate::Type::{self, BigInt, Boolean, Integer, Oid, SmallInt, Text};
use crate::catalog::{self, CatalogSnapshot, Column, Definition, Role, databases};
use crate::state::Env;
use crate::syntax::{Identity, Timing, bare, schema_of};
use crate::types::{Enumeration, TYPES};

type Rows = Vec<Vec<Value>>;

pub struct Computed {
    pub name: &'static str,
    pub columns: &'static [(&'static str, Type)],
    pub rows: fn(&mut Env<'_, '_>) -> Result<Rows>,
}

macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$(Value::from($value)),*] };
}

#[rustfmt::skip]
static TABLES: &[Computed] = &[
    Computed { name: "pg_prepared_xacts", rows: in_doubt, columns: &[
        ("transaction", BigInt), ("gid", Text), ("prepared", Type::TimestampTz), ("owner", Text),
        ("database", Text),
    ] },
    Computed { name: "koda_database", rows: databases, columns: &[("oid", Oid), ("name", Text)] },
    Computed { name: "koda_type", rows: |env| Ok(types(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("typname", Text), ("typlen", SmallInt), ("typcategory", Text),
        ("typelem", Oid), ("typarray", Oid), ("schema", Text),
    ] },
    Computed { name: "koda_label", rows: |env| Ok(labels(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("type", Oid), ("place", Integer), ("text", Text),
    ] },
    Computed { name: "koda_relation", rows: |env| Ok(relations(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("name", Text), ("kind", Text), ("checks", SmallInt),
        ("has_index", Boolean), ("has_references", Boolean), ("namespace", Oid), ("nspname", Text),
    ] },
    Computed { name: "koda_schema", rows: |env| Ok(schemas(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("name", Text),
    ] },
    Computed { name: "koda_column", rows: |env| Ok(columns(&*env.catalog().snapshot()?)), columns: &[
        ("relation", Oid), ("number", SmallInt), ("name", Text), ("type", Oid),
        ("modifier", Integer), ("not_null", Boolean), ("expression", Text), ("identity", Text),
        ("generation", Text), ("expression_oid", Oid),
    ] },
    Computed { name: "koda_index", rows: |env| Ok(indexes(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("relation", Oid), ("parts", SmallInt), ("is_unique", Boolean),
        ("is_primary", Boolean), ("is_ready", Boolean), ("included", SmallInt),
        ("is_immediate", Boolean), ("expressions", Text), ("condition", Text),
    ] },
    Computed { name: "koda_constraint", rows: |env| Ok(constraints(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("name", Text), ("kind", Text), ("relation", Oid),
        ("enforcer", Oid), ("parent", Oid), ("on_update", Text), ("on_delete", Text),
        ("namespace", Oid), ("nspname", Text), ("is_deferrable", Boolean), ("is_deferred", Boolean),
        ("is_valid", Boolean),
    ] },
    Computed { name: "koda_comment", rows: |env| Ok(comments(&*env.catalog().snapshot()?)), columns: &[
        ("objoid", Oid), ("classoid", Oid), ("objsubid", Integer), ("description", Text),
    ] },
    Computed { name: "koda_key_column", rows: |env| Ok(key_columns(&*env.catalog().snapshot()?)), columns: &[
        ("owner", Oid), ("place", Integer), ("number", SmallInt), ("parent_number", SmallInt),
    ] },
    Computed { name: "koda_sequence", rows: |env| Ok(sequences(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("first", BigInt), ("step", BigInt), ("lowest", BigInt), ("highest", BigInt),
    ] },
    Computed { name: "koda_owned", rows: |env| Ok(owned(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("relation", Oid), ("number", SmallInt), ("is_identity", Boolean),
    ] },
];

pub fn named(name: &str) -> Option<&'static Computed> {
    TABLES.iter().find(|table| table.name == name)
}

/// The prepared transactions that are in doubt now, whatever snapshot the query reads.
fn in_doubt(env: &mut Env<'_, '_>) -> Result<Rows> {
    let session = &*env.session;
    let latest = session.db.snapshot()?;
    let undecided = session.db.prepared()?.into_iter().filter(|own| own.forced.is_none());
    let describe = |own: koda_kernel::Prepared| {
        let micros = own.since.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        let since = TimestampTz::from_micros(micros as i64)?;
        let preparer = catalog::preparers::find(&latest, own.transaction)?;
        let [owner, database] = preparer.unwrap_or(["koda", "koda"].map(Value::from));
        Ok(row![
            own.transaction as i64,
            catalog::preparers::sql_id(&own.id),
            since,
            owner,
            database
        ])
    };
    undecided.map(describe).collect()
}

/// Each name that leads to a database, so the default one comes more than once.
fn databases(env: &mut Env<'_, '_>) -> Result<Rows> {
    let all = databases::all(&*env.session.db.snapshot()?)?;
    let mut rows = Vec::from_iter(all.into_iter().map(|own| row![own.id.0, own.name]));
    let aliases = databases::DEFAULT_NAMES.map(|name| row![catalog::DatabaseId::DEFAULT.0, name]);
    let own = row![env.session.cache.database.0, env.session.database.clone()];
    for alias in aliases.into_iter().chain([own]) {
        if rows.iter().all(|row| row[1] != alias[1]) {
            rows.push(alias);
        }
    }
    Ok(rows)
}

fn types(catalog: &CatalogSnapshot) -> Rows {
    let mut rows = Vec::new();
    let mut add = |ty: Type, schema: &str, name: &str| {
        let category = char::from(ty.entry().category as u8).to_string();
        let [element, array] = [ty.element(), ty.array().ok()].map(|own| own.map_or(0, Type::oid));
        let array = if ty == Type::Unknown { 0 } else { array };
        rows.push(row![ty.oid(), name, ty.fixed_bytes(), category, element, array, schema]);
        rows.extend(
            (array != 0).then(|| row![array, format!("_{name}"), -1, "A", ty.oid(), 0, schema]),
        );
    };
    TYPES.iter().for_each(|entry| add(entry.ty, "pg_catalog", entry.name));
    catalog.enums().for_each(|own| {
        add(Type::Enum(Enumeration::of(own.clone())), schema_of(&own.name), bare(&own.name))
    });
    rows
}

fn labels(catalog: &CatalogSnapshot) -> Rows {
    let rows = catalog.enums().flat_map(|labels| {
        (1..).zip(&labels.members).map(|(place, own)| row![own.oid, labels.oid, place, &*own.text])
    });
    rows.collect()
}

/// Columns are numbered from 1.
fn number(id: usize) -> i64 {
    id as i64 + 1
}

fn comments(catalog: &CatalogSnapshot) -> Rows {
    let all = catalog.comments.iter();
    all.map(|((oid, column), (class, text))| row![*oid, *class, *column as i64, &**text]).collect()
}

fn schemas(catalog: &CatalogSnapshot) -> Rows {
    catalog.schemas.iter().map(|(name, (oid, _))| row![*oid, &**name]).collect()
}

fn relations(catalog: &CatalogSnapshot) -> Rows {
    let describe = |(name, (oid, definition)): (&String, &(catalog::Oid, Definition))| {
        let (namespace, schema, name) = (catalog.schema_oid(name), schema_of(name), bare(name));
        let plain = |kind| row![*oid, name, kind, 0, false, false, namespace, schema];
        match definition {
            Definition::Table(table) => {
                let refers = !(table.foreign_keys.is_empty() && table.referrers.is_empty());
                let checks = table.checks.len() as i64;
                let has_index = !table.indexes.is_empty();
                row![*oid, name, "r", checks, has_index, refers, namespace, schema]
            }
            Definition::Schema(_) => plain("n"),
            Definition::View(_) => plain("v"),
            Definition::Sequence(_) => plain("S"),
            Definition::Index { .. } => plain("i"),
            Definition::Enum(_) => Vec::new(),
        }
    };
    catalog.relations.iter().map(describe).filter(|row| !row.is_empty()).collect()
}

fn columns(catalog: &CatalogSnapshot) -> Rows {
    let mut rows = Vec::new();
    for (name, (oid, definition)) in &catalog.relations {
        let mut add = |(id, column): (usize, &Column)| {
            let ty = column.ty;
            let default = column.default.as_ref().map(|default| &*default.text);
            let (default, identity) = match column.identity {
                Some(Identity::Always) => (None, "a"),
                Some(Identity::ByDefault) => (None, "d"),
                None => (default, ""),
            };
            let name = &*column.name;
            let not_null = column.not_null;
            rows.push(row![
                *oid,
                number(id),
                name,
                ty.oid(),
                ty.modifier(),
                not_null,
                default,
                identity,
                column.generated.as_ref().map(|own| &*own.text),
                column.default_oid
            ]);
        };
        match (definition, catalog.index(name)) {
            (Definition::Table(table), _) => table.live_columns().for_each(add),
            (Definition::View(view), _) => {
                for (place, (name, ty)) in view.columns.iter().enumerate() {
                    add((place, &Column::new(name, *ty)));
                }
            }
            (_, Some((table, index))) => {
                for (place, own) in index
                    .keys()
                    .chain(index.included.clone())
                    .map(|id| &table.columns[id])
                    .enumerate()
                {
                    let spelled = own.spelled();
                    let label =
                        spelled.split('(').next().filter(|it| !it.is_empty()).unwrap_or("expr");
                    add((
                        place,
                        &Column::new(if own.is_hidden() { label } else { &own.name }, own.ty),
                    ));
                }
            }
            _ => {}
        }
    }
    rows
}

fn indexes(catalog: &CatalogSnapshot) -> Rows {
    let all = catalog.relations.keys().filter_map(|name| catalog.index(name));
    let rows = all.map(|(table, index)| {
        let oid = catalog.oid(&index.name);
        let relation = catalog.oid(&table.name);
        let parts = index.keys().count() as i64;
        let is_primary = index.role == Role::PrimaryKey;
        let hidden = table.column_list(index.keys().filter(|id| table.columns[*id].is_hidden()));
        row![
            oid,
            relation,
            parts,
            index.role.is_unique(),
            is_primary,
            index.is_ready,
            index.included.len() as i64,
            !index.is_deferrable(),
            Some(hidden).filter(|own| !own.is_empty()),
            index.condition(table).map(|own| format!("({})", own.text)),
        ]
    });
    rows.collect()
}

fn constraints(catalog: &CatalogSnapshot) -> Rows {
    let rows = catalog.constraints.iter().map(|(oid, own)| {
        let key = own.foreign_key.as_ref();
        row![
            *oid,
            &*own.name,
            own.kind,
            catalog.oid(&own.table),
            own.index.as_ref().map_or(catalog::Oid(0), |index| catalog.oid(index)),
            key.map_or(catalog::Oid(0), |key| catalog.oid(&key.parent)),
            key.map(|key| key.on_update.words()),
            key.map(|key| key.on_delete.words()),
            catalog.schema_oid(&own.table),
            schema_of(&own.table),
            own.standing.timing != Timing::Immediate,
            own.standing.timing == Timing::Deferred,
            !own.standing.is_unproven,
        ]
    });
    rows.collect()
}

fn key_columns(catalog: &CatalogSnapshot) -> Rows {
    let rows = catalog.constraints.iter().flat_map(|(oid, own)| {
        own.columns.iter().enumerate().map(move |(place, id)| {
            let theirs = own.foreign_key.as_ref().map(|key| number(key.parent_columns[place]));
            row![*oid, number(place), number(*id), theirs]
        })
    });
    rows.collect()
}

fn sequences(catalog: &CatalogSnapshot) -> Rows {
    let rows = catalog.relations.values().filter_map(|(oid, definition)| match definition {
        Definition::Sequence(own) => Some(row![*oid, own.start, own.increment, own.min, own.max]),
        _ => None,
    });
    rows.collect()
}

/// The sequences that belong to columns.
fn owned(catalog: &CatalogSnapshot) -> Rows {
    let mut rows = Vec::new();
    for table in catalog.tables() {
        for (id, column) in table.live_columns() {
            rows.extend(column.sequences.iter().map(|name| {
                row![
                    catalog.oid(name),
                    catalog.oid(&table.name),
                    number(id),
                    column.identity.is_some()
                ]
            }));
        }
    }
    rows
}
