//! Making, changing and dropping enumerations.
//!
//! E1. A stored value has its label's text and its rank, so it is shown and sorted without the
//!     catalogue. Whatever changes either of those rewrites the tables that have the type.
//! E2. A column's type has a copy of the labels. Every change saves each such definition anew, and
//!     so ends the plans that were made from it.

use koda_values::{Array, Value};

use crate::catalog::{Definition, Oid, StoredText, Table};
use crate::exec::Context;
use crate::syntax::tokens::{Kind as Token, tokenize};
use crate::syntax::{
    self, Grammar, Kind, Name, TypeChange, bare, full_name, qualified, quoted, schema_of,
};
use crate::types::{Enumeration, Labels, Member};
use crate::{Error, Position, Result, Type, limits};

/// What lies between two ranks at first. Twenty labels fit in the same place before all must move.
const RANK_STEP: i64 = 1 << 20;

impl Context<'_> {
    pub(super) fn change_enum(&mut self, change: &TypeChange) -> Result<()> {
        match change {
            TypeChange::Create(name, texts) => self.create_enum(name, texts),
            TypeChange::AddValue { name, label, if_not_exists, beside } => {
                let old = self.take_enum(name)?;
                if let Err(error) = check_new(&old, label) {
                    return self.skip_or_fail(*if_not_exists && place(&old, label).is_ok(), error);
                }
                let at = match beside {
                    Some((other, is_after)) => place(&old, other)? + usize::from(*is_after),
                    None => old.members.len(),
                };
                let mut new = old.clone();
                insert(&mut new, at, label, self.new_oid()?);
                self.replace_enum(&old, &new)
            }
            TypeChange::RenameValue { name, from, to } => self.rename_label(name, from, to),
            TypeChange::Rename { name, to } => {
                let old = self.take_enum(name)?;
                let new = Name { text: full_name(schema_of(&old.name), &to.text), at: to.at };
                self.claim_type(&new).and_then(|()| self.move_enum(&old, &new.text))
            }
            TypeChange::SetSchema { name, to } => {
                let text = self.take_enum(name)?.name;
                self.set_schema(Kind::Type, &Name { text, at: name.at }, to)
            }
            TypeChange::Drop { names, if_exists, cascade } => {
                for name in names {
                    match self.catalog().search_for_update(&name.text)? {
                        Some(_) => self
                            .take_enum(name)
                            .and_then(|own| self.drop_relation(&own.name, *cascade, &[]))?,
                        None => self.skip_or_fail(*if_exists, undefined(name))?,
                    }
                }
                Ok(())
            }
        }
    }

    fn new_oid(&mut self) -> Result<u32> {
        Ok(Oid::take(self.access.transaction()?)?.0)
    }

    fn claim_type(&mut self, name: &Name) -> Result<()> {
        match self.catalog().find_for_update(&name.text)? {
            Some(_) => Err(error!(DUPLICATE_OBJECT, "type {name} already exists").at(name.at)),
            None => Ok(()),
        }
    }

    fn take_enum(&mut self, name: &Name) -> Result<Labels> {
        let found = self.catalog().search_for_update(&name.text)?.ok_or_else(|| undefined(name))?;
        let relation = self.catalog().take(&found.name)?;
        match &relation.definition {
            Definition::Enum(labels) => Ok(labels.clone()),
            _ => Err(relation.is_not(Kind::Type).at(name.at)),
        }
    }

    fn save_enum(&mut self, labels: &Labels) -> Result<()> {
        self.catalog().save_as(&labels.name, Oid(labels.oid), &Definition::Enum(labels.clone()))
    }

    fn create_enum(&mut self, name: &Name, texts: &[String]) -> Result<()> {
        let name = &self.catalog().place(name)?;
        self.claim_type(name)?;
        let (oid, array_oid) = (self.new_oid()?, self.new_oid()?);
        let mut labels =
            Labels { oid, array_oid, name: name.text.clone(), members: Vec::new(), comment: None };
        for (at, text) in texts.iter().enumerate() {
            check_new(&labels, text)?;
            insert(&mut labels, at, text, self.new_oid()?);
        }
        self.save_enum(&labels)
    }

    pub(super) fn comment_on_enum(&mut self, name: &Name, comment: Option<String>) -> Result<()> {
        let old = self.take_enum(name)?;
        self.replace_enum(&old, &Labels { comment, ..old.clone() })
    }

    /// Gives it another full name, which is free.
    pub(super) fn move_enum(&mut self, old: &Labels, to: &str) -> Result<()> {
        self.catalog().forget(&old.name)?;
        self.replace_enum(old, &Labels { name: to.into(), ..old.clone() })
    }

    /// The schemas that have something with this type's name.
    fn namesakes(&mut self, labels: &Labels) -> Result<Vec<String>> {
        let names = self.catalog().definitions()?.into_iter().map(|(name, _)| name);
        let alike =
            names.chain([labels.name.clone()]).filter(|own| bare(own) == bare(&labels.name));
        Ok(alike.map(|own| schema_of(&own).into()).collect())
    }

    /// A view or a rule keeps its text, where a label cannot be told from any other string.
    fn rename_label(&mut self, name: &Name, from: &str, to: &str) -> Result<()> {
        let old = self.take_enum(name)?;
        let mut new = old.clone();
        new.members[place(&old, from)?].text = to.into();
        check_new(&old, to)?;
        let mut sound = self.catalog().definitions()?;
        let namesakes = self.namesakes(&old)?;
        for (name, definition) in &sound {
            if matches!(definition, Definition::Table(table) if computes_with(table, &old, from, &namesakes))
            {
                return Err(spelled_out(Kind::Table, name));
            }
        }
        sound.retain(|(name, definition)| self.bind_texts(name, definition).is_ok());
        self.replace_enum(&old, &new)?;
        for (name, _) in sound {
            let definition = self.catalog().relation(&name)?.definition.clone();
            if let Err(cause) = self.bind_texts(&name, &definition) {
                if cause.sqlstate() != crate::error::state::INVALID_TEXT {
                    return Err(cause);
                }
                return Err(spelled_out(definition.kind(), &name));
            }
        }
        Ok(())
    }

    /// Fails as using a relation's stored texts would.
    fn bind_texts(&mut self, name: &str, definition: &Definition) -> Result<()> {
        let mut binder = self.binder(Vec::new());
        match definition {
            Definition::Table(table) => {
                table
                    .live_columns()
                    .try_for_each(|(_, column)| binder.default(column).map(drop))?;
                binder.load(&Name { text: name.into(), at: Position::START }, &[], None).map(drop)
            }
            Definition::View(_) => {
                let text = format!("SELECT 1 FROM {}", qualified(name));
                binder.query(&*syntax::query(&text, Grammar::Current)?).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Keeps E1 and E2.
    fn replace_enum(&mut self, old: &Labels, new: &Labels) -> Result<()> {
        self.save_enum(new)?;
        let version = Enumeration::of(new.clone());
        let namesakes = self.namesakes(old)?;
        let moves = old.members.iter().any(|member| !new.members.contains(member));
        for (name, before) in self.catalog().definitions()? {
            let mut after = before.clone();
            if old.name != new.name {
                after
                    .texts_mut()
                    .into_iter()
                    .try_for_each(|text| respell(text, old, new, &namesakes))?;
            }
            let mut columns = Vec::new();
            match &mut after {
                Definition::Table(table) => {
                    for (id, column) in table.columns.iter_mut().enumerate() {
                        if column.ty.renew(version) {
                            relabel(&mut column.missing, old, new)?;
                            column
                                .default
                                .iter_mut()
                                .try_for_each(|own| relabel_default(own, old, new))?;
                            columns.push(id);
                        }
                    }
                }
                Definition::View(view) => {
                    let types = view.columns.iter_mut().map(|(_, ty)| ty.renew(version));
                    columns
                        .extend(types.enumerate().filter_map(|(id, has_it)| has_it.then_some(id)));
                    for used in view.uses.iter_mut().filter(|used| used.relation == old.name) {
                        used.relation.clone_from(&new.name);
                    }
                }
                _ => {}
            }
            if columns.is_empty() && after == before {
                continue;
            }
            let relation = self.catalog().take(&name)?;
            match &after {
                Definition::Table(table) if moves && !columns.is_empty() => {
                    let stored = relation.table()?;
                    self.rewrite(stored, table, stored.rows.area(), |_, row| {
                        columns.iter().try_for_each(|id| relabel(&mut row[*id], old, new))
                    })?
                }
                _ => self.catalog().save(&name, &after)?,
            }
        }
        Ok(())
    }

    /// It has been taken, and its views dropped.
    pub(super) fn drop_enum(&mut self, labels: &Labels, cascade: bool) -> Result<()> {
        let ty = Type::Enum(Enumeration::of(labels.clone()));
        let what = format!("type {ty}");
        let namesakes = self.namesakes(labels)?;
        let names_it =
            |text: &StoredText| text.mentions(labels, &namesakes).is_ok_and(|own| !own.is_empty());
        for (_, definition) in self.catalog().definitions()? {
            let Definition::Table(mut table) = definition else { continue };
            for id in 0..table.columns.len() {
                if table.live_columns().any(|(own, it)| own == id && it.ty.innermost() == ty) {
                    let column = format!(
                        "column \"{}\" of table \"{}\"",
                        table.columns[id].name, table.name
                    );
                    self.cascade_to(&column, &what, cascade)?;
                    self.edit(&table.name).and_then(|own| self.drop_column(&own, id, cascade))?;
                    table = self.edit(&table.name)?;
                }
            }
            self.drop_rules_naming(table, names_it, &what, cascade)?;
        }
        self.catalog().forget(&labels.name)
    }

    fn drop_rules_naming(
        &mut self,
        before: Table,
        names: impl Fn(&StoredText) -> bool,
        what: &str,
        cascade: bool,
    ) -> Result<()> {
        let before = self.drop_derived_naming(before, &names, what, cascade)?;
        let mut table = before.clone();
        table.checks.retain(|check| !names(&check.condition));
        for column in &mut table.columns {
            column.default.take_if(|default| names(default));
        }
        if table != before {
            self.cascade_to(
                &format!("a default or a check of table \"{}\"", table.name),
                what,
                cascade,
            )?;
            self.catalog().take(&table.name)?;
            self.save_table(&table)?;
        }
        Ok(())
    }
}

fn spelled_out(kind: Kind, name: &str) -> Error {
    Error::unsupported(format_args!("renaming a label that {kind} \"{name}\" spells out"))
        .with_hint("Drop the view, the index or the rule, and make it again afterwards.")
}

/// Whether an index or a generated column of a table that uses the type has a string which may be
/// this label, or an array with it.
fn computes_with(table: &Table, labels: &Labels, label: &str, namesakes: &[String]) -> bool {
    let has_type = table.columns.iter().any(|column| column.ty.innermost().oid() == labels.oid);
    let is_it = |text: &str| text == label || (text.contains('{') && text.contains(label));
    table.columns.iter().flat_map(|column| &column.generated).any(|stored| {
        let tokens = tokenize(&stored.text, stored.grammar).unwrap_or_default();
        (has_type || stored.mentions(labels, namesakes).is_ok_and(|own| !own.is_empty()))
            && tokens.iter().any(|token| token.kind == Token::String && is_it(&token.text))
    })
}

fn undefined(name: &Name) -> Error {
    error!(UNDEFINED_OBJECT, "type {name} does not exist").at(name.at)
}

fn place(labels: &Labels, text: &str) -> Result<usize> {
    let place = labels.members.iter().position(|member| member.text == text);
    place.ok_or_else(|| error!(INVALID_PARAMETER_VALUE, "\"{text}\" is not an existing enum label"))
}

fn check_new(labels: &Labels, text: &str) -> Result<()> {
    if text.len() > limits::LABEL_BYTES {
        bail!(INVALID_NAME, "an enum label can have at most {} bytes", limits::LABEL_BYTES);
    } else if place(labels, text).is_ok() {
        bail!(DUPLICATE_OBJECT, "enum label \"{text}\" already exists");
    } else if labels.members.len() == limits::LABELS {
        bail!(PROGRAM_LIMIT_EXCEEDED, "an enum can have at most {} labels", limits::LABELS);
    }
    Ok(())
}

/// The others keep their ranks, unless there is no room between them.
fn insert(Labels { members, .. }: &mut Labels, at: usize, text: &str, oid: u32) {
    let [before, after] = [at.wrapping_sub(1), at].map(|own| members.get(own).map(|own| own.rank));
    let rank = match (before, after) {
        (Some(before), Some(after)) => before.midpoint(after),
        (Some(last), None) => last + RANK_STEP,
        (None, first) => first.map_or(0, |first| first - RANK_STEP),
    };
    members.insert(at, Member { oid, rank, text: text.into() });
    if [before, after].contains(&Some(rank)) {
        (0..).zip(members).for_each(|(place, member)| member.rank = place * RANK_STEP);
    }
}

/// What a label of the old version is in the new.
fn successor<'a>(text: &str, old: &Labels, new: &'a Labels) -> Option<&'a Member> {
    let oid = old.members[place(old, text).ok()?].oid;
    new.members.iter().find(|member| member.oid == oid)
}

fn relabel(value: &mut Value, old: &Labels, new: &Labels) -> Result<()> {
    match value {
        Value::Label(label) => {
            let member = successor(label.text(), old, new);
            *label = member
                .ok_or_else(|| error!(DATA_CORRUPTED, "a row has a label that its type lacks"))?
                .label();
        }
        Value::Array(array) => {
            let mut items = array.items().to_vec();
            items.iter_mut().try_for_each(|item| relabel(item, old, new))?;
            *array = Array::starting_at(array.first(), items)?;
        }
        _ => {}
    }
    Ok(())
}

/// Follows a label that is all of its column's default, but perhaps for a cast.
fn relabel_default(default: &mut StoredText, old: &Labels, new: &Labels) -> Result<()> {
    let tokens = tokenize(&default.text, default.grammar)?;
    let is_alone = tokens[0].kind == Token::String
        && tokens[1..].iter().all(|own| own.kind != Token::Operator);
    if let Some(member) =
        successor(&tokens[0].text, old, new).filter(|own| is_alone && own.text != tokens[0].text)
    {
        let rest = &default.text[tokens[0].span.end as usize..];
        default.text = format!("'{}'{rest}", member.text.replace('\'', "''"));
    }
    Ok(())
}

fn respell(
    stored: &mut StoredText,
    old: &Labels,
    new: &Labels,
    namesakes: &[String],
) -> Result<()> {
    let is_plain =
        stored.path == [schema_of(&new.name)] && Type::named(bare(&new.name), &[]).is_err();
    let name = if is_plain { quoted(bare(&new.name)).into() } else { qualified(&new.name) };
    for span in stored.mentions(old, namesakes)?.into_iter().rev() {
        stored.text.replace_range(span, &name);
    }
    Ok(())
}
