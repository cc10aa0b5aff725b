//! Adding and dropping keys, checks and foreign keys.

use std::sync::Arc;

use koda_values::key::Order;

use super::{beside, texts};
use crate::Result;
use crate::catalog::schemas::is_temporary;
use crate::catalog::storage::StoredTable;
use crate::catalog::{
    Check, ColumnId, Definition, ForeignKey, Index, Role, Standing, StoredText, Table,
};
use crate::exec::Context;
use crate::syntax::{Action, Constraint, Name, OnCommit, Reference, Rule, Timing, bare, quoted};

impl Context<'_> {
    pub(super) fn add_constraint(
        &mut self,
        table: &str,
        constraint: &Constraint,
        has_rows: bool,
    ) -> Result<()> {
        let is_unproven = constraint.is_unproven && has_rows;
        let standing = Standing { timing: constraint.timing, is_unproven, ..Standing::default() };
        let mut new = self.edit(table)?;
        let old = self.catalog().table(table)?;
        constraint.name.iter().try_for_each(|name| new.check_constraint_name(name))?;
        let name = match &constraint.rule {
            Rule::Key { primary: true, .. } if standing.timing == Timing::Immediate => {
                self.define_primary_key(&mut new, constraint)?;
                return self.rewrite(&old, &new, old.rows.area(), |_, _| Ok(()));
            }
            Rule::Key { .. } => {
                let index = self.define_key(&mut new, constraint, Role::UniqueKey)?;
                let area = self.area(None)?;
                let (name, is_deferrable) =
                    (bare(&index.name).to_owned(), standing.timing != Timing::Immediate);
                self.add_index(new, Index { standing, ..index }, &area)?;
                if !is_deferrable {
                    return Ok(());
                }
                name
            }
            Rule::KeyOf { primary, index } => {
                return self
                    .adopt_index(new, constraint, index, *primary)
                    .map_err(|e| e.at(index.at));
            }
            Rule::Check(source) => {
                let stored = self.stored(&source.text)?;
                let (mut condition, columns) = self
                    .respell(&old, &new, &stored, true)
                    .map_err(|error| error.within(source.at))?;
                self.binder(Vec::new())
                    .settle(&mut condition, |binder, own| binder.over_row(&old, own, true))?;
                let only = if let [only] = columns[..] {
                    vec![&*old.columns[only].name]
                } else {
                    Vec::new()
                };
                let name = self.name_of(&new, constraint, &only, "check")?;
                new.checks.push(Check { name: name.clone(), condition, standing });
                self.save_table(&new).map(|()| name)?
            }
            Rule::ForeignKey(reference) => {
                let name = self.name_of(&new, constraint, &texts(&reference.columns), "fkey")?;
                self.add_foreign_key(new, &name, reference, standing)
                    .map_err(|error| error.at(constraint.at))
                    .map(|()| name)?
            }
        };
        if is_unproven { Ok(()) } else { self.validate(table, |own| own == name) }
    }

    /// Makes a unique index that of a constraint, whose name it takes.
    fn adopt_index(
        &mut self,
        mut new: Table,
        constraint: &Constraint,
        name: &Name,
        primary: bool,
    ) -> Result<()> {
        let full = beside(&new, &name.text);
        let Ok(place) = super::index::place_of(&new, &full) else {
            bail!(UNDEFINED_OBJECT, "index {name} does not exist");
        };
        let old = self.catalog().table(&new.name)?;
        let index = &mut new.indexes[place];
        let is_plain = |(id, order): &(ColumnId, Order)| {
            !old.columns[*id].is_hidden() && *order == Order::default()
        };
        if index.is_constraint() || !index.is_ready {
            bail!(
                NOT_IN_PREREQUISITE_STATE,
                "index {name} is not valid, or is another constraint's"
            );
        } else if !index.is_unique()
            || !index.parts.iter().all(is_plain)
            || !index.classes.is_empty()
        {
            bail!(
                WRONG_OBJECT_TYPE,
                "index {name} must be unique, whole, and on columns in their usual order"
            );
        } else if index.nulls_collide && constraint.timing != Timing::Immediate {
            return Err(crate::Error::unsupported("a DEFERRABLE key with NULLS NOT DISTINCT"));
        } else if primary {
            check_no_primary_key(&old)?;
        }
        let is_stored_by = primary && constraint.timing == Timing::Immediate;
        index.role = if is_stored_by { Role::PrimaryKey } else { Role::UniqueKey };
        index.stands_as_primary = primary && !is_stored_by;
        index.standing.timing = constraint.timing;
        old.indexes[place].columns().for_each(|id| new.columns[id].not_null |= primary);
        if is_stored_by {
            new.indexes[..=place].rotate_right(1);
            self.rewrite(&old, &new, old.rows.area(), |_, _| Ok(()))?;
            self.access.transaction()?.drop_table(&old.entries[place])?;
        } else {
            self.save_table(&new)?;
        }
        if constraint.timing != Timing::Immediate {
            // Its entries are now those of a plain index.
            self.reindex(&Name { text: full.clone(), at: name.at })?;
            self.validate(&new.name, |_| false)?;
        }
        match constraint.name.as_ref().filter(|to| to.text != name.text) {
            Some(to) => self.move_relations(&[(full, beside(&new, &to.text))].into(), None),
            None => Ok(()),
        }
    }

    pub(super) fn rename_constraint(
        &mut self,
        mut table: Table,
        name: &Name,
        to: &Name,
    ) -> Result<()> {
        table.standing_mut(name)?;
        table.check_constraint_name(to)?;
        let checks = table.checks.iter_mut().map(|check| &mut check.name);
        let mut names = checks.chain(table.foreign_keys.iter_mut().map(|key| &mut key.name));
        let Some(own) = names.find(|own| **own == name.text) else {
            let moves = [(beside(&table, &name.text), beside(&table, &to.text))].into();
            return self.move_relations(&moves, None).map_err(|error| error.at(to.at));
        };
        own.clone_from(&to.text);
        self.save_table(&table)
    }

    fn name_of(
        &mut self,
        table: &Table,
        constraint: &Constraint,
        columns: &[&str],
        suffix: &str,
    ) -> Result<String> {
        constraint
            .name
            .as_ref()
            .map_or_else(|| self.invent_name(table, columns, suffix), |name| Ok(name.text.clone()))
    }

    /// The index of a [`Rule::Key`]. The columns of a primary one become `NOT NULL`.
    fn define_key(
        &mut self,
        table: &mut Table,
        constraint: &Constraint,
        role: Role,
    ) -> Result<Index> {
        let &Rule::Key { primary, ref columns, ref included, nulls_collide } = &constraint.rule
        else {
            unreachable!("it is a key")
        };
        if primary {
            check_no_primary_key(table).map_err(|error| error.at(constraint.at))?;
        }
        let (named, suffix) =
            if primary { (Vec::new(), "pkey") } else { ([&columns[..], included].concat(), "key") };
        let name = Name {
            text: beside(table, &self.name_of(table, constraint, &texts(&named), suffix)?),
            at: constraint.at,
        };
        self.catalog().claim(&name)?;
        self.catalog().save(&name.text, &Definition::Index { table: table.name.clone() })?;
        let ids = table.columns(columns)?;
        ids.iter().try_for_each(|id| super::index::check_indexable(table.columns[*id].ty))?;
        ids.iter().for_each(|id| table.columns[*id].not_null |= primary);
        let parts = ids.into_iter().map(|id| (id, Order::default())).collect();
        let (included, stands_as_primary) =
            (table.columns(included)?, primary && role != Role::PrimaryKey);
        Ok(Index {
            included,
            nulls_collide,
            stands_as_primary,
            ..Index::new(name.text, role, parts)
        })
    }

    pub(super) fn define_primary_key(
        &mut self,
        table: &mut Table,
        constraint: &Constraint,
    ) -> Result<()> {
        let key = self.define_key(table, constraint, Role::PrimaryKey)?;
        table.indexes.insert(0, key);
        Ok(())
    }

    /// An expression over the columns of `old`, written with their names in `new`, and which they
    /// are.
    pub(super) fn respell(
        &mut self,
        old: &Arc<StoredTable>,
        new: &Table,
        check: &StoredText,
        is_check: bool,
    ) -> Result<(StoredText, Vec<ColumnId>)> {
        let mut columns = self.binder(Vec::new()).over_row(old, check, is_check)?.columns;
        columns.sort_by_key(|(_, span)| span.start);
        let mut text = String::new();
        let mut copied = 0;
        for (id, span) in &columns {
            text.extend([&check.text[copied..span.start], &quoted(&new.columns[*id].name)]);
            copied = span.end;
        }
        let mut ids: Vec<ColumnId> = columns.iter().map(|(id, ..)| *id).collect();
        ids.sort_unstable();
        ids.dedup();
        Ok((StoredText { text: text + &check.text[copied..], ..check.clone() }, ids))
    }

    fn add_foreign_key(
        &mut self,
        mut child: Table,
        name: &str,
        reference: &Reference,
        standing: Standing,
    ) -> Result<()> {
        let Reference { columns, parent: parent_name, parent_columns, on_delete, on_update } =
            reference;
        let parent = self.existing(parent_name)?;
        let parent = self.edit(&parent.text).map_err(|error| error.at(parent_name.at))?;
        if is_temporary(&parent.name) != is_temporary(&child.name) {
            bail!(
                INVALID_TABLE_DEFINITION,
                "a foreign key cannot join a temporary table and a permanent one"
            );
        } else if parent.on_commit == OnCommit::DeleteRows && child.on_commit == OnCommit::Nothing {
            return Err(crate::Error::unsupported(
                "a foreign key to a table that each commit empties",
            ));
        }
        let parent_columns = match (&parent_columns[..], parent.primary_key()) {
            ([], Some(key)) => key.columns().collect(),
            ([], None) if parent.indexes.iter().any(Index::is_primary) => bail!(
                NOT_IN_PREREQUISITE_STATE,
                "cannot use a deferrable primary key for referenced table {parent_name}"
            ),
            (names, _) => parent.columns(names)?,
        };
        let columns = columns.iter().map(|name| child.column(name)).collect::<Result<Vec<_>>>()?;
        if parent.keys_on(&parent_columns).next().is_none() {
            bail!(
                INVALID_FOREIGN_KEY,
                "there is no unique constraint matching given keys for referenced table \
                 {parent_name}"
            );
        } else if columns.len() != parent_columns.len() {
            bail!(
                INVALID_FOREIGN_KEY,
                "number of referencing and referenced columns for foreign key disagree"
            );
        }
        let sets = |action: &Action| matches!(action, Action::SetNull | Action::SetDefault);
        if columns.iter().any(|id| child.columns[*id].generated.is_some())
            && (sets(on_delete) || sets(on_update) || *on_update == Action::Cascade)
        {
            bail!(SYNTAX_ERROR, "a foreign key's action cannot set a generated column");
        }
        let on_delete = *on_delete;
        let on_update = *on_update;
        let key = ForeignKey {
            name: name.into(),
            columns,
            parent: parent.name.clone(),
            parent_columns,
            on_delete,
            on_update,
            standing,
        };
        check_types(&child, &key, &parent)?;
        child.foreign_keys.push(key);
        self.save_table(&child)?;
        self.relink(&child, &parent.name)
    }

    /// Makes a parent list a child if, and only if, the child refers to it.
    fn relink(&mut self, child: &Table, parent: &str) -> Result<()> {
        let mut parent = self.edit(parent)?;
        parent.referrers.retain(|name| *name != child.name);
        if child.foreign_keys.iter().any(|key| key.parent == parent.name) {
            parent.referrers.push(child.name.clone());
        }
        self.save_table(&parent)
    }

    pub(super) fn drop_foreign_keys(
        &mut self,
        table: &str,
        is_chosen: impl Fn(&ForeignKey) -> bool,
    ) -> Result<()> {
        let mut table = self.edit(table)?;
        let dropped: Vec<_> = table.foreign_keys.extract_if(.., |key| is_chosen(key)).collect();
        self.save_table(&table)?;
        dropped.iter().try_for_each(|key| self.relink(&table, &key.parent))
    }

    pub(super) fn drop_constraint(
        &mut self,
        table: &str,
        name: &Name,
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let mut table = self.edit(table)?;
        if !table.has_constraint(&name.text) {
            let error = error!(
                UNDEFINED_OBJECT,
                "constraint {name} of relation \"{}\" does not exist", table.name
            );
            return self.skip_or_fail(if_exists, error.at(name.at));
        }
        let index = beside(&table, &name.text);
        if table.indexes.iter().any(|own| own.is_constraint() && own.name == index) {
            return self.drop_index(&table.name, &index, cascade);
        }
        table.checks.retain(|check| check.name != name.text);
        self.save_table(&table)?;
        self.drop_foreign_keys(&table.name, |key| key.name == name.text)
    }
}

pub(super) fn check_no_primary_key(table: &Table) -> Result<()> {
    if table.indexes.iter().any(Index::is_primary) {
        let name = bare(&table.name);
        bail!(
            INVALID_TABLE_DEFINITION,
            "multiple primary keys for table \"{name}\" are not allowed"
        );
    }
    Ok(())
}

/// A foreign key is looked up by its encoding, so both ends must be held alike.
pub fn check_types(child: &Table, key: &ForeignKey, parent: &Table) -> Result<()> {
    for (own, theirs) in key.columns.iter().zip(&key.parent_columns) {
        let own = &child.columns[*own];
        let theirs = &parent.columns[*theirs];
        if own.ty.widest() != theirs.ty.widest() {
            let detail = format!(
                "Key columns \"{}\" and \"{}\" are of types {} and {}.",
                own.name, theirs.name, own.ty, theirs.ty
            );
            return Err(error!(
                DATATYPE_MISMATCH,
                "foreign key constraint \"{}\" cannot be implemented", key.name
            )
            .with_detail(detail));
        }
    }
    Ok(())
}
