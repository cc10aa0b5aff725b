//! Taking numbers from sequences, and setting them.
//!
//! The kernel's sequence only counts up, and a [`Position`] says which value one of its counts
//! stands for. DDL keeps that in the sequence's definition, so a rollback undoes it. `setval` must
//! outlast a rollback and wait for nobody, so it commits a position of its own, apart from the
//! catalogue. Of the two, the one at the later count holds.

use koda_kernel::{ControlSnapshot, Reader};
use koda_values::{FromValue, Value, row};

use super::{Catalog, Definition, Oid, Position, Relation, Sequence};
use crate::{Result, Type};

/// The kernel's table of what `setval` has set, under the name of each kernel sequence.
pub const POSITIONS: &str = "sql.positions";

/// What a query sees of one.
pub const COLUMNS: [(&str, Type); 3] =
    [("last_value", Type::BigInt), ("log_cnt", Type::BigInt), ("is_called", Type::Boolean)];

/// The count that one of the kernel's sequences would give now.
pub fn next_count(reader: &Reader, counter: &str) -> Result<u64> {
    Ok(ControlSnapshot::from(reader).next_value(counter)?)
}

impl Sequence {
    pub fn ty(&self) -> Type {
        let fits = |most: i64| {
            self.max <= most && self.min >= !most && (self.max == most || self.min == !most)
        };
        match self.bytes {
            2 => Type::SmallInt,
            4 => Type::Integer,
            0 if fits(i16::MAX.into()) => Type::SmallInt,
            0 if fits(i32::MAX.into()) => Type::Integer,
            _ => Type::BigInt,
        }
    }

    /// The value that a count stands for. It is out of bounds once a sequence has run out.
    pub fn value_at(&self, count: i128) -> i128 {
        let [base, step, min, max] =
            [self.position.base, self.increment, self.min, self.max].map(i128::from);
        let steps = count - i128::from(self.position.origin);
        let (first, last) = if step > 0 { (min, max) } else { (max, min) };
        // How many it has given since it first came round.
        let later = (self.cycles && step != 0)
            .then(|| steps - (last - base) / step - 1)
            .filter(|own| *own >= 0);
        match later {
            Some(later) => first + later % ((last - first) / step + 1).max(1) * step,
            None => steps.saturating_mul(step).saturating_add(base),
        }
    }

    /// The last value that it gave before the kernel's `count`, or else its next, and which that is.
    pub fn last_value(&self, count: u64) -> (i64, bool) {
        let is_taken = count.cast_signed() > self.position.origin;
        let value =
            if is_taken { self.value_at(i128::from(count) - 1) } else { self.position.base.into() };
        // One that has run out goes on counting.
        (value.max(self.min.into()).min(self.max.into()) as i64, is_taken)
    }

    /// Takes up a record of [`POSITIONS`], unless that is older or is for an earlier sequence of
    /// the same name.
    pub fn follow(&mut self, oid: Oid, record: &[u8]) -> Result<()> {
        let numbers =
            row::decode(record)?.iter().map(i64::from_value).collect::<Result<Vec<_>, _>>();
        let [owner, set_at, base, origin] = numbers?[..] else {
            bail!(DATA_CORRUPTED, "the position of a sequence is damaged");
        };
        if owner == i64::from(oid.0) && set_at >= self.position.origin {
            self.position = Position { base, origin };
        }
        Ok(())
    }

    pub fn check(&self, value: i64) -> Result<()> {
        let Self { min, max, .. } = *self;
        if self.increment == 0 {
            bail!(INVALID_PARAMETER_VALUE, "INCREMENT must not be zero");
        } else if !(min..=max).contains(&value) {
            bail!(OUT_OF_RANGE, "value {value} is out of bounds for the sequence ({min}..{max})");
        }
        Ok(())
    }
}

impl Catalog<'_, '_> {
    /// A sequence's definition, with its latest position.
    pub fn positioned(&mut self, relation: &Relation) -> Result<Sequence> {
        let (sequence, counter) = relation.sequence()?;
        let mut sequence = sequence.clone();
        // A cluster's leader would ask a quorum for each number. The transaction's end does that once,
        // and a statement that only reads has done it for its own snapshot.
        let latest = self.cache.db.stale_snapshot(std::time::Duration::MAX)?;
        if self.cache.positions.is_none() {
            self.cache.positions = latest.table(POSITIONS)?;
        }
        if let Some(table) = &self.cache.positions
            && let Some(record) = latest.get(table, counter.name())?
        {
            sequence.follow(relation.oid, &record)?;
        }
        Ok(sequence)
    }

    pub fn next_value(&mut self, relation: &Relation) -> Result<i64> {
        let name = &relation.name;
        // The position comes first. One that is set later would be past the count that is taken.
        let sequence @ Sequence { increment, min, max, .. } = self.positioned(relation)?;
        let count = self.access.transaction()?.next_value(relation.sequence()?.1)?;
        match i64::try_from(sequence.value_at(count.into())) {
            Ok(value) if (min..=max).contains(&value) => Ok(value),
            _ => {
                let end = if increment > 0 { max } else { min };
                bail!(
                    SEQUENCE_LIMIT_EXCEEDED,
                    "nextval: reached the end of sequence \"{name}\" ({end})"
                )
            }
        }
    }

    /// The position from which a sequence gives `base` next, or the value after if that `is_taken`.
    pub fn position_at(
        &mut self,
        relation: &Relation,
        base: i64,
        is_taken: bool,
    ) -> Result<Position> {
        let (sequence, counter) = relation.sequence()?;
        sequence.check(base)?;
        let count = self.access.transaction()?.next_value(counter)?.cast_signed();
        Ok(Position { base, origin: count + i64::from(!is_taken) })
    }

    pub fn set_value(&mut self, relation: &Relation, value: i64, is_taken: bool) -> Result<()> {
        let name = &relation.name;
        let (sequence, counter) = relation.sequence()?;
        let position = self.position_at(relation, value, is_taken)?;
        if !self.is_committed(relation, &*self.cache.db.snapshot()?)? {
            // This transaction has made or altered it, and a rollback undoes the two together.
            return self
                .save(name, &Definition::Sequence(Sequence { position, ..sequence.clone() }));
        }
        let set_at = position.origin - i64::from(!is_taken);
        let numbers = [relation.oid.0.into(), set_at, position.base, position.origin];
        let record = row::encode(&numbers.map(Value::Integer));
        let positions = self.cache.db.open_table(POSITIONS)?;
        Ok(self.cache.db.transact(|txn| txn.put(&positions, counter.name(), &record))?)
    }

    fn is_committed(&self, relation: &Relation, latest: &Reader) -> Result<bool> {
        let Some(catalog) = latest.table(&self.cache.database.catalog())? else { return Ok(false) };
        Ok(latest.get(&catalog, &relation.name)?.is_some_and(|record| record == relation.record))
    }
}
