//! `koda lag` says how far a standby is behind its archive.

use std::path::PathBuf;

use bytesize::ByteSize;
use koda_kernel::StandbyLag;
use serde_json::json;

use crate::console::Output;
use crate::failure::Result;
use crate::moment::local;
use crate::report::Form;
use crate::text::{age, brief, printable, utc};

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda lag standby.koda")]
pub struct Lag {
    /// The folder that `koda restore --follow` is filling
    #[arg(value_name = "DB")]
    path: PathBuf,
    #[command(flatten)]
    form: Form,
}

impl Lag {
    pub fn run(self, out: &mut Output) -> Result {
        let StandbyLag {
            is_running,
            applied_lsn,
            archived_lsn,
            last_commit,
            caught_up,
            setback,
            ..
        } = StandbyLag::read(&self.path)?;
        let lag_bytes = archived_lsn.saturating_sub(applied_lsn);
        let lag = caught_up.map(age);
        let state = match (is_running, &setback) {
            (false, _) => "stopped",
            (true, Some(_)) => "waiting",
            (true, None) => "following",
        };
        let json = json!({
            "state": state,
            "applied_lsn": applied_lsn,
            "archived_lsn": archived_lsn,
            "lag_bytes": lag_bytes,
            "lag_seconds": lag.map(|lag| lag.as_secs_f64()),
            "last_commit": last_commit.and_then(utc),
            "setback": setback,
        });
        let since = lag.map_or("it has never caught up".into(), |lag| {
            format!("it last had all of its archive {} ago", brief(lag))
        });
        let mut lines = vec![
            ("standby", format!("{state}, at LSN {applied_lsn}")),
            ("lag", format!("{}; {since}", ByteSize(lag_bytes))),
        ];
        lines.extend(last_commit.map(|time| ("last commit", local(time))));
        lines.extend(setback.map(|why| ("setback", printable(&why))));
        self.form.print(out, &json, lines)
    }
}
