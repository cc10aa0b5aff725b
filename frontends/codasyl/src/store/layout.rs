//! Which of the kernel's tables a schema needs.

use koda_kernel::{Compression, Organization, TableOptions};

use crate::schema::{Area, Model, RecordType, SetType};

/// How the names of the tables of records and of sets start.
pub const PREFIX: &str = "codasyl:";
/// How the names start of the tables that a restructuring has until it ends.
pub const SCRATCH: &str = "codasyl:(";

/// One table of the kernel's, and its settings.
#[derive(Clone, Debug)]
pub struct Home {
    /// The table's name.
    pub table: String,
    /// The name of the kernel's storage area.
    pub area: String,
    /// By entry for records, and by key for a set.
    pub organization: Organization,
    /// As the storage schema has it.
    pub compression: Compression,
}

impl Home {
    pub(crate) fn of_record(record: &RecordType, area: &Area) -> Self {
        Self {
            table: record_table(record, area),
            area: area_name(area),
            organization: Organization::ByEntry,
            compression: if record.is_compressed { Compression::Lz4 } else { Compression::None },
        }
    }

    pub(crate) fn of_set(model: &Model, set: &SetType) -> Self {
        Self {
            table: set_table(set),
            area: area_name(set_area(model, set)),
            organization: Organization::ByKey,
            compression: Compression::None,
        }
    }

    pub(crate) fn options(&self) -> TableOptions {
        let options = TableOptions::new().organization(self.organization);
        options.compression(self.compression).area(&self.area)
    }

    pub(crate) fn all(model: &Model) -> Vec<Self> {
        let records = model.records.iter().flat_map(|record| {
            record.areas.iter().map(move |no| Self::of_record(record, &model.areas[*no]))
        });
        records.chain(model.sets.iter().map(|set| Self::of_set(model, set))).collect()
    }
}

/// The name of the kernel's storage area.
pub fn area_name(area: &Area) -> String {
    area.storage.clone()
}

pub fn record_table(record: &RecordType, area: &Area) -> String {
    format!("{PREFIX}{}:{}", record.name, area.name)
}

pub fn set_table(set: &SetType) -> String {
    format!("{PREFIX}{}", set.name)
}

/// Where a set's entries are kept.
pub fn set_area<'a>(model: &'a Model, set: &SetType) -> &'a Area {
    &model.areas[model.records[set.members[0].record].areas[0]]
}
