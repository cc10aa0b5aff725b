//! Searching a set, a realm or the whole database.

use std::ops::{Bound, ControlFlow, Range};

use koda_kernel::{RecordId, Table};

use super::currency::KeyPosition;
use super::transaction::Work;
use super::{Access, Find, RunUnit};
use crate::condition::{Condition, Field, Op, Tree};
use crate::name::unknown;
use crate::schema::{RecordNo, SetType, View};
use crate::store::{Heading, Start, Stored, after, stored_in};
use crate::syntax::{ItemName, Parser};
use crate::{DbKey, Result};

/// Which records count.
#[derive(Default)]
struct Filter {
    record: Option<RecordNo>,
    condition: Option<Condition>,
}

/// One search, with its names looked up.
struct Search<'a, V> {
    unit: &'a RunUnit,
    filter: Filter,
    heading: Heading,
    is_relative: bool,
    access: Access,
    /// How many matches are still to be passed over.
    skip: u64,
    visit: V,
}

impl RunUnit {
    /// Gives `visit` the match at this position, and each after it until it breaks off.
    pub(super) fn search(
        &self,
        find: &Find<'_>,
        (count, is_relative): (i64, bool),
        visit: impl FnMut(Stored) -> ControlFlow<()>,
    ) -> Result<()> {
        let set = find.within.and_then(|name| self.view.sets.number(name));
        let set = set.map(|no| &self.base.model.sets[no]);
        let realm = find.within.filter(|_| set.is_none());
        let realm =
            realm.map(|name| self.view.realm(name).ok_or_else(|| unknown("set or realm", name)));
        let realm = realm.transpose()?;
        let filter = if find.has_filter() { self.filter(find, set)? } else { Filter::default() };
        let Some(skip) = count.unsigned_abs().checked_sub(1) else { bail!(BadZero) };
        let heading = if count > 0 { Heading::Forward } else { Heading::Backward };
        let access = if find.for_update { Access::Update } else { Access::Retrieval };
        let mut search = Search { unit: self, filter, heading, is_relative, access, skip, visit };
        match set {
            Some(set) => search.in_set(set),
            None => search.in_areas(realm),
        }
    }

    /// The record that a search is for, if it names one or any of its items.
    pub(crate) fn sought(
        &self,
        find: &Find<'_>,
        item: Option<&ItemName<'_>>,
    ) -> Result<Option<&View>> {
        if let Some(record) = find.record {
            return Ok(Some(&self.view.records[self.view.records.find(record)?]));
        }
        let set = find.within.and_then(|name| self.set_named(name).ok());
        let is_member = |no| set.is_some_and(|set| set.member(no).is_some());
        item.map(|item| self.view.holder(item, is_member)).transpose()
    }

    fn filter(&self, find: &Find<'_>, set: Option<&SetType>) -> Result<Filter> {
        let using = find.using.iter().map(|text| ItemName::parse(text));
        let using = using.collect::<Result<Vec<_>>>()?;
        let written =
            find.condition.map(|text| Parser::whole(text, Parser::condition)).transpose()?;
        let named = written.as_ref().map(|written| written.items()).unwrap_or_default();
        let view = self.sought(find, using.first().or(named.first()))?;
        let mut parts = Vec::new();
        if let Some(view) = view {
            for name in &using {
                let (item, fields) = view.choose(name)?;
                for field in fields {
                    let value = self.work_area.stored_value(view, item, field)?;
                    parts.push(Condition::equals(field, view.stored[field].class(), value));
                }
            }
        }
        if let Some((written, text)) = written.zip(find.condition) {
            let bound = written.bind(&|name| {
                let view = view.ok_or_else(|| unknown("item", name.name))?;
                let field = view.item(name)?.field(name.subscript)?;
                Ok((Field::Own(field), view.stored[field]))
            });
            parts.push(bound.map_err(|error| error.locate(text, 1))?);
        }
        if let Some((set, view)) = set.zip(view).filter(|(set, view)| set.member(view.no).is_none())
        {
            self.currency.sets.occurrence(set)?;
            bail!(NotMemberType, "{} is no member type of {}", view.name, set.name);
        }
        let condition = (!parts.is_empty()).then_some(Tree::All(parts));
        Ok(Filter { record: view.map(|view| view.no), condition })
    }
}

impl<V: FnMut(Stored) -> ControlFlow<()>> Search<'_, V> {
    fn wants(&self, record: RecordNo) -> bool {
        match self.filter.record {
            Some(wanted) => wanted == record,
            None => self.unit.view.records.get(record).is_some(),
        }
    }

    #[inline]
    fn offer(&mut self, record: Stored) -> Result<ControlFlow<()>> {
        if let Some(condition) = &self.filter.condition
            && !condition.holds(&record.fields(self.unit.base.type_of(record.key))?, &[])
        {
            return Ok(ControlFlow::Continue(()));
        } else if self.skip > 0 {
            self.skip -= 1;
            return Ok(ControlFlow::Continue(()));
        }
        Ok((self.visit)(record))
    }

    fn in_set(&mut self, set: &SetType) -> Result<()> {
        let unit = self.unit;
        let (owner, at) = unit.currency.sets.occurrence(set)?;
        let work = unit.work()?;
        let base = &unit.base;
        unit.check_members_ready(work, set, |record| self.wants(record), self.access)?;
        if let Some(current) = unit.currency.current.as_ref().filter(|current| current.key == owner)
            && !current.is_marked(set.no)?
        {
            return Ok(());
        }
        let start = if self.is_relative { at.start() } else { Start::Owner };
        let keys = self.filter.record.map(|record| self.filter.keys(set, owner, record));
        let mut walk = base.walk(work.reader(), set, owner, start, self.heading, keys)?;
        if self.access == Access::Update {
            walk = walk.for_update();
        }
        while let Some(entry) = walk.step(work.reader())? {
            if !self.wants(entry.member.record()) {
                continue;
            }
            work.readiness.check(&unit.view, entry.member.area(), self.access)?;
            let record = match self.access {
                Access::Retrieval => base.member(work.reader(), entry)?,
                Access::Update => base.follow_for_update(&work.txn, entry.member)?,
            };
            if self.offer(record)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn in_areas(&mut self, realm: Option<usize>) -> Result<()> {
        let unit = self.unit;
        let work = self.unit.work()?;
        let mut tables = Vec::new();
        for view in unit.view.records.iter().filter(|view| self.wants(view.no)) {
            for (area, table) in unit.base.homes(view.no) {
                if unit.view.realm_of(*area).is_some_and(|own| realm.is_none_or(|it| it == own)) {
                    work.readiness.check(&unit.view, *area, self.access)?;
                    tables.push((DbKey::start_of(*area, view.no), table));
                }
            }
        }
        tables.sort_by_key(|(start, _)| *start);
        if self.heading == Heading::Backward {
            tables.reverse();
        }
        let position = realm.map_or(unit.currency.run_unit, |realm| unit.currency.realms[realm]);
        let from = if self.is_relative { position } else { KeyPosition::Null }.key();
        for (start, table) in tables {
            if self.in_table(work, table, start, from)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn in_table(
        &mut self,
        work: &Work,
        table: &Table,
        start: DbKey,
        from: Option<DbKey>,
    ) -> Result<ControlFlow<()>> {
        let is_forward = self.heading == Heading::Forward;
        let edge = match from {
            Some(from) if from.with_serial(0) == Some(start) => {
                Bound::Excluded(RecordId::new(from.serial()))
            }
            Some(from) if (from > start) == is_forward => return Ok(ControlFlow::Continue(())),
            _ => Bound::Unbounded,
        };
        let keys = if is_forward { (edge, Bound::Unbounded) } else { (Bound::Unbounded, edge) };
        let mut cursor = table.cursor(keys);
        if self.access == Access::Update {
            cursor = cursor.for_update();
        }
        let reader = work.reader();
        while let Some((id, bytes)) =
            if is_forward { cursor.next(reader) } else { cursor.prev(reader) }?
        {
            if self.offer(stored_in(start, &id, bytes)?)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}

impl Filter {
    /// The entries that can match: those with the first items of the sort key as the condition
    /// fixes them, and the next item within its bounds.
    fn keys(&self, set: &SetType, owner: DbKey, record: RecordNo) -> Range<Vec<u8>> {
        let mut prefix = set.prefix(owner, record);
        let Some((condition, member)) = self.condition.as_ref().zip(set.member(record)) else {
            return prefix.clone()..after(&prefix);
        };
        for part in &member.key {
            let bounds = condition.bounds_on(part.field);
            if let Some((_, value)) = bounds.iter().find(|(op, _)| *op == Op::Eq) {
                part.class.push_key(&mut prefix, value, part.is_descending);
                continue;
            }
            let mut keys = prefix.clone()..after(&prefix);
            for (op, value) in bounds {
                let mut edge = prefix.clone();
                part.class.push_key(&mut edge, value, part.is_descending);
                match if part.is_descending { op.mirrored() } else { Some(op) } {
                    Some(Op::Ge) => keys.start = keys.start.max(edge),
                    Some(Op::Gt) => keys.start = keys.start.max(after(&edge)),
                    Some(Op::Lt) => keys.end = keys.end.min(edge),
                    Some(Op::Le) => keys.end = keys.end.min(after(&edge)),
                    _ => {}
                }
            }
            return keys;
        }
        prefix.clone()..after(&prefix)
    }
}
