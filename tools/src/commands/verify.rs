use bytesize::ByteSize;
use koda_kernel::{ArchiveInfo, BackupInfo, Control, ErrorKind, Task, Verification};
use serde_json::{Value, json};

use super::{archive, backup};
use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::faults::{self, Fault, Shut};
use crate::job::{Job, Pace};
use crate::place::Found;
use crate::report::{Form, Line};
use crate::target::{Access, Target};
use crate::text::{counted, printable, shell_word};

#[derive(clap::Args)]
#[command(mut_arg("path", |arg| arg.value_name("DB|BACKUP|ARCHIVE").help("A folder, or s3://bucket/prefix")))]
#[command(after_help = "It exits with status 3 if it finds damage.

Examples:
  koda verify shop.koda
  koda verify backups/sunday")]
pub struct Verify {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    form: Form,
}

struct Findings {
    json: Value,
    lines: Vec<Line>,
    faults: Vec<Fault>,
    /// What to say if there are faults.
    verdict: String,
}

impl Verify {
    pub fn run(self, out: &mut Output) -> Result {
        let (found, job) = (Found::at(&self.target.path)?, Job::paced(&self.pace)?);
        let (kind, findings) = match found {
            Found::Database => ("database", self.database(&job.task)?),
            Found::Backup(vault) => {
                let checked = BackupInfo::verify(&*vault, &job.task);
                let described = checked.map(|info| backup::describe(vault.place(), &info));
                (
                    "backup",
                    Findings::of_vault(described, "the backup cannot be restored: take another")?,
                )
            }
            Found::Archive(vault) => {
                let checked = ArchiveInfo::verify(&*vault, &job.task);
                let described = checked.map(|info| archive::describe(&*vault, &info));
                let verdict = "no restore can roll past that point: take a backup";
                (
                    "archive",
                    Findings::of_vault(described.map(|(json, line)| (json, vec![line])), verdict)?,
                )
            }
        };
        let Findings { mut json, mut lines, faults, verdict } = findings;
        (json["kind"], json["faults"]) = (json!(kind), json!(faults));
        lines.extend(faults.iter().map(|fault| fault.line("fault")));
        lines.extend(faults.is_empty().then(|| ("faults", "none".into())));
        let printed = self.form.print(out, &json, lines);
        if faults.is_empty() { printed } else { Err(Failure::Damage(verdict)) }
    }

    fn database(&self, task: &Task) -> Result<Findings> {
        let path = &self.target.path;
        let check = |db: &mut Control| {
            let storage = db.verify(task)?;
            // Rows cannot be compared until their pages can be read.
            let sql = storage.faults.is_empty().then(|| koda_sql::verify(db)).transpose()?;
            let sets = storage.faults.is_empty().then(|| koda_codasyl::verify(db)).transpose()?;
            Ok((storage, sql.unwrap_or_default(), sets.unwrap_or_default()))
        };
        let (checked, sql, sets) = match self.target.if_it_opens(Access::Read, check)?.map_err(Shut)
        {
            Ok(checked) => checked,
            Err(shut) => {
                let (faults, verdict) = (vec![shut.fault()], shut.remedies(path));
                return Ok(Findings { json: json!({}), lines: Vec::new(), faults, verdict });
            }
        };
        let Verification { faults, pages, journal_bytes, unaccounted_areas, .. } = checked;
        let json = json!({"pages": pages, "journal_bytes": journal_bytes, "unaccounted_areas": unaccounted_areas,
            "sql": {"tables": sql.tables, "indexes": sql.indexes, "rows": sql.rows},
            "codasyl": {"sets": sets.sets, "links": sets.links, "records": sets.records}});
        let read =
            format!("{}, and {} of journal", counted(pages, "page"), ByteSize(journal_bytes));
        let mut lines = vec![("checked", read)];
        if sql.tables > 0 {
            let (tables, rows) = (counted(sql.tables, "SQL table"), counted(sql.rows, "row"));
            let indexes = if sql.indexes == 1 { "index" } else { "indexes" };
            lines.push(("compared", format!("{} {indexes} with {rows} of {tables}", sql.indexes)));
        }
        if sets.sets + sets.records > 0 {
            let (links, records) = (counted(sets.links, "link"), counted(sets.records, "record"));
            let sets = counted(sets.sets, "CODASYL set");
            lines.push(("compared", format!("{links} of {sets} with {records}")));
        }
        let unchecked = |area| ("not checked", format!("whether area {area:?} has leaked pages"));
        lines.extend(unaccounted_areas.iter().map(unchecked));
        let mut faults = Fault::all(faults);
        let for_pages = format!("to mend pages: koda repair {} --from BACKUP", shell_word(path));
        let remedies = faults::remedies(path, &faults, &for_pages);
        // These name their own remedy.
        faults.extend(sql.faults.iter().map(|what| Fault::unplaced(printable(what))));
        faults.extend(sets.faults.iter().map(|what| Fault::unplaced(printable(what))));
        let verdict = format!("found {}{remedies}", counted(faults.len() as u64, "fault"));
        Ok(Findings { json, lines, faults, verdict })
    }
}

impl Findings {
    fn of_vault(checked: koda_kernel::Result<(Value, Vec<Line>)>, verdict: &str) -> Result<Self> {
        use ErrorKind::{Damaged, Forked, JournalGap, OtherDatabase};
        let (json, lines, faults) = match checked {
            Ok((json, lines)) => (json, lines, Vec::new()),
            Err(error) if matches!(error.kind(), Damaged | JournalGap | Forked | OtherDatabase) => {
                (json!({}), Vec::new(), vec![Fault::unplaced(error.to_string())])
            }
            Err(error) => return Err(error.into()),
        };
        Ok(Self { json, lines, faults, verdict: verdict.into() })
    }
}
