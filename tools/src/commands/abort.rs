//! `koda abort` rolls back another process's transaction.

use std::path::PathBuf;

use koda_kernel::ErrorKind;
use serde_json::json;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::owner::Owner;
use crate::report::Form;

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda abort shop.koda 48213")]
pub struct Abort {
    /// The database's folder
    #[arg(value_name = "DB")]
    path: PathBuf,
    /// The transaction's number, as `koda top` shows it
    #[arg(value_name = "TXN")]
    transaction: u64,
    #[command(flatten)]
    form: Form,
}

impl Abort {
    pub fn run(self, out: &mut Output) -> Result {
        let mut owner = Owner::required(&self.path, "there is no transaction to abort")?;
        owner.control.abort(self.transaction).map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                Failure::Failed(format!("{error}; `koda top` lists those that are"))
            }
            ErrorKind::InUse => Failure::Failed(format!("{error}; `koda prepared` can force one")),
            _ => error.into(),
        })?;
        let line = ("rolled back", format!("transaction {}", self.transaction));
        self.form.print(out, &json!({"aborted": self.transaction}), [line])
    }
}
