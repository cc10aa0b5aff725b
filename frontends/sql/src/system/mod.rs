//! `pg_catalog` and `information_schema`, for clients that ask what a database holds.
//!
//! A few [tables] are computed from koda's own catalogue when they are read. The rest are views of
//! those, in `views.sql`.

mod catalog_snapshot;
pub mod tables;

pub use catalog_snapshot::CatalogSnapshot;

const VIEWS: &str = include_str!("views.sql");

/// The query of a view, which follows a line `-- schema.name` and ends at a semicolon.
pub fn view(schema: &str, name: &str) -> Option<&'static str> {
    VIEWS.split(";\n").find_map(|entry| {
        let (title, query) = entry.trim_start().split_once('\n')?;
        (title.strip_prefix("-- ")?.split_once('.') == Some((schema, name))).then_some(query)
    })
}

/// Whether a view lists a kind of thing that koda does not have.
pub fn is_always_empty(query: &str) -> bool {
    query.ends_with("WHERE false")
}
