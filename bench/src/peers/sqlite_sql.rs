//! SQLite with typed tables and the statements of [`sql`], set up and shared as in [`sqlite`].

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use parking_lot::FairMutex;
use rusqlite::{OptionalExtension, params_from_iter};

use super::{Peer, Setup, Style, sqlite};
use crate::engine::sql::{self, Client, Link, STATEMENTS, Statement};
use crate::engine::{Connection, Engine, Visitor};
use crate::workload::{Key, Request, Table};

pub const PEER: Peer = Peer {
    styles: &[Style::Sql],
    open: |dir, setup| Ok(Box::new(Shared::open(dir, setup)?)),
    ..sqlite::PEER
};

#[derive(Clone)]
struct Shared(Arc<FairMutex<Client<rusqlite::Connection>>>);

impl Shared {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let db = sqlite::connect(&dir.join("bank.sqlite"), setup)?;
        // A primary key of this type is the row id.
        db.execute_batch(&sql::schema("INTEGER"))?;
        Ok(Self(Arc::new(FairMutex::new(Client(db)))))
    }
}

impl Engine for Shared {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(self.clone()))
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.0.lock().scan(table, visit)
    }
}

impl Connection for Shared {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        self.0.lock().execute(requests)
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        self.0.lock().read(table, key)
    }
}

impl Link for rusqlite::Connection {
    fn run(&mut self, statement: Statement, parameters: &[i64]) -> Result<()> {
        self.prepare_cached(&STATEMENTS[statement.place()])?
            .execute(params_from_iter(parameters))?;
        Ok(())
    }

    fn value(&mut self, statement: Statement, parameter: i64) -> Result<Option<i64>> {
        let mut select = self.prepare_cached(&STATEMENTS[statement.place()])?;
        Ok(select.query_row([parameter], |row| row.get(0)).optional()?)
    }

    fn query(&mut self, sql: &str, visit: &mut dyn FnMut(&[i64]) -> Result<()>) -> Result<()> {
        let mut query = self.prepare(sql)?;
        let columns = 0..query.column_count();
        let mut rows =
            query.query_map([], |row| columns.clone().map(|place| row.get(place)).collect())?;
        rows.try_for_each(|row: Result<Vec<_>, _>| visit(&row?))
    }
}
