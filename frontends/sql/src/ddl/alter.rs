//! `ALTER TABLE`.

use super::constraint::check_types;
use crate::Type;
use crate::catalog::{Column, ColumnId, Definition, Table};
use crate::exec::Context;
use crate::limits::with_stack;
use crate::syntax::{Alteration, ColumnChange, Name, Source, quoted};
use crate::{Error, Result};
use koda_values::Value;

impl Context<'_> {
    pub(super) fn alter_table(&mut self, name: &Name, change: &Alteration) -> Result<()> {
        if let Alteration::RenameColumn { name: column, to } = change
            && let Definition::View(mut view) = self.catalog().take(&name.text)?.definition.clone()
        {
            let place = view.column(column)?;
            if view.column(to).is_ok() {
                return Err(
                    error!(DUPLICATE_COLUMN, "column {to} of view {name} already exists").at(to.at)
                );
            }
            view.columns[place].0.clone_from(&to.text);
            view.is_relabelled = true;
            return self.catalog().save(&name.text, &Definition::View(view));
        }
        let mut table = self.edit(&name.text).map_err(|error| error.at(name.at))?;
        let old = self.catalog().table(&name.text)?;
        let taken = |name: &Name| {
            error!(DUPLICATE_COLUMN, "column {name} of relation \"{}\" already exists", old.name)
                .at(name.at)
        };
        match change {
            Alteration::Add { elements, if_not_exists } => {
                for column in &elements.columns {
                    if table.find_column(&column.name.text).is_some() {
                        return self.skip_or_fail(*if_not_exists, taken(&column.name));
                    }
                    self.add_column(&name.text, column)?;
                }
                elements
                    .constraints
                    .iter()
                    .try_for_each(|constraint| self.add_constraint(&name.text, constraint, true))
            }
            Alteration::DropColumn { name, if_exists, cascade } => match table.column(name) {
                Ok(id) => self.drop_column(&table, id, *cascade),
                Err(error) => self.skip_or_fail(*if_exists, error),
            },
            Alteration::DropConstraint { name, if_exists, cascade } => {
                self.drop_constraint(&table.name, name, *if_exists, *cascade)
            }
            Alteration::RenameColumn { name, to } => {
                let id = table.column(name)?;
                table.find_column(&to.text).map_or(Ok(()), |_| Err(taken(to)))?;
                table.columns[id].name = to.text[..].into();
                for (place, check) in old.checks.iter().enumerate() {
                    table.checks[place].condition =
                        self.respell(&old, &table, &check.condition, true)?.0;
                }
                for (id, column) in old.columns.iter().enumerate() {
                    if let Some(text) = &column.generated {
                        table.columns[id].generated =
                            Some(self.respell(&old, &table, text, false)?.0);
                    }
                }
                self.save_table(&table)
            }
            Alteration::Column(name, change) => {
                let id = table.column(name)?;
                self.alter_column(table, id, change).map_err(|error| error.at(name.at))
            }
            Alteration::RenameConstraint { name, to } => self.rename_constraint(table, name, to),
            Alteration::Retime(name, timing) => {
                table.standing_mut(name)?.timing = *timing;
                if table.foreign_keys.iter().all(|key| key.name != name.text) {
                    let error = error!(WRONG_OBJECT_TYPE, "constraint {name} is not a foreign key");
                    return Err(error.at(name.at));
                }
                self.save_table(&table)
            }
            Alteration::Validate(name) => {
                let was_unproven = std::mem::take(&mut table.standing_mut(name)?.is_unproven);
                self.save_table(&table)?;
                if was_unproven {
                    self.validate(&table.name, |own| own == name.text)
                } else {
                    Ok(())
                }
            }
            Alteration::Hint => Ok(()),
            Alteration::SetTablespace(tablespace) => {
                let area = self.area(Some(tablespace))?;
                self.rewrite(&old, &table, &area, |_, _| Ok(()))
            }
        }
    }

    fn alter_column(
        &mut self,
        mut table: Table,
        id: ColumnId,
        change: &ColumnChange,
    ) -> Result<()> {
        let is_in_key =
            table.indexes.iter().any(|key| key.is_primary() && key.columns().any(|own| own == id));
        let column = &mut table.columns[id];
        match change {
            ColumnChange::Default(_) | ColumnChange::NotNull(false)
                if column.identity.is_some() =>
            {
                bail!(SYNTAX_ERROR, "column \"{}\" is an identity column", column.name);
            }
            ColumnChange::Default(_) | ColumnChange::AddIdentity(_)
                if column.generated.is_some() =>
            {
                bail!(SYNTAX_ERROR, "column \"{}\" is a generated column", column.name);
            }
            ColumnChange::NotNull(false) if is_in_key => {
                bail!(INVALID_TABLE_DEFINITION, "column \"{}\" is in a primary key", column.name);
            }
            ColumnChange::AddIdentity(_) if column.default.is_some() || !column.not_null => {
                bail!(
                    NOT_IN_PREREQUISITE_STATE,
                    "column \"{}\" must be NOT NULL, and have no default",
                    column.name
                );
            }
            ColumnChange::Default(default) => self.set_default(column, default.as_ref())?,
            ColumnChange::NotNull(is) => column.not_null = *is,
            ColumnChange::AddIdentity(counter) => self.add_counter(&mut table, id, counter)?,
            ColumnChange::SetIdentity(identity, options) => {
                self.alter_identity(column, options)?;
                column.identity = identity.or(column.identity);
            }
            ColumnChange::DropIdentity { if_exists } if column.identity.is_none() => {
                let error = error!(
                    NOT_IN_PREREQUISITE_STATE,
                    "column \"{}\" is not an identity column", column.name
                );
                return self.skip_or_fail(*if_exists, error);
            }
            ColumnChange::DropIdentity { .. } => {
                let sequence = column.identity_sequence().cloned();
                (column.identity, column.default) = (None, None);
                self.save_table(&table)?;
                return sequence.map_or(Ok(()), |own| self.drop_relation(&own, false, &[]));
            }
            ColumnChange::DropExpression { if_exists } => {
                if column.generated.take().is_none() {
                    let error = error!(
                        NOT_IN_PREREQUISITE_STATE,
                        "column \"{}\" is not a generated column", column.name
                    );
                    return self.skip_or_fail(*if_exists, error);
                }
            }
            ColumnChange::Hint => {}
            ColumnChange::Type { ty, collation, using } => {
                let ty = self.binder(Vec::new()).stored_type(ty)?;
                column.collation = super::table::collation_for(ty, collation.as_ref())?;
                return self.change_type(table, id, ty, using.as_ref());
            }
        }
        self.save_table(&table)?;
        if matches!(change, ColumnChange::NotNull(true)) {
            self.validate(&table.name, |_| false)
        } else {
            Ok(())
        }
    }

    fn change_type(
        &mut self,
        mut new: Table,
        id: ColumnId,
        ty: Type,
        using: Option<&Source>,
    ) -> Result<()> {
        let old = self.catalog().table(&new.name)?;
        // A doubt's values are of the old type.
        if old.standings().any(|(_, own)| own.timing != crate::syntax::Timing::Immediate) {
            self.settle_doubts(true)?;
        }
        if let Some(view) = self.views_using(&old.name, Some(id))?.first() {
            return Err(Error::unsupported(format_args!(
                "altering the type of a column that view \"{view}\" uses"
            )));
        }
        let derived = self.derived_from(&old.name, id)?;
        if derived.iter().any(|own| !old.columns[*own].is_hidden()) {
            return Err(Error::unsupported(
                "altering the type of a column that a generated column uses",
            ));
        } else if old.columns[id].generated.is_some() && using.is_some() {
            return Err(Error::unsupported("USING for a generated column"));
        }
        // As in PostgreSQL, a class that is only for strings stands in the way.
        let has_class = |index: &&crate::catalog::Index| {
            index
                .classes
                .iter()
                .any(|(place, class)| index.parts[*place].0 == id && class.contains("pattern"))
        };
        if let Some(index) = old.indexes.iter().find(has_class).filter(|_| !ty.is_string()) {
            bail!(
                DATATYPE_MISMATCH,
                "an operator class of index \"{}\" does not accept data type {ty}",
                index.name
            );
        }
        for index in
            new.indexes.iter_mut().filter(|_| ty.unlimited() != old.columns[id].ty.unlimited())
        {
            index
                .classes
                .retain(|(place, class)| index.parts[*place].0 != id || class.contains("pattern"));
        }
        if old.columns[id].identity.is_some() {
            let options = crate::syntax::SequenceOptions { ty: Some(ty), ..Default::default() };
            self.alter_identity(&old.columns[id], &options)?;
        }
        if old.indexes.iter().any(|index| index.columns().any(|own| own == id)) {
            super::index::check_indexable(ty)?;
        }
        new.columns[id] = Column { ty, missing: Value::Null, ..new.columns[id].clone() };
        let text =
            using.map_or_else(|| quoted(&old.columns[id].name), |source| source.text[..].into());
        let text = self.stored(&text)?;
        let mut binder = self.binder(Vec::new());
        let value = binder
            .over_row(&old, &text, false)
            .map_err(|error| using.iter().fold(error, |e, source| e.within(source.at)))?;
        let slots = value.row.column_slots();
        let value = binder.assigned(value.typed, &new.columns[id])?;
        binder.default(&new.columns[id]).map_err(Error::without_position)?;
        let layout = crate::plan::layout(binder.frame());
        self.reset(&layout);
        self.rewrite(&old, &new, old.rows.area(), |cx, row| {
            cx.fill(&slots, row.iter().cloned());
            with_stack(layout.stack_bytes, || value.eval(cx)).map(|converted| row[id] = converted)
        })?;
        if old.columns[id].generated.is_some() {
            self.check_generated(
                &new.name,
                &Name { text: old.columns[id].name.to_string(), at: crate::Position::START },
                crate::Position::START,
            )
            .map_err(Error::without_position)?;
        }
        if !derived.is_empty() || old.columns[id].generated.is_some() {
            self.fill_rows(&new.name, &[])?;
            self.retype_hidden(&new.name)?;
        }
        for child in [&new.name].into_iter().chain(&new.referrers) {
            let child = self.edit(child)?;
            child.foreign_keys.iter().try_for_each(|key| {
                check_types(&child, key, &*self.catalog().table(&key.parent)?)
            })?;
            self.validate(&child.name, |_| true)?;
        }
        Ok(())
    }

    /// Its values stay in old rows until those are next written.
    pub(super) fn drop_column(&mut self, table: &Table, id: ColumnId, cascade: bool) -> Result<()> {
        let what = format!("column \"{}\" of table \"{}\"", table.columns[id].name, table.name);
        let derived = self.derived_from(&table.name, id)?;
        for own in derived.iter().filter(|own| !table.columns[**own].is_hidden()) {
            self.cascade_to(&format!("column \"{}\"", table.columns[*own].name), &what, cascade)?;
            let table = self.edit(&table.name)?;
            self.drop_column(&table, *own, cascade)?;
        }
        let table = &self.edit(&table.name)?;
        let is_affected = |index: &&crate::catalog::Index| {
            index.included.contains(&id)
                || index.columns().any(|own| own == id || derived.contains(&own))
        };
        self.drop_views(&table.name, Some(id), &what, cascade, &[])?;
        self.drop_foreign_keys(&table.name, |key| key.columns.contains(&id))?;
        self.drop_references(table, &what, cascade, |key| key.parent_columns.contains(&id))?;
        // The primary key goes last, as that rewrites the rest.
        for index in table.indexes.iter().rev().filter(is_affected) {
            self.drop_index(&table.name, &index.name, cascade)?;
        }
        let mut new = self.edit(&table.name)?;
        let old = self.catalog().table(&table.name)?;
        new.checks.clear();
        for check in &old.checks {
            if !self.respell(&old, &old, &check.condition, true)?.1.contains(&id) {
                new.checks.push(check.clone());
            }
        }
        let dropped = std::mem::replace(&mut new.columns[id], Column::dropped());
        self.save_table(&new)?;
        dropped.sequences.iter().try_for_each(|sequence| self.drop_relation(sequence, cascade, &[]))
    }
}
