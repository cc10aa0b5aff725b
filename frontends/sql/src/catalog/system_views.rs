//! The views of `pg_catalog` and `information_schema`, which are in `views.sql`.

use std::sync::LazyLock;

use super::Oid;

pub const SCHEMAS: [&str; 2] = ["pg_catalog", "information_schema"];

pub struct SystemView {
    pub schema: &'static str,
    pub name: &'static str,
    pub oid: Oid,
    pub query: &'static str,
}

/// Each view follows a line `-- schema.name oid`, and ends at a semicolon.
pub static SYSTEM_VIEWS: LazyLock<Vec<SystemView>> = LazyLock::new(|| {
    let read = |entry: &'static str| {
        let (title, query) = entry.trim_start().split_once('\n')?;
        let (path, oid) = title.strip_prefix("-- ")?.split_once(' ')?;
        let (schema, name) = path.split_once('.')?;
        Some(SystemView { schema, name, oid: Oid(oid.parse().ok()?), query })
    };
    let entries = include_str!("views.sql").split_terminator(";\n");
    entries.map(|entry| read(entry).expect("each view has its title")).collect()
});

impl SystemView {
    pub fn named(schema: &str, name: &str) -> Option<&'static Self> {
        SYSTEM_VIEWS.iter().find(|view| (view.schema, view.name) == (schema, name))
    }

    /// Whether it lists a kind of thing that koda does not have.
    pub fn is_always_empty(&self) -> bool {
        self.query.ends_with("WHERE false")
    }
}
