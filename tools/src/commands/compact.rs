//! `koda compact` gives free space back to the file system.

use bytesize::ByteSize;
use koda_kernel::Compaction;
use serde_json::json;

use crate::console::Output;
use crate::failure::Result;
use crate::job::{Job, Pace};
use crate::report::Form;
use crate::target::Target;

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda compact shop.koda --rate-limit 50MiB")]
pub struct Compact {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    form: Form,
}

impl Compact {
    pub fn run(self, out: &mut Output) -> Result {
        let job = Job::paced(&self.pace)?;
        let Compaction { before_bytes, after_bytes, free_bytes, cut_put_off, .. } =
            self.target.maintain(|db| Ok(db.compact(&job.task)?))?;
        let json = json!({"before_bytes": before_bytes, "after_bytes": after_bytes, "free_bytes": free_bytes, "cut_put_off": cut_put_off});
        if cut_put_off {
            job.warn("a backup or a check is reading the files, so they were not cut short: run this again after it");
        }
        let lines = [
            ("compacted", format!("from {} to {}", ByteSize(before_bytes), ByteSize(after_bytes))),
            ("still free", ByteSize(free_bytes).to_string()),
        ];
        self.form.print(out, &json, lines)
    }
}
