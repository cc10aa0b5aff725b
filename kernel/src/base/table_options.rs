//! The settings that a table is made with.

use crate::base::wire::wire_enum;

/// How a table's records get their keys. Each kind is read and scanned in the same way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Organization {
    /// A key is any bytes.
    #[default]
    ByKey,
    /// In order of entry. Only [`append`](crate::Transaction::append) adds a record, under a
    /// [`RecordId`](crate::RecordId) that no other record of the table ever has. They count from 1.
    ByEntry,
    /// In numbered slots, each empty or full. A key is any [`RecordId`](crate::RecordId), and a
    /// slot can be filled again.
    BySlot,
}

/// How a table's records are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// As they are.
    #[default]
    None,
    /// Each by itself in LZ4, if that makes it shorter.
    Lz4,
}

wire_enum!(Organization { ByKey, ByEntry, BySlot });
wire_enum!(Compression { None, Lz4 });

/// The settings of a new table. They stay with it for life.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct TableOptions {
    pub(crate) organization: Organization,
    pub(crate) compression: Compression,
    area: Option<String>,
}

impl TableOptions {
    /// By key, not compressed, and in the main area.
    pub fn new() -> Self {
        Self::default()
    }

    /// How its records get their keys.
    pub fn organization(mut self, organization: Organization) -> Self {
        self.organization = organization;
        self
    }

    /// How its records are stored.
    pub fn compression(mut self, compression: Compression) -> Self {
        self.compression = compression;
        self
    }

    /// The name of the [storage area](crate::Database::create_area) to hold it.
    pub fn area(mut self, name: &str) -> Self {
        self.area = Some(name.to_owned());
        self
    }

    pub(crate) fn area_name(&self) -> &str {
        self.area.as_deref().unwrap_or(crate::base::MAIN_AREA)
    }
}
