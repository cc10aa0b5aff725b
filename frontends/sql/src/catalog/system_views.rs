//! The views of `pg_catalog` and `information_schema`.

use std::sync::LazyLock;

use super::Oid;

pub const SCHEMAS: [&str; 2] = ["pg_catalog", "information_schema"];
/// Their numbers.
pub const SCHEMA_OIDS: [u32; 2] = [11, 13_000];

pub struct SystemView {
    pub schema: &'static str,
    pub name: &'static str,
    pub oid: Oid,
    pub query: String,
}

/// Each follows a line `-- schema.name oid`, and ends at a semicolon.
fn read(file: &'static str, query: fn(&str) -> String) -> impl Iterator<Item = SystemView> {
    let view = move |entry: &'static str| {
        let (title, rest) = entry.trim_start().split_once('\n')?;
        let (path, oid) = title.strip_prefix("-- ")?.split_once(' ')?;
        let (schema, name) = path.split_once('.')?;
        Some(SystemView { schema, name, oid: Oid(oid.parse().ok()?), query: query(rest) })
    };
    file.split_terminator(";\n").map(move |entry| view(entry).expect("each view has its title"))
}

/// The query of no rows that has these columns, each a name and a type.
fn empty(columns: &str) -> String {
    let columns = columns.split(',').filter_map(|own| own.trim().split_once(' '));
    let list = Vec::from_iter(columns.map(|(name, ty)| format!("NULL::{ty} AS {name}")));
    format!("SELECT {} WHERE false", list.join(", "))
}

pub static SYSTEM_VIEWS: LazyLock<Vec<SystemView>> = LazyLock::new(|| {
    read(include_str!("views/pg_catalog.sql"), str::to_owned)
        .chain(read(include_str!("views/information_schema.sql"), str::to_owned))
        .chain(read(include_str!("views/empty.txt"), empty))
        .collect()
});

impl SystemView {
    pub fn named(schema: &str, name: &str) -> Option<&'static Self> {
        SYSTEM_VIEWS.iter().find(|view| (view.name, view.schema) == (name, schema))
    }

    /// Whether it lists a kind of thing that koda does not have.
    pub fn is_always_empty(&self) -> bool {
        self.query.ends_with("WHERE false")
    }

    /// The columns that it had in format version 1, in their order. A stored `*` means just those.
    pub fn first_columns(&self) -> Option<impl Iterator<Item = &'static str>> {
        let lines = include_str!("views/version_1.txt").lines();
        let mut all = lines.filter_map(|line| line.split_once(": "));
        Some(all.find(|(name, _)| *name == self.name)?.1.split(' '))
    }
}
