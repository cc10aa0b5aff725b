//! `koda unload`.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use koda_codasyl::Type;
use koda_kernel::ControlSnapshot;
use serde_json::json;

use super::labels::{self, LABEL_COLUMN};
use crate::console::{Output, Progress};
use crate::delimited::{csv_field, escape_formula};
use crate::failure::{Failure, Result};
use crate::private;
use crate::report::Form;
use crate::target::Target;
use crate::text::counted;

/// The extension that the files have until all are written, so that a kill leaves none that `store`
/// takes.
pub const UNFINISHED: &str = "unfinished";

#[derive(clap::Args)]
#[command(after_help = "`koda store` reads these files back.

Example:
  koda unload bikes.koda files")]
pub struct Unload {
    #[command(flatten)]
    target: Target,
    /// The folder for the files, which must be new or empty
    dir: PathBuf,
    /// Write text as it is, even if a spreadsheet would run it as a formula
    #[arg(long)]
    raw: bool,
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
        let schema = super::schema_in(snapshot)?;
        let mut progress = Progress::new("unloading");
        let unwritten = |path: &Path, cause| {
            Failure::from(cause).at(format_args!("cannot write {}", path.display()))
        };
        private::create_dir_all(&self.dir).map_err(|cause| unwritten(&self.dir, cause))?;
        for (table, columns) in schema.tables() {
            let path = self.dir.join(format!("{table}.{UNFINISHED}"));
            let failed = |cause: std::io::Error| unwritten(&path, cause);
            let mut file = BufWriter::new(private::create_new(&path).map_err(failed)?);
            made.push(path.clone());
            let names = Vec::from_iter(columns.iter().map(|(name, _)| csv_field(name)));
            writeln!(file, "{}", names.join(",")).map_err(failed)?;
            // A record's label comes first, and a set has nothing but labels.
            let label_count = if columns[0].0 == LABEL_COLUMN { 1 } else { columns.len() };
            schema.unload(snapshot, &table, |row| {
                let fields =
                    row.iter().zip(&columns).enumerate().map(|(place, (text, (_, ty)))| {
                        csv_field(&self.text(text, *ty, place < label_count)).into_owned()
                    });
                progress.add_record();
                writeln!(file, "{}", Vec::from_iter(fields).join(",")).map_err(failed)
            })?;
            file.flush().and_then(|()| file.get_ref().sync_all()).map_err(failed)?;
        }
        for path in made {
            let finished = path.with_extension("csv");
            fs::rename(&path, &finished).map_err(|cause| unwritten(&finished, cause))?;
            *path = finished;
        }
        let synced = File::open(&self.dir).and_then(|dir| dir.sync_all());
        synced.map_err(|cause| unwritten(&self.dir, cause))?;
        Ok(progress.records())
    }

    fn text<'a>(&self, text: &'a str, ty: Type, is_label: bool) -> Cow<'a, str> {
        match ty {
            Type::Text if !self.raw && is_label => labels::marked_as_escaped(text).into(),
            Type::Text if !self.raw => escape_formula(text),
            _ => text.into(),
        }
    }
}
