//! `koda store`.

use std::fs;
use std::path::{Path, PathBuf};

use koda_codasyl::{Loaded, Loader, Type, Value};
use serde_json::json;

use crate::commands::import::reading::{Mark, Notation, Reading};
use crate::console::{self, Output, Progress};
use crate::delimited::{Hints, Sheet};
use crate::failure::{Failure, Result};
use crate::input;
use crate::report::Form;
use crate::target::Target;
use crate::text::{counted, quoted};

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda store bikes.koda part.csv link.csv")]
pub struct Store {
    #[command(flatten)]
    target: Target,
    /// CSV or TSV files, each named for a record type or a set, or folders of them
    #[arg(required = true, value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    /// The record type that every file holds, whatever its name
    #[arg(long, value_name = "NAME")]
    record: Option<String>,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    notation: Notation,
    #[command(flatten)]
    form: Form,
}

impl Store {
    pub fn run(self, out: &mut Output) -> Result {
        let files =
            self.paths.iter().map(|path| files_at(path).map_err(|it| it.at(path.display())));
        let files = files.collect::<Result<Vec<_>>>()?.concat();
        let Loaded { records, links, .. } = self.target.open(|db| {
            let (mut loader, mut progress) = (Loader::begin(db)?, Progress::new("storing"));
            files.iter().try_for_each(|file| self.add(&mut loader, file, &mut progress))?;
            Ok(loader.commit()?)
        })?;
        let line = format!("{} and {}", counted(records, "record"), counted(links, "link"));
        self.form.print(out, &json!({"records": records, "links": links}), [("stored", line)])
    }

    fn add(&self, loader: &mut Loader, path: &Path, progress: &mut Progress) -> Result {
        let stem = path.file_stem().filter(|_| !input::is_standard_input(path));
        let table = self.record.as_deref().or(stem.and_then(|stem| stem.to_str()));
        let table =
            table.ok_or_else(|| Failure::Usage("give the record type with --record".into()))?;
        let (name, file) = input::rereadable(path)?;
        let warn = |message: String| console::warn(format_args!("{name}: {message}"));
        let sheet = Sheet::open(file, &self.hints, warn).map_err(|failure| failure.at(&name))?;
        let unnamed = || Failure::Failed(format!("{name}: its first row must name the items"));
        let types = loader.table(&name, table, sheet.header.as_ref().ok_or_else(unnamed)?)?;
        // The loader's errors name the file themselves.
        let mut refusal = None;
        let outcome = sheet.for_each(|row| {
            let values = types
                .iter()
                .zip(&row.values)
                .map(|(ty, text)| self.value(&sheet, *ty, text.as_deref()));
            let values = values.collect::<Result<Vec<_>>>();
            let values = values.map_err(|failure| failure.at(format_args!("line {}", row.line)))?;
            progress.add_record();
            loader.row(row.line, &values).map_err(|error| refusal.insert(error).clone().into())
        });
        refusal.map_or(outcome.map_err(|failure| failure.at(&name)), |error| Err(error.into()))
    }

    /// Numbers have a point, and dates the year first, unless the user says otherwise.
    fn value(&self, sheet: &Sheet, ty: Type, text: Option<&str>) -> Result<Value> {
        let Some(text) = text.filter(|text| ty == Type::Text || !text.trim().is_empty()) else {
            return Ok(Value::Null);
        };
        let (value, expected) = match (ty, self.notation.decimal) {
            (Type::Timestamp, _) => (
                [None, self.notation.dates]
                    .into_iter()
                    .find_map(|order| Reading::Timestamp(order).read(text)),
                "a date with the year first and no zone; for other orders give --dates",
            ),
            (Type::Text, _) => return Ok(text.into()),
            (_, Some(Mark::Comma)) => (
                (!text.contains('.')).then(|| text.replace(',', ".").into()),
                "a number with a decimal comma",
            ),
            // Where semicolons part the fields, a point may well part the thousands.
            (_, None) if sheet.separator() == b';' && has_three_places(text) => (
                None,
                "clear in a file of semicolons; if the point is its decimal mark, give --decimal point",
            ),
            _ => (
                (!text.contains(',')).then(|| text.into()),
                "a plain number; if the comma is its decimal mark, give --decimal comma",
            ),
        };
        value.ok_or_else(|| {
            Failure::Failed(format!("{} is not {expected}", quoted(text.as_bytes())))
        })
    }
}

fn has_three_places(number: &str) -> bool {
    number.trim().rsplit_once('.').is_some_and(|(_, fraction)| fraction.len() == 3)
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut files =
        fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| {
        let is_hidden =
            file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let has = |ending| file.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending));
        !is_hidden && (has("csv") || has("tsv"))
    });
    files.sort();
    if files.is_empty() {
        Err(Failure::Failed("it has no .csv or .tsv file".into()))
    } else {
        Ok(files)
    }
}
