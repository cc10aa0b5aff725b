//! Chinook in each engine, from the script that was published for it.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use koda_kernel::Database;
use koda_sql::{Session, Type, Value};

/// A prepared report. Each call runs it, and keeps every value.
pub type Query<'a, V> = Box<dyn FnMut() -> Result<Vec<Vec<V>>> + 'a>;

/// A value in the terms that both engines have.
#[derive(Debug)]
pub enum Cell {
    Null,
    Number(f64),
    Text(String),
}

/// SQLite holds money as binary fractions, so its last digits may differ.
impl PartialEq for Cell {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Number(a), Self::Number(b)) => (a - b).abs() <= a.abs() * 1e-12,
            (Self::Text(a), Self::Text(b)) => a == b,
            _ => false,
        }
    }
}

impl From<Value> for Cell {
    fn from(value: Value) -> Self {
        match value.ty().is_number().then(|| Type::Double.assign(value.clone())) {
            Some(Ok(Value::Double(number))) => Self::Number(number),
            _ if value.is_null() => Self::Null,
            _ => Self::Text(value.to_string()),
        }
    }
}

impl From<rusqlite::types::Value> for Cell {
    fn from(value: rusqlite::types::Value) -> Self {
        use rusqlite::types::Value::{Blob, Integer, Null, Real, Text};
        match value {
            Null => Self::Null,
            Integer(number) => Self::Number(number as f64),
            Real(number) => Self::Number(number),
            Text(text) => Self::Text(text),
            Blob(bytes) => Value::from(bytes).into(),
        }
    }
}

fn script(folder: &Path, name: &str) -> Result<String> {
    let path = folder.join(name);
    fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
}

pub struct Koda(Session);

impl Koda {
    pub fn load(folder: &Path, dir: &Path) -> Result<Self> {
        const SCRIPT: &str = "Chinook_PostgreSql.sql";
        let script = script(folder, SCRIPT)?;
        let mut session = Session::new(&Database::open(dir.join("chinook.koda"))?);
        session.execute_script(&script).context(SCRIPT)?;
        Ok(Self(session))
    }

    pub fn prepare(&mut self, sql: &str) -> Result<Query<'_, Value>> {
        let statement = self.0.prepare(sql)?;
        Ok(Box::new(move || {
            self.0.query(&statement, &[])?.map(|row| Ok(row?.into_values())).collect()
        }))
    }
}

pub struct Sqlite(rusqlite::Connection);

impl Sqlite {
    pub fn load(folder: &Path, dir: &Path) -> Result<Self> {
        const SCRIPT: &str = "Chinook_Sqlite.sql";
        let db = crate::peers::sqlite_alone(&dir.join("chinook.sqlite"))?;
        db.execute_batch(&script(folder, SCRIPT)?).context(SCRIPT)?;
        db.execute_batch("ANALYZE; PRAGMA wal_checkpoint(TRUNCATE)")?;
        Ok(Self(db))
    }

    pub fn prepare(&self, sql: &str) -> Result<Query<'_, rusqlite::types::Value>> {
        // Its script has `InvoiceLine` for `invoice_line`, and its dates are text.
        let year = "CAST(substr(i.invoice_date, 1, 4) AS INTEGER)";
        let sql = sql.replace("extract(year FROM i.invoice_date)", year).replace('_', "");
        let mut statement = self.0.prepare(&sql)?;
        let columns = 0..statement.column_count();
        Ok(Box::new(move || {
            let rows = statement
                .query_map([], |row| columns.clone().map(|place| row.get(place)).collect())?;
            Ok(rows.collect::<Result<_, _>>()?)
        }))
    }
}
