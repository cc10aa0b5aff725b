//! `koda-bench check`.

use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use koda_kernel::Options;
use serde::Serialize;

use crate::arguments;
use crate::engine::koda::Koda;
use crate::failure::Damage;
use crate::output::{self, whole};
use crate::workload::Books;

#[derive(clap::Args)]
pub struct Args {
    /// A database that `koda-bench run --dir` made. It is recovered if need be
    #[arg(long, value_name = "DB")]
    dir: PathBuf,
    /// The most memory for pages, such as 64MiB [default: 1GiB, or a quarter of the memory]
    #[arg(long, value_name = "SIZE", value_parser = arguments::cache)]
    cache: Option<ByteSize>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    balanced: bool,
    #[serde(flatten)]
    books: Option<&'a Books>,
}

pub fn execute(args: &Args) -> Result<()> {
    let outcome = audit(args);
    match &outcome {
        Ok(books) if args.json => {
            output::print_json(&Report { balanced: true, books: Some(books) })?
        }
        Ok(books) => output::print(summary(books))?,
        Err(error) if args.json && error.is::<Damage>() => {
            output::print_json(&Report { balanced: false, books: None })?;
        }
        Err(_) => {}
    }
    outcome.map(drop)
}

fn audit(args: &Args) -> Result<Books> {
    let mut options = Options::new();
    if let Some(cache) = args.cache {
        options = options.cache_bytes(cache.as_u64());
    }
    output::progress("checking");
    let koda = Koda::open_existing(&options, &args.dir)?;
    let books = Books::audit(&koda)?;
    koda.close()?;
    Ok(books)
}

pub fn summary(books: &Books) -> String {
    if books.branches == 0 {
        return "The bank is empty: no branch has been loaded.".into();
    }
    let [accounts, tellers, branches, history] =
        [books.accounts, books.tellers, books.branches, books.history].map(|n| whole(n as f64));
    let plural = if books.branches == 1 { "" } else { "es" };
    format!(
        "The money adds up: {accounts} accounts, {tellers} tellers and {branches} branch{plural} \
         agree with {history} payments."
    )
}
