//! `koda salvage` copies what can be read to a new database.

use std::path::PathBuf;

use koda_kernel::{ErrorKind, LostRange};
use serde_json::{Value, json};

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::job::Job;
use crate::place;
use crate::report::Form;
use crate::spelling::Spelling;
use crate::target::{Access, Target};
use crate::text::counted;

#[derive(clap::Args)]
#[command(mut_arg("hex", |arg| arg.help("Print the keys of lost ranges as hex digits")))]
#[command(after_help = "It exits with status 3 if anything may be lost.

Example:
  koda salvage shop.koda saved.koda")]
pub struct Salvage {
    #[command(flatten)]
    target: Target,
    /// The folder for the new database, which must be missing or empty
    #[arg(value_name = "DEST")]
    dest: PathBuf,
    #[command(flatten)]
    spelling: Spelling,
    #[command(flatten)]
    form: Form,
}

impl Salvage {
    pub fn run(self, out: &mut Output) -> Result {
        place::check_local(&self.dest)?;
        let dest = place::resolved(&self.dest)?;
        let job = Job::start()?;
        // Not for writing: its disk may be full or read-only, and recovery would change the
        // evidence.
        let saved = match self
            .target
            .if_it_opens(Access::ReadAsItIs, |db| Ok(db.salvage(&dest, &job.task)?))?
        {
            Ok(saved) => saved,
            Err(why) => {
                if why.kind() == ErrorKind::Damaged {
                    job.warn(format_args!(
                        "reading the files of a database that will not open: {why}"
                    ));
                }
                self.target.options()?.salvage(&self.target.path, &dest, &job.task)?
            }
        };
        let path = dest.display().to_string();
        let json = json!({
            "path": path,
            "tables": saved.tables,
            "records": saved.records,
            "lost": saved.lost.iter().map(|range| self.as_json(range)).collect::<Value>(),
            "warnings": saved.warnings,
        });
        let records = counted(saved.records, "record");
        let tables = counted(saved.tables, "table");
        let mut lines = vec![("saved", format!("{records} of {tables}, in {path}"))];
        lines.extend(saved.lost.iter().map(|range| ("lost", self.describe(range))));
        lines.extend(saved.warnings.iter().map(|warning| ("doubt", warning.clone())));
        let printed = self.form.print(out, &json, lines);
        match (saved.lost.len() as u64, saved.warnings.len()) {
            (0, 0) => printed,
            (0, _) => Err(Failure::Damage(format!("{path} can be used, but may lack something"))),
            (lost, _) => Err(Failure::Damage(format!(
                "{path} can be used, but lacks records in {}",
                counted(lost, "key range")
            ))),
        }
    }

    fn as_json(&self, range: &LostRange) -> Value {
        let show = |key: &[u8]| self.spelling.show(key).to_string();
        json!({"table": range.table, "start": show(&range.start), "end": range.end.as_deref().map(show)})
    }

    fn describe(&self, range: &LostRange) -> String {
        let start = self.spelling.show(&range.start);
        let keys =
            match (range.start.is_empty(), range.end.as_deref().map(|end| self.spelling.show(end)))
            {
                (true, None) => "any key".into(),
                (true, Some(end)) => format!("keys before \"{end}\""),
                (false, None) => format!("keys from \"{start}\" on"),
                (false, Some(end)) => format!("keys from \"{start}\" and before \"{end}\""),
            };
        format!("table {:?}, {keys}", range.table)
    }
}
