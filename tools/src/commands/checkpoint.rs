//! `koda checkpoint` writes the changed pages out.

use std::time::Instant;

use serde::Serialize;

use crate::console::Output;
use crate::failure::{Result, check_online};
use crate::report::Form;
use crate::target::Target;
use crate::text::{brief, counted};

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda checkpoint shop.koda")]
pub struct Checkpoint {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    form: Form,
}

#[derive(Serialize)]
struct Report {
    seconds: f64,
    /// For any reason, while it ran.
    pages_written: u64,
}

impl Checkpoint {
    pub fn run(self, out: &mut Output) -> Result {
        let (before, took, after) = self.target.maintain(|control| {
            let before = control.status()?;
            let began = Instant::now();
            control.checkpoint()?;
            Ok((before, began.elapsed(), control.status()?))
        })?;
        let pages_written = after.stats.pages_written - before.stats.pages_written;
        let line =
            ("checkpoint", format!("wrote {} in {}", counted(pages_written, "page"), brief(took)));
        self.form.print(out, &Report { seconds: took.as_secs_f64(), pages_written }, [line])?;
        // A checkpoint is what finds that a file has been deleted.
        check_online(&after.areas)
    }
}
