//! One engine's turn: load a new database, close it, weigh it, and then read it.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde::Serialize;

use super::Args;
use crate::driver::{self, ClosedLoop};
use crate::engine::Engine;
use crate::failure::Damage;
use crate::folder::space_used;
use crate::interrupt;
use crate::peers::{Caching, Contender};
use crate::workload::{Case, Key, ROW_BYTES, Request, Row, Table, Workload};

/// Reading the clock takes a fair part of the time of a fast read, and would blur the ratios.
const READS_PER_TICK: u32 = 64;

/// One engine's figures. The first four are for each second.
#[derive(Clone, Copy, Serialize)]
pub struct Figures<T> {
    pub reads: T,
    pub scanned_records: T,
    /// Until the last commit is durable.
    pub loaded_records: T,
    /// Until the database has closed, so that the writes which an engine puts off count too.
    pub loaded_and_closed_records: T,
    /// Without the files that hold no data after a clean close.
    pub data_bytes: T,
    pub file_bytes: T,
}

pub fn measure(contender: Contender, dir: &Path, args: &Args) -> Result<Figures<f64>> {
    let case = Case { workload: Workload::Read, clients: args.readers, scale: 1 };
    let records = u64::from(args.records);
    let caching = Caching::new(Some(args.cache), args.cache, false);

    let engine = contender.open(dir, case, caching)?;
    // The system may still be writing out what the last engine left.
    nix::unistd::sync();
    let began = Instant::now();
    load(&*engine, records, args.batch)?;
    let loaded = began.elapsed();
    drop(engine);
    let closed = began.elapsed();

    let is_data = |path: &Path| !path.strip_prefix(dir).is_ok_and(|path| contender.is_log(path));
    let data_bytes = space_used(dir, &is_data)?;
    let file_bytes = space_used(dir, &|_| true)?;

    let engine = contender.open(dir, case, caching)?;
    scan(&*engine, records, |key, record| record == Row::new(key, 0).0)?;
    nix::unistd::sync();
    // Some engines keep a scan's pages out of the cache, so reads warm it too.
    read_rate(&*engine, records, args.readers, args.seconds / 2)?;
    Ok(Figures {
        reads: read_rate(&*engine, records, args.readers, args.seconds)?,
        scanned_records: scan_rate(&*engine, records, args.seconds)?,
        loaded_records: records as f64 / loaded.as_secs_f64(),
        loaded_and_closed_records: records as f64 / closed.as_secs_f64(),
        data_bytes: data_bytes as f64,
        file_bytes: file_bytes as f64,
    })
}

fn load(engine: &dyn Engine, records: u64, batch: u32) -> Result<()> {
    let mut connection = engine.connect()?;
    (0..records).step_by(batch as usize).try_for_each(|first| {
        interrupt::check()?;
        connection.execute(&[Request::AddAccounts(first..records.min(first + u64::from(batch)))])
    })
}

fn read_rate(engine: &dyn Engine, records: u64, readers: u32, length: Duration) -> Result<f64> {
    let reader = |_| {
        let mut connection = engine.connect()?;
        Ok(ClosedLoop(move || {
            // On this thread's stack, so that no two readers write to one cache line.
            let mut random = Rng::new();
            (0..READS_PER_TICK).try_for_each(|_| {
                let key = Key(random.u64(..records));
                ensure!(connection.read(Table::Accounts, key)? == Some(ROW_BYTES), wrong(key));
                Ok(())
            })
        }))
    };
    let mut readers = (0..readers).map(reader).collect::<Result<Vec<_>>>()?;
    Ok(driver::measure(&mut readers, length)?.tps * f64::from(READS_PER_TICK))
}

fn scan_rate(engine: &dyn Engine, records: u64, length: Duration) -> Result<f64> {
    let began = Instant::now();
    let mut scanned = 0;
    while scanned == 0 || began.elapsed() < length {
        interrupt::check()?;
        // It looks into each record, so that lending one costs what it would in real use.
        scan(engine, records, |key, record| record.get(8..16) == Some(&key.bytes()))?;
        scanned += records;
    }
    Ok(scanned as f64 / began.elapsed().as_secs_f64())
}

/// Checks that the keys count up from zero to `records`.
fn scan(engine: &dyn Engine, records: u64, is_right: impl Fn(Key, &[u8]) -> bool) -> Result<()> {
    let mut next = Key(0);
    engine.scan(Table::Accounts, &mut |key, record| {
        ensure!(key == next.bytes() && is_right(next, record), wrong(next));
        next.0 += 1;
        Ok(())
    })?;
    ensure!(next.0 == records, Damage(format!("a scan found {next} of {records} records")));
    Ok(())
}

fn wrong(key: Key) -> Damage {
    Damage(format!("record {key} is missing or malformed"))
}

#[cfg(test)]
mod tests {
    use koda_kernel::Options;

    use super::*;
    use crate::engine::koda::Koda;

    #[test]
    fn reads_and_scans_notice_a_missing_record() {
        let folder = tempfile::tempdir().unwrap();
        let koda = Koda::open(&Options::new(), folder.path()).unwrap();
        let length = Duration::ZERO;
        load(&koda, 7, 3).unwrap();
        scan_rate(&koda, 7, length).unwrap();
        read_rate(&koda, 7, 2, length).unwrap();
        assert!(scan_rate(&koda, 8, length).unwrap_err().is::<Damage>());
        assert!(read_rate(&koda, 700, 2, length).unwrap_err().is::<Damage>());
    }
}
