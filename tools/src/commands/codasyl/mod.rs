//! The commands of the CODASYL front end. `koda ddl` and `koda schema` are here.

mod dbq;
mod labels;
mod store;
mod unload;

use std::io::Read;
use std::path::PathBuf;

use koda_codasyl::{Diagram, MAX_TEXT_BYTES};
use koda_kernel::ControlSnapshot;
use serde_json::json;

pub use dbq::Dbq;
pub use store::Store;
pub use unload::Unload;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::input::{self, Input};
use crate::report::Form;
use crate::target::Target;

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda ddl bikes.koda bikes.ddl")]
pub struct Ddl {
    #[command(flatten)]
    target: Target,
    /// A schema, a storage schema, subschemas, or several of these; "-" is standard input
    file: PathBuf,
    #[command(flatten)]
    choice: input::Choice,
    #[command(flatten)]
    form: Form,
}

impl Ddl {
    pub fn run(self, out: &mut Output) -> Result {
        let Input { name, bytes } = Input::open(Some(&self.file))?;
        let text = self.read(bytes).map_err(|failure| failure.at(&name))?;
        let changes = self.target.open_creating(
            |db| koda_codasyl::define(db, &text).map_err(|error| Failure::from(error).at(&name)),
            |_, outcome| outcome.is_ok(),
        )?;
        let lines = changes.iter().map(|change| ("schema", change.clone()));
        let lines = lines.chain(changes.is_empty().then(|| ("schema", "unchanged".into())));
        self.form.print(out, &json!({"changes": changes}), lines)
    }

    /// It stops just past the limit, which the compiler then names.
    fn read(&self, bytes: impl Read) -> Result<String> {
        let mut text = Vec::new();
        let (script, _) = input::script(bytes, self.choice)?;
        script.take(MAX_TEXT_BYTES as u64 + 1).read_to_end(&mut text).map_err(|cause| {
            let line = text.split(|byte| *byte == b'\n').count();
            Failure::from(cause).at(format_args!("line {line}"))
        })?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda schema bikes.koda
  koda schema bikes.koda --diagram dot")]
pub struct Schema {
    #[command(flatten)]
    target: Target,
    /// Draw a Bachman diagram, in Mermaid unless DOT is asked for
    #[arg(long, value_name = "LANGUAGE", num_args = 0..=1, default_missing_value = "mermaid")]
    diagram: Option<Language>,
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum Language {
    Mermaid,
    Dot,
}

impl Schema {
    pub fn run(self, out: &mut Output) -> Result {
        self.target.read(out, |_, snapshot, out| {
            let schema = schema_in(snapshot)?;
            let text = match self.diagram {
                None => schema.ddl(),
                Some(Language::Mermaid) => schema.diagram(Diagram::Mermaid),
                Some(Language::Dot) => schema.diagram(Diagram::Dot),
            };
            out.write(text.as_bytes())
        })
    }
}

fn schema_in(snapshot: &mut ControlSnapshot<'_>) -> Result<koda_codasyl::Schema> {
    let none =
        || Failure::Failed("the database has no CODASYL schema: give one to `koda ddl`".into());
    koda_codasyl::Schema::read(snapshot)?.ok_or_else(none)
}
