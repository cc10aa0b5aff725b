//! The queues, and their depths.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use koda_kernel::{Reader, Result};
use koda_queue::{Summary, listing};
use koda_sql::outside::{Column, Key, KeySize, Relation, Scan, Search, Shape, Size, Source};
use koda_sql::{FromValue, TimestampTz, Type, Value};

/// A guess at how many queues there are, and at the cost of counting one.
const QUEUES: f64 = 10.0;
const COUNTING: f64 = 1000.0;

#[derive(Debug)]
pub struct Queues;

struct Rows {
    names: std::vec::IntoIter<String>,
    /// Whether anything but the name is wanted.
    counts: bool,
}

impl Source for Queues {
    fn schema(&self) -> &str {
        "koda_queue"
    }

    /// Its one relation never changes.
    fn hold(&self, _: &Reader) -> Result<()> {
        Ok(())
    }

    fn version(&self, reader: &Reader) -> Result<Option<i64>> {
        Ok(listing::has_had_queues(reader)?.then_some(1))
    }

    fn relations(&self, _: &Reader) -> Result<Vec<Arc<dyn Relation>>> {
        Ok(vec![Arc::new(Self)])
    }
}

impl Relation for Queues {
    fn shape(&self) -> Shape {
        let column =
            |name: &str, ty| Column { name: name.into(), ty, is_optional: false, refers_to: None };
        let mut columns = vec![column("name", Type::Text)];
        columns.extend(["depth", "ready", "delayed", "failed"].map(|it| column(it, Type::BigInt)));
        columns.push(Column { is_optional: true, ..column("waiting_since", Type::TimestampTz) });
        let key = Key { name: "name".into(), columns: vec![0], is_unique: true };
        Shape { name: "queues".into(), columns, keys: vec![key] }
    }

    fn size(&self, _: &Reader) -> Result<Size> {
        let key = KeySize { rows: 1.0, start_cost: 0.0, row_cost: COUNTING };
        Ok(Size { rows: QUEUES, keys: vec![key] })
    }

    fn scan(&self, reader: &Reader, search: &Search<'_>) -> Result<Box<dyn Scan>> {
        let mut names = listing::names(reader)?;
        if let [wanted] = search.values {
            let wanted = <&str>::from_value(wanted).unwrap_or_default();
            names.retain(|name| name.trim_end_matches(' ') == wanted.trim_end_matches(' '));
        }
        let counts = search.columns.iter().any(|column| *column > 0);
        Ok(Box::new(Rows { names: names.into_iter(), counts }))
    }
}

impl Scan for Rows {
    fn next(&mut self, reader: &Reader, row: &mut [Value]) -> Result<bool> {
        let Some(name) = self.names.next() else { return Ok(false) };
        if self.counts {
            let Summary { ready, delayed, failed, waiting_since, .. } =
                listing::summary(reader, &name)?;
            let counts = [ready + delayed, ready, delayed, failed];
            row[1..5].clone_from_slice(&counts.map(|count| Value::from(count as i64)));
            let since = waiting_since.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
            let since = since.and_then(|since| i64::try_from(since.as_micros()).ok());
            row[5] = since.and_then(|micros| TimestampTz::from_micros(micros).ok()).into();
        }
        // SQL's text has no zero byte.
        row[0] = name.replace('\0', "\u{fffd}").into();
        Ok(true)
    }
}
