//! `koda dump` writes tables as text.

mod contents;
mod script;

use std::time::{Duration, Instant};

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{Control, ControlSnapshot};

use crate::console::{Output, Progress};
use crate::failure::{Failure, Result};
use crate::format::{Form, MapSize, Writer};
use crate::target::{Access, Target};
use contents::{Contents, Section};

/// How long a coordinator may take to decide, before its transaction counts as left in doubt.
const DECISION_TIME: Duration = Duration::from_secs(3);
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda dump shop.koda | koda load copy.koda
  koda dump shop.koda --sql > shop.sql
  koda dump shop.koda --table colours --lmdb | mdb_load -n colours.lmdb")]
pub struct Dump {
    #[command(flatten)]
    target: Target,
    /// Dump only this table, typed table, SQL table or database, CODASYL schema or queue, with all
    /// that belongs to it; may be repeated
    #[arg(long = "table", value_name = "TABLE", value_parser = NonEmptyStringValueParser::new())]
    tables: Vec<String>,
    /// Leave out the name and settings of the --table, so that it loads as an unnamed database
    #[arg(long, requires = "tables")]
    unnamed: bool,
    /// Write printable characters as they are, in place of hex, as db_dump -p does
    #[arg(long)]
    print: bool,
    /// Write for mdb_load, with a mapsize header that db_load rejects
    #[arg(long)]
    lmdb: bool,
    /// Write what is SQL's as a script, for `koda sql` or PostgreSQL's psql
    #[arg(long, conflicts_with_all = ["tables", "unnamed", "print", "lmdb"])]
    sql: bool,
    /// With --sql, only this SQL database, to be loaded into any other
    #[arg(long, value_name = "NAME", requires = "sql")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    database: Option<String>,
}

impl Dump {
    pub fn run(self, out: &mut Output) -> Result {
        if self.unnamed && self.tables.len() > 1 {
            return Err(Failure::Usage("--unnamed is for one --table".into()));
        }
        if self.tables.is_empty() {
            self.target.if_it_opens(Access::Read, await_decisions)??;
        }
        self.target.read(out, |status, snapshot, out| {
            if self.sql {
                return script::write(snapshot, self.database.as_deref(), out);
            }
            let sections = match &self.tables[..] {
                [] => Contents::whole(status, snapshot)?.sections(snapshot)?,
                [table] if self.unnamed => vec![Section::unnamed(snapshot, table)?],
                names => Contents::named(snapshot, names)?.sections(snapshot)?,
            };
            let map_size = self.lmdb.then(|| measure(snapshot, &sections)).transpose()?;
            let mut progress =
                if out.is_terminal() { Progress::hidden() } else { Progress::new("dumping") };
            let form = if self.print { Form::Print } else { Form::Hex };
            let mut writer = Writer::new(out, form, map_size, sections.len());
            for section in &sections {
                writer.start_section(section.name())?;
                section.for_each(snapshot, |key, record| {
                    progress.add_record();
                    writer.row(key, record)
                })?;
                writer.end_section()?;
            }
            Ok(())
        })
    }
}

/// No snapshot shows a prepared transaction, though its coordinator may already have told its
/// client that it committed. So a copy of the database must wait for those that are prepared now.
fn await_decisions(control: &mut Control) -> Result {
    let mut in_doubt = control.prepared()?;
    in_doubt.retain(|prepared| prepared.forced.is_none());
    let began = Instant::now();
    while let Some(first) = in_doubt.first() {
        if crate::text::age(first.since).max(began.elapsed()) > DECISION_TIME {
            return Err(Failure::Failed(format!(
                "transaction {:?} is in doubt, and a dump would lack it even if it is committed: \
                 let its coordinator settle it, or see `koda prepared`",
                first.id
            )));
        }
        std::thread::sleep(LOOK_AGAIN_AFTER);
        let now = control.prepared()?;
        in_doubt.retain(|prepared| now.contains(prepared));
    }
    Ok(())
}

/// A pass of its own, because `mdb_load` heeds only the first header's size. It also finds what
/// LMDB cannot hold before any of the dump is written.
fn measure(snapshot: &mut ControlSnapshot<'_>, sections: &[Section]) -> Result<MapSize> {
    let mut size = MapSize::new();
    let mut progress = Progress::new("measuring");
    for section in sections {
        let unfit = |why| Failure::Failed(format!("cannot dump table {:?}: {why}", section.table));
        if let Some(name) = section.name() {
            size.add_name(name).map_err(unfit)?;
        }
        section.for_each(snapshot, |key, record| {
            progress.add_record();
            size.add_row(key, record).map_err(unfit)
        })?;
    }
    Ok(size)
}
