//! The subschema. An entry may call a thing by its name in the schema, or by its alias.

use super::record::no_item;
use super::taken;
use crate::Result;
use crate::item::Item;
use crate::name::{Names, canonical, unknown};
use crate::schema::{Model, Realm, Subschema, View};
use crate::syntax::{Parser, Token};

#[derive(Default)]
struct Aliases {
    new_names: Names<String>,
    old_names: Names<String>,
}

impl Aliases {
    /// The name in the schema, and the name here.
    fn both(&self, word: &str) -> (String, String) {
        let old = self.old_names.get(word).cloned().unwrap_or_else(|| canonical(word));
        (old.clone(), self.new_names.get(&old).cloned().unwrap_or(old))
    }
}

#[derive(Default)]
struct Draft {
    subschema: Subschema,
    records: Aliases,
    items: Aliases,
    sets: Aliases,
}

/// Returns its name.
pub fn read(parser: &mut Parser<'_>, model: &mut Model) -> Result<String> {
    let heading = parser.heading(model, "the subschema")?;
    let mut draft = Draft::default();
    let name = canonical(heading.text);
    let mut has_entry = false;
    loop {
        let at = parser.next_clause().at;
        let read = if !has_entry && parser.eat("ALIAS") {
            draft.alias(parser, model)
        } else if parser.eat("REALM") {
            draft.realm(parser, model)
        } else if parser.eat("RECORD") {
            has_entry = true;
            draft.record(parser, model)
        } else if parser.eat("SET") {
            has_entry = true;
            draft.set(parser, model)
        } else {
            break parser.end_text("REALM, RECORD or SET")?;
        };
        read.map_err(|error| error.at(at))?;
    }
    draft.subschema.name = name.clone();
    let subschema = draft.finish(model).map_err(|error| error.at(heading.at))?;
    match model.subschemas.insert(name.clone(), subschema.into()) {
        None => Ok(name),
        Some(_) => Err(error!(Syntax, "subschema {name} is given twice").at(heading.at)),
    }
}

impl Draft {
    fn alias(&mut self, parser: &mut Parser<'_>, model: &Model) -> Result<()> {
        let kind = parser.choose(&[("RECORD", "record"), ("ITEM", "item"), ("SET", "set")])?;
        let Token { text: old, at, .. } = parser.name(&format!("the {kind}"))?;
        let (aliases, is_there) = match kind {
            "record" => (&mut self.records, model.records.number(old).is_some()),
            "set" => (&mut self.sets, model.sets.number(old).is_some()),
            _ => (&mut self.items, model.records.iter().any(|r| r.items.named(old).is_some())),
        };
        if !is_there {
            return Err(unknown(kind, old).at(at));
        }
        parser.eat("IS");
        let new = parser.name("its alias")?.text;
        if !aliases.new_names.insert(old, canonical(new))
            || !aliases.old_names.insert(new, canonical(old))
        {
            bail!(Syntax, "another alias has one of these two names");
        }
        Ok(())
    }

    fn check_free(&self, name: &str) -> Result<()> {
        if self.subschema.has(name) { Err(taken(name)) } else { Ok(()) }
    }

    fn realm(&mut self, parser: &mut Parser<'_>, model: &Model) -> Result<()> {
        let name = canonical(parser.entry_name("a realm")?.text);
        self.check_free(&name)?;
        let has_areas = parser.eat("IS") || parser.has_name(super::ENTRIES);
        let areas = match has_areas {
            true => parser.names(&[], |parser| parser.known(&model.areas))?,
            false => vec![model.areas.find(&name)?],
        };
        if let Some(area) = areas.iter().find(|area| self.subschema.realm_of(**area).is_some()) {
            bail!(Syntax, "area {} is in another realm", model.areas[*area].name);
        }
        self.subschema.add_realm(Realm { name, areas });
        Ok(())
    }

    /// Parses a record's entry. One with no `ITEM` clause shows all of the record's items.
    fn record(&mut self, parser: &mut Parser<'_>, model: &Model) -> Result<()> {
        let token = parser.entry_name("a record")?;
        let (old, name) = self.records.both(token.text);
        let record = &model.records[model.records.find(&old).map_err(|e| e.at(token.at))?];
        self.check_free(&name)?;
        let mut view = View::new(model, record.no, name);
        while parser.next_clause().is("ITEM") {
            parser.take();
            let Token { text, at, .. } = parser.entry_name("an item")?;
            let (old, name) = self.items.both(text);
            let item = record.items.named(&old).ok_or_else(|| no_item(record, text).at(at))?;
            parser.skip_stops();
            let ty = if parser.clause("TYPE") { parser.item_type()? } else { item.ty };
            view.items.add(Item { name, ty, ..*item }).map_err(|error| error.at(at))?;
        }
        parser.end_entry("ITEM")?;
        if view.items.iter().len() == 0 {
            for item in record.items.iter() {
                let name = self.items.new_names.get(&item.name).unwrap_or(&item.name).clone();
                view.items.add(Item { name, ..*item })?;
            }
        }
        self.subschema.add_record(view);
        Ok(())
    }

    fn set(&mut self, parser: &mut Parser<'_>, model: &Model) -> Result<()> {
        let token = parser.entry_name("a set")?;
        let (old, name) = self.sets.both(token.text);
        let no = model.sets.find(&old).map_err(|error| error.at(token.at))?;
        self.check_free(&name)?;
        self.subschema.add_set(no, name);
        Ok(())
    }

    fn finish(mut self, model: &Model) -> Result<Subschema> {
        if self.subschema.realms.is_empty() {
            model.areas.iter().try_for_each(|area| self.check_free(&area.name))?;
            self.subschema.add_realm_for_each_area(model);
        }
        let subschema = self.subschema;
        for View { no, name, .. } in subschema.records.iter() {
            if model.records[*no].areas.iter().all(|area| subschema.realm_of(*area).is_none()) {
                bail!(Syntax, "no realm has an area of {name}");
            }
        }
        let shows = |record| subschema.records.get(record).is_some();
        for (no, name) in subschema.sets.iter() {
            let set = &model.sets[*no];
            if !set.owner.is_none_or(shows) || !set.members.iter().any(|one| shows(one.record)) {
                bail!(Syntax, "to show {name}, it must show its owner and one of its members");
            }
        }
        Ok(subschema)
    }
}
