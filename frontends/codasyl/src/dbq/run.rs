//! Carrying out statements.

use std::path::Path;

use super::show::{print_values, show};
use super::statement::{Linking, Role, Statement, Test, Verb};
use super::{Dbq, Terminal, go_on};
use crate::error::excerpt;
use crate::item::shown;
use crate::name::canonical;
use crate::schema::{DEFAULT_SUBSCHEMA, View};
use crate::syntax::ItemName;
use crate::unit::Chosen;
use crate::{Find, KeyId, OrEnd, Result, RunUnit};

impl Dbq {
    pub(super) fn run_all(
        &mut self,
        statements: &[Statement<'_>],
        terminal: &mut dyn Terminal,
    ) -> Result<()> {
        for statement in statements {
            if !self.has_exited {
                self.run_one(statement, terminal).map_err(|error| error.at(statement.at))?;
            }
        }
        Ok(())
    }

    fn run_one(&mut self, statement: &Statement<'_>, terminal: &mut dyn Terminal) -> Result<()> {
        match &statement.verb {
            Verb::Bind { subschema, database } => self.bind(*subschema, database)?,
            Verb::Unbind => {
                self.run_unit().and_then(|unit| check_nothing_is_lost(unit))?;
                self.unit = None;
            }
            Verb::Prompt(prompts) => self.prompts = *prompts,
            Verb::Exit => self.has_exited = true,
            Verb::If { test, is_negated, then } => {
                match (holds(self.run_unit()?, test)? != *is_negated, then) {
                    (true, Some(then)) => self.run_all(std::slice::from_ref(then), terminal)?,
                    (false, Some(_)) => {}
                    (truth, None) => go_on(terminal.print(if truth { "TRUE" } else { "FALSE" }))?,
                }
            }
            Verb::Loop { count, body } => {
                for _ in 0..count.unwrap_or(i64::MAX) {
                    if terminal.is_interrupted() {
                        bail!(Stopped);
                    } else if self.has_exited || self.run_all(body, terminal).or_end()?.is_none() {
                        break;
                    }
                }
            }
            Verb::Show(topic) => show(self.unit.as_ref(), topic, terminal)?,
            verb => {
                let prompts = self.prompts;
                let unit = self.run_unit()?;
                if prompts {
                    ask_for_values(unit, verb, terminal)?;
                }
                perform(unit.retaining(statement.retain.clone())?, verb, terminal)?;
            }
        }
        Ok(())
    }

    /// There is only this database to bind to, under the name of its schema or of its folder.
    fn bind(&mut self, subschema: Option<&str>, database: &str) -> Result<()> {
        self.unit.iter().try_for_each(check_nothing_is_lost)?;
        let mut unit = RunUnit::bind_to(&self.db, subschema.unwrap_or(DEFAULT_SUBSCHEMA))?;
        let model = &unit.base.model;
        let name = canonical(database);
        let stem = |path: &Path| path.file_stem().map(|stem| canonical(&stem.to_string_lossy()));
        if name != model.name && stem(database.as_ref()) != stem(self.db.path()) {
            if subschema.is_some() || !model.subschemas.contains_key(&name) {
                bail!(Syntax, "this is the database {}, not {}", model.name, excerpt(database));
            }
            unit = RunUnit::bind_to(&self.db, &name)?;
        }
        self.unit = Some(unit);
        Ok(())
    }
}

fn check_nothing_is_lost(unit: &RunUnit) -> Result<()> {
    if unit.has_changes() {
        bail!(Refused, "the transaction has changes: COMMIT or ROLLBACK first");
    }
    Ok(())
}

/// The verbs that are the run unit's own.
fn perform(unit: &mut RunUnit, verb: &Verb<'_>, terminal: &mut dyn Terminal) -> Result<()> {
    let mut print = |unit: &RunUnit, items| {
        let view = unit.current_view()?;
        print_values(unit, view, &unit.view.chosen(view, items)?, terminal)
    };
    match verb {
        Verb::Ready { realms, allow, access, waits: true } => {
            unit.ready(realms, *allow, *access)?
        }
        Verb::Ready { realms, allow, access, .. } => unit.try_ready(realms, *allow, *access)?,
        Verb::Find { find, gets } => {
            unit.find_and(find, *gets)?;
            if *gets {
                print(unit, &[])?;
            }
        }
        Verb::FindAll { keeplist, find } => drop(unit.find_all(keeplist, find.clone())?),
        Verb::Get(items) => unit.get(items).and_then(|()| print(unit, items))?,
        Verb::Modify(items) => unit.modify(items)?,
        Verb::Store { record, realm } => drop(unit.store_in(record, *realm)?),
        Verb::Erase { record, takes_all } => unit.erase_as(*record, *takes_all)?,
        Verb::Link { how: Linking::Connect, record, sets } => unit.connect_as(*record, sets)?,
        Verb::Link { how: Linking::Disconnect, record, sets } => {
            unit.disconnect_as(*record, sets)?
        }
        Verb::Link { how: Linking::Reconnect, record, sets } => unit.reconnect_as(*record, sets)?,
        Verb::Keep(id, keeplist) => unit.keep(*id, keeplist)?,
        Verb::Free(id) => unit.free(*id)?,
        Verb::FreeAllCurrent => unit.free_all_current(),
        Verb::FreeAll(keeplists) => unit.free_all(keeplists),
        Verb::Commit { retains: true } => unit.commit_retaining()?,
        Verb::Commit { .. } => unit.commit()?,
        Verb::Rollback => unit.rollback()?,
        Verb::Move { value, item } => drop(unit.set(item, value.as_str())?),
        Verb::Bind { .. }
        | Verb::Unbind
        | Verb::Prompt(_)
        | Verb::Exit
        | Verb::If { .. }
        | Verb::Loop { .. }
        | Verb::Show(_) => unreachable!("DBQ runs these itself"),
    }
    Ok(())
}

fn holds(unit: &RunUnit, test: &Test<'_>) -> Result<bool> {
    let key = |id: &KeyId<'_>| unit.key(*id);
    match test {
        Test::Set(Role::Owner, set) => unit.is_owner(*set),
        Test::Set(Role::Member, set) => unit.is_member(*set),
        Test::Set(Role::Tenant, set) => Ok(unit.is_owner(*set)? || unit.is_member(*set)?),
        Test::Set(Role::Empty, set) => unit.is_empty(*set),
        Test::Null(id) => unit.is_null(*id),
        Test::Also(one, other) => Ok(key(one)? == key(other)?),
        Test::Kept(id, keeplist) => Ok(unit.is_kept(key(id)?, keeplist)),
    }
}

/// An answer is like a `MOVE`.
fn ask_for_values(unit: &mut RunUnit, verb: &Verb<'_>, terminal: &mut dyn Terminal) -> Result<()> {
    // If the names are wrong, the verb will say so.
    let Ok(Some((view, chosen))) = needed_values(unit, verb) else { return Ok(()) };
    let mut answers = Vec::new();
    for (item, field) in
        chosen.iter().flat_map(|(item, fields)| fields.clone().map(move |it| (item, it)))
    {
        let label = item.label(field);
        let present = shown(&unit.buffer(view)[field]);
        if let Some(answer) = go_on(terminal.ask(&format!("{label} [{present}] = ")))? {
            answers.push((format!("{label} OF {}", view.name), item.convert(&answer.into())?));
        }
    }
    answers.into_iter().try_for_each(|(item, value)| unit.set(&item, value).map(drop))
}

fn needed_values<'a>(
    unit: &'a RunUnit,
    verb: &Verb<'_>,
) -> Result<Option<(&'a View, Vec<Chosen<'a>>)>> {
    let sought = |find: &Find<'_>| {
        let first = find.using.first().map(|item| ItemName::parse(item)).transpose()?;
        first.map_or(Ok(None), |item| unit.sought(find, Some(&item)))
    };
    let (view, items) = match verb {
        Verb::Store { record, .. } => {
            (Some(&unit.view.records[unit.view.records.find(record)?]), &[][..])
        }
        Verb::Modify(items) => (Some(unit.current_view()?), &items[..]),
        Verb::Find { find, .. } | Verb::FindAll { find, .. } => (sought(find)?, &find.using[..]),
        _ => (None, &[][..]),
    };
    view.map(|view| Ok((view, unit.view.chosen(view, items)?))).transpose()
}
