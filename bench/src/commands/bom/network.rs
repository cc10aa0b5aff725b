//! The bill of materials, and the large sets, in koda.

use std::collections::VecDeque;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use koda_codasyl::{Access, Allow, DbKey, Find, OrEnd, Record, Retain, RunUnit, define};
use koda_kernel::Database;

use super::measure::{Bill, Total};
use crate::interrupt;

const SCHEMA: &str = "SCHEMA BOM AREA STOCK
    RECORD PART WITHIN STOCK ITEM COST TYPE SIGNED LONGWORD
    RECORD LINK WITHIN STOCK ITEM QTY TYPE SIGNED LONGWORD
    SET MADE_OF OWNER PART MEMBER LINK INSERTION AUTOMATIC RETENTION FIXED
    SET USED_IN OWNER PART MEMBER LINK INSERTION AUTOMATIC RETENTION MANDATORY
    STORAGE SCHEMA LAYOUT FOR BOM RECORD LINK PLACEMENT CLUSTERED VIA MADE_OF";

const COMMIT_EVERY: usize = 50_000;

fn loading(path: &Path, schema: &str) -> Result<(Database, RunUnit)> {
    let db = Database::open(path)?;
    define(&db, schema)?;
    let mut unit = RunUnit::bind(&db)?;
    unit.ready(&[], Allow::Exclusive, Access::Update)?;
    Ok((db, unit))
}

fn pause(unit: &mut RunUnit, done: usize) -> Result<()> {
    if done.is_multiple_of(COMMIT_EVERY) {
        interrupt::check()?;
        unit.commit_retaining()?;
    }
    Ok(())
}

pub struct Network {
    db: Database,
    product: DbKey,
}

impl Network {
    pub fn load(bill: &Bill, dir: &Path) -> Result<Self> {
        let (db, mut unit) = loading(&dir.join("bom.koda"), SCHEMA)?;
        let parts = bill.costs.iter().map(|cost| unit.set("COST", *cost)?.store("PART"));
        let parts = parts.collect::<Result<Vec<_>, _>>()?;
        for (done, &(assembly, component, qty)) in bill.links.iter().enumerate() {
            unit.find(Find::key(parts[assembly]))?;
            unit.retaining(Retain::sets(&["MADE_OF"]))?.find(Find::key(parts[component]))?;
            unit.set("QTY", qty)?.store("LINK")?;
            pause(&mut unit, done)?;
        }
        unit.commit()?;
        db.checkpoint()?;
        Ok(Self { db, product: parts[0] })
    }

    fn reader(&self) -> Result<RunUnit> {
        let mut unit = RunUnit::bind(&self.db)?;
        unit.ready(&[], Allow::Batch, Access::Retrieval)?;
        Ok(unit)
    }

    pub fn explode_by_iterators(&self) -> Result<Total> {
        fn explode(
            unit: &RunUnit,
            assembly: &Record<'_>,
            count: i64,
            total: &mut Total,
        ) -> Result<()> {
            for link in assembly.members("MADE_OF")? {
                let link = link?;
                let component =
                    unit.record(link.owner("USED_IN")?.context("a link has no component")?)?;
                let count = count * link.get::<i64>("QTY")?;
                total.add(count, component.get("COST")?);
                explode(unit, &component, count, total)?;
            }
            Ok(())
        }
        let unit = self.reader()?;
        let mut total = Total::default();
        explode(&unit, &unit.record(self.product)?, 1, &mut total)?;
        Ok(total)
    }

    pub fn explode_by_verbs(&self) -> Result<Total> {
        let mut unit = self.reader()?;
        let mut total = Total::default();
        let mut queue = VecDeque::from([(self.product, 1)]);
        while let Some((assembly, count)) = queue.pop_front() {
            unit.find(Find::key(assembly))?;
            while unit.fetch(Find::next().within("MADE_OF")).or_end()?.is_some() {
                let component = unit.retaining(Retain::all())?.fetch(Find::owner("USED_IN"))?;
                let count = count * unit.item::<i64>("QTY")?;
                total.add(count, unit.item("COST")?);
                queue.push_back((component, count));
            }
        }
        Ok(total)
    }
}

/// One occurrence of a set, whose members have even ranks.
pub struct Pile {
    unit: RunUnit,
    middle: (DbKey, i64),
}

impl Pile {
    pub fn load(order: &str, members: i64, dir: &Path) -> Result<Self> {
        let schema = format!(
            "SCHEMA PILES AREA TABLE RECORD CARD WITHIN TABLE ITEM RANK TYPE SIGNED QUADWORD
             SET PILE OWNER SYSTEM MEMBER CARD INSERTION AUTOMATIC RETENTION FIXED ORDER {order}"
        );
        let (db, mut unit) = loading(&tempfile::tempdir_in(dir)?.keep(), &schema)?;
        let mut middle = (DbKey::SYSTEM, 0);
        for place in 0..members {
            let key = unit.set("RANK", 2 * place)?.store("CARD")?;
            middle = if place == members / 2 { (key, 2 * place) } else { middle };
            pause(&mut unit, place as usize)?;
        }
        unit.commit()?;
        db.checkpoint()?;
        Ok(Self { unit, middle })
    }

    pub fn go_to_middle(&mut self) -> Result<()> {
        self.unit.ready(&[], Allow::Concurrent, Access::Update)?;
        Ok(self.unit.find(Find::key(self.middle.0)).map(drop)?)
    }

    pub fn store(&mut self, count: i64) -> Result<()> {
        (0..count).try_for_each(|_| {
            Ok(self.unit.set("RANK", self.middle.1 + 1)?.store("CARD").map(drop)?)
        })
    }

    /// The newcomers must follow the middle one. Rolling back keeps the set at its size.
    pub fn check_and_roll_back(&mut self, count: i64) -> Result<()> {
        let before = self.unit.find(Find::relative(-count).within("PILE"))?;
        ensure!(before == self.middle.0, "the records were not stored in the middle");
        Ok(self.unit.rollback()?)
    }
}
