//! The tests of koda-coordinator, in one program.
//!
//! The ignored ones need `$KODA_POSTGRES` to name the folder of PostgreSQL's programs.

mod crashes;
mod postgresql;
mod protocol;
mod serializable;
mod tripwire;

use std::sync::Arc;

use koda_coordinator::{Coordinator, Member};
use koda_disk::SimDisk;
use koda_kernel::{Database, Options, Result, Transaction, key};

/// With no background threads, nothing is written but what a call forces.
fn open(disk: &SimDisk) -> Database {
    Options::new().disk(Arc::new(disk.clone())).threads(false).open("/db").unwrap()
}

fn add(txn: &mut Transaction, amount: i64) -> Result<()> {
    let table = txn.create_table("accounts")?;
    let old = txn.get_for_update(&table, "a")?.map_or(0, |old| key::to_i64(&old).unwrap());
    txn.put(&table, "a", key::from_i64(old + amount))
}

/// It fails if the account is locked for long.
fn balance(db: &Database) -> i64 {
    let record =
        db.transact(|txn| txn.create_table("accounts").and_then(|table| txn.get(&table, "a")));
    record.unwrap().map_or(0, |record| key::to_i64(&record).unwrap())
}

/// A coordinator and two participants, each on a disk of its own.
struct Site {
    disks: [SimDisk; 3],
    log: Database,
    coordinator: Coordinator,
    east: Member<Database>,
    west: Member<Database>,
}

impl Site {
    fn new() -> Self {
        let site = Self::on([1, 2, 3].map(SimDisk::new));
        assert_eq!(site.balances(), [0, 0]);
        site
    }

    fn on(disks: [SimDisk; 3]) -> Self {
        let [log, east, west] = disks.each_ref().map(open);
        let coordinator = Coordinator::open(&log).unwrap();
        let [east, west] = [("east", east), ("west", west)]
            .map(|(name, db)| coordinator.enlist(name, db).unwrap());
        Self { disks, log, coordinator, east, west }
    }

    fn transfer(&self) -> Result<()> {
        let mut txn = self.coordinator.begin();
        add(txn.on(&self.east)?, -1)?;
        add(txn.on(&self.west)?, 1)?;
        txn.commit()
    }

    fn balances(&self) -> [i64; 2] {
        [&self.east, &self.west].map(|db| {
            assert_eq!(db.prepared().unwrap(), []);
            balance(db)
        })
    }
}
