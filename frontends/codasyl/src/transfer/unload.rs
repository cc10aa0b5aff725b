//! Reading records and their links out as rows.

use koda_kernel::ControlSnapshot;
use koda_values::{Type, Value};

use super::{AREA, LABEL, MEMBER, OWNER, SYSTEM};
use crate::item::shown;
use crate::name::unknown;
use crate::schema::RecordType;
use crate::store::{missing, scan_records, scan_set};
use crate::{DbKey, Error, Schema};

/// Unloading, in the form that a [`Loader`](crate::Loader) takes.
impl Schema {
    /// A table for each record type and each set: its name, and the name and type of each column.
    pub fn tables(&self) -> Vec<(String, Vec<(String, Type)>)> {
        let text = |name: &str| (name.to_owned(), Type::Text);
        let columns = |record: &RecordType| {
            let items = record.items.fields();
            let items =
                items.map(|(item, field)| (item.label(field), item.ty.class().value_type()));
            let area = (record.areas.len() > 1).then(|| text(AREA));
            [text(LABEL)].into_iter().chain(area).chain(items).collect()
        };
        let records = self.0.records.iter().map(|record| (record.name.clone(), columns(record)));
        let sets =
            self.0.sets.iter().map(|set| (set.name.clone(), vec![text(OWNER), text(MEMBER)]));
        records.chain(sets).collect()
    }

    /// Gives `visit` each row of one of the [`tables`](Self::tables), as text. The snapshot must be
    /// the one that the schema was read from.
    pub fn unload<E: From<Error> + From<koda_kernel::Error>>(
        &self,
        snapshot: &mut ControlSnapshot<'_>,
        table: &str,
        mut visit: impl FnMut(&[String]) -> Result<(), E>,
    ) -> Result<(), E> {
        let model = &self.0;
        if let Some(set) = model.sets.number(table) {
            return scan_set(snapshot, &model.sets[set], |link| {
                visit(&[self.label(link.owner)?, self.label(link.member)?])
            });
        }
        let record = model.records.number(table).ok_or_else(|| unknown("record or set", table))?;
        let record = &model.records[record];
        scan_records(snapshot, model, record, |stored| {
            let fields: Vec<Value> = stored.fields(record)?;
            let mut row = vec![self.label(stored.key)?];
            row.extend(
                (record.areas.len() > 1).then(|| model.areas[stored.key.area()].name.clone()),
            );
            row.extend(record.items.fields().map(|(_, field)| shown(&fields[field])));
            visit(&row)
        })
    }

    /// Not the database key as it is written, which a spreadsheet would take for a time of day.
    fn label(&self, key: DbKey) -> Result<String, Error> {
        match self.0.records.get(key.record()) {
            Some(record) => Ok(format!("{}/{}/{}", record.name, key.area().0, key.serial())),
            None if key == DbKey::SYSTEM => Ok(SYSTEM.into()),
            None => Err(missing(key)),
        }
    }
}
