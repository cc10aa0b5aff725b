//! `koda protect` keeps a repository current.

use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use koda_kernel::ErrorKind;
use koda_repository::{Event, Keeper, Schedule, Source};
use serde_json::json;

use super::archive::parse_age;
use super::times;
use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::job::{Job, Pace};
use crate::place::{self, KeyFile};
use crate::report::Form;
use crate::target::Target;
use crate::text::{counted, printable};

#[derive(clap::Args)]
#[command(mut_arg("json", |arg| arg.help("Print a line of JSON for each thing done")))]
#[command(after_help = "Examples:
  koda protect shop.koda safe
  koda protect shop.koda s3://koda/shop --key-file shop.key --keep 30d
  koda protect shop.koda safe --once")]
pub struct Protect {
    #[command(flatten)]
    target: Target,
    /// A folder or s3://bucket/prefix that is empty, or is this database's repository
    #[arg(value_name = "PLACE")]
    place: PathBuf,
    #[command(flatten)]
    key: KeyFile,
    /// Do what is due and exit, in place of running until stopped
    #[arg(long)]
    once: bool,
    /// How far back it must be possible to restore
    #[arg(long, value_name = "TIME", default_value = "14d", value_parser = parse_interval)]
    keep: Duration,
    /// How often to take a full backup
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = parse_interval)]
    full_every: Duration,
    /// How long after any backup to take an incremental one
    #[arg(long, value_name = "TIME", default_value = "1d", value_parser = parse_interval)]
    incremental_every: Duration,
    /// How often to read the whole repository back
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = parse_interval)]
    check_every: Duration,
    /// How long a commit may wait to be archived
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_age)]
    max_age: Duration,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    form: Form,
}

impl Protect {
    pub fn run(self, out: &mut Output) -> Result {
        place::check_local(&self.target.path)?;
        let repository = self.key.repository(place::open(&self.place)?)?;
        let source = Source::at(&self.target.path, &self.target.options()?);
        let job = Job::paced(&self.pace)?;
        let db = place::resolved(&self.target.path)?;
        if !self.place.starts_with("s3:") && place::resolved(&self.place)?.starts_with(db) {
            job.warn("the repository is inside the database's folder, and would be lost with it");
        }
        console::stop_deferring();
        let (sender, events) = mpsc::channel();
        let keeper = Keeper::new(&repository, self.schedule());
        let keeper = keeper.on_event(move |event| drop(sender.send(event)));
        let (task, once) = (&job.task, self.once);
        let mut is_damaged = false;
        let (printed, outcome) = thread::scope(|scope| {
            let work = scope.spawn(move || match once {
                true => keeper.tend(&source, task),
                false => Err(keeper.run(&source, task)),
            });
            let printed = events.iter().try_for_each(|event| {
                is_damaged |= matches!(event, Event::Damage(_));
                job.aside(|| self.print(out, event).and_then(|()| out.flush()))
            });
            if printed.is_err() {
                task.cancel();
            }
            (printed, work.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        printed?;
        match outcome {
            Err(error) if !once && error.kind() == ErrorKind::Cancelled => Ok(()),
            Err(error) => Err(error.into()),
            Ok(()) if is_damaged => Err(Failure::Damage(
                "the repository has damage: `koda times` lists what can still be restored".into(),
            )),
            Ok(()) => Ok(()),
        }
    }

    fn schedule(&self) -> Schedule {
        Schedule::new()
            .keep(self.keep)
            .full_every(self.full_every)
            .incremental_every(self.incremental_every)
            .check_every(self.check_every)
            .max_age(self.max_age)
    }

    fn print(&self, out: &mut Output, event: Event) -> Result {
        let (label, mut json, text) = match event {
            Event::Archived(lsn) => {
                ("archived", json!({"end_lsn": lsn}), format!("up to LSN {lsn}"))
            }
            Event::BackedUp(backup) => {
                let (json, text) = times::describe_backup(&backup);
                ("backup", json, text)
            }
            Event::Retired(count) => {
                ("retired", json!({"backups": count}), counted(count as u64, "old backup"))
            }
            Event::Checked => ("checked", json!({}), "all that is stored is sound".into()),
            trouble => {
                complain_of(trouble);
                return Ok(());
            }
        };
        json["event"] = json!(label);
        self.form.print(out, &json, [(label, text)])
    }
}

fn complain_of(event: Event) {
    match event {
        Event::Damage(faults) => faults.iter().for_each(|fault| {
            console::complain(format_args!("DAMAGE in the repository: {}", printable(fault)));
        }),
        Event::Gap(why) => console::warn(format_args!(
            "a new series begins with a full backup, and the times until then cannot be restored: {why}"
        )),
        Event::Setback(error) => {
            console::warn(format_args!("backups are held up, and will be tried again: {error}"));
        }
        Event::Resumed => console::complain("backups have caught up"),
        _ => {}
    }
}

/// A month is easily typed as `1m`, which is a minute, and would have nearly all removed.
fn parse_interval(text: &str) -> std::result::Result<Duration, &'static str> {
    if text.trim_end().strip_suffix('m').is_some_and(|rest| rest.trim().parse::<u64>().is_ok()) {
        return Err("\"m\" could be minutes or months: write \"min\" or \"months\"");
    }
    humantime::parse_duration(text).map_err(|_| "give a number and a unit, such as 12h or 30d")
}
