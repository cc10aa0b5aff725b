//! `koda archive` copies the journal to an archive.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use koda_kernel::{ArchiveInfo, Vault};
use serde_json::{Value, json};

use crate::archiver::Archiver;
use crate::console::{self, Output};
use crate::failure::Result;
use crate::job::Job;
use crate::place;
use crate::report::{Form, Line};
use crate::target::Target;
use crate::units::parse_span;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda archive shop.koda archive
  koda archive shop.koda s3://koda/shop/archive --follow --max-age 10s")]
pub struct Archive {
    #[command(flatten)]
    target: Target,
    /// A folder or s3://bucket/prefix that is empty, or is this database's archive
    #[arg(value_name = "PLACE")]
    place: PathBuf,
    /// Keep archiving until stopped, through restarts of the application and outages of the store
    #[arg(long)]
    follow: bool,
    /// With --follow, how long a commit may wait to be archived
    #[arg(long, value_name = "TIME", requires = "follow", default_value = "30s")]
    #[arg(value_parser = parse_age)]
    max_age: Duration,
    #[command(flatten)]
    form: Form,
}

impl Archive {
    pub fn run(self, out: &mut Output) -> Result {
        let open = if self.follow { place::open_to_follow } else { place::open };
        let vault = open(&self.place)?;
        let job = Job::start()?;
        let mut print = |info: ArchiveInfo| {
            let (json, (_, range)) = describe(&*vault, &info);
            let line = ("archived", format!("{}; {range}", ByteSize(info.added_bytes)));
            job.aside(|| self.form.print(out, &json, [line]).and_then(|()| out.flush()))
        };
        if self.follow {
            console::stop_deferring();
            return Archiver::new(&self.target, &*vault, &job)?.follow(self.max_age, print);
        }
        // A store that is out of reach should not keep a closed database open.
        place::names(&*vault)?;
        print(self.target.maintain(|db| Ok(db.archive(&*vault, &job.task)?))?)
    }
}

pub fn describe(vault: &dyn Vault, info: &ArchiveInfo) -> (Value, Line) {
    let place = vault.place();
    let ArchiveInfo { start_lsn, end_lsn, .. } = info;
    let json = json!({
        "place": place::address(&place),
        "start_lsn": start_lsn,
        "end_lsn": end_lsn,
        "added_bytes": info.added_bytes,
        "removed_bytes": info.removed_bytes,
    });
    (json, ("archive", format!("{place} has LSN {start_lsn} to {end_lsn}")))
}

pub fn parse_age(text: &str) -> std::result::Result<Duration, &'static str> {
    let age = Some(parse_span(text)?).filter(|age| *age >= Duration::from_millis(100));
    age.ok_or("give a time of at least 100ms")
}
