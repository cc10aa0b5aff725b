//! A few hundred rows from all over a table, and what they tell of each column.
//!
//! A tree cannot be asked for its nth row. So a large table's range of keys is cut in two again and
//! again, and a row is taken at each cut. A cut goes between keys that exist, so gaps cost nothing.

use std::collections::VecDeque;
use std::ops::Bound::{Excluded, Included};
use std::sync::OnceLock;

use fastrand::Rng;
use koda_kernel::{Bytes, Reader};
use koda_values::Value;
use koda_values::key::{self, Legible};

use super::ColumnId;
use super::statistics::Survey;
use super::storage::StoredTable;
use crate::{Result, Type};

const ROWS: usize = 512;
/// A table of up to so many rows is quicker to read than to search.
const SCANNED_ROWS: f64 = 4096.0;
/// Sampling stops once it has read or kept so much.
const READ_BYTES: usize = 8 << 20;
const KEPT_BYTES: usize = 512 << 10;
/// Of a larger value, only the start of a string is kept.
const VALUE_BYTES: usize = 256;
/// How many values are counted in an index, to learn how many differ.
const PROBES: usize = 16;

pub struct Sample {
    pub rows: Vec<Vec<Value>>,
    /// The rows that they stand for.
    pub table_rows: f64,
    spreads: Vec<OnceLock<Spread>>,
    read_bytes: usize,
    kept_bytes: usize,
}

/// One column of a sample.
pub struct Spread {
    /// In order, and without the nulls.
    pub values: Vec<Value>,
    /// About how many different ones the table has.
    pub distinct: f64,
}

/// How a value of this type is read back from a key, if it can be.
pub fn legible(ty: Type) -> Option<Legible> {
    Some(match ty.unlimited() {
        Type::Boolean => Legible::Boolean,
        Type::SmallInt | Type::Integer | Type::BigInt => Legible::Integer,
        Type::Text | Type::VarChar(_) => Legible::Text,
        Type::Date => Legible::Date,
        Type::Timestamp => Legible::Timestamp,
        Type::TimestampTz => Legible::TimestampTz,
        _ => return None,
    })
}

impl Sample {
    pub(super) fn take(table: &StoredTable, table_rows: f64, reader: &Reader) -> Result<Self> {
        let spreads = table.columns.iter().map(|_| OnceLock::new()).collect();
        let mut sample =
            Self { rows: Vec::new(), table_rows, spreads, read_bytes: 0, kept_bytes: 0 };
        // The seed makes plans repeatable.
        let mut random = Rng::with_seed(0);
        if table_rows <= SCANNED_ROWS {
            let mut cursor = table.rows.cursor(..);
            while let Some((_, record)) = cursor.next(reader)?.filter(|_| sample.has_room()) {
                sample.read_bytes += record.len();
                if random.f64() * table_rows <= ROWS as f64 {
                    sample.add(table, &record)?;
                }
            }
            return Ok(sample);
        }
        let ends = reader.first(&table.rows, ..)?.zip(reader.last(&table.rows, ..)?);
        let mut stretches = VecDeque::from_iter(ends.map(|(first, last)| (first.0, last.0)));
        while let Some((low, high)) = stretches.pop_front().filter(|_| sample.has_room()) {
            let cut = key_between(table, &low, &high, 0.25 + random.f64() / 2.0);
            let mut cursor = table.rows.cursor((Included(&cut[..]), Included(&high[..])));
            let Some((next, mut record)) = cursor.next(reader)? else { continue };
            // The first row after a cut is often the first of its parent, and so is not typical.
            for _ in 0..random.usize(..4) {
                sample.read_bytes += record.len();
                record = cursor.next(reader)?.map_or(record, |(_, later)| later);
            }
            sample.read_bytes += record.len();
            sample.add(table, &record)?;
            let before = reader.last(&table.rows, (Included(&low[..]), Excluded(&cut[..])))?;
            let halves = before.map(|(key, _)| (low, key)).into_iter().chain([(next, high)]);
            stretches.extend(halves.filter(|(low, high): &(Bytes, Bytes)| low < high));
        }
        Ok(sample)
    }

    fn has_room(&self) -> bool {
        self.rows.len() < ROWS && self.read_bytes < READ_BYTES && self.kept_bytes < KEPT_BYTES
    }

    fn add(&mut self, table: &StoredTable, record: &[u8]) -> Result<()> {
        let mut row = table.decode(record)?;
        for value in row.iter_mut().filter(|value| value.size_bytes() > VALUE_BYTES) {
            *value = match &*value {
                Value::Text(text) => text[..text.floor_char_boundary(VALUE_BYTES / 2)].into(),
                _ => Value::Null,
            };
        }
        self.kept_bytes += row.iter().map(Value::size_bytes).sum::<usize>();
        self.rows.push(row);
        Ok(())
    }

    pub fn spread(&self, table: &StoredTable, id: ColumnId, survey: Survey<'_>) -> &Spread {
        self.spreads[id].get_or_init(|| {
            let known = self.rows.iter().map(|row| &row[id]).filter(|value| !value.is_null());
            let mut values = Vec::from_iter(known.cloned());
            values.sort();
            let sampled = values.len() as f64;
            let all = self.table_rows * sampled / self.rows.len() as f64;
            let runs = Vec::from_iter(values.chunk_by(|a, b| a == b).map(<[Value]>::len));
            let seen = runs.len() as f64;
            let lone = runs.iter().filter(|length| **length == 1).count() as f64;
            let counted = (lone > 0.0 && all > sampled)
                .then(|| distinct_by_index(table, id, &values, all, survey));
            // Haas and Stokes's estimate, from how many values were seen only once.
            let guessed = || sampled * seen / (sampled - lone + lone * sampled / all);
            let distinct = counted.flatten().unwrap_or_else(guessed).max(seen).max(1.0);
            Spread { values, distinct }
        })
    }
}

/// A row whose value `n` rows have stands for an `n`th of a value.
fn distinct_by_index(
    table: &StoredTable,
    id: ColumnId,
    values: &[Value],
    rows: f64,
    survey: Survey<'_>,
) -> Option<f64> {
    let (place, index) = table.whole_indexes().find(|(_, index)| index.parts[0].0 == id)?;
    if index.is_unique() && index.parts.len() == 1 {
        return Some(rows);
    }
    let mut shares = Vec::new();
    for value in values.iter().step_by(values.len().div_ceil(PROBES)) {
        let alike = values.iter().filter(|other| *other == value).count();
        let mut start = Vec::new();
        key::push(&mut start, value, index.parts[0].1);
        let end = key::after(&start)?;
        let count = match alike {
            ..4 => survey.entries(&table.entries[place], (Included(start), Excluded(end)))?,
            _ => rows * alike as f64 / values.len() as f64,
        };
        shares.push(1.0 / count.max(1.0));
    }
    Some(rows * shares.iter().sum::<f64>() / shares.len() as f64)
}

/// A key after `low` and not after `high`, about so far along.
fn key_between(table: &StoredTable, low: &[u8], high: &[u8], share: f64) -> Vec<u8> {
    let along = |a: i128, b: i128| a + ((b - a) as f64 * share).round() as i128;
    // The key of an integer starts with its length, so its bytes are not evenly spread.
    let by_integers = || {
        let (mut lower, mut higher) = (low, high);
        for (id, order) in &table.primary_key()?.parts {
            let mut cut = low[..low.len() - lower.len()].to_vec();
            let kind = legible(table.columns[*id].ty)?;
            match (kind.take(&mut lower, *order)?, kind.take(&mut higher, *order)?) {
                (a, b) if a == b => {}
                (Value::Integer(a), Value::Integer(b)) => {
                    key::push(&mut cut, &Value::Integer(along(a.into(), b.into()) as i64), *order);
                    return Some(cut);
                }
                _ => break,
            }
        }
        None
    };
    let cut = by_integers().unwrap_or_else(|| {
        let common = low.iter().zip(high).take_while(|(a, b)| a == b).count();
        let number = |key: &[u8]| {
            let bytes = key[common..].iter().chain(&[0; 8]).take(8);
            bytes.fold(0, |high, byte| high << 8 | i128::from(*byte))
        };
        [&low[..common], &(along(number(low), number(high)) as u64).to_be_bytes()].concat()
    });
    if *low < *cut && *cut <= *high { cut } else { high.to_vec() }
}
