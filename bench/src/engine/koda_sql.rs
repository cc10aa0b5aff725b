//! koda, through its SQL front end. Each client has a session.

use anyhow::Result;
use koda_kernel::Database;
use koda_sql::{Session, Value};

use super::sql::{self, Client, Link, STATEMENTS, Statement};
use super::{Connection, Engine, Visitor};
use crate::workload::Table;

pub struct KodaSql(Database);

impl KodaSql {
    /// Makes the tables if they are missing.
    pub fn new(db: Database) -> Result<Self> {
        Session::new(&db).execute_script(&sql::schema("bigint"))?;
        Ok(Self(db))
    }

    fn client(&self) -> Result<Client<Prepared>> {
        let mut session = Session::new(&self.0);
        let statements =
            STATEMENTS.iter().map(|text| session.prepare(text)).collect::<Result<_, _>>()?;
        Ok(Client(Prepared { session, statements, parameters: Vec::new() }))
    }
}

impl Engine for KodaSql {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(self.client()?))
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.client()?.scan(table, visit)
    }
}

struct Prepared {
    session: Session,
    statements: Vec<koda_sql::Statement>,
    parameters: Vec<Value>,
}

impl Link for Prepared {
    fn run(&mut self, statement: Statement, parameters: &[i64]) -> Result<()> {
        self.parameters.clear();
        self.parameters.extend(parameters.iter().copied().map(Value::from));
        self.session.execute(&self.statements[statement.place()], &self.parameters)?;
        Ok(())
    }

    fn value(&mut self, statement: Statement, parameter: i64) -> Result<Option<i64>> {
        let mut rows =
            self.session.query(&self.statements[statement.place()], &[parameter.into()])?;
        Ok(rows.next().map(|row| row?.get(0)).transpose()?)
    }

    fn query(&mut self, sql: &str, visit: &mut dyn FnMut(&[i64]) -> Result<()>) -> Result<()> {
        self.session.query(sql, &[])?.try_for_each(|row| {
            let row = row?;
            visit(
                &(0..row.values().len())
                    .map(|place| row.get(place))
                    .collect::<Result<Vec<_>, _>>()?,
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::failure::Damage;
    use crate::workload::Books;

    #[test]
    fn the_audit_sees_through_to_the_rows() {
        let bank = KodaSql::new(Database::in_memory().unwrap()).unwrap();
        Books::audit(&bank).unwrap();
        let mut link = bank.client().unwrap().0;
        link.run(Statement::Open(Table::Accounts), &[0]).unwrap();
        link.run(Statement::Add(Table::Accounts), &[7, 0]).unwrap();
        let error = Books::audit(&bank).unwrap_err();
        assert!(error.is::<Damage>() && error.to_string().contains("holds 7"), "{error}");
    }
}
