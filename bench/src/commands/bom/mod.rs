//! `koda-bench bom`.

#[cfg(feature = "sqlite")]
mod measure;
#[cfg(feature = "sqlite")]
mod network;
#[cfg(feature = "sqlite")]
mod relational;

#[cfg(feature = "sqlite")]
pub use measure::execute;

use crate::arguments;

#[derive(clap::Args)]
pub struct Args {
    /// How many links the bill of materials has, and how many members the large sets have
    #[arg(long, value_name = "N", default_value = "1000000", value_parser = arguments::records)]
    links: u32,
    /// How often each way is timed. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

#[cfg(not(feature = "sqlite"))]
pub fn execute(_: &Args) -> anyhow::Result<()> {
    anyhow::bail!("this build has no SQLite: {}", crate::peers::HOW_TO_BUILD)
}
