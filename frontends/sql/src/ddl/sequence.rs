//! Making and resetting sequences.

use crate::Type;

use super::table::range_of;
use crate::Result;
use crate::catalog::{Column, Definition, Position, Sequence, Table};
use crate::exec::Context;
use crate::syntax::{Name, SequenceOptions, schema_of};

impl Sequence {
    fn check_whole(&self) -> Result<()> {
        let (ty, (least, most)) = (self.ty(), range_of(self.ty())?);
        if self.cache < 1 {
            bail!(INVALID_PARAMETER_VALUE, "CACHE ({}) must be greater than zero", self.cache);
        } else if self.min < least || self.max > most {
            bail!(INVALID_PARAMETER_VALUE, "MINVALUE and MAXVALUE must be in the range of {ty}");
        }
        self.check(self.start)
    }

    /// Its bounds in another type. One that was a type's own becomes that of the new type.
    fn bounds_as(&self, ty: Type) -> Result<(i64, i64)> {
        let (least, most) = range_of(ty)?;
        let (low, high) = range_of(self.ty())?;
        Ok((
            if self.min == low { least } else { self.min },
            if self.max == high { most } else { self.max },
        ))
    }
}

impl Context<'_> {
    pub(super) fn create_sequence(
        &mut self,
        name: &Name,
        ty: Type,
        options: &SequenceOptions,
    ) -> Result<()> {
        let SequenceOptions {
            name: _,
            ty: own_type,
            start,
            increment,
            min,
            max,
            restart,
            owner,
            ..
        } = options;
        let ty = own_type.unwrap_or(ty);
        let (least, most) = range_of(ty)?;
        let increment = increment.unwrap_or(1);
        let min = min.flatten().unwrap_or(if increment < 0 { least } else { 1 });
        let max = max.flatten().unwrap_or(if increment < 0 { -1 } else { most });
        let start = start.unwrap_or(if increment < 0 { max } else { min });
        let sequence = Sequence {
            start,
            increment,
            min,
            max,
            position: Position { base: restart.flatten().unwrap_or(start), origin: 1 },
            comment: None,
            bytes: ty.fixed_bytes().into(),
            cache: options.cache.unwrap_or(1),
            cycles: options.cycles == Some(true),
        };
        sequence
            .check_whole()
            .and_then(|()| sequence.check(sequence.position.base))
            .map_err(|error| error.at(name.at))?;
        let counter = self.catalog().kernel_name(&name.text);
        let txn = self.access.transaction()?;
        if txn.sequence(&counter)?.is_some() {
            bail!(DUPLICATE_TABLE, "the kernel has a sequence \"{counter}\" that SQL did not make");
        }
        txn.create_sequence(&counter)?;
        self.catalog().save(&name.text, &Definition::Sequence(sequence))?;
        owner.iter().try_for_each(|owner| self.set_owner(&name.text, owner.as_ref()))
    }

    pub(super) fn alter_sequence(&mut self, name: &Name, options: &SequenceOptions) -> Result<()> {
        let SequenceOptions {
            name: new_name, ty, start, increment, min, max, restart, owner, ..
        } = options;
        let relation = self.catalog().take(&name.text).map_err(|error| error.at(name.at))?;
        let (_, numbers) = relation.sequence().map_err(|error| error.at(name.at))?;
        let old = &self.catalog().positioned(&relation)?;
        if new_name.is_some() {
            return Err(crate::Error::unsupported("ALTER SEQUENCE with SEQUENCE NAME").at(name.at));
        }
        let (least, most) = ty.map_or(Ok((old.min, old.max)), |ty| old.bounds_as(ty))?;
        let ty = ty.unwrap_or(old.ty());
        let range = range_of(ty)?;
        let falls = increment.unwrap_or(old.increment) < 0;
        let min = min.map_or(least, |given| given.unwrap_or(if falls { range.0 } else { 1 }));
        let max = max.map_or(most, |given| given.unwrap_or(if falls { -1 } else { range.1 }));
        let mut new = Sequence {
            start: start.unwrap_or(old.start),
            increment: increment.unwrap_or(old.increment),
            min,
            max,
            bytes: ty.fixed_bytes().into(),
            cache: options.cache.unwrap_or(old.cache.max(1)),
            cycles: options.cycles.unwrap_or(old.cycles),
            ..old.clone()
        };
        if increment.is_some() || old.cycles || new.cycles {
            // It goes on from the last number that it gave, if it has given one.
            let count = self.access.transaction()?.next_value(numbers)?;
            let (base, is_taken) = old.last_value(count);
            new.position = Position { base, origin: count.cast_signed() + i64::from(!is_taken) };
        }
        new.check_whole().map_err(|error| error.at(name.at))?;
        self.catalog().save(&name.text, &Definition::Sequence(new))?;
        restart.iter().try_for_each(|value| self.restart_sequence(&name.text, *value))?;
        owner.iter().try_for_each(|owner| self.set_owner(&name.text, owner.as_ref()))
    }

    pub(super) fn alter_identity(
        &mut self,
        column: &Column,
        options: &SequenceOptions,
    ) -> Result<()> {
        let Some(sequence) = column.sequences.first().filter(|_| column.identity.is_some()) else {
            bail!(
                NOT_IN_PREREQUISITE_STATE,
                "column \"{}\" is not an identity column",
                column.name
            );
        };
        let name = Name { text: sequence.clone(), at: crate::Position::START };
        self.alter_sequence(&name, options).map_err(crate::Error::without_position)
    }

    /// Makes a sequence go on from `value`, or from its start.
    pub(super) fn restart_sequence(&mut self, name: &str, value: Option<i64>) -> Result<()> {
        let mut catalog = self.catalog();
        let relation = catalog.take(name)?;
        let (old, _) = relation.sequence()?;
        let position = catalog.position_at(&relation, value.unwrap_or(old.start), false)?;
        catalog.save(name, &Definition::Sequence(Sequence { position, ..old.clone() }))
    }

    /// The table that has a column which owns a sequence. It is in the same schema.
    pub(super) fn owner_of(&mut self, sequence: &str) -> Result<Option<Table>> {
        let owns = |column: &Column| column.sequences.iter().any(|own| own == sequence);
        let mut members = self.catalog().members(schema_of(sequence))?.into_iter();
        Ok(members.find_map(|(_, definition)| match definition {
            Definition::Table(table) if table.columns.iter().any(owns) => Some(table),
            _ => None,
        }))
    }

    fn set_owner(&mut self, sequence: &str, owner: Option<&(Name, Name)>) -> Result<()> {
        if let Some(mut table) = self.owner_of(sequence)? {
            table.columns.iter_mut().for_each(|it| it.sequences.retain(|own| own != sequence));
            self.save_table(&table)?;
        }
        let Some((table, column)) = owner else { return Ok(()) };
        let table = self.existing(table)?;
        if schema_of(&table.text) != schema_of(sequence) {
            let message = "a sequence must be in the same schema as the table that owns it";
            return Err(error!(NOT_IN_PREREQUISITE_STATE, "{message}").at(table.at));
        }
        let mut table = self.edit(&table.text).map_err(|error| error.at(table.at))?;
        let id = table.column(column)?;
        table.columns[id].sequences.push(sequence.into());
        self.save_table(&table)
    }
}
