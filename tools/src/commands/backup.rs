//! `koda backup` makes a full or incremental backup.

use std::path::PathBuf;

use bytesize::ByteSize;
use koda_kernel::BackupInfo;
use serde_json::{Value, json};

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::job::{Job, Pace};
use crate::report::{Form, Line};
use crate::target::Target;
use crate::text::utc;
use crate::{moment, place};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda backup shop.koda backups/sunday
  koda backup shop.koda backups/monday --since backups/sunday")]
pub struct Backup {
    #[command(flatten)]
    target: Target,
    /// A folder that is missing or empty, or s3://bucket/prefix
    #[arg(value_name = "PLACE")]
    dest: PathBuf,
    /// Copy only what has changed since this earlier backup
    #[arg(long, value_name = "BACKUP")]
    since: Option<PathBuf>,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    form: Form,
}

impl Backup {
    pub fn run(self, out: &mut Output) -> Result {
        // All this comes before the open, which may have a long recovery to do.
        let dest = place::open(&self.dest)?;
        if !place::names(&*dest)?.is_empty() {
            let dest = dest.place();
            return Err(Failure::Failed(format!(
                "{dest} is not empty, and each backup needs a place of its own"
            )));
        }
        let since = place::open_backups(self.since.as_slice())?.pop();
        let job = Job::paced(&self.pace)?;
        let is_new = !self.dest.exists();
        let made = loop {
            match self.target.maintain(|db| Ok(db.backup(&*dest, since.as_deref(), &job.task)?)) {
                // It has removed what it had stored.
                Err(Failure::OwnerGone(why)) => {
                    job.warn(format_args!("starting again, since {why}"))
                }
                outcome => break outcome,
            }
        };
        if made.is_err() && is_new {
            // A folder was made for the backup's claim. This leaves one that holds anything.
            let _ = std::fs::remove_dir(&self.dest);
        }
        let made = made?;
        if place::resolved(&self.dest)?.starts_with(place::resolved(&self.target.path)?) {
            job.warn("the backup is inside the database's folder, and would be lost with it");
        }
        let (json, lines) = describe(dest.place(), &made);
        self.form.print(out, &json, lines)
    }
}

pub fn describe(place: String, backup: &BackupInfo) -> (Value, Vec<Line>) {
    let hex = |id: u64| format!("{id:016x}");
    let json = json!({
        "place": place::address(&place),
        "id": hex(backup.id),
        "database": hex(backup.database),
        "base": backup.base.map(hex),
        "finished": utc(backup.finished),
        "end_lsn": backup.end_lsn,
        "page_bytes": backup.page_bytes,
        "journal_bytes": backup.journal_bytes,
    });
    let kind = backup.base.map_or("full".into(), |base| format!("incremental since {}", hex(base)));
    let pages = ByteSize(backup.page_bytes);
    let journal = ByteSize(backup.journal_bytes);
    let lines = vec![
        ("backup", place),
        ("id", format!("{}, {kind}", hex(backup.id))),
        ("holds", format!("{pages} of pages, and {journal} of journal")),
        ("up to", format!("LSN {}, at {}", backup.end_lsn, moment::local(backup.finished))),
    ];
    (json, lines)
}
