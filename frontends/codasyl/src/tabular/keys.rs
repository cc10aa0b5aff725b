//! From the values of a search to keys (T2).

use std::ops::Range;

use koda_values::{FromValue, Value};

use super::Search;
use crate::DbKey;
use crate::item::{Class, Exact};
use crate::schema::{KeyPart, RecordNo, SetType};
use crate::store::after;

/// Nothing if it is no database key, which no row then has.
pub fn dbkey_in(value: &Value) -> Option<DbKey> {
    <&str>::from_value(value).ok()?.parse().ok()
}

/// The entries of one type of member whose sort keys start with `values`, and then are within the
/// search's bounds.
pub fn entries(
    set: &SetType,
    owner: DbKey,
    record: RecordNo,
    values: &[Value],
    search: Search<'_>,
) -> Range<Vec<u8>> {
    let parts = set.member(record).map_or(&[][..], |member| &member.key);
    let mut prefix = set.prefix(owner, record);
    for (part, value) in parts.iter().zip(values) {
        let text = <&str>::from_value(value).ok().map(Value::from);
        part.class.push_key(&mut prefix, text.as_ref().unwrap_or(value), part.is_descending);
    }
    let next = parts.get(values.len());
    let mut edges = search.bounds.map(|bound| {
        let mut edge = prefix.clone();
        next.zip(bound).into_iter().for_each(|(part, bound)| push_edge(&mut edge, part, bound));
        edge
    });
    edges.rotate_left(next.is_some_and(|part| part.is_descending).into());
    let [first, last] = edges;
    // No key is longer, so a longer edge can be cut.
    let cut = |key: &[u8]| key[..key.len().min(koda_kernel::MAX_KEY_BYTES)].to_vec();
    cut(&first)..after(&cut(&last))
}

/// Adds what the keys of the values next to a bound start with. It may be nothing.
fn push_edge(edge: &mut Vec<u8>, part: &KeyPart, bound: &Value) {
    match (part.class, <&str>::from_value(bound)) {
        (Class::Text, Ok(text)) => {
            // Padding puts "a" after "a\n", so only what comes before such a character is sure.
            let sure = text.split(|c| c < ' ').next().unwrap_or_default();
            Class::Text.push_key(edge, &sure.into(), part.is_descending);
            // These two bytes stand for the padding.
            edge.truncate(edge.len() - 2);
        }
        (Class::Text, Err(_)) => {}
        (Class::Exact, _) if Exact::of(bound).is_err() => {}
        (class, _) => class.push_key(edge, bound, part.is_descending),
    }
}
