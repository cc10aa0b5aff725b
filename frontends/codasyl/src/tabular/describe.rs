//! The names, columns and keys of the tables.

use std::collections::BTreeSet;
use std::sync::Arc;

use koda_values::Type;

use super::cells::Cell;
use super::{Column, Key, Subject, Table, Way};
use crate::item::ItemType;
use crate::schema::{RecordNo, RecordType, SetType};
use crate::store::Base;

const DBKEY: &str = "dbkey";

fn column(name: &str, ty: Type, cell: Cell) -> Column {
    let name = name.to_ascii_lowercase();
    Column { name, ty, is_array: false, is_optional: false, refers_to: None, cell }
}

fn key(name: &str, columns: Vec<usize>, is_unique: bool, way: Way) -> Key {
    Key { name: name.to_ascii_lowercase(), columns, is_unique, way }
}

fn table_of(base: &Base, record: RecordNo) -> String {
    base.model.records[record].name.to_ascii_lowercase()
}

/// The database key, then the items, and then the owner in each set.
pub fn records(base: &Arc<Base>, record: &RecordType) -> Table {
    let mut columns = vec![column(DBKEY, Type::Text, Cell::Key)];
    for item in record.items.iter() {
        let ty = column_type(item.ty);
        let is_decimal = matches!(ty, Type::Decimal { .. });
        let cell = Cell::Item { first: item.first, occurs: item.occurs, is_decimal };
        columns.push(Column { is_array: item.occurs.is_some(), ..column(&item.name, ty, cell) });
    }
    let mut keys = vec![key(DBKEY, vec![0], true, Way::Direct)];
    for set in record.joins.iter().map(|no| &base.model.sets[*no]) {
        let Some(member) = set.member(record.no) else { continue };
        let place_of = |field| columns.iter().position(|own| own.cell.is_field(field));
        let parts = Vec::from_iter(member.key.iter().map_while(|part| place_of(part.field)));
        let is_unique = set.is_unique() && parts.len() == member.key.len();
        let along = |has_owner| Way::Along { set: set.no, has_owner };
        if set.owner.is_none() && member.is_required() && !parts.is_empty() {
            keys.push(key(&set.name, parts.clone(), is_unique, along(false)));
        }
        keys.push(key(&set.name, [vec![columns.len()], parts].concat(), is_unique, along(true)));
        columns.push(Column {
            is_optional: !member.is_required(),
            refers_to: set.owner.map(|owner| table_of(base, owner)),
            ..column(&set.name, Type::Text, Cell::Owner(set.no))
        });
    }
    set_apart(&mut columns);
    let (name, subject) = (table_of(base, record.no), Subject::Records(record.no));
    Table { name, columns, keys, base: base.clone(), subject }
}

/// The owner, the member, and its place.
pub fn links(base: &Arc<Base>, set: &SetType) -> Table {
    let only_member = if let [only] = &set.members[..] { Some(only.record) } else { None };
    let holding = |name, record: Option<RecordNo>| Column {
        refers_to: record.map(|record| table_of(base, record)),
        ..column(name, Type::Text, Cell::Key)
    };
    let place = column("place", Type::BigInt, Cell::Key);
    let along = Way::Along { set: set.no, has_owner: true };
    Table {
        name: set.name.to_ascii_lowercase(),
        columns: vec![holding("owner", set.owner), holding("member", only_member), place],
        keys: vec![key(DBKEY, vec![1], true, Way::Direct), key(&set.name, vec![0, 2], true, along)],
        base: base.clone(),
        subject: Subject::Links(set.no),
    }
}

/// An item may have a set's name, and either may be `DBKEY`. The item then gets underscores, and so
/// does a set that has that name.
fn set_apart(columns: &mut [Column]) {
    let mut all = BTreeSet::from_iter(columns.iter().map(|column| column.name.clone()));
    let mut given = BTreeSet::new();
    let (items, others): (Vec<_>, Vec<_>) =
        columns.iter_mut().partition(|column| matches!(column.cell, Cell::Item { .. }));
    for column in others.into_iter().chain(items) {
        if !given.insert(column.name.clone()) {
            while !all.insert(column.name.clone()) {
                column.name.push('_');
            }
        }
    }
}

/// The narrowest that holds each of the item's values.
fn column_type(ty: ItemType) -> Type {
    match ty {
        ItemType::Text { chars } => Type::VarChar(Some(chars as u32)),
        ItemType::Real => Type::Real,
        ItemType::Double => Type::Double,
        ItemType::Date => Type::Timestamp,
        ItemType::Exact { below, above, scale } => {
            let fits =
                |bits: u32| scale == 0 && below <= 1 << (bits - 1) && above < 1 << (bits - 1);
            let integers = [(16, Type::SmallInt), (32, Type::Integer), (64, Type::BigInt)];
            integers.into_iter().find(|(bits, _)| fits(*bits)).map_or_else(
                || {
                    let digits = below.max(above).ilog10() as i32 + 1;
                    let precision = (digits + scale.max(0)).max(-scale) as u16;
                    Type::Decimal { precision, scale: (-scale).max(0) as i16 }
                },
                |(_, ty)| ty,
            )
        }
    }
}
