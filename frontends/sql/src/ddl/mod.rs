//! Changing the catalogue.
//!
//! D1. A change is ordinary writes in its transaction: to the catalogue, and to the kernel's tables
//!     for rows and entries. So after a rollback or a crash they are in step.
//! D2. It first [takes](catalog::Catalog::take) each relation that it changes, and so works alone.
//! D3. A statement has written names. They become full ones here, before anything else is done.

mod alter;
mod comment;
mod commit;
mod constraint;
mod derived;
mod drop;
mod enums;
mod index;
mod like;
mod rename;
mod rows;
mod schema;
mod sequence;
mod table;
mod temporary;
mod view;

use koda_kernel::{LockWait, Organization, TableOptions};

pub use index::create_concurrently;

use crate::catalog::{self, Table};
use crate::exec::Context;
use crate::syntax::{Definition, Name, PUBLIC, bare, full_name, schema_of, split_written};
use crate::{Result, limits};

impl Context<'_> {
    /// Returns how many rows it wrote, if it was `CREATE TABLE AS`.
    pub fn define(&mut self, definition: &Definition) -> Result<u64> {
        assert!(
            self.access.will_write() || matches!(definition, Definition::Find(_)),
            "C2: DDL holds what it reads"
        );
        match definition {
            Definition::Schema(change) => self.change_schema(change),
            Definition::CreateTable(table) => return self.create_table(table),
            Definition::CreateIndex(index) => self.create_index(index, true).map(drop),
            Definition::CreateView { name, columns, query, or_replace } => {
                let name = self.place(name)?;
                self.create_view(&name, columns, query, *or_replace)
            }
            Definition::CreateSequence { name, if_not_exists, options } => {
                let name = self.place(name)?;
                match self.claim_or_skip(&name, *if_not_exists)? {
                    true => self.create_sequence(&name, crate::Type::BigInt, options),
                    false => Ok(()),
                }
            }
            Definition::AlterTable { name, if_exists, changes } => {
                self.on_existing(name, *if_exists, |cx, name| {
                    let mut changes = Vec::from_iter(changes);
                    changes.sort_by_key(|change| change.pass());
                    changes.iter().try_for_each(|change| cx.alter_table(name, change))
                })
            }
            Definition::AlterSequence { name, if_exists, options } => {
                self.on_existing(name, *if_exists, |cx, name| cx.alter_sequence(name, options))
            }
            Definition::Rename { kind, name, if_exists, to } => {
                self.on_existing(name, *if_exists, |cx, name| cx.rename(*kind, name, to))
            }
            Definition::SetSchema { kind, name, if_exists, to } => {
                self.on_existing(name, *if_exists, |cx, name| cx.set_schema(*kind, name, to))
            }
            Definition::Drop { kind, names, if_exists, cascade } => {
                self.drop_all(*kind, names, *if_exists, *cascade)
            }
            Definition::Truncate { names, restart_identity, cascade } => {
                let names =
                    names.iter().map(|own| self.existing(own)).collect::<Result<Vec<_>>>()?;
                self.truncate(&names, *restart_identity, *cascade)
            }
            Definition::Comment { name, on, text } => self.comment(name, on, text.as_deref()),
            Definition::DiscardTemporary => {
                let schema = self.catalog().temporary_schema().map(String::from);
                schema.map_or(Ok(()), |schema| self.drop_temporary(&schema))
            }
            Definition::Notify { channel, payload } => {
                self.state.session.pending.notify(channel, payload)
            }
            Definition::Type(change) => self.change_enum(change),
            Definition::Reindex(name) => self.on_existing(name, false, Self::reindex),
            Definition::Find(names) => names.iter().try_for_each(|name| {
                self.catalog().resolve(&name.text).map(drop).map_err(|error| error.at(name.at))
            }),
            Definition::Lock { names, mode, nowait } => names.iter().try_for_each(|name| {
                let table = self.catalog().resolve(&name.text).and_then(|it| it.table().cloned());
                let table = table.map_err(|error| error.at(name.at))?;
                self.access.waiting(nowait.then_some(LockWait::Never), |txn| {
                    txn.lock_table(&table.rows, *mode)
                })
            }),
        }
        .map(|()| 0)
    }

    /// A text of the statement's, as the catalogue keeps it.
    fn stored(&mut self, text: &str) -> Result<catalog::StoredText> {
        let path = self.catalog().schemas_in_path()?;
        let mut stored =
            catalog::StoredText { path, ..catalog::StoredText::new(text, self.locale()) };
        let is_plain = stored.path == [PUBLIC];
        stored.change_sequences(|written| {
            let found = self.catalog().search(written)?.map(|relation| relation.name.clone());
            Ok(found.filter(|name| !is_plain || schema_of(name) != PUBLIC))
        })?;
        Ok(stored)
    }

    /// Returns whether the name is free. It must be, unless the statement said `IF NOT EXISTS`.
    fn claim_or_skip(&mut self, name: &Name, may_skip: bool) -> Result<bool> {
        if may_skip && self.catalog().find(&name.text)?.is_some() {
            self.notice(format_args!("relation {name} already exists, skipping"));
            return Ok(false);
        }
        self.catalog().claim(name).map(|()| true)
    }

    /// The full name of a relation that is about to be changed (D3).
    fn existing(&mut self, written: &Name) -> Result<Name> {
        let error = match (
            self.catalog().search_for_update(&written.text)?,
            split_written(&written.text),
        ) {
            (Some(relation), _) => return Ok(Name { text: relation.name.clone(), at: written.at }),
            (None, (Some(schema), _)) if !self.catalog().has_schema(schema)? => {
                catalog::schemas::no_schema(schema)
            }
            (None, _) => catalog::undefined(&written.text),
        };
        Err(error.at(written.at))
    }

    /// Gives `change` that name. The relation must be there, unless the statement said `IF EXISTS`.
    fn on_existing(
        &mut self,
        written: &Name,
        may_skip: bool,
        change: impl FnOnce(&mut Self, &Name) -> Result<()>,
    ) -> Result<()> {
        use crate::error::state::{INVALID_SCHEMA_NAME, UNDEFINED_TABLE};
        match self.existing(written) {
            Err(error) if matches!(error.sqlstate(), UNDEFINED_TABLE | INVALID_SCHEMA_NAME) => {
                self.skip_or_fail(may_skip, error)
            }
            name => change(self, &name?),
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

    /// A name such as `orders_customer_key`, that no relation in the table's schema has, nor a
    /// constraint of the table.
    fn invent_name(&mut self, table: &Table, columns: &[&str], suffix: &str) -> Result<String> {
        let stem = [&[bare(&table.name)], columns].concat().join("_");
        let stem = &stem[..stem.floor_char_boundary(limits::NAME_BYTES - 16)];
        let mut name = format!("{stem}_{suffix}");
        let mut number = 0;
        while table.has_constraint(&name) || self.catalog().find(&beside(table, &name))?.is_some() {
            number += 1;
            name = format!("{stem}_{suffix}{number}");
        }
        Ok(name)
    }
}

/// The full name of something in a table's schema.
fn beside(table: &Table, name: &str) -> String {
    full_name(schema_of(&table.name), name)
}

fn texts(names: &[Name]) -> Vec<&str> {
    names.iter().map(|name| &*name.text).collect()
}
