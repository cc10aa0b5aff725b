//! The steps of a history that read.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use koda_kernel::{Bytes, Cursor, Isolation, Reader, Result, Table};

use super::writing::NAMES;
use super::{Client, History};
use crate::model::{Bounds, Draft, Model, Serial};

/// A cursor, and where the model says that it is.
struct Walk {
    cursor: Cursor,
    bounds: Bounds,
    /// What lies ahead of it, and what behind.
    sides: [Bounds; 2],
    back: bool,
}

const ALL: Bounds = (Unbounded, Unbounded);

impl Client {
    /// Notes what nobody else may now write. `found` is the key that had a record, if any.
    pub(super) fn has_read(&mut self, table: Serial, stretch: Bounds, found: Option<&Bytes>) {
        let guarded = match self.isolation {
            Isolation::Serializable => Some(stretch),
            Isolation::RepeatableRead => found.map(only),
            _ => None,
        };
        self.draft.reads.extend(guarded.map(|bounds| (table, bounds)));
    }
}

pub(super) fn only(key: &Bytes) -> Bounds {
    (Included(key.clone()), Included(key.clone()))
}

impl History {
    pub(super) fn some_key(&mut self) -> Bytes {
        self.shapes.key(self.rng.u32(..self.shapes.keys))
    }

    pub(super) fn some_bounds(&mut self) -> Bounds {
        (self.some_bound(), self.some_bound())
    }

    fn some_bound(&mut self) -> Bound<Bytes> {
        let key = self.some_key();
        [Included(key.clone()), Excluded(key), Unbounded][self.rng.usize(..3)].clone()
    }

    pub(super) fn get(&mut self, client: &mut Client, table: &Table, serial: Serial) -> Result<()> {
        let key = self.some_key();
        let found = match self.rng.bool() {
            true => client.txn.get(table, &key)?,
            false => client.txn.get_for_update(table, &key)?,
        };
        assert!(found == self.model.get(&client.draft, serial, &key), "get {key:?}");
        client.has_read(serial, only(&key), found.map(|_| &key));
        Ok(())
    }

    /// Walks a cursor, sometimes writing under it.
    pub(super) fn scan(
        &mut self,
        client: &mut Client,
        table: &Table,
        serial: Serial,
    ) -> Result<()> {
        let mut walk = self.start_walk(table);
        let model = self.model.clone();
        if self.rng.u8(..5) == 0 {
            walk.cursor = walk.cursor.for_update();
        }
        for _ in 0..self.rng.u32(1..40) {
            let (found, stretch) =
                self.walk_on(&mut walk, &client.txn, &model, &client.draft, serial)?;
            client.has_read(serial, stretch, found.as_ref());
            let Some(key) = found else { break };
            let other = self.some_key();
            match self.rng.u8(..12) {
                0 => self.write(client, table, serial, key)?,
                1 => self.write(client, table, serial, other)?,
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn read_snapshot(&mut self, snapshot: &Reader, model: &Model) -> Result<()> {
        let name = NAMES[self.rng.usize(..NAMES.len())];
        let none = Draft::default();
        let (table, serial) = match (snapshot.table(name)?, model.table(&none, name)) {
            (Some(table), Some(serial)) => (table, serial),
            (None, None) => return Ok(()),
            mismatch => panic!("table {name} in {snapshot:?}: {mismatch:?}"),
        };
        for _ in 0..10 {
            let key = self.some_key();
            assert!(snapshot.get(&table, &key)? == model.get(&none, serial, &key), "get {key:?}");
        }
        let mut walk = self.start_walk(&table);
        let count = model.keys(&none, serial, &walk.bounds).len() as u64;
        assert_eq!(snapshot.count(&table, walk.bounds.clone())?, count);
        (0..20).try_for_each(|_| self.walk_on(&mut walk, snapshot, model, &none, serial).map(drop))
    }

    fn start_walk(&mut self, table: &Table) -> Walk {
        let bounds = self.some_bounds();
        Walk {
            cursor: table.cursor(bounds.clone()),
            bounds,
            sides: [ALL, ALL],
            back: self.rng.bool(),
        }
    }

    /// Takes a step, perhaps after turning round or seeking. Returns the key that it came to, and
    /// the stretch that it covered.
    fn walk_on(
        &mut self,
        walk: &mut Walk,
        reader: &Reader,
        model: &Model,
        draft: &Draft,
        table: Serial,
    ) -> Result<(Option<Bytes>, Bounds)> {
        walk.back ^= self.rng.u8(..10) == 0;
        if self.rng.u8(..20) == 0 {
            let key = self.some_key();
            walk.cursor.seek(&key);
            walk.sides = [(Included(key.clone()), Unbounded), (Unbounded, Excluded(key))];
        }
        let found = if walk.back { walk.cursor.prev(reader)? } else { walk.cursor.next(reader)? };
        let side = walk.sides[usize::from(walk.back)].clone();
        assert!(
            found == model.end(draft, table, [&walk.bounds, &side], walk.back),
            "scan of {side:?}"
        );

        let mut stretch = overlap(side, &walk.bounds);
        let Some((key, _)) = found else {
            // It stays at that end, and starts from there if it turns round.
            walk.sides[usize::from(!walk.back)] = ALL;
            return Ok((None, stretch));
        };
        *(if walk.back { &mut stretch.0 } else { &mut stretch.1 }) = Included(key.clone());
        walk.sides = [(Excluded(key.clone()), Unbounded), (Unbounded, Excluded(key.clone()))];
        Ok((Some(key), stretch))
    }
}

fn overlap(a: Bounds, b: &Bounds) -> Bounds {
    // Each bound as the lowest key that lies above it.
    let edge = |bound: &Bound<Bytes>, is_end: bool| match (bound, is_end) {
        (Unbounded, _) => None,
        (Included(key), false) | (Excluded(key), true) => Some(key.clone()),
        (Excluded(key), false) | (Included(key), true) => Some([key, &[0][..]].concat().into()),
    };
    let start = edge(&a.0, false).max(edge(&b.0, false));
    let end = edge(&a.1, true).into_iter().chain(edge(&b.1, true)).min();
    (start.map_or(Unbounded, Included), end.map_or(Unbounded, Excluded))
}
