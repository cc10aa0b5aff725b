//! Giving relations other names, in their own schema or in another.

use std::collections::BTreeMap;

use koda_kernel::ControlSnapshot;

use crate::catalog::schemas::{TEMPORARY, is_temporary};
use crate::catalog::{Definition, Relation, Role, StoredText, lost};
use crate::exec::Context;
use crate::syntax::{Kind, Name, as_full, bare, full_name, schema_of, with_schema};
use crate::{Error, Position, Result};

/// Old full names, and the new.
pub type Moves = BTreeMap<String, String>;

/// `ALTER TABLE` and `ALTER INDEX` can rename a relation of any kind.
fn check_kind(relation: &Relation, kind: Kind) -> Result<()> {
    let own = relation.definition.kind();
    let is_relation = matches!(own, Kind::Table | Kind::View | Kind::Index | Kind::Sequence);
    match own == kind || (is_relation && matches!(kind, Kind::Table | Kind::Index)) {
        true => Ok(()),
        false => Err(relation.is_not(kind)),
    }
}

impl Context<'_> {
    pub(super) fn rename(&mut self, kind: Kind, name: &Name, to: &Name) -> Result<()> {
        let relation = self.catalog().take(&name.text)?;
        check_kind(&relation, kind).map_err(|error| error.at(name.at))?;
        if let Definition::Index { table } = &relation.definition {
            let table = self.edit(table)?;
            if table.indexes.iter().any(|own| own.name == name.text && own.is_constraint())
                && table.indexes.iter().all(|own| bare(&own.name) != to.text)
            {
                table.check_constraint_name(to)?;
            }
        }
        let new = full_name(schema_of(&name.text), &to.text);
        self.move_relations(&[(name.text.clone(), new)].into(), None).map_err(|e| e.at(to.at))
    }

    /// A table takes its indexes and its columns' sequences with it.
    pub(super) fn set_schema(&mut self, kind: Kind, name: &Name, to: &Name) -> Result<()> {
        let relation = self.catalog().take(&name.text)?;
        check_kind(&relation, kind).map_err(|error| error.at(name.at))?;
        if is_temporary(&name.text) || to.text.starts_with(TEMPORARY) {
            return Err(Error::unsupported("moving into or out of a temporary schema").at(to.at));
        }
        let written = Name { text: with_schema(&to.text, bare(&name.text)), at: to.at };
        if self.catalog().place(&written)?.text == name.text {
            return Ok(());
        }
        let mut moved = vec![&name.text];
        match &relation.definition {
            Definition::Table(table) => {
                moved.extend(table.indexes.iter().map(|index| &index.name));
                moved.extend(table.columns.iter().flat_map(|column| &column.sequences));
            }
            Definition::Index { .. } => {
                bail!(WRONG_OBJECT_TYPE, "cannot change the schema of index {name}")
            }
            Definition::Sequence(_) if self.owner_of(&name.text)?.is_some() => {
                return Err(Error::unsupported("moving an owned sequence into another schema"));
            }
            _ => {}
        }
        let moves = moved.into_iter().map(|old| (old.clone(), full_name(&to.text, bare(old))));
        self.move_relations(&moves.collect(), None).map_err(|error| error.at(to.at))
    }

    /// `schema` is the old and the new name of one that is being renamed.
    pub(super) fn move_relations(
        &mut self,
        moves: &Moves,
        schema: Option<(&str, &str)>,
    ) -> Result<()> {
        let mut taken = Vec::new();
        // A type goes first, since that changes the definitions of those that use it.
        let mut ordered = Vec::new();
        for (old, new) in moves {
            let is_type = self.catalog().relation(old)?.definition.kind() == Kind::Type;
            ordered.push((!is_type, old, new));
        }
        ordered.sort();
        for (_, old, new) in ordered {
            let claim = Name { text: new.clone(), at: Position::START };
            self.catalog().claim(&claim).map_err(Error::without_position)?;
            let relation = self.catalog().take(old)?;
            if let Definition::Enum(labels) = &relation.definition {
                self.move_enum(labels, new)?;
                continue;
            }
            let is_stored = match &relation.definition {
                Definition::Index { table } => {
                    let table = self.catalog().table(table)?;
                    table.indexes.iter().any(|own| own.name == *old && own.role != Role::PrimaryKey)
                }
                other => matches!(other, Definition::Table(_)),
            };
            taken.push((relation, new, is_stored));
        }
        for (relation, new, is_stored) in taken {
            self.move_one(&relation, new, is_stored)?;
        }
        for (name, mut definition) in self.catalog().definitions()? {
            let before = definition.clone();
            follow(&mut definition, moves, schema)?;
            if definition != before {
                self.catalog().save(&name, &definition)?;
            }
        }
        Ok(())
    }

    fn move_one(&mut self, relation: &Relation, to: &str, is_stored: bool) -> Result<()> {
        let [old, new] = [&*relation.name, to].map(|name| self.catalog().kernel_name(name));
        let mut definition = relation.definition.clone();
        if let Definition::Sequence(sequence) = &mut definition {
            *sequence = self.catalog().positioned(relation)?;
            // The kernel cannot rename a sequence.
            let txn = self.access.transaction()?;
            let count = ControlSnapshot::from(&**txn).next_value(&old)?;
            let counter = txn.create_sequence(&new)?;
            txn.skip_values(&counter, count)?;
            txn.drop_sequence(relation.sequence()?.1)?;
            let taken = &mut self.state.session.numbers.0;
            let last = taken.get(&relation.name).copied();
            taken.extend(last.map(|last| (to.to_owned(), last)));
        } else if is_stored {
            let txn = self.access.transaction()?;
            let stored = txn.table(&old)?.ok_or_else(|| lost(&old))?;
            txn.rename_table(&stored, &new)?;
        }
        self.catalog().save_as(to, relation.oid, &definition)?;
        self.catalog().forget(&relation.name)
    }
}

/// Makes a definition name what has moved as it is called now.
fn follow(definition: &mut Definition, moves: &Moves, schema: Option<(&str, &str)>) -> Result<()> {
    let rename = |known: &mut String| {
        if let Some(new) = moves.get(known) {
            known.clone_from(new);
        }
    };
    let follow_text = |text: &mut StoredText| {
        if let Some((old, new)) = schema {
            text.path.iter_mut().filter(|own| *own == old).for_each(|own| *own = new.into());
        }
        text.change_sequences(|written| Ok(moves.get(as_full(written)).cloned()))
    };
    match definition {
        Definition::Table(table) => {
            rename(&mut table.name);
            table.indexes.iter_mut().map(|index| &mut index.name).for_each(rename);
            table.foreign_keys.iter_mut().map(|key| &mut key.parent).for_each(rename);
            table.referrers.iter_mut().for_each(rename);
            table.columns.iter_mut().flat_map(|column| &mut column.sequences).for_each(rename);
            table.texts_mut().try_for_each(follow_text)?;
        }
        Definition::View(view) => {
            view.uses.iter_mut().map(|known| &mut known.relation).for_each(rename);
            follow_text(&mut view.query)?;
        }
        Definition::Index { table } => rename(table),
        _ => {}
    }
    Ok(())
}
