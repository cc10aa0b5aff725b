use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{Table, Transaction};

use crate::console::{Output, Progress};
use crate::failure::{Failure, Result};
use crate::format::{Form, MapSize, UNNAMED_TABLE, Writer};
use crate::target::{Target, existing_table};

#[derive(clap::Args)]
pub struct Dump {
    #[command(flatten)]
    target: Target,
    /// Dump only this table
    #[arg(long, value_name = "T", value_parser = NonEmptyStringValueParser::new())]
    table: Option<String>,
    /// Leave out the name of the --table, so that it loads as an unnamed database
    #[arg(long, requires = "table")]
    unnamed: bool,
    /// Write printable characters as they are, in place of hex
    #[arg(long)]
    print: bool,
    /// Write for mdb_load, with a mapsize header that db_load rejects
    #[arg(long)]
    lmdb: bool,
}

/// A table, and the name that it has in the dump.
struct Section {
    table: Table,
    name: Option<String>,
}

impl Dump {
    pub fn run(self, out: &mut Output) -> Result {
        self.target.transact(|_, txn| {
            let sections = self.sections(txn)?;
            let map_size = self.lmdb.then(|| measure(txn, &sections)).transpose()?;
            let mut progress =
                if out.is_terminal() { Progress::hidden() } else { Progress::new("dumping") };
            let form = if self.print { Form::Print } else { Form::Hex };
            let mut writer = Writer::new(out, form, map_size);
            for Section { table, name } in &sections {
                writer.start_section(name.as_deref())?;
                for row in txn.range(table, ..) {
                    let (key, record) = row?;
                    writer.row(&key, &record)?;
                    progress.add_record();
                }
                writer.end_section()?;
            }
            Ok(())
        })
    }

    fn sections(&self, txn: &Transaction) -> Result<Vec<Section>> {
        let (tables, unnamed) = match &self.table {
            Some(name) => (vec![existing_table(txn, name)?], self.unnamed),
            None => {
                let tables = txn.tables()?;
                // What came in as an unnamed database goes out as one.
                let unnamed = matches!(&tables[..], [only] if only.name() == UNNAMED_TABLE);
                (tables, unnamed)
            }
        };
        let section = |table: Table| Section { name: (!unnamed).then(|| table.name()), table };
        Ok(tables.into_iter().map(section).collect())
    }
}

/// A pass of its own, because `mdb_load` heeds only the first header's size. It also finds what
/// LMDB cannot hold before any of the dump is written.
fn measure(txn: &Transaction, sections: &[Section]) -> Result<MapSize> {
    let (mut size, mut progress) = (MapSize::new(), Progress::new("measuring"));
    for Section { table, name } in sections {
        let unfit = |why| Failure::Failed(format!("cannot dump table {:?}: {why}", table.name()));
        if let Some(name) = name {
            size.add_name(name).map_err(unfit)?;
        }
        for row in txn.range(table, ..) {
            let (key, record) = row?;
            size.add_row(&key, &record).map_err(unfit)?;
            progress.add_record();
        }
    }
    Ok(size)
}
