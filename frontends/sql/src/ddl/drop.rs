//! Dropping relations, and what depends on them.

use crate::Result;
use crate::catalog::{ColumnId, Definition, ForeignKey, Table, Use};
use crate::exec::Context;
use crate::syntax::{Kind, Name};

impl Context<'_> {
    pub(super) fn drop_all(
        &mut self,
        kind: Kind,
        names: &[Name],
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let mut doomed = Vec::new();
        for name in names {
            self.on_existing(name, if_exists, |cx, name| {
                let relation = cx.catalog().relation(&name.text)?;
                if relation.definition.kind() != kind {
                    return Err(relation.is_not(kind).at(name.at));
                }
                doomed.push(name.text.clone());
                Ok(())
            })?;
        }
        let doomed = Vec::from_iter(doomed.iter().map(String::as_str));
        doomed.iter().try_for_each(|name| self.drop_relation(name, cascade, &doomed))
    }

    /// Those in `doomed` go too, so they do not stand in the way. It may have gone with one of
    /// them.
    pub(super) fn drop_relation(
        &mut self,
        name: &str,
        cascade: bool,
        doomed: &[&str],
    ) -> Result<()> {
        let Some(relation) = self.catalog().find_for_update(name)? else { return Ok(()) };
        self.catalog().take(name)?;
        let what = format!("{} \"{name}\"", relation.definition.kind());
        self.drop_views(name, None, &what, cascade, doomed)?;
        match &relation.definition {
            Definition::Table(table) => {
                self.drop_foreign_keys(name, |_| true)?;
                for child in table.referrers.iter().filter(|child| doomed.contains(&child.as_str()))
                {
                    self.drop_foreign_keys(child, |key| key.parent == name)?;
                }
                self.drop_references(table, &what, cascade, |_| true)?;
                let stored = relation.table()?;
                table.indexes.iter().try_for_each(|index| self.catalog().forget(&index.name))?;
                let txn = self.access.transaction()?;
                stored
                    .secondaries()
                    .try_for_each(|(place, _)| txn.drop_table(&stored.entries[place]))?;
                txn.drop_table(&stored.rows)?;
                self.catalog().forget(name)?;
                let mut sequences = table.columns.iter().flat_map(|column| &column.sequences);
                sequences.try_for_each(|sequence| self.drop_relation(sequence, cascade, doomed))
            }
            Definition::Index { table } => {
                if self
                    .edit(table)?
                    .indexes
                    .iter()
                    .any(|index| index.name == name && index.is_constraint())
                {
                    bail!(
                        DEPENDENT_OBJECTS,
                        "cannot drop {what} because a constraint on table \"{table}\" requires it"
                    );
                }
                self.drop_index(table, name, cascade)
            }
            Definition::Sequence(_) => {
                self.drop_defaults(name, &what, cascade, doomed)?;
                self.access.transaction()?.drop_sequence(relation.sequence()?.1)?;
                self.catalog().forget(name)
            }
            Definition::View(_) | Definition::Schema(_) => self.catalog().forget(name),
            Definition::Enum(labels) => self.drop_enum(labels, cascade),
        }
    }

    /// Fails unless the statement said `CASCADE`.
    pub(super) fn cascade_to(&mut self, dependent: &str, what: &str, cascade: bool) -> Result<()> {
        if !cascade {
            let error =
                error!(DEPENDENT_OBJECTS, "cannot drop {what} because other objects depend on it");
            return Err(error.with_detail(format_args!(
                "{dependent} depends on it. Use CASCADE to drop that too."
            )));
        }
        self.notice(format_args!("drop cascades to {dependent}"));
        Ok(())
    }

    /// The views that read a relation, or one of its columns.
    pub(super) fn views_using(
        &mut self,
        relation: &str,
        column: Option<ColumnId>,
    ) -> Result<Vec<String>> {
        let reads = |known: &Use| {
            known.relation == relation
                && column
                    .is_none_or(|id| known.columns.get(id).is_some_and(|name| !name.is_empty()))
        };
        let is_user = |definition: &Definition| match definition {
            Definition::View(view) => view.uses.iter().any(reads),
            _ => false,
        };
        Ok(self
            .catalog()
            .definitions()?
            .into_iter()
            .filter(|(_, definition)| is_user(definition))
            .map(|(name, _)| name)
            .collect())
    }

    pub(super) fn drop_views(
        &mut self,
        relation: &str,
        column: Option<ColumnId>,
        what: &str,
        cascade: bool,
        doomed: &[&str],
    ) -> Result<()> {
        for view in self.views_using(relation, column)? {
            if !doomed.contains(&&*view) && self.catalog().find(&view)?.is_some() {
                self.cascade_to(&format!("view \"{view}\""), what, cascade)?;
                stacker::maybe_grow(256 << 10, 2 << 20, || {
                    self.drop_relation(&view, cascade, doomed)
                })?;
            }
        }
        Ok(())
    }

    /// Drops the views that grouped by a primary key which has gone, and so lost its other columns.
    pub(super) fn drop_ungrouped_views(
        &mut self,
        table: &str,
        what: &str,
        cascade: bool,
    ) -> Result<()> {
        for view in self.views_using(table, None)? {
            let text = format!("SELECT 1 FROM {}", crate::syntax::qualified(&view));
            let bound = self
                .binder(Vec::new())
                .query(&*crate::syntax::query(&text, crate::syntax::Grammar::Current)?);
            if bound.is_err_and(|error| error.sqlstate() == crate::error::state::GROUPING_ERROR) {
                self.cascade_to(&format!("view \"{view}\""), what, cascade)?;
                self.drop_relation(&view, cascade, &[])?;
            }
        }
        Ok(())
    }

    /// Drops the chosen foreign keys that refer to `parent`.
    pub(super) fn drop_references(
        &mut self,
        parent: &Table,
        what: &str,
        cascade: bool,
        is_chosen: impl Fn(&ForeignKey) -> bool,
    ) -> Result<()> {
        let is_chosen = |key: &ForeignKey| key.parent == parent.name && is_chosen(key);
        for child in &parent.referrers {
            for key in self.catalog().table(child)?.foreign_keys.iter().filter(|key| is_chosen(key))
            {
                self.cascade_to(
                    &format!("constraint \"{}\" on table \"{child}\"", key.name),
                    what,
                    cascade,
                )?;
                self.drop_foreign_keys(child, |own| own.name == key.name)?;
            }
        }
        Ok(())
    }

    /// Drops the defaults that take numbers from a sequence, and takes it from its owner.
    fn drop_defaults(
        &mut self,
        sequence: &str,
        what: &str,
        cascade: bool,
        doomed: &[&str],
    ) -> Result<()> {
        for (name, definition) in self.catalog().definitions()? {
            let Definition::Table(before) = definition else { continue };
            let mut table = before.clone();
            for column in table.columns.iter_mut().filter(|_| !doomed.contains(&&*name)) {
                column.sequences.retain(|owned| owned != sequence);
                let mut binder = self.binder(Vec::new());
                if binder.default(column).is_ok()
                    && binder.uses().iter().any(|known| known.relation == sequence)
                {
                    self.cascade_to(
                        &format!("the default of column \"{}\" of table \"{name}\"", column.name),
                        what,
                        cascade,
                    )?;
                    column.default = None;
                    column.identity = None;
                }
            }
            if table != before {
                self.save_table(&table)?;
            }
        }
        Ok(())
    }
}
