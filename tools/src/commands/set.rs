//! `koda set` shows and changes settings.

use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{CommitPolicy, Control, ControlSnapshot, Setting, Status};
use serde::Serialize;

use crate::console::Output;
use crate::failure::{Failure, Result, no_table};
use crate::owner::{Owner, other_process};
use crate::report::{Form, Line};
use crate::target::Target;
use crate::units::{parse_size, parse_span};

const LIVE: &str = "Until the database is closed";
const STORED: &str = "Stored in the database";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda set shop.koda
  koda set shop.koda --policy timer:200us --lock-timeout 2s
  koda set shop.koda --stream orders")]
pub struct Set {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    form: Form,
    /// When a group of commits is written: adaptive, eager, timer:T, count:N:T, wtw:T or
    /// wtw:T:FLOOR
    #[arg(long, value_name = "POLICY", help_heading = LIVE)]
    policy: Option<CommitPolicy>,
    /// The longest wait for one lock, in transactions that begin from now on, such as 2s
    #[arg(long, value_name = "TIME", value_parser = parse_span, help_heading = LIVE)]
    lock_timeout: Option<Duration>,
    /// The most journal to hold for backups, archives and streams; past it, the oldest is dropped
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = STORED)]
    max_held: Option<ByteSize>,
    /// The most space for the versions that snapshots need; past it, the oldest snapshot expires
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = LIVE)]
    max_snapshot: Option<ByteSize>,
    /// Send this table's changes to the stream that `koda changes` reads; may be repeated
    #[arg(long, value_name = "TABLE", help_heading = STORED)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    stream: Vec<String>,
    /// Stop sending this table's changes to the stream; may be repeated
    #[arg(long, value_name = "TABLE", help_heading = STORED)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    no_stream: Vec<String>,
}

#[derive(Serialize)]
struct Report {
    live: Option<Live>,
    streamed_tables: Vec<String>,
    max_held_bytes: u64,
}

/// The settings that last while the database is open.
#[derive(Serialize)]
pub struct Live {
    policy: String,
    lock_timeout_seconds: f64,
    max_snapshot_bytes: u64,
    #[serde(skip)]
    lock_timeout: Duration,
}

impl Set {
    pub fn run(self, out: &mut Output) -> Result {
        if let Some(name) = self.stream.iter().find(|name| self.no_stream.contains(name)) {
            return Err(Failure::Usage(format!("both --stream and --no-stream name {name:?}")));
        }
        let report = if self.settings().any(|setting| !matches!(setting, Setting::MaxHeldBytes(_)))
        {
            let otherwise = "nothing was changed: --policy, --lock-timeout and \
                             --max-snapshot last only while the database is open";
            self.apply(&mut Owner::required(&self.target.path, otherwise)?.control)?
        } else if self.streams().next().is_some() || self.max_held.is_some() {
            self.target.maintain(|control| self.apply(control))?
        } else {
            self.target.read(out, |status, snapshot, _| Report::of(status, snapshot))?
        };
        self.form.print(out, &report, self.lines(&report))
    }

    fn settings(&self) -> impl Iterator<Item = Setting> {
        let settings = [
            self.policy.map(Setting::CommitPolicy),
            self.lock_timeout.map(Setting::LockTimeout),
            self.max_held.map(|size| Setting::MaxHeldBytes(size.as_u64())),
            self.max_snapshot.map(|size| Setting::MaxSnapshotBytes(size.as_u64())),
        ];
        settings.into_iter().flatten()
    }

    fn streams(&self) -> impl Iterator<Item = (&String, bool)> {
        let stopped = self.no_stream.iter().map(|name| (name, false));
        self.stream.iter().map(|name| (name, true)).chain(stopped)
    }

    fn apply(&self, control: &mut Control) -> Result<Report> {
        // A mistyped name must not leave half of the flags applied.
        let tables = control.snapshot()?.tables()?;
        let is_missing = |name: &String| tables.iter().all(|table| table.name != *name);
        if let Some((name, _)) = self.streams().find(|(name, _)| is_missing(name)) {
            return Err(no_table(name));
        }
        self.streams().try_for_each(|(name, streams)| control.stream_changes(name, streams))?;
        self.settings().try_for_each(|setting| control.set(setting))?;
        Report::of(&control.status()?, &mut control.snapshot()?)
    }

    fn lines(&self, report: &Report) -> Vec<Line> {
        let names: Vec<_> = report.streamed_tables.iter().map(|name| format!("{name:?}")).collect();
        let mut lines = vec![
            ("max-held", ByteSize(report.max_held_bytes).to_string()),
            ("stream", if names.is_empty() { "no table".into() } else { names.join(", ") }),
        ];
        match &report.live {
            Some(live) => lines.extend([
                ("policy", live.policy.clone()),
                ("lock-timeout", humantime::format_duration(live.lock_timeout).to_string()),
                ("max-snapshot", ByteSize(live.max_snapshot_bytes).to_string()),
            ]),
            None => {
                let path = self.target.path.display();
                lines.push(("the others", format!("exist only while a process has {path} open")));
            }
        }
        lines
    }
}

impl Report {
    fn of(status: &Status, snapshot: &mut ControlSnapshot<'_>) -> Result<Self> {
        let streamed = snapshot.tables()?.into_iter().filter(|table| table.streams_changes);
        Ok(Self {
            live: other_process(status).map(|_| status.into()),
            streamed_tables: streamed.map(|table| table.name).collect(),
            max_held_bytes: status.max_held_bytes,
        })
    }
}

impl From<&Status> for Live {
    fn from(status: &Status) -> Self {
        Self {
            policy: status.commit_policy.clone(),
            lock_timeout_seconds: status.lock_timeout.as_secs_f64(),
            max_snapshot_bytes: status.max_snapshot_bytes,
            lock_timeout: status.lock_timeout,
        }
    }
}
