//! `koda prune` removes archived journal that no kept backup needs.

use std::path::PathBuf;

use bytesize::ByteSize;
use koda_kernel::ArchiveInfo;

use super::archive::describe;
use crate::console::Output;
use crate::failure::Result;
use crate::job::Job;
use crate::place;
use crate::report::Form;

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda prune archive --keep backups/sunday")]
pub struct Prune {
    /// The archive
    #[arg(value_name = "PLACE")]
    place: PathBuf,
    /// The backups that must still roll forward; the journal before the oldest of them is removed
    #[arg(long, value_name = "BACKUP", required = true, num_args = 1..)]
    keep: Vec<PathBuf>,
    #[command(flatten)]
    form: Form,
}

impl Prune {
    pub fn run(self, out: &mut Output) -> Result {
        let vault = place::open_archive(&self.place)?;
        let kept = place::open_backups(&self.keep)?;
        let kept = Vec::from_iter(kept.iter().map(Box::as_ref));
        let info = ArchiveInfo::prune(&*vault, &kept, &Job::start()?.task)?;
        let (json, range) = describe(&*vault, &info);
        self.form.print(out, &json, [("removed", ByteSize(info.removed_bytes).to_string()), range])
    }
}
