//! The bill of materials in SQLite, with the links clustered by assembly and indexed by component.

use std::collections::VecDeque;
use std::path::Path;

use anyhow::Result;

use super::measure::{Bill, Total};

/// Its queries say `CROSS JOIN`, which keeps the planner to the order that needs no scan.
pub struct Relational(rusqlite::Connection);

impl Relational {
    pub fn load(bill: &Bill, dir: &Path) -> Result<Self> {
        let db = crate::peers::sqlite_alone(&dir.join("bom.sqlite"))?;
        // Otherwise, after ANALYZE, it plans a statement again whenever a value is bound.
        db.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        db.execute_batch(
            "BEGIN; CREATE TABLE part (id INTEGER PRIMARY KEY, cost INTEGER NOT NULL);
             CREATE TABLE link (assembly INTEGER, place INTEGER, component INTEGER NOT NULL,
                 qty INTEGER NOT NULL, PRIMARY KEY (assembly, place)) WITHOUT ROWID",
        )?;
        for row in (0i64..).zip(&bill.costs) {
            db.prepare_cached("INSERT INTO part VALUES (?, ?)")?.execute(row)?;
        }
        for (place, &(assembly, component, qty)) in (0..).zip(&bill.links) {
            let row = [assembly as i64, place, component as i64, qty];
            db.prepare_cached("INSERT INTO link VALUES (?, ?, ?, ?)")?.execute(row)?;
        }
        db.execute_batch(
            "CREATE INDEX used_in ON link (component); COMMIT; ANALYZE; PRAGMA wal_checkpoint(TRUNCATE)",
        )?;
        Ok(Self(db))
    }

    pub fn explode_by_query(&self) -> Result<Total> {
        let sql = "WITH RECURSIVE need (id, count) AS (
                SELECT component, qty FROM link WHERE assembly = 0
                UNION ALL SELECT component, count * qty FROM need CROSS JOIN link ON assembly = id)
            SELECT count(*), sum(count * cost) FROM need CROSS JOIN part USING (id)";
        Ok(self.0.query_row(sql, [], |row| Ok(Total { links: row.get(0)?, cost: row.get(1)? }))?)
    }

    pub fn explode_by_statements(&self) -> Result<Total> {
        let txn = self.0.unchecked_transaction()?;
        let mut components = txn.prepare(
            "SELECT id, qty, cost FROM link CROSS JOIN part ON id = component WHERE assembly = ?",
        )?;
        let mut total = Total::default();
        let mut queue = VecDeque::from([(0i64, 1i64)]);
        while let Some((assembly, count)) = queue.pop_front() {
            let mut rows = components.query([assembly])?;
            while let Some(row) = rows.next()? {
                let count = count * row.get::<_, i64>(1)?;
                total.add(count, row.get(2)?);
                queue.push_back((row.get(0)?, count));
            }
        }
        Ok(total)
    }
}
