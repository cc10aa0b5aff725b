//! Keeps koda's backups and archives in S3-compatible storage.
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use koda_kernel::{Database, Task};
//! use koda_offsite::S3Vault;
//!
//! let db = Database::open("bank.koda")?;
//! let vault = S3Vault::from_env("s3://backups/bank/monday")?;
//! db.control().backup(&vault, None, &Task::new())?;
//! # Ok(()) }
//! ```

mod address;
mod failure;
mod retry;
mod settings;
mod vault;

pub use vault::S3Vault;

fn invalid(message: impl Into<String>) -> std::io::Error {
    std::io::Error::new(std::io::ErrorKind::InvalidInput, message.into())
}
