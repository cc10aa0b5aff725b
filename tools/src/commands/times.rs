//! `koda times` lists the times that a repository can restore.

use std::path::PathBuf;

use bytesize::ByteSize;
use koda_repository::{Backup, Listing, Span};
use serde_json::{Value, json};

use crate::console::Output;
use crate::failure::Result;
use crate::moment::local;
use crate::place::{self, KeyFile};
use crate::report::{Form, Line};
use crate::text::{printable, utc};

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda times safe")]
pub struct Times {
    /// The repository: a folder, or s3://bucket/prefix
    #[arg(value_name = "PLACE")]
    place: PathBuf,
    #[command(flatten)]
    key: KeyFile,
    #[command(flatten)]
    form: Form,
}

impl Times {
    pub fn run(self, out: &mut Output) -> Result {
        let listing = self.key.repository(place::open(&self.place)?)?.list()?;
        let (mut json, mut lines) = describe(&listing);
        json["faults"] = json!(listing.faults);
        lines.extend(listing.faults.iter().map(|fault| ("fault", printable(fault))));
        self.form.print(out, &json, lines)
    }
}

/// All but its faults.
pub fn describe(listing: &Listing) -> (Value, Vec<Line>) {
    let Listing { spans, backups, checked, .. } = listing;
    let span = |it: &Span| json!({"from": utc(it.from), "to": utc(it.to), "series": it.series});
    let json = json!({
        "spans": Vec::from_iter(spans.iter().map(span)),
        "backups": Vec::from_iter(backups.iter().map(|backup| describe_backup(backup).0)),
        "checked": checked.and_then(utc),
    });
    let span = |it: &Span| ("restorable", format!("{} to {}", local(it.from), local(it.to)));
    let mut lines = Vec::from_iter(spans.iter().map(span));
    lines.extend(spans.is_empty().then(|| ("restorable", "nothing".into())));
    let full = backups.iter().filter(|backup| backup.is_full).count();
    let size = ByteSize(backups.iter().map(|backup| backup.stored_bytes).sum());
    let incremental = backups.len() - full;
    lines.push(("backups", format!("{full} full and {incremental} incremental, in {size}")));
    lines.extend(backups.last().map(|last| ("latest", describe_backup(last).1)));
    lines.push(("last check", checked.map_or("none".into(), local)));
    (json, lines)
}

pub fn describe_backup(backup: &Backup) -> (Value, String) {
    let Backup { series, is_full, finished, end_lsn, stored_bytes, .. } = *backup;
    let json = json!({
        "series": series,
        "full": is_full,
        "finished": utc(finished),
        "end_lsn": end_lsn,
        "stored_bytes": stored_bytes,
    });
    let kind = if is_full { "full" } else { "incremental" };
    (json, format!("{kind}, {}, at {}", ByteSize(stored_bytes), local(finished)))
}
