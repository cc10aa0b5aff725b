//! `koda-bench chinook`.

#[cfg(feature = "sqlite")]
mod engines;
#[cfg(feature = "sqlite")]
mod measure;

use std::path::PathBuf;

#[cfg(feature = "sqlite")]
pub use measure::execute;

use crate::arguments;

#[derive(clap::Args)]
pub struct Args {
    /// The folder that has Chinook_PostgreSql.sql and Chinook_Sqlite.sql
    #[arg(value_name = "DATA")]
    folder: PathBuf,
    /// How often each report is timed on each engine. They take turns
    #[arg(long, value_name = "N", default_value = "21", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

#[cfg(not(feature = "sqlite"))]
pub fn execute(_: &Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no SQLite: {}", crate::peers::HOW_TO_BUILD)
}
