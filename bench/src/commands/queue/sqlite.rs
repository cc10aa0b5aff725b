//! The same queue on SQLite: one table in the order of delivery, and one statement for each call.
//!
//! It is set up as for TPC-B. Consumers sleep on a condition variable, so they do not poll either.

use std::path::Path;
use std::time::SystemTime;

use anyhow::Result;
use parking_lot::{Condvar, Mutex, MutexGuard};
use rusqlite::{Connection, params};

use super::flow::{Channel, PATIENCE};
use crate::peers::connect_to_sqlite;
use crate::workload::Workload;

const CREATE: &str = "CREATE TABLE queue (rank INTEGER, due INTEGER, id INTEGER, failures INTEGER, body BLOB, PRIMARY KEY (rank, due, id)) WITHOUT ROWID";
const ENQUEUE: &str = "INSERT INTO queue VALUES (0, 0, ?, 0, ?)";
const DEQUEUE: &str = "DELETE FROM queue WHERE (rank, due, id) = (SELECT rank, due, id FROM queue WHERE due <= ? ORDER BY rank, due, id LIMIT 1) RETURNING body";

pub struct Sqlite {
    /// With the last id.
    link: Mutex<(Connection, i64)>,
    arrivals: Condvar,
}

impl Sqlite {
    pub fn open(file: &Path) -> Result<Self> {
        let db = connect_to_sqlite(file, Workload::Tpcb, 1 << 30)?;
        db.execute_batch(CREATE)?;
        Ok(Self { link: Mutex::new((db, 0)), arrivals: Condvar::new() })
    }
}

impl Channel for Sqlite {
    fn send(&self, body: &[u8]) -> Result<()> {
        let mut link = self.link.lock();
        link.1 += 1;
        link.0.prepare_cached(ENQUEUE)?.execute(params![link.1, body])?;
        MutexGuard::unlock_fair(link);
        self.arrivals.notify_one();
        Ok(())
    }

    fn receive(&self) -> Result<Option<Vec<u8>>> {
        let mut link = self.link.lock();
        loop {
            let now = SystemTime::UNIX_EPOCH.elapsed()?.as_micros() as i64;
            // To its end, where it commits.
            let bodies: rusqlite::Result<Vec<_>> =
                link.0.prepare_cached(DEQUEUE)?.query_map([now], |row| row.get(0))?.collect();
            if let Some(body) = bodies?.pop() {
                MutexGuard::unlock_fair(link);
                return Ok(Some(body));
            } else if self.arrivals.wait_for(&mut link, PATIENCE).timed_out() {
                return Ok(None);
            }
        }
    }
}
