//! `koda keygen` makes the key for an encrypted repository.

use std::path::PathBuf;

use koda_repository::Key;

use crate::console::Output;
use crate::failure::Result;

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda keygen shop.key")]
pub struct Keygen {
    /// The file to make, which only its owner can read
    #[arg(value_name = "FILE")]
    path: PathBuf,
}

impl Keygen {
    pub fn run(self, out: &mut Output) -> Result {
        Key::create(&self.path)?;
        let path = self.path.display();
        writeln!(
            out,
            "made {path}: keep a copy off this machine, since no restore works without it"
        )
    }
}
