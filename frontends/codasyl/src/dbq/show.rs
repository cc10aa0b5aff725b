//! What DBQ prints.

use super::statement::{List, Topic};
use super::{Terminal, go_on};
use crate::item::shown;
use crate::schema::View;
use crate::syntax::ItemName;
use crate::unit::Chosen;
use crate::{KeyId, Result, RunUnit, Status};

pub fn print_values(
    unit: &RunUnit,
    view: &View,
    chosen: &[Chosen<'_>],
    terminal: &mut dyn Terminal,
) -> Result<()> {
    for (item, fields) in chosen {
        for field in fields.clone() {
            let line = format!("{} = {}", item.label(field), shown(&unit.buffer(view)[field]));
            go_on(terminal.print(line.trim_end_matches(' ')))?;
        }
    }
    Ok(())
}

pub fn show(unit: Option<&RunUnit>, topic: &Topic<'_>, terminal: &mut dyn Terminal) -> Result<()> {
    match topic {
        Topic::Text(text) => go_on(terminal.print(text)),
        Topic::List(list) => {
            lines(unit, *list)?.iter().try_for_each(|line| go_on(terminal.print(line)))
        }
        Topic::Values(names) => names.iter().try_for_each(|name| {
            let unit = unit.ok_or(Status::NotBound)?;
            let view = match unit.view.records.number(name) {
                Some(no) => &unit.view.records[no],
                None => unit.view.holder(&ItemName::parse(name)?, |_| false)?,
            };
            print_values(unit, view, &unit.view.chosen(view, &[name])?, terminal)
        }),
    }
}

fn lines(unit: Option<&RunUnit>, list: List) -> Result<Vec<String>> {
    let each_line = |text: &str| text.lines().map(|line| line.replace('\t', " ")).collect();
    let unit = match (list, unit) {
        (List::Help, _) => return Ok(each_line(include_str!("help.txt"))),
        (_, unit) => unit.ok_or(Status::NotBound)?,
    };
    let model = &unit.base.model;
    let view = &unit.view;
    let line = |name: &str, words: Vec<String>| format!("{name}: {}", words.join(" "));
    let record_name = |no| view.records.get(no).map(|record| record.name.clone());
    Ok(match list {
        List::Currency => currency(unit),
        List::Keeplists => Vec::from_iter(
            unit.keeplists()
                .map(|(name, keys)| line(name, keys.iter().map(ToString::to_string).collect())),
        ),
        List::Realms => Vec::from_iter(view.realms.iter().map(|realm| {
            line(&realm.name, realm.areas.iter().map(|no| model.areas[*no].name.clone()).collect())
        })),
        List::Records => Vec::from_iter(view.records.iter().map(|record| {
            line(&record.name, record.items.iter().map(|item| item.name.clone()).collect())
        })),
        List::Sets => Vec::from_iter(view.sets.iter().map(|(no, name)| {
            let set = &model.sets[*no];
            let owner = set.owner.and_then(record_name).unwrap_or_else(|| "SYSTEM".into());
            let members = set.members.iter().filter_map(|member| record_name(member.record));
            line(name, [owner, "->".into()].into_iter().chain(members).collect())
        })),
        List::Schema | List::Help => each_line(&model.ddl()),
    })
}

/// The run unit's indicator, and each other that is not null.
fn currency(unit: &RunUnit) -> Vec<String> {
    let describe = |id| match unit.key(id) {
        Ok(key) => Some(format!("{} {key}", unit.view.records.get(key.record())?.name)),
        Err(_) => matches!(unit.is_null(id), Ok(false)).then(|| "a gap".into()),
    };
    let view = &unit.view;
    let named = (view.records.iter().map(|record| ("record", &record.name)))
        .chain(view.sets.iter().map(|(_, name)| ("set", name)))
        .chain(view.realms.iter().map(|realm| ("realm", &realm.name)));
    let others = named.filter_map(|(kind, name)| {
        Some(format!("{kind} {name}: {}", describe(KeyId::CurrentWithin(name))?))
    });
    let own = format!("run unit: {}", describe(KeyId::Current).as_deref().unwrap_or("null"));
    [own].into_iter().chain(others).collect()
}
