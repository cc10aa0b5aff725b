//! Compiling a schema that is to follow another: which of its things are old ones, by name or by
//! `WAS`.

use std::collections::BTreeMap;

use super::{compile, has_schema, read};
use crate::Result;
use crate::name::unknown;
use crate::schema::{AreaNo, Model, Number, Numbering, RecordNo, RecordType, SetNo, usual_storage};

/// Numbers, by name.
type Numbers<'a> = BTreeMap<&'a str, u16>;

/// Compiles `text` as the next version of `before`.
pub fn revise(text: &str, before: &Model) -> Result<Model> {
    let mut stored = before.source.clone();
    if has_schema(text)? && !before.name.is_empty() {
        let mut given = Model::default();
        read(text, &mut given)?;
        renumber(&mut stored.numbering, before, &given).map_err(|error| error.locate(text, 1))?;
    }
    let mut model = compile(text, &stored)?;
    place_areas(&mut model, before);
    Ok(model)
}

fn renumber(numbering: &mut Numbering, before: &Model, given: &Model) -> Result<()> {
    fn kinds(model: &Model) -> [(&str, Numbers<'_>); 3] {
        [
            (AreaNo::KIND, model.areas.iter().map(|it| (&*it.name, it.no.0)).collect()),
            (SetNo::KIND, model.sets.iter().map(|it| (&*it.name, it.no.0)).collect()),
            (RecordNo::KIND, model.records.iter().map(|it| (&*it.name, it.no.0)).collect()),
        ]
    }
    fn items(record: &RecordType) -> Numbers<'_> {
        record.items.iter().map(|item| (&*item.name, item.number)).collect()
    }
    let revision = Revision { before, given };
    for ((kind, old), (_, new)) in kinds(before).into_iter().zip(kinds(given)) {
        let kept = revision.kept(kind, (kind, &old), (kind, &new))?;
        numbering.rebind(kind, &new, &kept);
    }
    for record in given.records.iter() {
        numbering.0.remove(&record.name);
        let number = numbering.0.get(RecordNo::KIND).and_then(|names| names.get(&record.name));
        let Some(was) = number.and_then(|no| before.records.get(RecordNo(*no))) else { continue };
        let new = items(record);
        let kept = revision.kept("item", (&was.name, &items(was)), (&record.name, &new))?;
        if let Some(names) = before.source.numbering.0.get(&was.name) {
            numbering.0.insert(record.name.clone(), names.clone());
            numbering.rebind(&record.name, &new, &kept);
        }
    }
    Ok(())
}

struct Revision<'a> {
    before: &'a Model,
    given: &'a Model,
}

impl Revision<'_> {
    /// The old number of each thing that was there before. Each side is a scope and its names.
    fn kept<'n>(
        &self,
        kind: &str,
        (old_scope, old): (&str, &Numbers<'_>),
        (scope, new): (&str, &Numbers<'n>),
    ) -> Result<Numbers<'n>> {
        let mut kept = Numbers::new();
        for rename in self.given.renames.iter().filter(|rename| rename.scope == scope) {
            // Otherwise giving a schema twice would swap two names back.
            let is_done = (self.before.renames.iter()).any(|it| {
                it.scope == old_scope && (&it.new, &it.old) == (&rename.new, &rename.old)
            });
            let Some((name, _)) = new.get_key_value(&*rename.new).filter(|_| !is_done) else {
                continue;
            };
            match old.get(&*rename.old) {
                Some(number) if kept.values().any(|taken| taken == number) => {
                    let old = &rename.old;
                    return Err(error!(Syntax, "{old} is given two new names").at(rename.at));
                }
                Some(number) => drop(kept.insert(name, *number)),
                None if old.contains_key(name) => {}
                None => return Err(unknown(kind, &rename.old).at(rename.at)),
            }
        }
        let renamed = Vec::from_iter(kept.values().copied());
        for name in new.keys() {
            if let Some(number) = old.get(name).filter(|number| !renamed.contains(number)) {
                kept.entry(name).or_insert(*number);
            }
        }
        Ok(kept)
    }
}

/// The kernel cannot rename a storage area, so an area keeps the one that it has. A new area whose
/// usual one is thus taken gets another.
fn place_areas(model: &mut Model, before: &Model) {
    model.source.storage_areas.clear();
    for no in Vec::from_iter(model.areas.iter().map(|area| area.no)) {
        let area = &mut model.areas[no];
        let usual = usual_storage(&area.name);
        area.storage = match before.areas.get(no) {
            Some(was) => was.storage.clone(),
            None if before.areas.iter().any(|it| it.storage == usual) => {
                format!("{usual}.{}", no.0)
            }
            None => usual.clone(),
        };
        if area.storage != usual {
            model.source.storage_areas.insert(no.0, area.storage.clone());
        }
    }
}
