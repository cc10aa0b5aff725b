//! `koda unload`.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use koda_codasyl::Type;
use koda_kernel::ControlSnapshot;
use serde_json::json;

use crate::console::{Output, Progress};
use crate::delimited::csv_field;
use crate::failure::{Failure, Result};
use crate::report::Form;
use crate::target::Target;
use crate::text::counted;

#[derive(clap::Args)]
#[command(after_help = "`koda store` reads these files back.

Example:
  koda unload bikes.koda files")]
pub struct Unload {
    #[command(flatten)]
    target: Target,
    /// The folder for the files, which must be new or empty
    dir: PathBuf,
    /// Put an apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    escape_formulas: bool,
    #[command(flatten)]
    form: Form,
}

impl Unload {
    pub fn run(self, out: &mut Output) -> Result {
        if fs::read_dir(&self.dir).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(Failure::Failed(format!("{} is not empty", self.dir.display())));
        }
        let (files, rows) = self.target.read(out, |_, snapshot, _| {
            let mut made = Vec::new();
            let outcome = self.write_all(snapshot, &mut made).map(|rows| (made.len() as u64, rows));
            // Part of a database must not pass for all of it.
            made.iter().filter(|_| outcome.is_err()).for_each(|path| drop(fs::remove_file(path)));
            outcome
        })?;
        let line = format!("{} to {}", counted(rows, "row"), counted(files, "file"));
        self.form.print(out, &json!({"files": files, "rows": rows}), [("unloaded", line)])
    }

    fn write_all(
        &self,
        snapshot: &mut ControlSnapshot<'_>,
        made: &mut Vec<PathBuf>,
    ) -> Result<u64> {
        let (schema, mut progress) = (super::schema_in(snapshot)?, Progress::new("unloading"));
        let unwritten = |path: &Path, cause| {
            Failure::from(cause).at(format_args!("cannot write {}", path.display()))
        };
        fs::create_dir_all(&self.dir).map_err(|cause| unwritten(&self.dir, cause))?;
        for (table, columns) in schema.tables() {
            let path = self.dir.join(format!("{table}.csv"));
            let failed = |cause: std::io::Error| unwritten(&path, cause);
            let mut file = BufWriter::new(File::create_new(&path).map_err(failed)?);
            made.push(path.clone());
            let mut write = |row: &[String]| {
                let fields = row.iter().zip(&columns);
                let fields = fields.map(|(text, (_, ty))| {
                    csv_field(text, self.escape_formulas && *ty == Type::Text)
                });
                writeln!(file, "{}", Vec::from_iter(fields).join(",")).map_err(failed)
            };
            write(&Vec::from_iter(columns.iter().map(|(name, _)| name.clone())))?;
            schema.unload(snapshot, &table, |row| write(row).map(|()| progress.add_record()))?;
            file.flush().and_then(|()| file.get_ref().sync_all()).map_err(failed)?;
        }
        Ok(progress.records())
    }
}
