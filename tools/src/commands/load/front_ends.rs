//! What the front ends have to say about a load into their tables. One whose tables the dump does
//! not touch is never asked.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use koda_codasyl::dumping as codasyl;
use koda_coordinator::dumping as coordinator;
use koda_kernel::{ControlSnapshot, Database, ErrorKind, Transaction};
use koda_queue::dumping as queue;
use koda_server::Users;
use koda_sql::dumping as sql;
use koda_typed::dumping as typed;

use crate::failure::{Failure, Result};
use crate::format::{Row, Settings};
use crate::text::printable;

/// The SQLSTATE for a result that fails its check.
const SQL_IS_INCOMPLETE: &str = "55000";
const TAKE_ALL: &str = "to dump a SQL table, CODASYL schema or queue with all that belongs to it, \
                        give its own name to --table, which may be repeated";

#[derive(Default)]
pub struct FrontEnds {
    sql: Option<sql::Merge>,
    codasyl: Option<codasyl::Merge>,
    queues: BTreeSet<String>,
    typed: typed::Merge,
    has_decisions: bool,
    has_users: bool,
}

/// Where the rows of a section go.
pub enum Route {
    Table(String),
    /// To [`FrontEnds::take`], which says whether to store each in this table as well.
    FrontEnd(String),
    /// They are worked out from other rows.
    Nowhere,
}

impl FrontEnds {
    /// Notes that the dump has a table or sequence with this name, before that is written.
    pub fn meet(&mut self, txn: &mut Transaction, name: &str) -> Result {
        if sql::owns(name) && self.sql.is_none() {
            self.sql = Some(sql::Merge::new(txn).map_err(of_sql)?);
        } else if codasyl::owns(name) && self.codasyl.is_none() {
            self.codasyl = Some(codasyl::Merge::new(txn)?);
        }
        Ok(())
    }

    /// Also corrects `settings` where a definition calls for others, as with a dump that has none.
    pub fn route(
        &mut self,
        txn: &mut Transaction,
        table: &str,
        settings: &mut Settings,
    ) -> Result<Route> {
        let Some(merge) = self.sql.as_mut().filter(|_| sql::owns(table)) else {
            return Ok(self.route_other(table, settings));
        };
        Ok(match merge.admit(txn, table).map_err(of_sql)? {
            sql::Admission::Rows(home, organization) => {
                settings.organization = organization.unwrap_or(settings.organization);
                Route::Table(home)
            }
            sql::Admission::Records(home) => Route::FrontEnd(home),
            sql::Admission::Nothing => Route::Nowhere,
        })
    }

    fn route_other(&mut self, table: &str, settings: &mut Settings) -> Route {
        self.queues.extend(queue::queue_in(table).map(str::to_owned));
        match self.typed.meet(table) {
            Some(typed::Role::Definition) => return Route::FrontEnd(table.to_owned()),
            Some(typed::Role::Index) => return Route::Nowhere,
            Some(typed::Role::Records) | None => {}
        }
        self.has_users |= table == Users::TABLE;
        if [codasyl::CATALOG, coordinator::TABLE].contains(&table) {
            return Route::FrontEnd(table.to_owned());
        }
        let Some(merge) = &self.codasyl else { return Route::Table(table.to_owned()) };
        if let Some(home) = merge.home(table) {
            // A table keeps the compression that it was made with, whatever the schema says later.
            if *settings == Settings::default() {
                settings.compression = home.compression;
            }
            settings.organization = home.organization;
            settings.area.clone_from(&home.area);
        }
        match merge.admit(table) {
            Some(other) if other != table => {
                *settings = Settings::default();
                Route::Table(other)
            }
            same => same.map_or(Route::Nowhere, Route::Table),
        }
    }

    /// Takes a row of a table that was [routed](Route::FrontEnd) here.
    pub fn take(&mut self, txn: &mut Transaction, table: &str, row: Row<'_>) -> Result<bool> {
        match (table, &mut self.sql, &mut self.codasyl) {
            (_, Some(merge), _) if sql::owns(table) => {
                merge.take(txn, table, row.key, row.record).map(|()| false).map_err(of_sql)
            }
            (codasyl::CATALOG, _, Some(merge)) => {
                merge.define(row.key, row.record).map_err(of_codasyl)
            }
            _ if typed::split(table).is_some() => {
                self.typed.define(txn, table, row.key, row.record).map_err(of_typed)
            }
            _ => {
                // A copy with the coordinator's identity would roll back what the original has
                // prepared, since it lacks the decisions that are made from now on.
                let is_decision = row.key != coordinator::HEADER.as_bytes();
                self.has_decisions |= is_decision;
                Ok(is_decision)
            }
        }
    }

    /// The name here of one of the dump's tables. SQL's databases may have other numbers.
    pub fn home_of(&self, table: String) -> String {
        self.sql.as_ref().and_then(|merge| merge.home_of(&table)).unwrap_or(table)
    }

    /// The storage areas that they need, even with no table there.
    pub fn areas(&self) -> Vec<String> {
        self.codasyl.iter().flat_map(codasyl::Merge::areas).collect()
    }

    /// Has each make what follows from the rows, and fails unless it then passes its check.
    /// `counts` has the next number of each sequence in the dump. Returns warnings.
    pub fn finish(
        self,
        db: &Database,
        txn: &mut Transaction,
        counts: &BTreeMap<String, u64>,
    ) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        if let Some(merge) = self.sql {
            warnings = merge.finish(db, txn, counts).map_err(|error| match error.sqlstate() {
                SQL_IS_INCOMPLETE => advise(of_sql(error)),
                _ => of_sql(error),
            })?;
        }
        if let Some(merge) = self.codasyl {
            merge.finish(txn, counts).map_err(|error| match error.status() {
                koda_codasyl::Status::Duplicate => of_codasyl(error),
                _ => advise(of_codasyl(error)),
            })?;
        }
        if !self.queues.is_empty() {
            refuse_any(queue::finish(txn, &self.queues)?).map_err(advise)?;
        }
        self.typed.finish(txn).map_err(of_typed)?;
        let mut snapshot = ControlSnapshot::from(&**txn);
        if self.has_users {
            refuse_any(Users::verify(&mut snapshot)?)?;
        }
        if self.has_decisions {
            refuse_any(koda_coordinator::verify(&mut snapshot)?)?;
            warnings.push(
                "the coordinator's identity is not loaded, so only one that is opened on the dumped \
                 database can settle what that has left in doubt"
                    .into(),
            );
        }
        Ok(warnings)
    }
}

/// Whatever a front end calls it, this is the fault of the dump, and no damage to the database.
fn refusal(why: impl Display) -> Failure {
    Failure::Failed(printable(&why.to_string()))
}

fn refuse_any(faults: Vec<String>) -> Result {
    faults.first().map_or(Ok(()), |fault| Err(refusal(fault)))
}

fn of_sql(error: koda_sql::Error) -> Failure {
    let detail = error.detail().map(|detail| format!(": {}", detail.trim_end_matches('.')));
    match error.kernel_kind() {
        Some(_) => Failure::unplaced(error),
        None => refusal(format_args!("{}{}", error.message(), detail.unwrap_or_default())),
    }
}

fn of_codasyl(error: koda_codasyl::Error) -> Failure {
    if error.kernel_kind().is_some() { error.into() } else { refusal(error.message()) }
}

fn of_typed(error: koda_kernel::Error) -> Failure {
    if error.kind() == ErrorKind::InvalidInput { refusal(error) } else { error.into() }
}

fn advise(failure: Failure) -> Failure {
    match failure {
        Failure::Failed(message) => Failure::Failed(format!("{message}; {TAKE_ALL}")),
        other => other,
    }
}
