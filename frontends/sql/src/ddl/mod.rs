//! Changing the catalogue.
//!
//! D1. A change is ordinary writes in its transaction: to the catalogue, and to the kernel's tables
//!     for rows and entries. So after a rollback or a crash they are in step.
//! D2. It first [takes](catalog::Catalog::take) each relation that it changes, and so works alone.

mod alter;
mod constraint;
mod drop;
mod enums;
mod index;
mod rows;
mod sequence;
mod table;
mod view;

use koda_kernel::{LockWait, Organization, TableOptions};

pub use index::create_concurrently;
pub use table::range_of;

use crate::catalog::{self, Table};
use crate::exec::Context;
use crate::syntax::{Definition, Name};
use crate::{Result, limits};

impl Context<'_> {
    /// Returns how many rows it wrote, if it was `CREATE TABLE AS`.
    pub fn define(&mut self, definition: &Definition) -> Result<u64> {
        assert!(self.access.will_write(), "C2: DDL holds what it reads");
        match definition {
            Definition::CreateTable(table) => return self.create_table(table),
            Definition::CreateIndex(index) => self.create_index(index, true).map(drop),
            Definition::CreateView { name, columns, query, or_replace } => {
                self.create_view(name, columns, query, *or_replace)
            }
            Definition::CreateSequence { name, if_not_exists, options } => {
                match self.claim_or_skip(name, *if_not_exists)? {
                    true => self.create_sequence(name, crate::Type::BigInt, options),
                    false => Ok(()),
                }
            }
            Definition::AlterTable { name, if_exists, changes } => {
                match self.exists_or_skip(name, *if_exists)? {
                    true => changes.iter().try_for_each(|change| self.alter_table(name, change)),
                    false => Ok(()),
                }
            }
            Definition::AlterSequence { name, options } => self.alter_sequence(name, options),
            Definition::Rename { kind, name, to } => self.rename(*kind, name, to),
            Definition::Drop { kind, names, if_exists, cascade } => {
                self.drop_all(*kind, names, *if_exists, *cascade)
            }
            Definition::Truncate { names, restart_identity, cascade } => {
                self.truncate(names, *restart_identity, *cascade)
            }
            Definition::Type(change) => self.change_enum(change),
            Definition::Reindex(name) => self.reindex(name),
            Definition::Lock { names, mode, nowait } => names.iter().try_for_each(|name| {
                let table = self.catalog().table(&name.text).map_err(|error| error.at(name.at))?;
                self.access.waiting(nowait.then_some(LockWait::Never), |txn| {
                    txn.lock_table(&table.rows, *mode)
                })
            }),
        }
        .map(|()| 0)
    }

    /// A name with no schema means nothing unless the search path has `public`.
    pub fn check_search_path(&self, unqualified: Option<&Name>) -> Result<()> {
        let Some(name) = unqualified.filter(|_| !self.state.session.settings.searches_public)
        else {
            return Ok(());
        };
        Err(error!(INVALID_SCHEMA_NAME, "no schema has been selected for {name}").at(name.at))
    }

    /// A text of the statement's, as the catalogue keeps it.
    fn stored(&self, text: &str) -> catalog::StoredText {
        catalog::StoredText::new(text, self.locale())
    }

    /// Returns whether the name is free. It must be, unless the statement said `IF NOT EXISTS`.
    fn claim_or_skip(&mut self, name: &Name, may_skip: bool) -> Result<bool> {
        if may_skip && self.catalog().find(&name.text)?.is_some() {
            self.notice(format_args!("relation {name} already exists, skipping"));
            return Ok(false);
        }
        self.catalog().claim(name).map(|()| true)
    }

    /// Returns whether the relation is there. It must be, unless the statement said `IF EXISTS`.
    fn exists_or_skip(&mut self, name: &Name, may_skip: bool) -> Result<bool> {
        match self.catalog().find_for_update(&name.text)? {
            Some(_) => Ok(true),
            None => self
                .skip_or_fail(may_skip, catalog::undefined(&name.text).at(name.at))
                .map(|()| false),
        }
    }

    fn skip_or_fail(&mut self, may_skip: bool, error: crate::Error) -> Result<()> {
        if !may_skip {
            return Err(error);
        }
        self.notice(format_args!("{}, skipping", error.message()));
        Ok(())
    }

    /// A copy of a table's definition, to be changed and [saved](Self::save_table).
    fn edit(&mut self, name: &str) -> Result<Table> {
        Ok(self.catalog().take(name)?.table()?.definition.clone())
    }

    fn save_table(&mut self, table: &Table) -> Result<()> {
        self.catalog().save(&table.name, &catalog::Definition::Table(table.clone()))
    }

    /// The area that a statement names, or else the session's default.
    fn area(&self, tablespace: Option<&Name>) -> Result<String> {
        let name = tablespace.map_or_else(
            || self.state.session.settings.show("default_tablespace"),
            |name| Ok(&name.text),
        )?;
        match name {
            "" | "pg_default" => Ok(koda_kernel::MAIN_AREA.into()),
            _ if self.state.session.db.areas().iter().any(|area| area.name == name) => {
                Ok(name.into())
            }
            _ => bail!(UNDEFINED_OBJECT, "tablespace \"{name}\" does not exist"),
        }
    }

    /// Makes the kernel's table for a table or an index. It never takes over an application's.
    fn create_storage(
        &mut self,
        relation: &str,
        area: &str,
        has_keys: bool,
    ) -> Result<koda_kernel::Table> {
        let name = self.catalog().kernel_name(relation);
        let txn = self.access.transaction()?;
        if txn.table(&name)?.is_some() {
            bail!(DUPLICATE_TABLE, "the kernel has a table \"{name}\" that SQL did not make");
        }
        let organization = if has_keys { Organization::ByKey } else { Organization::ByEntry };
        Ok(txn
            .create_table_with(&name, &TableOptions::new().organization(organization).area(area))?)
    }

    /// A name such as `orders_customer_key`, that no relation has, nor a constraint of the table.
    fn invent_name(&mut self, table: &Table, columns: &[&str], suffix: &str) -> Result<String> {
        let stem = [&[&*table.name], columns].concat().join("_");
        let stem = &stem[..stem.floor_char_boundary(limits::NAME_BYTES - 16)];
        let mut name = format!("{stem}_{suffix}");
        let mut number = 0;
        while table.has_constraint(&name) || self.catalog().find(&name)?.is_some() {
            number += 1;
            name = format!("{stem}_{suffix}{number}");
        }
        Ok(name)
    }
}

fn texts(names: &[Name]) -> Vec<&str> {
    names.iter().map(|name| &*name.text).collect()
}
