//! The record entry of a schema.

use koda_values::Value;

use super::{declare, once};
use crate::Result;
use crate::condition::{Field, Written};
use crate::item::{Item, ItemType, Items, MAX_FIELDS};
use crate::name::canonical;
use crate::schema::{Model, RecordNo, RecordType};
use crate::syntax::{ItemName, Parser, Token};

struct Declared<'a> {
    item: Item,
    default: Value,
    checks: Vec<Written<'a>>,
    at: usize,
}

pub fn read(parser: &mut Parser<'_>, model: &mut Model) -> Result<()> {
    let at = parser.peek().at;
    let (number, name) = declare::<RecordNo>(parser, model, "a record")?;
    let mut areas = None;
    let mut checks = Vec::new();
    let mut declared = Vec::new();
    loop {
        let clause = parser.next_clause();
        if parser.clause("WITHIN") {
            let list = parser.names(&["ITEM", "CHECK", "WITHIN"], |p| p.known(&model.areas))?;
            once(&mut areas, clause, list)?;
        } else if parser.clause("CHECK") {
            checks.push(parser.condition()?);
        } else if parser.eat("ITEM") {
            let token = parser.new_name("an item", &name, &mut model.renames)?;
            declared.push(item(parser, token, &mut checks)?);
        } else {
            let of_item = if declared.is_empty() { "" } else { "OCCURS, DEFAULT, " };
            parser.end_entry(&format!("{of_item}WITHIN, CHECK, ITEM"))?;
            break;
        }
    }
    let mut areas =
        areas.ok_or_else(|| error!(Syntax, "{name} needs WITHIN and an area").at(at))?;
    let mut seen = std::collections::HashSet::new();
    areas.retain(|area| seen.insert(*area));

    let mut record = RecordType {
        no: RecordNo(number),
        defaults: lay_out(&mut declared, &name, model)?,
        name,
        areas,
        items: Items::default(),
        item_checks: Vec::new(),
        checks: Vec::new(),
        owns: Vec::new(),
        joins: Vec::new(),
        cluster: None,
        is_compressed: false,
    };
    for Declared { item, checks, at, .. } in declared {
        for check in checks {
            let check = check.bind(&|name| match name.subscript {
                None => Ok((Field::Own(0), item.ty)),
                some => Ok((Field::Other(item.field(some)? - item.first), item.ty)),
            })?;
            record.item_checks.push((item.clone(), check));
        }
        record.items.add(item).map_err(|error| error.at(at))?;
    }
    let resolve = |name: &ItemName<'_>| {
        let found = field_of(&record, name)?.ok_or_else(|| no_item(&record, name.name))?;
        Ok((Field::Own(found.0), found.1))
    };
    record.checks = checks.iter().map(|check| check.bind(&resolve)).collect::<Result<_>>()?;
    model.records.insert(record.no, &record.name.clone(), record);
    Ok(())
}

/// A check that names any other item is the record's, and goes to `record_checks`.
fn item<'a>(
    parser: &mut Parser<'a>,
    token: Token<'a>,
    record_checks: &mut Vec<Written<'a>>,
) -> Result<Declared<'a>> {
    let name = canonical(token.text);
    let at = token.at;
    let mut ty = None;
    let mut occurs = None;
    let mut default = None;
    let mut checks = Vec::new();
    loop {
        let clause = parser.next_clause();
        if parser.clause("TYPE") {
            once(&mut ty, clause, parser.item_type()?)?;
        } else if parser.clause("OCCURS") {
            once(&mut occurs, clause, parser.integer("a count", 1..=MAX_FIELDS as i64)? as usize)?;
            parser.eat("TIMES");
        } else if parser.clause("DEFAULT") {
            once(&mut default, clause, (parser.peek().at, parser.literal()?))?;
        } else if parser.clause("CHECK") {
            let check = parser.condition()?;
            let is_own =
                |item: &ItemName<'_>| item.record.is_none() && canonical(item.name) == name;
            let is_own = check.items().iter().all(is_own);
            if is_own { checks.push(check) } else { record_checks.push(check) }
        } else {
            break;
        }
    }
    let ty = ty.ok_or_else(|| parser.expected(format_args!("the TYPE of {name}")))?;
    let item = Item { name, number: 0, ty, first: 0, occurs };
    let default = match default {
        Some((at, literal)) => item.convert(&literal.into()).map_err(|error| error.at(at))?,
        None => ty.blank(),
    };
    Ok(Declared { item, default, checks, at })
}

/// Places the items' fields, oldest item first, so that a new item moves none. Returns the
/// defaults.
fn lay_out(declared: &mut [Declared<'_>], record: &str, model: &mut Model) -> Result<Vec<Value>> {
    let mut by_age = Vec::new();
    let mut defaults = Vec::new();
    for one in declared {
        let number = model.source.numbering.number(record, &one.item.name);
        by_age.push((number.map_err(|error| error.at(one.at))?, one));
    }
    by_age.sort_by_key(|(number, _)| *number);
    for (number, Declared { item, default, at, .. }) in by_age {
        item.number = number;
        item.first = defaults.len();
        if item.fields().end > MAX_FIELDS {
            return Err(error!(Syntax, "a record can hold at most {MAX_FIELDS} values").at(*at));
        }
        defaults.resize(item.fields().end, default.clone());
    }
    Ok(defaults)
}

/// Nothing if the name is not one of this record's.
pub fn field_of(record: &RecordType, name: &ItemName<'_>) -> Result<Option<(usize, ItemType)>> {
    let is_own = name.record.is_none_or(|word| canonical(word) == record.name);
    let item = record.items.named(name.name).filter(|_| is_own);
    item.map(|item| Ok((item.field(name.subscript)?, item.ty))).transpose()
}

pub fn no_item(record: &RecordType, word: &str) -> crate::Error {
    error!(Syntax, "{} has no item {}", record.name, canonical(word))
}

impl Parser<'_> {
    pub(super) fn item_of<'r>(&mut self, record: &'r RecordType) -> Result<&'r Item> {
        let name = self.name("an item")?;
        record.items.named(name.text).ok_or_else(|| no_item(record, name.text).at(name.at))
    }
}
