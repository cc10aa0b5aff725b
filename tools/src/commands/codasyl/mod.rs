//! The commands of the CODASYL front end. `koda schema` is here.

mod dbq;
mod ddl;
mod labels;
mod store;
mod unload;

use koda_codasyl::Diagram;
use koda_kernel::ControlSnapshot;

pub use dbq::Dbq;
pub use ddl::Ddl;
pub use store::Store;
pub use unload::Unload;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::target::Target;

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
