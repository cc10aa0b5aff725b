//! What the labels in the files of `unload` tell `store`.
//!
//! A label such as `PART/1/7` shows that `unload` wrote the row. Labels end in an apostrophe if
//! formulas were escaped, so an apostrophe in any other file is kept. No other place for that mark
//! would stay with each file and leave its columns as they are.

/// The column that has a record's label.
pub const LABEL_COLUMN: &str = "_KEY";

pub fn is_unloaded(label: &str) -> bool {
    let is_number = |part: &str| part.parse::<u64>().is_ok();
    let mut parts = label.strip_suffix('\'').unwrap_or(label).split('/').skip(1);
    parts.next().is_some_and(is_number) && parts.next().is_some_and(is_number)
}

pub fn marked_as_escaped(label: &str) -> String {
    if is_unloaded(label) { format!("{label}'") } else { label.into() }
}

pub fn is_marked_as_escaped(label: &str) -> bool {
    label.ends_with('\'') && is_unloaded(label)
}
