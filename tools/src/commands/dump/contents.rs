//! What goes into a dump.

use std::collections::{BTreeMap, BTreeSet};

use koda_codasyl::dumping as codasyl;
use koda_kernel::{ControlSnapshot, MAIN_AREA, Organization, Status, TableInfo};
use koda_queue::dumping as queue;
use koda_sql::dumping as sql;
use koda_typed::dumping as typed;

use crate::commands::consumers;
use crate::failure::{Result, no_table};
use crate::format::{MANIFEST, Manifest, Settings, UNNAMED_TABLE};

type Rows = Vec<(Vec<u8>, Vec<u8>)>;

pub struct Contents {
    tables: Vec<TableInfo>,
    sequences: Vec<String>,
    /// Besides those that the tables are in.
    areas: BTreeSet<String>,
    /// What stands for SQL's own tables, if only some relations are dumped.
    extracts: BTreeMap<String, Rows>,
    is_whole: bool,
}

pub struct Section {
    pub table: String,
    is_named: bool,
    /// Unless they are those of the table.
    rows: Option<Rows>,
}

impl Contents {
    pub fn whole(status: &Status, snapshot: &mut ControlSnapshot<'_>) -> Result<Self> {
        Ok(Self {
            tables: snapshot.tables()?,
            sequences: snapshot.sequences()?,
            areas: status.areas.iter().map(|area| area.name.clone()).collect(),
            extracts: BTreeMap::new(),
            is_whole: true,
        })
    }

    /// All that has one of these names, in the kernel or in a front end, and what belongs to it.
    pub fn named(snapshot: &mut ControlSnapshot<'_>, names: &[String]) -> Result<Self> {
        let mut tables = snapshot.tables()?;
        let mut sequences = snapshot.sequences()?;
        let has_table = |name: &String| tables.iter().any(|table| table.name == *name);
        let relations = sql::Part::of(snapshot, names)?;
        let in_schema = codasyl::find(snapshot, names)?;
        let mut wanted_tables = BTreeSet::from_iter(names.iter().cloned().chain(relations.tables));
        let mut wanted_sequences = BTreeSet::from_iter(relations.sequences);
        for name in names {
            let of_typed = typed::tables_of(&tables, name);
            let of_queue = queue::tables_of(name);
            if of_queue.iter().all(has_table) {
                wanted_tables.extend(of_queue);
                wanted_sequences.insert(queue::IDS.into());
            } else if !(has_table(name)
                || !of_typed.is_empty()
                || relations.found.contains(name)
                || in_schema.contains(name))
            {
                return Err(no_table(name));
            }
            wanted_tables.extend(of_typed);
        }
        let mut extracts = BTreeMap::new();
        for (table, records) in relations.extracts {
            if wanted_tables.insert(table.clone()) {
                let rows = records.into_iter().map(|(name, record)| (name.into(), record.into()));
                extracts.insert(table, rows.collect());
            }
        }
        let is_of_schema = |name: &str| !in_schema.is_empty() && codasyl::owns(name);
        tables.retain(|table| wanted_tables.contains(&table.name) || is_of_schema(&table.name));
        sequences.retain(|name| wanted_sequences.contains(name) || is_of_schema(name));
        Ok(Self { tables, sequences, areas: BTreeSet::new(), extracts, is_whole: false })
    }

    /// They are in the order of their names, so each catalogue comes before what it describes.
    /// But SQL's list of databases says where their tables are to go, and so comes first.
    pub fn sections(mut self, snapshot: &mut ControlSnapshot<'_>) -> Result<Vec<Section>> {
        self.tables.sort_by_key(|table| table.name != sql::DATABASES);
        let manifest = self.manifest(snapshot)?;
        // A table with the manifest's name must not be first, and no output is the sign of a
        // failure.
        let has_manifest = manifest != Manifest::default()
            || self.tables.first().is_none_or(|first| first.name == MANIFEST);
        // What came in as an unnamed database goes out as one.
        let is_unnamed = self.is_whole
            && !has_manifest
            && matches!(&self.tables[..], [only] if only.name == UNNAMED_TABLE);
        let first = has_manifest.then(|| Section {
            table: MANIFEST.into(),
            is_named: true,
            rows: Some(vec![manifest.row()]),
        });
        let rest = self.tables.into_iter().map(|table| Section {
            rows: self.extracts.remove(&table.name),
            table: table.name,
            is_named: !is_unnamed,
        });
        Ok(first.into_iter().chain(rest).collect())
    }

    fn manifest(&self, snapshot: &mut ControlSnapshot<'_>) -> Result<Manifest> {
        let mut manifest = Manifest { areas: self.areas.clone(), ..Manifest::default() };
        for table in &self.tables {
            let is_by_entry = table.organization == Organization::ByEntry;
            let settings = Settings {
                area: table.area.clone(),
                organization: table.organization,
                next_id: is_by_entry.then(|| snapshot.next_id(&table.name)).transpose()?,
                compression: table.compression,
                streams_changes: table.streams_changes,
            };
            if settings != Settings::default() {
                manifest.areas.insert(table.area.clone());
                manifest.tables.insert(table.name.clone(), settings);
            }
        }
        for name in &self.sequences {
            manifest.sequences.insert(name.clone(), snapshot.next_value(name)?);
        }
        if self.is_whole {
            // One that is still copying a snapshot starts afresh in any case.
            let all = consumers::if_known(snapshot.consumers())?.into_iter();
            manifest.consumers.extend(all.filter(|it| !it.is_copying).filter_map(|it| it.name));
        }
        manifest.areas.remove(MAIN_AREA);
        Ok(manifest)
    }
}

impl Section {
    /// Just the keys and records of one of the kernel's tables.
    pub fn unnamed(snapshot: &mut ControlSnapshot<'_>, name: &str) -> Result<Self> {
        let table = snapshot.tables()?.into_iter().find(|table| table.name == name);
        Ok(Self { table: table.ok_or_else(|| no_table(name))?.name, is_named: false, rows: None })
    }

    /// The name that it has in the dump.
    pub fn name(&self) -> Option<&str> {
        self.is_named.then_some(&self.table)
    }

    pub fn for_each(
        &self,
        snapshot: &mut ControlSnapshot<'_>,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result,
    ) -> Result {
        match &self.rows {
            Some(rows) => rows.iter().try_for_each(|(key, record)| visit(key, record)),
            None => snapshot.for_each(&self.table, .., visit),
        }
    }
}
