//! The storage schema. All of it is checked, but only `CLUSTERED`, `DYNAMIC` and `CALC` have
//! effects.

use std::collections::HashSet;

use super::once;
use crate::Result;
use crate::schema::{Duplicates, KeyPart, Model, Order, RecordNo, SetNo, SetType};
use crate::syntax::Parser;

pub fn read(parser: &mut Parser<'_>, model: &mut Model) -> Result<()> {
    parser.expect("SCHEMA")?;
    parser.heading(model, "the storage schema")?;
    let mut records = HashSet::new();
    let mut sets = HashSet::new();
    loop {
        let at = parser.next_clause().at;
        let is_new = if parser.eat("RECORD") {
            let no = parser.known(&model.records)?;
            record(parser, model, no)?;
            records.insert(no)
        } else if parser.eat("SET") {
            let no = parser.known(&model.sets)?;
            set(parser, model, no)?;
            sets.insert(no)
        } else {
            break parser.end_text("RECORD or SET")?;
        };
        if !is_new {
            return Err(error!(Syntax, "the storage schema has this entry already").at(at));
        }
    }
    // A chain's entries are not in the set's order, so copies there would gain nothing.
    for no in records {
        model.records[no].cluster.take_if(|set| model.sets[*set].is_chain());
    }
    Ok(())
}

fn record(parser: &mut Parser<'_>, model: &mut Model, no: RecordNo) -> Result<()> {
    let record = &model.records[no];
    let mut placement = None;
    let mut is_compressed = false;
    let mut has_item = false;
    loop {
        let clause = parser.next_clause();
        if parser.clause("PLACEMENT") {
            once(&mut placement, clause, cluster(parser, model, no)?)?;
        } else if parser.clause("ITEM") {
            parser.item_of(record)?;
            has_item = true;
        } else if has_item && parser.clause("ALLOCATION") {
            is_compressed |= parser.choose(&[("STATIC", false), ("DYNAMIC", true)])?;
        } else if has_item && parser.clause("TYPE") {
            parser.item_type()?;
        } else {
            break parser.end_entry("PLACEMENT, ITEM")?;
        }
    }
    let record = &mut model.records[no];
    record.cluster = placement.flatten();
    record.is_compressed = is_compressed;
    Ok(())
}

fn cluster(parser: &mut Parser<'_>, model: &Model, no: RecordNo) -> Result<Option<SetNo>> {
    let record = &model.records[no];
    if !parser.choose(&[("CLUSTERED", true), ("SCATTERED", false)])? {
        if parser.eat("USING") {
            parser.names(&["ITEM", "PLACEMENT"], |parser| parser.item_of(record))?;
        }
        return Ok(None);
    }
    parser.expect("VIA")?;
    let at = parser.peek().at;
    let set = &model.sets[parser.known(&model.sets)?];
    match set.member(no) {
        Some(_) => Ok(Some(set.no)),
        None => Err(error!(Syntax, "{} is no member of {}", record.name, set.name).at(at)),
    }
}

fn set(parser: &mut Parser<'_>, model: &mut Model, no: SetNo) -> Result<()> {
    parser.skip_stops();
    parser.expect("MODE")?;
    let mode = parser.peek();
    parser.choose(&[("CHAIN", ()), ("INDEX", ()), ("CALC", ())])?;
    if mode.is("INDEX") && parser.eat("NODE") {
        parser.expect("SIZE")?;
        parser.integer("a size", 1..=i32::MAX.into())?;
    } else if mode.is("CALC") {
        let keys = calc_keys(parser, model, &model.sets[no])?;
        use_calc_keys(&mut model.sets[no], keys).map_err(|error| error.at(mode.at))?;
    }
    Ok(())
}

/// The key of each member, if it is given one.
fn calc_keys(
    parser: &mut Parser<'_>,
    model: &Model,
    set: &SetType,
) -> Result<Vec<Option<Vec<KeyPart>>>> {
    let mut keys = vec![None; set.members.len()];
    while let clause = parser.next_clause()
        && parser.eat("MEMBER")
    {
        let at = parser.peek().at;
        let record = &model.records[parser.known(&model.records)?];
        let Some(place) = set.members.iter().position(|member| member.record == record.no) else {
            return Err(error!(Syntax, "{} is no member of {}", record.name, set.name).at(at));
        };
        parser.skip_stops();
        parser.expect("KEY")?;
        let key = parser.names(&["MEMBER"], |parser| parser.key_part(record, false))?;
        once(&mut keys[place], clause, key)?;
    }
    Ok(keys)
}

/// A B+tree finds a key as well as a hash does, so a CALC set is one that is sorted by its CALC
/// keys.
fn use_calc_keys(set: &mut SetType, keys: Vec<Option<Vec<KeyPart>>>) -> Result<()> {
    let leads = |calc: &Vec<KeyPart>, sort: &[KeyPart]| {
        let is_in_calc = |part: &KeyPart| calc.iter().any(|own| own.field == part.field);
        sort.get(..calc.len()).is_some_and(|start| start.iter().all(is_in_calc))
    };
    let mut pairs = keys.iter().zip(&set.members);
    if pairs.all(|(key, member)| key.as_ref().is_none_or(|key| leads(key, &member.key))) {
        return Ok(());
    } else if set.is_unique() {
        bail!(Syntax, "{} allows no duplicates, so its CALC key must start its sort key", set.name);
    }
    set.order = Order::Sorted(if set.puts_first() { Duplicates::First } else { Duplicates::Last });
    set.is_calc = true;
    for (member, key) in set.members.iter_mut().zip(keys) {
        member.key = key.unwrap_or_default();
    }
    Ok(())
}
