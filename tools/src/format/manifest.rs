//! What a database holds besides names, keys and records.
//!
//! `db_load` refuses any header that it does not know, so this goes in a section of its own, which
//! is the first. That has one row, whose record is JSON. A dump with nothing to add has none.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{Compression, MAIN_AREA, Organization, TableOptions};
use serde::{Deserialize, Serialize};

use crate::text::quoted;

/// The section's name. It sorts early, so it is still the first after a trip through another
/// engine.
pub const MANIFEST: &str = ".koda.manifest";
const KEY: &str = "version 1";

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// Only their names: where their files go is not for a dump to say.
    pub areas: BTreeSet<String>,
    /// The next number of each.
    pub sequences: BTreeMap<String, u64>,
    /// The tables whose settings are not the defaults.
    pub tables: BTreeMap<String, Settings>,
    /// The change stream's consumers. Only their names: no dump has the changes that they wait for.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub consumers: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub area: String,
    #[serde(with = "OrganizationName")]
    pub organization: Organization,
    /// For a table that is by entry.
    pub next_id: Option<u64>,
    #[serde(with = "CompressionName")]
    pub compression: Compression,
    pub streams_changes: bool,
}

/// Reads and writes one of the kernel's enums under the names that `koda info` gives.
macro_rules! by_name {
    ($module:ident, $ty:ident { $($variant:ident),* }, $name:path) => {
        struct $module;

        impl $module {
            fn serialize<S: serde::Serializer>(value: &$ty, out: S) -> Result<S::Ok, S::Error> {
                out.serialize_str($name(*value))
            }

            fn deserialize<'a, D: serde::Deserializer<'a>>(input: D) -> Result<$ty, D::Error> {
                let name = String::deserialize(input)?;
                let found = [$($ty::$variant),*].into_iter().find(|value| $name(*value) == name);
                found.ok_or_else(|| serde::de::Error::custom(format!("unknown setting {name:?}")))
            }
        }
    };
}

by_name!(OrganizationName, Organization { ByKey, ByEntry, BySlot }, crate::text::organization_name);
by_name!(CompressionName, Compression { None, Lz4 }, crate::text::compression_name);

impl Default for Settings {
    fn default() -> Self {
        Self {
            area: MAIN_AREA.into(),
            organization: Organization::default(),
            next_id: None,
            compression: Compression::default(),
            streams_changes: false,
        }
    }
}

impl Settings {
    pub fn options(&self) -> TableOptions {
        let options = TableOptions::new().organization(self.organization);
        options.compression(self.compression).area(&self.area)
    }
}

impl Manifest {
    pub fn row(&self) -> (Vec<u8>, Vec<u8>) {
        (KEY.into(), serde_json::to_vec(self).expect("its keys are all text"))
    }

    /// Takes in a row of the section. Dumps that have been joined have one each.
    pub fn add_row(&mut self, key: &[u8], record: &[u8]) -> Result<(), String> {
        if key != KEY.as_bytes() {
            return Err(format!("the manifest is of {}, which needs a newer koda", quoted(key)));
        }
        let more = serde_json::from_slice::<Self>(record).map_err(|cause| {
            format!("the manifest cannot be read: {}", crate::text::printable(&cause.to_string()))
        })?;
        self.areas.extend(more.areas);
        self.sequences.extend(more.sequences);
        self.tables.extend(more.tables);
        self.consumers.extend(more.consumers);
        Ok(())
    }
}
