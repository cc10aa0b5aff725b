use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{Compression, ControlSnapshot, MAIN_AREA, Organization, Status, TableInfo};

use crate::console::{self, Output, Progress};
use crate::failure::{Failure, Result, no_table};
use crate::format::{Form, MapSize, UNNAMED_TABLE, Writer};
use crate::target::Target;
use crate::text::{compression_name, organization_name};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda dump shop.koda > shop.dump
  koda dump shop.koda --table colours --lmdb | mdb_load -n colours.lmdb")]
pub struct Dump {
    #[command(flatten)]
    target: Target,
    /// Dump only this table
    #[arg(long, value_name = "TABLE", value_parser = NonEmptyStringValueParser::new())]
    table: Option<String>,
    /// Leave out the name of the --table, so that it loads as an unnamed database
    #[arg(long, requires = "table")]
    unnamed: bool,
    /// Write printable characters as they are, in place of hex, as db_dump -p does
    #[arg(long)]
    print: bool,
    /// Write for mdb_load, with a mapsize header that db_load rejects
    #[arg(long)]
    lmdb: bool,
}

/// A table, and the name that it has in the dump.
struct Section {
    table: TableInfo,
    name: Option<String>,
}

impl Dump {
    pub fn run(self, out: &mut Output) -> Result {
        self.target.read(out, |status, snapshot, out| {
            let sections = self.sections(snapshot)?;
            let map_size = self.lmdb.then(|| measure(snapshot, &sections)).transpose()?;
            sections.iter().for_each(|section| warn_of_settings(&section.table));
            if self.table.is_none() {
                warn_of_areas_and_sequences(status, snapshot)?;
            }
            let mut progress =
                if out.is_terminal() { Progress::hidden() } else { Progress::new("dumping") };
            let form = if self.print { Form::Print } else { Form::Hex };
            let mut writer = Writer::new(out, form, map_size);
            for Section { table, name } in &sections {
                writer.start_section(name.as_deref())?;
                snapshot.for_each(&table.name, .., |key, record| {
                    progress.add_record();
                    writer.row(key, record)
                })?;
                writer.end_section()?;
            }
            Ok(())
        })
    }

    fn sections(&self, snapshot: &mut ControlSnapshot<'_>) -> Result<Vec<Section>> {
        let tables = snapshot.tables()?;
        let (tables, unnamed) = match &self.table {
            Some(name) => {
                let table = tables.into_iter().find(|table| table.name == *name);
                (vec![table.ok_or_else(|| no_table(name))?], self.unnamed)
            }
            None => {
                // What came in as an unnamed database goes out as one.
                let unnamed = matches!(&tables[..], [only] if only.name == UNNAMED_TABLE);
                (tables, unnamed)
            }
        };
        let section =
            |table: TableInfo| Section { name: (!unnamed).then(|| table.name.clone()), table };
        Ok(tables.into_iter().map(section).collect())
    }
}

fn warn_of_settings(table: &TableInfo) {
    let mut settings = Vec::new();
    if table.organization != Organization::ByKey {
        settings.push(format!("organization {}", organization_name(table.organization)));
    }
    if table.compression != Compression::None {
        settings.push(format!("compression {}", compression_name(table.compression)));
    }
    if table.area != MAIN_AREA {
        settings.push(format!("area {:?}", table.area));
    }
    warn_left_out(&format!("the settings of table {:?}", table.name), &settings);
}

fn warn_of_areas_and_sequences(status: &Status, snapshot: &mut ControlSnapshot<'_>) -> Result {
    let areas = status.areas.iter().filter(|area| area.name != MAIN_AREA);
    let areas: Vec<_> = areas.map(|area| format!("{:?}", area.name)).collect();
    warn_left_out("storage areas, though not their records", &areas);
    let sequences: Vec<_> = snapshot.sequences()?.iter().map(|name| format!("{name:?}")).collect();
    warn_left_out("sequences", &sequences);
    Ok(())
}

fn warn_left_out(what: &str, items: &[String]) {
    if !items.is_empty() {
        console::warn(format_args!("the dump leaves out {what}: {}", items.join(", ")));
    }
}

/// A pass of its own, because `mdb_load` heeds only the first header's size. It also finds what
/// LMDB cannot hold before any of the dump is written.
fn measure(snapshot: &mut ControlSnapshot<'_>, sections: &[Section]) -> Result<MapSize> {
    let (mut size, mut progress) = (MapSize::new(), Progress::new("measuring"));
    for Section { table, name } in sections {
        let unfit = |why| Failure::Failed(format!("cannot dump table {:?}: {why}", table.name));
        if let Some(name) = name {
            size.add_name(name).map_err(unfit)?;
        }
        snapshot.for_each(&table.name, .., |key, record| {
            progress.add_record();
            size.add_row(key, record).map_err(unfit)
        })?;
    }
    Ok(size)
}
