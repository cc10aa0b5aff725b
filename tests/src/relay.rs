//! A producer and three consumers, which each keep a record of their work in the database. So after
//! any crash, what was consumed can be checked against what was produced.

use std::time::Duration;

use koda_kernel::{Bytes, Consumer, Database, Reader, Result, Table, Transaction, key};

/// The consumers' names, and the size of each one's batches.
pub const CONSUMERS: [(&str, usize); 3] = [("fast", 1000), ("steady", 5), ("slow", 1)];
const RECORD_BYTES: usize = 1500;

/// The tables and the consumers of one open.
pub struct Relay {
    /// The database that has them.
    pub db: Database,
    /// It streams its changes.
    source: Table,
    /// The keys that were written there, in the order of their commits.
    produced: Table,
    /// Each has a table of the keys that it has been given, in order.
    consumers: Vec<(Consumer, Table)>,
}

/// A transaction that is writing to the source.
pub struct Production {
    txn: Transaction,
    keys: Vec<Vec<u8>>,
}

impl Relay {
    /// Makes whatever is missing.
    pub fn open(db: Database) -> Result<Self> {
        let source = db.open_table("source")?;
        // This would wait for any prepared transaction.
        if !source.streams_changes() {
            db.transact(|txn| txn.stream_changes(&source, true))?;
        }
        let consumer =
            |(name, size)| Ok((db.consumer(name)?.batch_size(size), db.open_table(name)?));
        let consumers = CONSUMERS.into_iter().map(consumer).collect::<Result<_>>()?;
        Ok(Self { source, produced: db.open_table("produced")?, consumers, db })
    }

    /// Begins a transaction, with one write.
    pub fn begin(&self) -> Result<Production> {
        let mut production = Production { txn: self.db.begin()?, keys: Vec::new() };
        self.write(&mut production).map(|()| production)
    }

    /// Writes a record that no other has the key of.
    pub fn write(&self, Production { txn, keys }: &mut Production) -> Result<()> {
        let key = [txn.id(), keys.len() as u64].map(key::from_u64).concat();
        txn.put(&self.source, &key, [7; RECORD_BYTES])?;
        keys.push(key);
        Ok(())
    }

    /// Gives a transaction its place in the order. No other can have one until this has ended.
    pub fn finish(&self, Production { mut txn, keys }: Production) -> Result<Transaction> {
        keys.iter().try_for_each(|key| add(&mut txn, &self.produced, key)).map(|()| txn)
    }

    /// Has a consumer apply its next batch, if one comes in time. The caller ends the transaction.
    pub fn consume(&self, which: usize, timeout: Duration) -> Result<Option<Transaction>> {
        let (consumer, table) = &self.consumers[which];
        let Some(batch) = consumer.wait(timeout)? else { return Ok(None) };
        let mut txn = self.db.begin()?;
        batch.changes().iter().try_for_each(|change| add(&mut txn, table, &change.key))?;
        txn.acknowledge(&batch).map(|()| Some(txn))
    }

    /// Has a consumer apply all that there is.
    pub fn catch_up(&self, which: usize) -> Result<()> {
        while let Some(txn) = self.consume(which, Duration::ZERO)? {
            txn.commit()?;
        }
        Ok(())
    }

    /// Panics unless each consumer has had the first so many changes, once each and in order.
    /// Returns how many there are in all, and how many each has yet to get.
    pub fn check(&self) -> Result<(usize, Vec<usize>)> {
        let snapshot = self.db.snapshot()?;
        let produced = listed(&snapshot, &self.produced)?;
        let mut behind = Vec::new();
        for (consumer, table) in &self.consumers {
            let consumed = listed(&snapshot, table)?;
            assert!(produced.starts_with(&consumed), "{consumer:?} has had the wrong changes");
            behind.push(produced.len() - consumed.len());
        }
        Ok((produced.len(), behind))
    }

    /// Has the consumers catch up, from the slowest on. Panics unless each then has had every
    /// change, and the journal is held at each point for the one that is furthest behind alone.
    pub fn drain(&self) -> Result<()> {
        for which in (0..CONSUMERS.len()).rev() {
            self.check_held()?;
            self.catch_up(which)?;
        }
        self.db.checkpoint()?;
        assert_eq!((self.check()?.1, self.db.stats().held_bytes), (vec![0; CONSUMERS.len()], 0));
        Ok(())
    }

    /// Panics unless the held journal is about what the slowest consumer lags by, and returns that.
    /// No transaction may be open.
    pub fn check_held(&self) -> Result<u64> {
        // The journal goes a segment at a time, and each takes whole blocks.
        let rounded = |lag: u64| lag + lag / 4 + (400 << 10);
        self.db.checkpoint()?;
        let all = self.db.control().consumers()?;
        assert!(all.len() == CONSUMERS.len() && all.iter().all(|it| it.gap.is_none()), "{all:?}");
        let lag = all.iter().map(|it| it.lag_bytes).max().unwrap_or(0);
        let held = self.db.stats().held_bytes;
        assert!(held <= rounded(lag) && lag <= rounded(held), "{held} bytes are held for {all:?}");
        Ok(held)
    }
}

/// Adds to the end of a list. The empty key has its length.
fn add(txn: &mut Transaction, list: &Table, item: &[u8]) -> Result<()> {
    let len = txn.get_for_update(list, "")?.and_then(|len| key::to_u64(&len)).unwrap_or(0);
    txn.put(list, key::from_u64(len), item)?;
    txn.put(list, "", key::from_u64(len + 1))
}

fn listed(reader: &Reader, list: &Table) -> Result<Vec<Bytes>> {
    reader.range(list, key::from_u64(0)..).map(|row| Ok(row?.1)).collect()
}
