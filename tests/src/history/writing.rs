//! The steps of a history that write.

use koda_kernel::{Bytes, Compression, ErrorKind, Organization, Result, Table, TableOptions};

use super::reading::only;
use super::{AREA, Client, History};
use crate::model::Serial;

/// The tables that are by key. They swap names, so any may have any settings.
pub(super) const NAMES: [&str; 3] = ["a", "b", "c"];
const LOG: &str = "log";

impl History {
    pub(super) fn step(&mut self, client: &mut Client) -> Result<()> {
        let name = match self.rng.u8(..30) {
            0 => return self.take_number(client),
            1 | 2 => LOG,
            _ => NAMES[self.rng.usize(..2 * NAMES.len()).saturating_sub(NAMES.len())],
        };
        let (table, serial) = match (client.txn.table(name)?, self.model.table(&client.draft, name))
        {
            (Some(table), Some(serial)) => (table, serial),
            (None, None) => return self.create(client, name),
            mismatch => panic!("table {name}: {mismatch:?}"),
        };
        let first = self.rng.u32(..self.shapes.keys);
        match self.rng.u8(..100) {
            0..10 if name == LOG => self.truncate(client, &table),
            _ if name == LOG => self.append(client, &table, serial),
            0..4 if name != NAMES[0] || self.rng.u8(..8) == 0 => match self.rng.u8(..5) {
                0 => self.truncate(client, &table),
                1 => self.delete_range(client, &table, serial),
                _ => self.drop_or_rename(client, &table, serial),
            },
            0..20 => self.scan(client, &table, serial),
            20..35 => self.get(client, &table, serial),
            35..85 => self.write(client, &table, serial, self.shapes.key(first)),
            _ => {
                let falling = self.rng.bool();
                let run = self.rng.u32(2..30);
                (0..run).try_for_each(|at| {
                    let key = self.shapes.key(first + if falling { run - at } else { at });
                    self.write(client, &table, serial, key)
                })
            }
        }
    }

    fn create(&mut self, client: &mut Client, name: &str) -> Result<()> {
        let options = match (name, self.rng.u8(..4)) {
            (LOG, _) => TableOptions::new().organization(Organization::ByEntry),
            (_, 0) => TableOptions::new().compression(Compression::Lz4),
            (_, 1 | 2) => TableOptions::new().area(AREA),
            _ => TableOptions::new(),
        };
        let table = client.txn.create_table_with(name, &options)?;
        client.draft.names.insert(name.into(), Some(self.rng.u64(..)));
        client.txn.stream_changes(&table, self.streams)
    }

    pub(super) fn write(
        &mut self,
        client: &mut Client,
        table: &Table,
        serial: Serial,
        key: Bytes,
    ) -> Result<()> {
        let old = self.model.get(&client.draft, serial, &key);
        let record = self.shapes.record(&mut self.rng, old.as_ref());
        let written = if self.rng.u8(..100) < if self.growing { 10 } else { 90 } {
            assert_eq!(client.txn.delete(table, &key)?, old.is_some());
            old.map(|_| None)
        } else if self.rng.u8(..4) > 0 {
            client.txn.put(table, &key, &record)?;
            Some(Some(record))
        } else {
            let inserted = match client.txn.insert(table, &key, &record) {
                Err(error) if error.kind() == ErrorKind::KeyExists => false,
                other => other.map(|()| true)?,
            };
            assert_eq!(inserted, old.is_none());
            inserted.then_some(Some(record))
        };
        client.draft.reads.push((serial, only(&key)));
        client.draft.rows.extend(written.map(|record| ((serial, key), record)));
        Ok(())
    }

    fn append(&mut self, client: &mut Client, table: &Table, serial: Serial) -> Result<()> {
        let record = self.shapes.record(&mut self.rng, None);
        let key = Bytes::copy_from_slice(client.txn.append(table, &record)?.as_ref());
        let from = (std::ops::Bound::Included(key.clone()), std::ops::Bound::Unbounded);
        assert!(
            self.model.keys(&client.draft, serial, &from).is_empty(),
            "{key:?} is not the highest"
        );
        client.draft.rows.insert((serial, key), Some(record));
        Ok(())
    }

    fn take_number(&mut self, client: &mut Client) -> Result<()> {
        if client.txn.sequence("numbers")?.is_none() {
            assert_eq!(self.model.number, 0, "the sequence has been lost");
            self.number = 0;
            // It takes none, since a savepoint might yet undo the sequence.
            return client.txn.create_sequence("numbers").map(|_| client.made_sequence = true);
        }
        let sequence = client.txn.create_sequence("numbers")?;
        if !client.made_sequence {
            client.draft.number = client.txn.next_value(&sequence)?;
            assert!(client.draft.number > std::mem::replace(&mut self.number, client.draft.number));
        }
        Ok(())
    }

    fn delete_range(&mut self, client: &mut Client, table: &Table, serial: Serial) -> Result<()> {
        let bounds = self.some_bounds();
        let keys = self.model.keys(&client.draft, serial, &bounds);
        assert_eq!(client.txn.delete_range(table, bounds.clone())?, keys.len() as u64);
        client.has_read(serial, bounds, None);
        client.draft.rows.extend(keys.into_iter().map(|key| ((serial, key), None)));
        Ok(())
    }

    fn truncate(&mut self, client: &mut Client, table: &Table) -> Result<()> {
        client.txn.truncate_table(table)?;
        client.draft.names.insert(table.name(), Some(self.rng.u64(..)));
        Ok(())
    }

    fn drop_or_rename(&mut self, client: &mut Client, table: &Table, serial: Serial) -> Result<()> {
        let from = table.name();
        let to = NAMES[self.rng.usize(..NAMES.len())];
        if from == to {
            client.txn.drop_table(table)?;
            let error = client.txn.get(table, "").unwrap_err();
            if error.kind() != ErrorKind::TableGone {
                return Err(error);
            }
        } else {
            let renamed = match client.txn.rename_table(table, to) {
                Err(error) if error.kind() == ErrorKind::TableExists => false,
                other => other.map(|()| true)?,
            };
            assert_eq!(renamed, self.model.table(&client.draft, to).is_none());
            if !renamed {
                return Ok(());
            }
            client.draft.names.insert(to.into(), Some(serial));
        }
        client.draft.names.insert(from, None);
        Ok(())
    }
}
