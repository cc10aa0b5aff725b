//! `koda import`. It reads the file twice: to check it and find its types, and then to store it.

mod columns;
pub mod numbers;
pub mod reading;
mod survey;

use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::Transaction;
use koda_sql::{Kind, Locale, Session, Within, quote_name};
use serde_json::json;

use crate::console::{self, Output, Progress};
use crate::delimited::{DelimitedFile, Hints};
use crate::failure::{Failure, Result};
use crate::input;
use crate::report::Form;
use crate::sql_database::SqlDatabase;
use crate::target::Target;
use crate::text::{counted, printable};
use columns::{Column, folded};
use survey::Surveyed;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda import shop.koda prices.csv
  koda import shop.koda export.txt --table prices --separator tab --dates dmy")]
pub struct Import {
    #[command(flatten)]
    target: Target,
    /// The CSV or TSV file, or "-" for standard input
    file: PathBuf,
    /// The table, which is made if it is missing [default: the file's name, without its extension]
    #[arg(long, value_name = "TABLE", value_parser = NonEmptyStringValueParser::new())]
    table: Option<String>,
    #[command(flatten)]
    database: SqlDatabase,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    notation: reading::Notation,
    #[command(flatten)]
    form: Form,
}

struct Imported {
    table: String,
    is_new: bool,
    columns: Vec<Column>,
    rows: u64,
}

impl Import {
    pub fn run(self, out: &mut Output) -> Result {
        let table = self.table_name()?;
        let (name, file) = input::rereadable(&self.file)?;
        let warn = |message: String| console::warn(format_args!("{name}: {message}"));
        let in_file = |failure: Failure| failure.at(&name);
        let delimited = DelimitedFile::open(file, &self.hints, warn).map_err(in_file)?;
        let findings = survey::survey(&delimited, self.notation).map_err(in_file)?;
        let Imported { table, is_new, columns, rows } =
            self.target.transact_creating(|db, txn| {
                let session = self.database.session(db)?;
                import(session, txn, table, &delimited, findings, warn).map_err(in_file)
            })?;

        let described =
            columns.iter().map(|own| json!({"name": own.name, "type": own.ty.to_string()}));
        let json = json!({"table": table, "made": is_new, "columns": Vec::from_iter(described), "rows": rows});
        let table = quote_name(&table);
        let made = is_new.then(|| ("made", format!("{table} ({})", definitions(&columns))));
        let lines = made
            .into_iter()
            .chain([("imported", format!("{} into {table}", counted(rows, "row")))]);
        self.form.print(out, &json, lines.map(|(label, text)| (label, printable(&text))))
    }

    fn table_name(&self) -> Result<&str> {
        let stem = self.file.file_stem().filter(|_| !input::is_standard_input(&self.file));
        let name = self.table.as_deref().or(stem.and_then(|stem| stem.to_str()));
        name.ok_or_else(|| Failure::Usage("give the table's name with --table".into()))
    }
}

fn import(
    mut session: Session,
    txn: &mut Transaction,
    name: &str,
    delimited: &DelimitedFile,
    findings: Vec<Surveyed>,
    warn: impl Fn(String),
) -> Result<Imported> {
    let header = delimited.header.as_deref();
    let existing = match session.describe(name)? {
        None => session.describe(&folded(name))?,
        exact => exact,
    };
    let is_new = existing.is_none();
    let locale = session.locale().clone();
    let mut sql = session.within(txn);
    let (table, columns) = match existing {
        Some(table) if table.kind == Kind::Table => {
            (table.name.clone(), columns::existing_columns(&table, header, findings)?)
        }
        Some(other) => return Err(Failure::Failed(format!("{:?} is not a table", other.name))),
        None => {
            let table = folded(name);
            let columns = columns::new_columns(header, findings, warn)?;
            let create = format!("CREATE TABLE {} ({})", quote_name(&table), definitions(&columns));
            sql.execute(&create, &[]).map_err(Failure::unplaced)?;
            (table, columns)
        }
    };
    let rows = insert(&mut sql, &table, &columns, &locale, delimited)?;
    Ok(Imported { table, is_new, columns, rows })
}

fn insert(
    sql: &mut Within<'_>,
    table: &str,
    columns: &[Column],
    locale: &Locale,
    delimited: &DelimitedFile,
) -> Result<u64> {
    let names = listed(columns.iter().map(|column| quote_name(&column.name)));
    let parameters = listed((1..=columns.len()).map(|number| format!("${number}")));
    // As with COPY, the file may give the values of an identity column.
    let insert = format!(
        "INSERT INTO {} ({names}) OVERRIDING SYSTEM VALUE VALUES ({parameters})",
        quote_name(table)
    );
    let insert = sql.prepare(&insert).map_err(Failure::unplaced)?;
    let mut progress = Progress::new("importing");
    delimited.for_each(|row| {
        let values = columns
            .iter()
            .zip(&row.values)
            .map(|(column, text)| column.value(text.as_deref(), locale));
        values
            .collect::<Result<Vec<_>>>()
            .and_then(|values| sql.execute(&insert, &values).map_err(Failure::unplaced))
            .map_err(|failure| failure.at(format_args!("line {}", row.line)))?;
        progress.add_record();
        Ok(())
    })?;
    Ok(progress.records())
}

fn definitions(columns: &[Column]) -> String {
    listed(columns.iter().map(|column| format!("{} {}", quote_name(&column.name), column.ty)))
}

fn listed(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}
