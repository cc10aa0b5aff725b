//! `koda promote` turns a standby into a database.

use std::path::PathBuf;

use koda_kernel::Promotion;
use serde_json::json;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::job::Job;
use crate::place;
use crate::report::Form;

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda promote standby.koda")]
pub struct Promote {
    /// The folder that `koda restore --follow` is filling
    #[arg(value_name = "DB")]
    path: PathBuf,
    /// Go on even if the archive cannot be read or the standby is stopped, without the commits that
    /// it has not read
    #[arg(long)]
    accept_loss: bool,
    #[command(flatten)]
    form: Form,
}

impl Promote {
    pub fn run(self, out: &mut Output) -> Result {
        let job = Job::start()?;
        let promotion = if self.accept_loss { Promotion::AcceptLoss } else { Promotion::CaughtUp };
        koda_kernel::promote(&self.path, promotion, &job.task).map_err(|error| {
            match job.task.is_cancelled() {
                true => Failure::Failed(
                    "stopped waiting; the standby may still finish, if it has begun to".into(),
                ),
                false => error.into(),
            }
        })?;
        let path = place::resolved(&self.path)?.display().to_string();
        self.form.print(
            out,
            &json!({"path": path}),
            [("promoted", format!("{path} can be opened"))],
        )
    }
}
