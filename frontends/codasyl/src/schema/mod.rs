//! A compiled schema: its areas, records, sets and subschemas.

mod diagram;
mod listing;
mod record;
mod set;
mod subschema;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

pub use diagram::Diagram;
pub use listing::{AreaNo, Listing, Number, Numbering, RecordNo, SetNo};
pub use record::RecordType;
pub use set::{Duplicates, KeyPart, Member, Order, Retention, SetType};
pub use subschema::{DEFAULT_SUBSCHEMA, Realm, Subschema, View};

#[derive(Debug, Default)]
pub struct Model {
    pub name: String,
    pub areas: Listing<AreaNo, Area>,
    pub records: Listing<RecordNo, RecordType>,
    pub sets: Listing<SetNo, SetType>,
    pub subschemas: BTreeMap<String, Arc<Subschema>>,
    pub renames: Vec<Rename>,
    pub source: Source,
}

#[derive(Debug)]
pub struct Area {
    pub no: AreaNo,
    pub name: String,
    /// The name of the kernel's storage area.
    pub storage: String,
}

/// The name of the kernel's storage area for an area that has always had this name.
pub fn usual_storage(area: &str) -> String {
    format!("codasyl.{}", area.to_ascii_lowercase())
}

/// A `WAS` clause.
#[derive(Debug)]
pub struct Rename {
    /// As in [`Numbering`].
    pub scope: String,
    pub new: String,
    pub old: String,
    /// Where the old name is in the text.
    pub at: usize,
}

/// All that is stored of a schema. The rest is compiled from this.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Source {
    pub schema: String,
    /// Empty if there is none.
    pub storage: String,
    pub subschemas: BTreeMap<String, String>,
    pub numbering: Numbering,
    /// The kernel's storage area of each area that does not have its usual one, by its number.
    pub storage_areas: BTreeMap<u16, String>,
}

impl Model {
    pub fn ddl(&self) -> String {
        let Source { schema, storage, subschemas, .. } = &self.source;
        let texts = [schema, storage].into_iter().chain(subschemas.values());
        Vec::from_iter(texts.filter(|text| !text.is_empty()).map(String::as_str)).join("\n")
    }

    /// The name of a set's owner.
    pub fn owner_of(&self, set: &SetType) -> &str {
        set.owner.map_or("SYSTEM", |owner| &self.records[owner].name)
    }
}

/// The schema of a database, as one snapshot has it.
pub struct Schema(pub(crate) Model);

impl Schema {
    /// The schema, the storage schema and the subschemas, as they were last given.
    pub fn ddl(&self) -> String {
        self.0.ddl()
    }

    /// A Bachman diagram: a box for each record type, and an arrow from each owner to its members.
    pub fn diagram(&self, language: Diagram) -> String {
        diagram::draw(&self.0, language)
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Schema").field(&self.0.name).finish()
    }
}
