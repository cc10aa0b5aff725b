//! The choice among the SQL databases that a folder holds.

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::Database;
use koda_sql::Session;

use crate::console;
use crate::failure::Result;
use crate::text::printable;

#[derive(clap::Args, Clone)]
pub struct SqlDatabase {
    /// The SQL database to work in, which CREATE DATABASE has made [default: the default one]
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    database: Option<String>,
}

impl SqlDatabase {
    pub fn session(&self, db: &Database) -> Result<Session> {
        let mut session = Session::new(db).with_outside(koda_relations::all());
        if self.database.is_some() {
            self.enter(&mut session)?;
            session.notices().iter().for_each(|notice| console::warn(printable(notice)));
        }
        Ok(session)
    }

    pub fn enter(&self, session: &mut Session) -> Result {
        // The default database always answers to this name.
        Ok(session.connect(self.database.as_deref().unwrap_or("koda"))?)
    }
}
