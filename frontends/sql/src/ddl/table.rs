//! Making tables and columns, and emptying tables.

use crate::Type;
use koda_values::Value;

use crate::catalog::schemas::is_temporary;
use crate::catalog::{Column, ColumnId, StoredText, Table};
use crate::error::Remedy;
use crate::exec::Context;
use crate::limits::{self, with_stack};
use crate::plan::{Body, Draft, Facts};
use crate::syntax::{self, ColumnDefinition, Counter, CreateTable, Name, Rule, Source, bare};
use crate::{Error, Result};

pub(super) fn collation_for(ty: Type, name: Option<&Name>) -> Result<Option<String>> {
    match name {
        Some(name) if !ty.innermost().is_string() => {
            Err(error!(DATATYPE_MISMATCH, "collations are not supported by type {ty}").at(name.at))
        }
        _ => Ok(name.map(|name| name.text.clone())),
    }
}

pub(super) fn push_column(table: &mut Table, column: Column) -> Result<ColumnId> {
    if table.find_column(&column.name).is_some() {
        bail!(
            DUPLICATE_COLUMN,
            "column \"{}\" of relation \"{}\" already exists",
            column.name,
            table.name
        );
    } else if table.columns.len() == limits::COLUMNS {
        bail!(TOO_MANY_COLUMNS, "tables can have at most {} columns", limits::COLUMNS);
    }
    table.columns.push(column);
    Ok(table.columns.len() - 1)
}

impl Context<'_> {
    pub(super) fn create_table(&mut self, create: &CreateTable) -> Result<u64> {
        let CreateTable { name, if_not_exists, elements, tablespace, query, on_commit, .. } =
            create;
        let name = &self.place(name)?;
        if on_commit.is_some() && !is_temporary(&name.text) {
            let message = "ON COMMIT can only be used on temporary tables";
            return Err(error!(INVALID_TABLE_DEFINITION, "{message}").at(name.at));
        }
        if !self.claim_or_skip(name, *if_not_exists)? {
            return Ok(0);
        }
        let mut table = Table {
            name: name.text.clone(),
            on_commit: on_commit.unwrap_or_default(),
            ..Table::default()
        };
        let area = self.area(tablespace.as_ref())?;
        if let Some(query) = query {
            return self.create_table_as(table, name, &area, query, create);
        }
        let mut models = Vec::new();
        for place in 0..=elements.columns.len() {
            for likeness in elements.likenesses.iter().filter(|own| own.place == place) {
                models.push(self.copy_columns(&mut table, likeness)?);
            }
            if let Some(column) = elements.columns.get(place) {
                self.define_column(&mut table, column)?;
            }
        }
        // The primary key comes first, as it settles how rows are stored. Foreign keys may need the
        // other keys.
        let mut constraints = Vec::from_iter(&elements.constraints);
        constraints.sort_by_key(|constraint| match constraint.rule {
            Rule::Key { primary: true, .. } => 0,
            Rule::Key { .. } | Rule::KeyOf { .. } | Rule::Check(_) => 1,
            Rule::ForeignKey(_) => 2,
        });
        let mut constraints = constraints.into_iter().peekable();
        if let Some(constraint) = constraints.next_if(|first| {
            matches!(first.rule, Rule::Key { primary: true, .. })
                && first.timing == syntax::Timing::Immediate
        }) {
            self.define_primary_key(&mut table, constraint)?;
        }
        self.create_storage(&table.name, &area, table.primary_key().is_some())?;
        self.catalog().claim(name).and_then(|()| self.save_table(&table))?;
        for column in &elements.columns {
            let mut own = column.generated.iter();
            own.try_for_each(|source| self.check_generated(&name.text, &column.name, source.at))?;
        }
        models.iter().flatten().try_for_each(|model| self.copy_rules(&name.text, model))?;
        // It has no rows that could break a constraint.
        constraints
            .try_for_each(|constraint| self.add_constraint(&name.text, constraint, false))
            .map(|()| 0)
    }

    fn create_table_as(
        &mut self,
        mut table: Table,
        name: &Name,
        area: &str,
        query: &Source,
        CreateTable { has_data, labels, .. }: &CreateTable,
    ) -> Result<u64> {
        let parsed = syntax::query(&query.text, syntax::Grammar::Current)?;
        let bound =
            self.binder(Vec::new()).result(&parsed).map_err(|error| error.within(query.at))?;
        if let Some(extra) = labels.get(bound.columns.len()) {
            return Err(error!(SYNTAX_ERROR, "too many column names were specified").at(extra.at));
        }
        for (place, output) in bound.columns.iter().enumerate() {
            let name = labels.get(place).map_or(&*output.name, |given| &given.text);
            push_column(&mut table, Column::new(name, output.ty.storable()?))?;
        }
        self.create_storage(&table.name, area, false)?;
        self.save_table(&table)?;
        if !has_data {
            return Ok(0);
        }
        let mut binder = self.binder(Vec::new());
        let bound = binder.result(&parsed)?;
        let (change, _) = binder.load(name, &[], Some(bound))?;
        let (frame, survey, locale) = binder.frame_and_survey();
        let facts = Facts { survey, locale, parameters: 0, values: None };
        let draft = Draft::new(frame, Body::Change(change.into()), &[]);
        let (change, layout) = draft.plan(Some(&facts), false).into_change();
        // Only the search may be made again, since the table is there now.
        loop {
            self.access.begin_writing()?;
            self.reset(&layout);
            self.access.take_snapshot()?;
            match with_stack(layout.stack_bytes, || change.run(self)) {
                Err(error) if error.remedy() == Some(Remedy::SearchAgain) => self.tick()?,
                done => return done.map(|(count, _)| count),
            }
        }
    }

    /// Adds a column to a definition, and makes its sequence if it has one.
    pub(super) fn define_column(
        &mut self,
        table: &mut Table,
        definition: &ColumnDefinition,
    ) -> Result<ColumnId> {
        let ColumnDefinition { name, ty, not_null, default, counter, generated, collation } =
            definition;
        let generated = generated.as_ref().map(|source| self.stored(&source.text)).transpose()?;
        let ty = self.binder(Vec::new()).stored_type(ty)?;
        let collation = collation_for(ty, collation.as_ref())?;
        let column =
            Column { not_null: *not_null, generated, collation, ..Column::new(&name.text, ty) };
        let id = push_column(table, column).map_err(|error| error.at(name.at))?;
        self.set_default(&mut table.columns[id], default.as_ref())?;
        counter
            .iter()
            .try_for_each(|counter| self.add_counter(table, id, counter))
            .map_err(|error| error.at(name.at))?;
        Ok(id)
    }

    pub(super) fn set_default(
        &mut self,
        column: &mut Column,
        default: Option<&Source>,
    ) -> Result<()> {
        column.default = default.map(|source| self.stored(&source.text)).transpose()?;
        column.default_oid = Default::default();
        let Some(Source { at, .. }) = default else { return Ok(()) };
        self.binder(Vec::new()).default(column).map_err(|error| error.within(*at))?;
        let unsettled = column.clone();
        let mut stored = column.default.iter_mut();
        stored.try_for_each(|own| {
            self.binder(Vec::new()).settle(own, |binder, _| binder.default(&unsettled))
        })
    }

    pub(super) fn add_counter(
        &mut self,
        table: &mut Table,
        id: ColumnId,
        counter: &Counter,
    ) -> Result<()> {
        let ty = table.columns[id].ty;
        let column = table.columns[id].name.clone();
        let name = match &counter.options.name {
            Some(name) => Name { text: bare(&name.text).into(), at: name.at },
            None => Name {
                text: self.invent_name(table, &[&column], "seq")?,
                at: crate::Position::START,
            },
        };
        let name = Name { text: super::beside(table, &name.text), ..name };
        if counter.options.owner.is_some() {
            return Err(Error::unsupported("OWNED BY for an identity"));
        }
        self.catalog()
            .claim(&name)
            .and_then(|()| self.create_sequence(&name, ty, &counter.options))?;
        let column = &mut table.columns[id];
        let mut default = StoredText::new("", self.locale());
        default.text = format!("nextval({})", default.sequence_literal(&name.text));
        column.default = Some(default);
        column.not_null = true;
        column.identity = counter.identity;
        column.sequences.push(name.text);
        Ok(())
    }

    /// Old rows are rewritten only if each needs a value of its own.
    pub(super) fn add_column(&mut self, table: &str, definition: &ColumnDefinition) -> Result<()> {
        let mut new = self.edit(table)?;
        let old = self.catalog().table(table)?;
        let id = self.define_column(&mut new, definition)?;
        if let Some(source) = &definition.generated {
            self.save_table(&new)?;
            self.check_generated(table, &definition.name, source.at)?;
            return self.fill_rows(table, &[]).and_then(|()| self.validate(table, |_| false));
        }
        let mut binder = self.binder(Vec::new());
        let default = binder.default(&new.columns[id])?;
        let layout = crate::plan::layout(binder.frame());
        self.reset(&layout);
        let eval = |cx: &mut Context<'_>| with_stack(layout.stack_bytes, || default.eval(cx));
        if default.is_volatile() {
            return self.rewrite(&old, &new, old.rows.area(), |cx, row| {
                eval(cx).map(|value| row.push(value))
            });
        }
        let column = &mut new.columns[id];
        column.missing = eval(self)?;
        let may_fail = column.not_null && column.missing == Value::Null;
        self.save_table(&new)?;
        if may_fail { self.validate(table, |_| false) } else { Ok(()) }
    }

    pub(super) fn truncate(
        &mut self,
        names: &[Name],
        restarts_identity: bool,
        cascade: bool,
    ) -> Result<()> {
        for name in names {
            self.edit(&name.text).map_err(|error| error.at(name.at))?;
        }
        let mut all: Vec<String> = names.iter().map(|name| name.text.clone()).collect();
        let mut done = 0;
        while let Some(name) = all.get(done).cloned() {
            let table = self.catalog().take(&name)?.table()?.clone();
            for child in &table.referrers {
                if all.contains(child) {
                    continue;
                } else if !cascade {
                    let error = error!(
                        FEATURE_NOT_SUPPORTED,
                        "cannot truncate a table referenced in a foreign key constraint"
                    );
                    return Err(
                        error.with_detail(format_args!("Table \"{child}\" references \"{name}\"."))
                    );
                }
                self.notice(format_args!("truncate cascades to table \"{child}\""));
                all.push(child.clone());
            }
            let txn = self.access.transaction()?;
            txn.truncate_table(&table.rows)?;
            table
                .secondaries()
                .try_for_each(|(place, _)| txn.truncate_table(&table.entries[place]))?;
            for sequence in table
                .columns
                .iter()
                .flat_map(|column| &column.sequences)
                .filter(|_| restarts_identity)
            {
                self.restart_sequence(sequence, None)?;
            }
            done += 1;
        }
        Ok(())
    }
}

/// The range of an integer type.
pub(super) fn range_of(ty: Type) -> Result<(i64, i64)> {
    match ty {
        Type::SmallInt => Ok((i16::MIN.into(), i16::MAX.into())),
        Type::Integer => Ok((i32::MIN.into(), i32::MAX.into())),
        Type::BigInt => Ok((i64::MIN, i64::MAX)),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "a sequence or an identity must be smallint, integer or bigint"
        ),
    }
}
