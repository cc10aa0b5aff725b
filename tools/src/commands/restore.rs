//! `koda restore` rebuilds a database or an area from a repository, or backups and an archive.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PathBufValueParser, TypedValueParser};
use koda_kernel::{
    BackupInfo, Control, Error, ErrorKind, MAIN_AREA, Restored, Sources, Task, Until, Vault,
};
use koda_repository::Repository;
use serde_json::json;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::job::Job;
use crate::moment::{self, Moment};
use crate::place::{self, SourceArgs};
use crate::report::Form;
use crate::target::Target;
use crate::text::{counted, utc};

/// How often a standby looks at its archive.
const FOLLOW_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(mut_arg("path", |arg| arg.help(
    "The folder for the new database, which must be missing or empty; with --area, the database's folder"
)))]
#[command(mut_arg("from", |arg| arg.required_unless_present_any(["area", "repository"])))]
#[command(mut_arg("areas", |arg| arg.help(
    "Put a storage area's file at PATH, and not in the new folder; with --area, where another area's file has been moved to; may be repeated"
).help_heading(None)))]
#[command(after_help = r#"Examples:
  koda restore new.koda --repository safe
  koda restore before.koda --repository safe --until "yesterday 14:03"
  koda restore new.koda --from backups/sunday --from backups/monday --archive archive
  koda restore before.koda --from backups/sunday --archive archive --until "10 minutes ago"
  koda restore shop.koda --area cold --from backups/sunday --archive archive"#)]
pub struct Restore {
    #[command(flatten)]
    sources: SourceArgs,
    /// Stop just before an LSN, or a time such as "14:03:07", "2026-12-25 14:03 UTC" or "10 minutes
    /// ago"
    #[arg(long, value_name = "TIME|LSN", value_parser = Moment::parse)]
    until: Option<Moment>,
    /// Be a standby: keep up with the archive until `koda promote`; one that was stopped goes on
    #[arg(long, requires = "journal")]
    follow: bool,
    /// Bring back only this storage area of an existing database, with every commit
    #[arg(long, value_name = "NAME", conflicts_with_all = ["until", "follow"])]
    area: Option<String>,
    /// With --area, the path for its new file, if that is not to be where the old one was
    #[arg(long, value_name = "PATH", requires = "area")]
    #[arg(value_parser = PathBufValueParser::new().try_map(std::path::absolute))]
    to: Option<PathBuf>,
    #[command(flatten)]
    form: Form,
    #[command(flatten)]
    target: Target,
}

impl Restore {
    pub fn run(self, out: &mut Output) -> Result {
        place::check_local(&self.target.path)?;
        match (&self.area, self.sources.open_repository()?) {
            (Some(name), _) => self.one_area(name, out),
            (None, Some(repository)) if !self.follow => self.out_of(&repository, out),
            (None, _) => self.whole(out),
        }
    }

    fn out_of(&self, repository: &Repository, out: &mut Output) -> Result {
        let options = self.target.options()?;
        let job = Job::start()?;
        let spans = if self.until.is_some() { repository.list()?.spans } else { Vec::new() };
        let until = match self.until {
            // Just before the first time that is listed would be too early.
            Some(Moment::Time(time)) if spans.iter().any(|span| span.from == time) => {
                Until::Time(time)
            }
            until => until.map_or(Until::End, Moment::just_before),
        };
        let restored = repository.restore(&options, &self.target.path, until, &job.task)?;
        let end = spans.iter().map(|span| span.to).max();
        if let Some((Moment::Time(time), end)) = self.until.zip(end)
            && time > end
            && !restored.stopped_early
        {
            let end = moment::local(end);
            job.warn(format_args!("the repository ends at {end}, so all of it was restored"));
        }
        self.print(out, restored)
    }

    fn whole(&self, out: &mut Output) -> Result {
        let options = self.target.options()?;
        let mut vaults = self.sources.open()?;
        let job = Job::start()?;
        if self.follow {
            console::stop_deferring();
            let named = self.sources.archive.as_deref().map(place::open_to_follow).transpose()?;
            vaults.archive = named.or(vaults.archive);
        }
        if let Some((until, backup)) = self.until.zip(vaults.last_backup()) {
            check_reachable(until, backup)?;
        }
        let archive = vaults.archive.as_ref().map(|vault| vault.place()).unwrap_or_default();
        let tell = |setback: Option<&Error>| tell_of_setback(&job, &archive, setback);
        let until = self.until.map_or(Until::End, Moment::just_before);
        let plan = koda_kernel::Restore::new(vaults.sources()).until(until);
        let plan = if self.follow { plan.follow(FOLLOW_INTERVAL).on_setback(&tell) } else { plan };
        let restored = options.restore(&self.target.path, &plan, &job.task)?;
        if let Some(until) = self.until.filter(|_| !restored.stopped_early) {
            let hint =
                if vaults.archive.is_none() { "; --archive rolls on past a backup" } else { "" };
            job.warn(format_args!(
                "the journal ended before {until}, so all of it was restored{hint}"
            ));
        }
        self.print(out, restored)
    }

    fn print(&self, out: &mut Output, restored: Restored) -> Result {
        let Restored { end_lsn, last_commit, stopped_early, undone_transactions, .. } = restored;
        let path = place::resolved(&self.target.path)?.display().to_string();
        let json = json!({
            "path": path,
            "end_lsn": end_lsn,
            "last_commit": last_commit.and_then(utc),
            "stopped_early": stopped_early,
            "undone_transactions": undone_transactions,
        });
        let point = match self.until.filter(|_| stopped_early) {
            Some(Moment::Time(time)) => format!("with no commit from {} on", moment::local(time)),
            Some(Moment::Lsn(_)) => "as asked".into(),
            None if self.sources.repository.is_some() => match self.until {
                Some(_) => "as far as the repository has commits by then".into(),
                None => "the end of the repository".into(),
            },
            None if self.sources.archive.is_some() => "the end of the archive".into(),
            None => "the end of the backup".into(),
        };
        let mut lines = vec![("restored", path), ("stopped at", format!("LSN {end_lsn}, {point}"))];
        lines.extend(last_commit.map(|time| ("last commit", moment::local(time))));
        if undone_transactions > 0 {
            lines.push(("rolled back", counted(undone_transactions, "unfinished transaction")));
        }
        self.form.print(out, &json, lines)
    }

    fn one_area(&self, name: &str, out: &mut Output) -> Result {
        if name == MAIN_AREA && (self.to.is_some() || self.sources.is_empty()) {
            return Err(Failure::Usage(
                "the main area needs --repository or --from, and stays in the database's folder, with no --to"
                    .into(),
            ));
        }
        let vaults = self.sources.open()?;
        let job = Job::start()?;
        if name == MAIN_AREA {
            rebuild_main_area(&self.target, &vaults.sources(), &job)?;
        }
        let sources = vaults.sources();
        let mut was_offline = false;
        let areas = self.target.maintain(|db| {
            if name != MAIN_AREA {
                bring_back(db, name, self.to.as_deref(), &sources, &job.task, &mut was_offline)?;
            }
            Ok(db.status()?.areas)
        })?;
        let file = areas.iter().find(|area| area.name == name);
        let path = file.map(|area| area.path.display().to_string()).unwrap_or_default();
        let line = ("restored", format!("area {name:?} is online at {path}, with every commit"));
        self.form.print(out, &json!({"area": name, "path": path}), [line])
    }
}

/// This is called again if an application takes the database over, which may be just after the area
/// has come back. `was_offline` tells that from an area that was online all along, which is
/// refused.
pub fn bring_back(
    db: &mut Control,
    name: &str,
    to: Option<&Path>,
    sources: &Sources<'_>,
    task: &Task,
    was_offline: &mut bool,
) -> Result {
    let areas = db.status()?.areas;
    let cause = areas.into_iter().find(|area| area.name == name).and_then(|area| area.offline);
    let is_offline = cause.is_some();
    if *was_offline && !is_offline {
        return Ok(());
    }
    *was_offline = is_offline;
    db.restore_area(name, to, sources, task)?;
    cause.as_deref().into_iter().for_each(console::withdraw);
    Ok(())
}

fn tell_of_setback(job: &Job, archive: &str, setback: Option<&Error>) {
    match setback {
        Some(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::NotFound) => {
            job.warn(format_args!("{archive} is out of reach, so the standby waits: {error}"));
        }
        Some(error) => job.warn(format_args!("the standby waits for its archive: {error}")),
        None => job.aside(|| console::complain(format_args!("{archive} is back"))),
    }
}

/// A restore can only go forward from the end of its backup.
fn check_reachable(until: Moment, backup: &dyn Vault) -> Result {
    let BackupInfo { end_lsn, finished, .. } = BackupInfo::read(backup)?;
    let end = match until {
        Moment::Lsn(lsn) if lsn < end_lsn => Moment::Lsn(end_lsn),
        Moment::Time(time) if time <= finished => Moment::Time(finished),
        _ => return Ok(()),
    };
    let backup = backup.place();
    Err(Failure::Failed(format!(
        "{until} is too early for the backup {backup}, which ends at {end}: use an earlier backup"
    )))
}

pub fn rebuild_main_area(target: &Target, sources: &Sources<'_>, job: &Job) -> Result {
    if Control::connect(&target.path)?.is_some() {
        return Err(Failure::Failed(format!(
            "{} is open, and its main area can be rebuilt only while it is closed; \
             `koda repair` mends pages online",
            target.path.display()
        )));
    }
    Ok(target.options()?.restore_main_area(&target.path, sources, &job.task)?)
}
