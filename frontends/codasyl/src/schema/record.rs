//! A record type of a compiled schema.

use koda_values::Value;

use super::{AreaNo, RecordNo, SetNo};
use crate::Result;
use crate::condition::Condition;
use crate::error::excerpt;
use crate::item::{Item, Items, shown};

#[derive(Debug)]
pub struct RecordType {
    pub no: RecordNo,
    pub name: String,
    pub areas: Vec<AreaNo>,
    pub items: Items,
    /// One for each field.
    pub defaults: Vec<Value>,
    pub item_checks: Vec<(Item, Condition)>,
    pub checks: Vec<Condition>,
    pub owns: Vec<SetNo>,
    /// The sets that it can be a member of.
    pub joins: Vec<SetNo>,
    /// The set whose entries carry a copy of it.
    pub cluster: Option<SetNo>,
    pub is_compressed: bool,
}

impl RecordType {
    /// Tests its items' checks, and then its own.
    pub fn check(&self, fields: &[Value]) -> Result<()> {
        for (item, check) in &self.item_checks {
            let fails = |at: &usize| !check.holds(&fields[*at..=*at], &fields[item.fields()]);
            if let Some(at) = item.fields().find(fails) {
                let value = excerpt(shown(&fields[at]));
                bail!(CheckItem, "{value} fails the check of {} of {}", item.label(at), self.name);
            }
        }
        if !self.checks.iter().all(|check| check.holds(fields, &[])) {
            bail!(CheckRecord, "the record fails the check of {}", self.name);
        }
        Ok(())
    }
}
