//! The tables of `pg_catalog` whose rows are computed when they are read. The rest of it, and
//! `information_schema`, are [views](crate::catalog::SystemView) of these.

macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$(koda_values::Value::from($value)),*] };
}

mod dependencies;
mod extensions;
mod relations;
mod server;
mod types;

use std::sync::Arc;

use koda_values::Value;

use crate::Result;
use crate::Type::{
    self, BigInt, Boolean, Int2Vector, Integer, Letter, Name, Oid, OidVector, RegProc, SmallInt,
    Text, TimestampTz,
};
use crate::catalog::ComputedRows;
use crate::state::Env;

type Rows = Vec<Vec<Value>>;

pub struct Computed {
    pub name: &'static str,
    pub columns: &'static [(&'static str, Type)],
    rows: fn(&mut Env<'_, '_>) -> Result<Rows>,
}

#[rustfmt::skip]
static TABLES: &[Computed] = &[
    Computed { name: "koda_schema", rows: |env| Ok(relations::schemas(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("name", Name),
    ] },
    Computed { name: "koda_relation", rows: |env| Ok(relations::all(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("name", Name), ("kind", Letter), ("namespace", Oid), ("nspname", Name),
        ("persistence", Letter), ("width", SmallInt), ("checks", SmallInt), ("has_index", Boolean),
        ("has_references", Boolean),
    ] },
    Computed { name: "koda_column", rows: |env| Ok(relations::columns(&*env.catalog().snapshot()?)), columns: &[
        ("relation", Oid), ("number", SmallInt), ("name", Name), ("type", Oid), ("modifier", Integer),
        ("length", SmallInt), ("is_array", Boolean), ("alignment", Letter), ("storage", Letter),
        ("collated", Oid), ("not_null", Boolean), ("has_default", Boolean), ("identity", Letter),
        ("counter", Oid), ("generated", Letter),
    ] },
    Computed { name: "koda_default", rows: |env| relations::defaults(&env.speller()?), columns: &[
        ("oid", Oid), ("relation", Oid), ("number", SmallInt), ("expression", Text),
    ] },
    Computed { name: "koda_index", rows: |env| relations::indexes(&env.speller()?), columns: &[
        ("oid", Oid), ("relation", Oid), ("is_unique", Boolean), ("nulls_collide", Boolean),
        ("is_primary", Boolean), ("is_ready", Boolean), ("is_immediate", Boolean), ("columns", Int2Vector),
        ("collations", OidVector), ("classes", OidVector), ("options", Int2Vector), ("expressions", Text),
        ("condition", Text),
    ] },
    Computed { name: "koda_constraint", rows: |env| relations::constraints(&*env.catalog().snapshot()?), columns: &[
        ("oid", Oid), ("name", Name), ("kind", Letter), ("relation", Oid), ("enforcer", Oid), ("parent", Oid),
        ("on_update", Letter), ("on_delete", Letter), ("namespace", Oid), ("nspname", Name),
        ("is_deferrable", Boolean), ("is_deferred", Boolean), ("is_valid", Boolean),
        ("columns", Type::SMALLINTS), ("parent_columns", Type::SMALLINTS),
    ] },
    Computed { name: "koda_action", rows: |_| Ok(relations::actions()), columns: &[("letter", Letter), ("words", Text)] },
    Computed { name: "koda_sequence", rows: |env| Ok(relations::sequences(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("type", Oid), ("first", BigInt), ("step", BigInt), ("lowest", BigInt), ("highest", BigInt),
        ("cache", BigInt), ("cycles", Boolean),
    ] },
    Computed { name: "koda_comment", rows: |env| Ok(relations::comments(&*env.catalog().snapshot()?)), columns: &[
        ("objoid", Oid), ("classoid", Oid), ("objsubid", Integer), ("description", Text),
    ] },
    Computed { name: "koda_rule", rows: |env| Ok(dependencies::rules(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("view", Oid),
    ] },
    Computed { name: "koda_dependency", rows: |env| dependencies::all(&*env.catalog().snapshot()?), columns: &[
        ("classid", Oid), ("objid", Oid), ("objsubid", Integer), ("refclassid", Oid), ("refobjid", Oid),
        ("refobjsubid", Integer), ("deptype", Letter),
    ] },
    Computed { name: "koda_extension", rows: |env| Ok(extensions::all(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("name", Name), ("namespace", Oid),
    ] },
    Computed { name: "koda_type", rows: |env| Ok(types::all(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("name", Name), ("namespace", Oid), ("nspname", Name), ("length", SmallInt), ("kind", Letter),
        ("category", Letter), ("is_preferred", Boolean), ("element", Oid), ("array_type", Oid),
        ("alignment", Letter), ("storage", Letter), ("collated", Oid), ("input", RegProc), ("output", RegProc),
        ("receive", RegProc), ("send", RegProc),
    ] },
    Computed { name: "koda_label", rows: |env| Ok(types::labels(&*env.catalog().snapshot()?)), columns: &[
        ("oid", Oid), ("type", Oid), ("place", Integer), ("text", Name),
    ] },
    Computed { name: "koda_class", rows: |_| Ok(types::classes()), columns: &[
        ("oid", Oid), ("name", Name), ("type", Oid), ("is_default", Boolean),
    ] },
    Computed { name: "koda_function", rows: |_| Ok(types::functions()), columns: &[
        ("oid", Oid), ("name", Name), ("kind", Letter), ("is_strict", Boolean), ("is_set", Boolean),
        ("volatility", Letter), ("optional", SmallInt), ("returns", Oid), ("parameters", OidVector),
    ] },
    Computed { name: "pg_prepared_xacts", rows: server::in_doubt, columns: &[
        ("transaction", BigInt), ("gid", Text), ("prepared", TimestampTz), ("owner", Text), ("database", Text),
    ] },
    Computed { name: "pg_cursors", rows: server::cursors, columns: &[
        ("name", Text), ("statement", Text), ("is_holdable", Boolean), ("is_binary", Boolean),
        ("is_scrollable", Boolean), ("creation_time", TimestampTz),
    ] },
    Computed { name: "koda_database", rows: server::databases, columns: &[
        ("oid", Oid), ("name", Name), ("settings", Type::TEXTS),
    ] },
    Computed { name: "koda_tablespace", rows: server::tablespaces, columns: &[("oid", Oid), ("name", Name)] },
    Computed { name: "koda_role", rows: server::roles, columns: &[("oid", Oid), ("name", Name), ("writes", Boolean)] },
    Computed { name: "koda_setting", rows: server::settings, columns: &[
        ("name", Text), ("setting", Text), ("first", Text), ("reset", Text), ("unit", Text), ("context", Text),
    ] },
    Computed { name: "koda_session", rows: server::sessions, columns: &[
        ("database", Oid), ("datname", Name), ("pid", Integer), ("role", Oid), ("usename", Name),
        ("application_name", Text), ("client_addr", Type::Inet), ("client_port", Integer),
        ("backend_start", TimestampTz), ("state_change", TimestampTz), ("state", Text), ("query", Text),
    ] },
];

pub fn named(name: &str) -> Option<&'static Computed> {
    TABLES.iter().find(|table| table.name == name)
}

impl Computed {
    /// They are computed once in a statement, however often it reads them.
    pub fn rows(&self, env: &mut Env<'_, '_>) -> Result<Arc<ComputedRows>> {
        if let Some((_, rows)) = env.session.cache.computed.iter().find(|own| own.0 == self.name) {
            return Ok(rows.clone());
        }
        let rows = Arc::new(ComputedRows::new((self.rows)(env)?, self.columns.len()));
        env.session.cache.computed.push((self.name, rows.clone()));
        Ok(rows)
    }
}

/// Columns are numbered from 1.
fn number(id: usize) -> i64 {
    id as i64 + 1
}
