//! `koda store`.

use std::fs;
use std::path::{Path, PathBuf};

use koda_codasyl::{Loaded, Loader, Type, Value};
use serde_json::json;

use super::labels::{self, LABEL_COLUMN};
use super::unload::UNFINISHED;
use crate::commands::import::numbers::{Mark, MarkEvidence, is_point_usual};
use crate::commands::import::reading::{Notation, Reading};
use crate::console::{self, Output, Progress};
use crate::delimited::{DelimitedFile, Hints, Row, unescape_formula};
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
            let mut loader = Loader::begin(db)?;
            let mut progress = Progress::new("storing");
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
        let in_file = |failure: Failure| failure.at(&name);
        let mut delimited = DelimitedFile::open(file, &self.hints, warn).map_err(in_file)?;
        delimited.is_program_label = labels::is_unloaded;
        let unnamed = || Failure::Failed(format!("{name}: its first row must name the items"));
        let header = delimited.header.as_ref().ok_or_else(unnamed)?;
        let types = loader.table(&name, table, header)?;
        let forms = self.forms(&delimited, &types).map_err(in_file)?;
        let label = header.iter().position(|column| column.eq_ignore_ascii_case(LABEL_COLUMN));
        // The loader's errors name the file themselves.
        let mut refusal = None;
        let outcome = delimited.for_each(|row| {
            let values = self.values(&row, &forms, label);
            let values = values.map_err(|failure| failure.at(format_args!("line {}", row.line)))?;
            progress.add_record();
            loader.row(row.line, &values).map_err(|error| refusal.insert(error).clone().into())
        });
        refusal.map_or(outcome.map_err(in_file), |error| Err(error.into()))
    }

    /// It reads the file, if it has numbers whose decimal mark the user has not given.
    fn forms(&self, delimited: &DelimitedFile, types: &[Type]) -> Result<Vec<FieldForm>> {
        let mut evidence = vec![MarkEvidence::default(); types.len()];
        if self.notation.decimal.is_none() && types.iter().any(|ty| ty.is_number()) {
            delimited.for_each(|row| {
                for ((column, ty), text) in evidence.iter_mut().zip(types).zip(&row.values) {
                    text.iter()
                        .filter(|_| ty.is_number())
                        .for_each(|text| column.add(row.line, text));
                }
                Ok(())
            })?;
        }
        let is_point_usual = is_point_usual(delimited.separator(), evidence.iter());
        let form = |(ty, column): (&Type, &MarkEvidence)| match ty {
            Type::Text => Ok(FieldForm::Text),
            Type::Timestamp => Ok(FieldForm::Date),
            _ => column.mark(self.notation.decimal, is_point_usual).map(FieldForm::Number),
        };
        types.iter().zip(&evidence).map(|pair| form(pair).map_err(Failure::Failed)).collect()
    }

    /// `label` is the place of the row's label.
    fn values(&self, row: &Row, forms: &[FieldForm], label: Option<usize>) -> Result<Vec<Value>> {
        let label = label.and_then(|place| row.values[place].as_deref());
        let is_escaped = label.is_some_and(labels::is_marked_as_escaped);
        let value = |(form, text): (&FieldForm, &Option<String>)| match (form, text.as_deref()) {
            (_, None) => Ok(Value::Null),
            (FieldForm::Text, Some(text)) if is_escaped => Ok(unescape_formula(text).into()),
            (FieldForm::Text, Some(text)) => Ok(text.into()),
            (_, Some(text)) if text.trim().is_empty() => Ok(Value::Null),
            (FieldForm::Number(mark), Some(text)) => {
                mark.read(text).map(Value::from).map_err(Failure::Failed)
            }
            (FieldForm::Date, Some(text)) => self.date(text),
        };
        forms.iter().zip(&row.values).map(value).collect()
    }

    fn date(&self, text: &str) -> Result<Value> {
        let mut orders = [None, self.notation.dates].into_iter();
        orders.find_map(|order| Reading::Timestamp(order).read(text)).ok_or_else(|| {
            Failure::Failed(format!(
                "{} is not a date with the year first and no zone; for other orders give --dates",
                quoted(text.as_bytes())
            ))
        })
    }
}

/// How the fields of a column are written.
enum FieldForm {
    Text,
    Number(Mark),
    Date,
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut files =
        fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    if files.iter().any(|file| file.extension().is_some_and(|own| own == UNFINISHED)) {
        return Err(Failure::Failed("the `koda unload` that wrote it has not finished".into()));
    }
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
