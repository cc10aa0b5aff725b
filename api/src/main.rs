//! Compares the public API of each library with its listing in this folder. With `--update`, it
//! writes the listings.

mod listing;
mod rustdoc;

use std::collections::BTreeSet;
use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use listing::Listing;

type Result<T, E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

/// The crates that users may depend on. Only their types, and [`FOREIGN_TYPES`], may show in an API.
const LIBRARIES: [&str; 13] = [
    "koda-cluster",
    "koda-codasyl",
    "koda-coordinator",
    "koda-kernel",
    "koda-offsite",
    "koda-queue",
    "koda-relations",
    "koda-repository",
    "koda-server",
    "koda-sql",
    "koda-typed",
    "koda-values",
    "koda-wal",
];
const FOREIGN_TYPES: [&str; 1] = ["bytes::Bytes"];
/// Those that add to an API. Keep `.ci/run` in step, so that it compiles the dependencies only once.
const FEATURES: &str = "postgres";

const ADVICE: &str = "\
The public API differs from its listings in api/. What has been released must not be removed or changed.
To accept additions: cargo run -p koda-api -- --update";

fn main() -> ExitCode {
    let outcome = rustdoc::stand_in().unwrap_or_else(|| {
        match Vec::from_iter(env::args_os().skip(1)).as_slice() {
            [] => run(false),
            [flag] if flag == "--update" => run(true),
            _ => Err("usage: koda-api [--update]".into()),
        }
    });
    outcome.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(update: bool) -> Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut differs = false;
    let mut complaints = Vec::new();
    let jsons = rustdoc::describe(&folder.join(".."), FEATURES)?;
    for name in LIBRARIES {
        let json = jsons.join(name.replace('-', "_")).with_extension("json");
        let listing = Listing::of(name, &json)?;
        let path = folder.join(format!("{name}.txt"));
        complaints.extend(listing.outside_types.iter().filter(|path| !may_show(name, path)).map(
            |path| {
                format!("{path} shows in the API of {name}, which would tie users to its version")
            },
        ));
        if update {
            fs::write(path, listing.text)?;
        } else {
            let listed = fs::read_to_string(&path).unwrap_or_default();
            let changes = changes(&listed, &listing.text);
            changes.iter().for_each(|change| println!("{name}: {change}"));
            differs |= !changes.is_empty();
        }
    }
    complaints.extend(differs.then(|| ADVICE.to_owned()));
    if complaints.is_empty() { Ok(()) } else { Err(complaints.join("\n").into()) }
}

fn may_show(name: &str, path: &str) -> bool {
    let library = path.split("::").next().unwrap_or_default().replace('_', "-");
    // A typed table's records are whatever serde can handle, and a cluster's status is for monitors.
    let is_serde = ["koda-typed", "koda-cluster"].contains(&name)
        && ["serde", "serde-core"].contains(&&*library);
    LIBRARIES.contains(&&*library) || FOREIGN_TYPES.contains(&path) || is_serde
}

/// Each line names its item in full, so their order does not matter.
fn changes(listed: &str, found: &str) -> Vec<String> {
    let [listed, found] = [listed, found].map(|text| BTreeSet::from_iter(text.lines()));
    let gone = listed.difference(&found).map(|line| format!("- {}", line.trim()));
    gone.chain(found.difference(&listed).map(|line| format!("+ {}", line.trim()))).collect()
}
