//! `koda recover` runs recovery, or reports what damage would cost.

use std::ops::ControlFlow;

use bytesize::ByteSize;
use koda_kernel::{AreaInfo, Error, ErrorKind, Loss, Options, inspect_journal};
use serde::Serialize;

use crate::console::{self, Output};
use crate::failure::{Failure, Result, check_online};
use crate::report::Form;
use crate::target::Target;
use crate::text::{counted, escaped, utc};

#[derive(clap::Args)]
#[command(
    after_help = "Every open recovers by itself, so this is needed only if the journal is damaged.

Examples:
  koda recover shop.koda
  koda recover shop.koda --accept-loss"
)]
pub struct Recover {
    #[command(flatten)]
    target: Target,
    /// If the journal is damaged, set it aside and give up the commits from the damage on
    #[arg(long)]
    accept_loss: bool,
    #[command(flatten)]
    form: Form,
}

#[derive(Serialize)]
struct Report {
    recovery: Option<Recovery>,
    loss: Option<Lost>,
    offline_areas: Vec<String>,
}

/// What opening a database did.
#[derive(Serialize, Default, PartialEq)]
pub struct Recovery {
    redone_records: u64,
    undone_transactions: u64,
    undone_changes: u64,
}

#[derive(Serialize)]
struct Lost {
    kept_to_lsn: u64,
    last_kept_commit: Option<String>,
    lost_bytes: u64,
    lost_commits: u64,
    unreadable_bytes: u64,
    end_is_lost: bool,
    set_aside: Vec<String>,
}

impl Recover {
    pub fn run(self, out: &mut Output) -> Result {
        let damage = match self.open_and_close()? {
            Ok((recovery, areas)) => {
                self.print(out, Report::new(Some(recovery), None, &areas))?;
                return check_online(&areas);
            }
            Err(damage) => damage,
        };
        let path = &self.target.path;
        if inspect_journal(path, |_| ControlFlow::Continue(())).is_ok() {
            console::complain(
                "the journal reads to its end, so giving up part of it would not help",
            );
            return Err(damage.into());
        }
        console::complain(damage);
        let salvage = if self.accept_loss { Options::accept_loss } else { Options::assess_loss };
        let loss = Some(Lost::from(salvage(&self.target.options()?, path)?));
        if !self.accept_loss {
            self.print(out, Report::new(None, loss, &[]))?;
            return Err(Failure::Damage("nothing has been given up; --accept-loss goes on".into()));
        }
        // The loss is told even if recovery then fails.
        match self.open_and_close().and_then(|opened| Ok(opened?)) {
            Ok((recovery, areas)) => {
                self.print(out, Report::new(Some(recovery), loss, &areas)).and(check_online(&areas))
            }
            Err(failure) => self.print(out, Report::new(None, loss, &[])).and(Err(failure)),
        }
    }

    /// The inner error is damage.
    fn open_and_close(&self) -> Result<std::result::Result<(Recovery, Vec<AreaInfo>), Error>> {
        let opened = self.target.open_to_write()?;
        let db = match opened {
            Err(error) if error.kind() == ErrorKind::Damaged => return Ok(Err(error)),
            opened => opened?,
        };
        let found = (db.recovery().into(), db.areas());
        db.close()?;
        Ok(Ok(found))
    }

    fn print(&self, out: &mut Output, report: Report) -> Result {
        if self.form.json {
            return out.write_json_line(&report);
        }
        if let Some(loss) = &report.loss {
            loss.print(out, if self.accept_loss { "lost      " } else { "would lose" })?;
        }
        if let Some(recovery) = &report.recovery {
            writeln!(out, "recovery    {}", recovery.describe())?;
        }
        let mut offline = report.offline_areas.iter();
        offline.try_for_each(|name| writeln!(out, "offline     storage area {name:?}"))
    }
}

impl Report {
    fn new(recovery: Option<Recovery>, loss: Option<Lost>, areas: &[AreaInfo]) -> Self {
        let offline = areas.iter().filter(|area| area.offline.is_some());
        Self { recovery, loss, offline_areas: offline.map(|area| area.name.clone()).collect() }
    }
}

impl From<koda_kernel::Recovery> for Recovery {
    fn from(done: koda_kernel::Recovery) -> Self {
        let koda_kernel::Recovery { redone_records, undone_transactions, undone_changes, .. } =
            done;
        Self { redone_records, undone_transactions, undone_changes }
    }
}

impl Recovery {
    pub fn describe(&self) -> String {
        if *self == Self::default() {
            return "nothing to do".into();
        }
        format!(
            "redid {}, and rolled back {} with {}",
            counted(self.redone_records, "journal record"),
            counted(self.undone_transactions, "transaction"),
            counted(self.undone_changes, "change"),
        )
    }
}

impl From<Loss> for Lost {
    fn from(loss: Loss) -> Self {
        Self {
            kept_to_lsn: loss.kept_to_lsn,
            last_kept_commit: loss.last_kept_commit.and_then(utc),
            lost_bytes: loss.lost_bytes,
            lost_commits: loss.lost_commits,
            unreadable_bytes: loss.unreadable_bytes,
            end_is_lost: loss.end_is_lost,
            set_aside: loss.set_aside.iter().map(|path| path.display().to_string()).collect(),
        }
    }
}

impl Lost {
    fn print(&self, out: &mut Output, verb: &str) -> Result {
        if self.lost_bytes == 0 && !self.end_is_lost {
            writeln!(out, "{verb}  nothing: recovery does not need the damaged part")?;
        } else {
            let commits = counted(self.lost_commits, "commit");
            let unreadable = ByteSize(self.unreadable_bytes);
            let unknown = match (self.end_is_lost, self.unreadable_bytes) {
                (false, _) => format!("{unreadable} of journal that cannot be read"),
                (true, 0) => "the journal's end, which is missing or damaged".to_owned(),
                (true, _) => {
                    format!("{unreadable} of journal that cannot be read, or in its lost end")
                }
            };
            writeln!(out, "{verb}  {commits}, and any in {unknown}")?;
            let when =
                self.last_kept_commit.as_ref().map(|time| format!(", last committed at {time}"));
            writeln!(out, "back to     LSN {}{}", self.kept_to_lsn, when.unwrap_or_default())?;
        }
        self.set_aside
            .iter()
            .try_for_each(|path| writeln!(out, "set aside   {}", escaped(path.as_bytes())))
    }
}
