//! Writing SQL's databases as a script that both koda and PostgreSQL load.
//!
//! X1. All but the sequences' positions comes from one snapshot. Those are read later, and so are
//!     past every number in the rows.
//! X2. A name, a value or a setting is written only in its quotes or escapes, so none can become a
//!     statement, a command of psql's or the script's closing line.
//! X3. Whatever is left out, or may not load as it was, is told to the caller and in a comment.

mod comments;
mod relations;
mod views;

use std::fmt::Display;
use std::io::{BufWriter, Write};

use koda_kernel::{ControlSnapshot, MAIN_AREA};

use crate::catalog::databases::{self, DATABASES, DEFAULT_NAMES, DatabaseEntry};
use crate::catalog::{DatabaseId, Listing};
use crate::script::OWN_BOUNDS;
use crate::syntax::{names_in_text, quoted};
use crate::{Result, dumping};
use relations::Relations;

/// What the script relies on, whatever the session had.
const SETTINGS: &str = "\
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SET statement_timeout = 0;
SET search_path = public;
SET IntervalStyle = postgres;
SET DateStyle = 'ISO, MDY';
SET TimeZone = 'UTC';";

/// What a script from [`dump`] lacks. It says the same in its comments.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dumped {
    /// The kernel's tables and sequences that are not SQL's, such as typed tables and queues.
    pub left_out: Vec<String>,
    /// Each thing of SQL's that is left out, or may not load as it was.
    pub warnings: Vec<String>,
}

/// Writes a script that both koda and PostgreSQL load: tables with their rows, constraints, indexes,
/// views, and sequences with their positions. It keeps one row in memory at a time.
///
/// With a `database`, the script has just that one, and loads into whichever it is run in. Without,
/// that goes for the default database, and the script then makes and fills each of the others.
///
/// A prepared transaction is in no snapshot, and so in no script. It fails with `3D000` if there is
/// no such database, `58030` if writing fails, and `XX001` on damage. The script then lacks its
/// closing line, so koda refuses it.
///
/// ```
/// # use koda_kernel::Database;
/// # use koda_sql::Session;
/// let db = Database::in_memory()?;
/// Session::new(&db).execute("CREATE TABLE t AS SELECT 1 AS n", &[])?;
///
/// let mut script = Vec::new();
/// koda_sql::dump(&mut db.control().snapshot()?, None, &mut script)?;
/// Session::new(&Database::in_memory()?).execute_script(&String::from_utf8_lossy(&script))?;
/// # Ok::<(), koda_sql::Error>(())
/// ```
pub fn dump(
    snapshot: &mut ControlSnapshot<'_>,
    database: Option<&str>,
    mut out: impl Write,
) -> Result<Dumped> {
    write_all(snapshot, database, &mut out)
}

fn write_all(
    snapshot: &mut ControlSnapshot<'_>,
    database: Option<&str>,
    out: &mut dyn Write,
) -> Result<Dumped> {
    let chosen = choose(snapshot, database)?;
    let tables = snapshot.tables()?;
    let mut left_out = snapshot.sequences()?;
    left_out.extend(tables.iter().map(|table| table.name.clone()));
    left_out.retain(|name| !dumping::owns(name));
    left_out.sort();
    left_out.dedup();

    let script = &mut Writer { out: BufWriter::new(out), warnings: Vec::new() };
    script.line(OWN_BOUNDS.0)?;
    for name in &left_out {
        script.comment(&format!("left out, since it is not SQL's: {name}"))?;
    }
    let is_chosen = |name| chosen.iter().any(|own| DatabaseId::owning(name) == Some(own.id));
    if tables.iter().any(|table| table.area != MAIN_AREA && is_chosen(&table.name)) {
        script.warn("tablespaces are left out, so all loads into the default one".into())?;
    }
    for (place, entry) in chosen.iter().enumerate() {
        let name = quoted(&entry.name);
        if place > 0 {
            script.line(format_args!("\nCREATE DATABASE {name};\n{}", connection(&entry.name)?))?;
        }
        script.line(format_args!("\n{SETTINGS}"))?;
        Relations::write(snapshot, entry, script)?;
        // They come last, since one may forbid writes.
        for (setting, value) in &entry.settings {
            let statement = format!("ALTER DATABASE {name} SET {}", assignment(setting, value));
            // The script does not know the name of the database that it starts in.
            match place == 0 || setting.eq_ignore_ascii_case("default_tablespace") {
                true => script.warn(format!("a setting is left out: {statement}"))?,
                false => script.statement(statement)?,
            }
        }
    }
    script.line(format_args!("\n{}", OWN_BOUNDS.1))?;
    script.out.flush()?;
    Ok(Dumped { left_out, warnings: std::mem::take(&mut script.warnings) })
}

/// The database with this name, or else all, with the default one first.
fn choose(snapshot: &mut ControlSnapshot<'_>, name: Option<&str>) -> Result<Vec<DatabaseEntry>> {
    let records = Listing::records(snapshot, DATABASES)?;
    let all = records.iter().map(|(name, record)| DatabaseEntry::decode(name.as_bytes(), record));
    let mut all = databases::in_order(all.collect::<Result<_>>()?);
    let Some(name) = name else { return Ok(all) };
    let place = all.iter().position(|entry| entry.name == name);
    let place = place.or(DEFAULT_NAMES.contains(&name).then_some(0));
    Ok(vec![all.swap_remove(place.ok_or_else(|| databases::undefined(name))?)])
}

/// psql would take some names for other things, so those go in a connection string.
fn connection(name: &str) -> Result<String> {
    if name.contains(['\n', '\r']) {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "no script can connect to database {name:?}, whose name has a line end: dump it alone"
        );
    } else if quoted(name) == name {
        return Ok(format!("\\connect {name}"));
    }
    let escaped = name.replace('\\', "\\\\").replace('\'', "\\'").replace('"', "\"\"");
    Ok(format!("\\connect -reuse-previous=on \"dbname='{escaped}'\""))
}

fn assignment(setting: &str, value: &str) -> String {
    let name = Vec::from_iter(setting.split('.').map(quoted)).join(".");
    let values = match setting.eq_ignore_ascii_case("search_path") {
        true => Vec::from_iter(names_in_text(value, ',').map(|schema| literal(&schema))),
        false => vec![literal(value)],
    };
    format!("{name} = {}", values.join(", "))
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

struct Writer<'a> {
    out: BufWriter<&'a mut dyn Write>,
    warnings: Vec<String>,
}

impl Writer<'_> {
    fn line(&mut self, text: impl Display) -> Result<()> {
        Ok(writeln!(self.out, "{text}")?)
    }

    fn statement(&mut self, text: impl Display) -> Result<()> {
        self.line(format_args!("{text};"))
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.line(format_args!("-- Note: {}", text.replace(char::is_control, " ")))
    }

    fn warn(&mut self, warning: String) -> Result<()> {
        self.comment(&warning).map(|()| self.warnings.push(warning))
    }
}
