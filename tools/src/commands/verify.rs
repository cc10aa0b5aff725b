//! `koda verify` checks a database, a repository, a backup or an archive.

use bytesize::ByteSize;
use koda_kernel::{ArchiveInfo, BackupInfo, Control, ErrorKind, Task, Verification};
use serde_json::{Value, json};

use super::{archive, backup, consumers, times};
use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::faults::{self, Fault, OpenFailure};
use crate::job::{Job, Pace};
use crate::place::{self, Found, KeyFile};
use crate::report::{Form, Line};
use crate::target::{Access, Target};
use crate::text::{counted, printable, shell_word};

/// What a member of a cluster can mend, it has mended during the check.
const MEMBER_REMEDY: &str = "; check the other members, and if they agree, remove this one and have \
                             it join again";

#[derive(clap::Args)]
#[command(mut_arg("path", |arg| arg.value_name("DB|BACKUP|ARCHIVE").help("A folder or s3://bucket/prefix, which may also be a repository")))]
#[command(after_help = "It exits with status 3 if it finds damage.

Examples:
  koda verify shop.koda
  koda verify backups/sunday")]
pub struct Verify {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    key: KeyFile,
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

/// What the front ends found in their own tables.
#[derive(Default)]
struct FrontEnds {
    sql: koda_sql::Verification,
    codasyl: koda_codasyl::Verification,
    queues: koda_queue::Verification,
    typed: koda_typed::Verification,
    /// The faults of the coordinator's decisions, and of the server's users.
    other_faults: Vec<String>,
    /// What the change stream's consumers have lost. That is no damage.
    gaps: Vec<String>,
}

impl Verify {
    pub fn run(self, out: &mut Output) -> Result {
        let found = Found::at(&self.target.path, place::open, &self.key)?;
        let job = Job::paced(&self.pace)?;
        let (kind, findings) = match found {
            Found::Database => ("database", self.database(&job.task)?),
            Found::Repository(repository) => {
                let listing = repository.check(&job.task)?;
                let (json, lines) = times::describe(&listing);
                let faults =
                    listing.faults.iter().map(|it| Fault::unplaced(printable(it))).collect();
                let verdict = "only the times that are listed can be restored".into();
                ("repository", Findings { json, lines, faults, verdict })
            }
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
        json["kind"] = json!(kind);
        json["faults"] = json!(faults);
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
            let front_ends = storage.faults.is_empty().then(|| FrontEnds::check(db)).transpose()?;
            Ok((storage, front_ends.unwrap_or_default()))
        };
        let (checked, front_ends) =
            match self.target.if_it_opens(Access::Read, check)?.map_err(OpenFailure) {
                Ok(checked) => checked,
                Err(open_failure) => {
                    let faults = vec![open_failure.fault()];
                    let verdict = open_failure.remedies(path);
                    return Ok(Findings { json: json!({}), lines: Vec::new(), faults, verdict });
                }
            };
        let Verification { faults, pages, journal_bytes, unaccounted_areas, repairs, .. } = checked;
        let FrontEnds { sql, codasyl, queues, typed, .. } = &front_ends;
        let json = json!({"pages": pages, "journal_bytes": journal_bytes, "unaccounted_areas": unaccounted_areas,
            "gaps": front_ends.gaps, "repairs": repairs,
            "sql": {"tables": sql.tables, "indexes": sql.indexes, "rows": sql.rows},
            "codasyl": {"sets": codasyl.sets, "links": codasyl.links, "records": codasyl.records},
            "typed": {"tables": typed.tables, "indexes": typed.indexes, "records": typed.records},
            "queues": {"queues": queues.queues, "messages": queues.messages}});
        let read =
            format!("{}, and {} of journal", counted(pages, "page"), ByteSize(journal_bytes));
        let mut lines = vec![("checked", read)];
        let repaired = |count| ("repaired", format!("{} on the way", counted(count, "fault")));
        lines.extend(repairs.filter(|&count| count > 0).map(repaired));
        lines.extend(front_ends.lines());
        let unchecked = |area| ("not checked", format!("whether area {area:?} has leaked pages"));
        lines.extend(unaccounted_areas.iter().map(unchecked));
        let mut faults = Fault::all(faults);
        let for_pages = format!("to mend pages: koda repair {} --from BACKUP", shell_word(path));
        let remedies = match repairs {
            Some(_) if !faults.is_empty() => MEMBER_REMEDY.into(),
            _ => faults::remedies(path, &faults, &for_pages),
        };
        // These name their own remedy.
        faults.extend(front_ends.faults().map(|what| Fault::unplaced(printable(what))));
        let verdict = format!("found {}{remedies}", counted(faults.len() as u64, "fault"));
        Ok(Findings { json, lines, faults, verdict })
    }
}

impl FrontEnds {
    fn check(db: &mut Control) -> Result<Self> {
        let sql = koda_sql::verify(db)?;
        let codasyl = koda_codasyl::verify(db)?;
        let mut snapshot = db.snapshot()?;
        let queues = koda_queue::verify(&mut snapshot)?;
        let typed = koda_typed::verify(&mut snapshot)?;
        let mut other_faults = koda_coordinator::verify(&mut snapshot)?;
        other_faults.extend(koda_server::Users::verify(&mut snapshot)?);
        let gaps = consumers::gaps(&consumers::if_known(snapshot.consumers())?).collect();
        Ok(Self { sql, codasyl, queues, typed, other_faults, gaps })
    }

    fn faults(&self) -> impl Iterator<Item = &String> {
        let Self { sql, codasyl, queues, typed, other_faults, .. } = self;
        [&sql.faults, &codasyl.faults, &queues.faults, &typed.faults, other_faults]
            .into_iter()
            .flatten()
    }

    fn lines(&self) -> Vec<Line> {
        let Self { sql, codasyl, queues, typed, .. } = self;
        let mut lines = Vec::new();
        if sql.tables > 0 {
            let tables = counted(sql.tables, "SQL table");
            let rows = counted(sql.rows, "row");
            let indexes = if sql.indexes == 1 { "index" } else { "indexes" };
            lines.push(("compared", format!("{} {indexes} with {rows} of {tables}", sql.indexes)));
        }
        if codasyl.sets + codasyl.records > 0 {
            let links = counted(codasyl.links, "link");
            let sets = counted(codasyl.sets, "CODASYL set");
            let records = counted(codasyl.records, "record");
            lines.push(("compared", format!("{links} of {sets} with {records}")));
        }
        if typed.tables > 0 {
            let tables = counted(typed.tables, "typed table");
            let records = counted(typed.records, "record");
            let indexes = if typed.indexes == 1 { "index" } else { "indexes" };
            let compared = format!("{} {indexes} with {records} of {tables}", typed.indexes);
            lines.push(("compared", compared));
        }
        if queues.queues > 0 {
            let messages = counted(queues.messages, "message");
            lines.push(("read", format!("{messages} of {}", counted(queues.queues, "queue"))));
        }
        lines.extend(self.gaps.iter().map(|gap| ("gap", gap.clone())));
        lines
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
