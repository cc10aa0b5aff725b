//! `koda load` loads a dump in one transaction.

mod filler;
mod front_ends;
mod loader;
mod source;
mod storage;

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::Database;
use serde_json::json;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::input::Input;
use crate::report::Form;
use crate::sort::Budget;
use crate::target::Target;
use crate::text::counted;
use filler::OnClash;
use loader::{Loaded, Loader};
use source::Source;
use storage::Storage;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda load shop.koda shop.dump
  mdb_dump -a old.lmdb | koda load shop.koda")]
pub struct Load {
    #[command(flatten)]
    target: Target,
    /// The dump; standard input if it is left out or is "-"
    file: Option<PathBuf>,
    /// The table for a database that the dump does not name [default: main]
    #[arg(long, value_name = "TABLE", value_parser = NonEmptyStringValueParser::new())]
    table: Option<String>,
    /// Replace the records of keys that exist; of a key that the dump repeats, keep the last
    #[arg(long)]
    overwrite: bool,
    /// Keep the records of keys that exist, and add only the others
    #[arg(long, conflicts_with = "overwrite")]
    keep_existing: bool,
    #[command(flatten)]
    form: Form,
}

impl Load {
    pub fn run(self, out: &mut Output) -> Result {
        let source = self.open_input()?;
        let Loaded { records, tables, warnings } =
            self.target.open_creating(|db| self.load(db, source), |_, outcome| outcome.is_ok())?;
        warnings.iter().for_each(console::warn);
        let loaded = format!("{} into {}", counted(records, "record"), counted(tables, "table"));
        self.form.print(out, &json!({"records": records, "tables": tables}), [("loaded", loaded)])
    }

    fn open_input(&self) -> Result<Source> {
        // Waiting would look like a hang, and a lone argument is often the dump itself.
        if self.file.is_none() && io::stdin().is_terminal() {
            return Err(Failure::Usage(
                "give a dump after the database, pipe one in, or give \"-\" to type one".into(),
            ));
        }
        Input::open(self.file.as_deref()).map(Source::new)
    }

    fn load(&self, db: &Database, source: Source) -> Result<Loaded> {
        let on_clash = match (self.overwrite, self.keep_existing) {
            (true, _) => OnClash::Overwrite,
            (_, true) => OnClash::Keep,
            _ => OnClash::Refuse,
        };
        let budget = Budget::beside_cache(self.target.cache_bytes());
        let mut storage = Storage::new(db);
        let loader = Loader::new(db, &mut storage, source, on_clash, budget)?;
        loader.run(self.table.as_deref()).inspect_err(|_| storage.drop_new_areas())
    }
}
