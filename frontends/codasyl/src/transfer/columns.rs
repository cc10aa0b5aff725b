//! What the columns of a table to be loaded stand for.

use std::collections::HashSet;

use koda_values::Type;

use super::{AREA, LABEL, MEMBER, OWNER};
use crate::Result;
use crate::error::excerpt;
use crate::item::Item;
use crate::name::{canonical, unknown};
use crate::schema::{Model, RecordNo, RecordType, SetNo};
use crate::syntax::ItemName;

pub enum Layout {
    Record {
        record: RecordNo,
        columns: Vec<Column>,
        owners: Vec<OwnerKey>,
    },
    /// The places of its two columns.
    Set {
        set: SetNo,
        owner: usize,
        member: usize,
    },
}

pub enum Column {
    Label,
    Area,
    Field(Item, usize),
    /// `SET.ITEM`: an item of the owner in that set.
    Owner(SetNo, Item),
}

/// How a row names its owner in a set: by the key that it has in a `SYSTEM` set with no duplicates.
pub struct OwnerKey {
    pub set: SetNo,
    pub owner: RecordNo,
    pub index: SetNo,
    /// The place of each column, and its item.
    pub parts: Vec<(usize, Item)>,
}

impl Layout {
    pub fn new(model: &Model, table: &str, header: &[String]) -> Result<Self> {
        let names = Vec::from_iter(header.iter().map(|name| canonical(name)));
        let mut seen = HashSet::new();
        if let Some(name) = names.iter().find(|name| !seen.insert(name.replace(' ', ""))) {
            bail!(Syntax, "two columns are called {}", excerpt(name));
        }
        if let Some(set) = model.sets.number(table) {
            return match [OWNER, MEMBER].map(|name| names.iter().position(|own| own == name)) {
                [Some(owner), Some(member)] if names.len() == 2 => {
                    Ok(Self::Set { set, owner, member })
                }
                _ => bail!(Syntax, "the columns of a set are {OWNER} and {MEMBER}"),
            };
        }
        let record = model.records.number(table).ok_or_else(|| unknown("record or set", table))?;
        let record = &model.records[record];
        let columns =
            names.iter().map(|name| column(model, record, name)).collect::<Result<Vec<_>>>()?;
        let owners =
            record.joins.iter().filter_map(|set| owner_key(model, *set, &columns).transpose());
        Ok(Self::Record { record: record.no, owners: owners.collect::<Result<_>>()?, columns })
    }

    pub fn types(&self) -> Vec<Type> {
        let Self::Record { columns, .. } = self else { return vec![Type::Text; 2] };
        Vec::from_iter(columns.iter().map(|column| match column {
            Column::Label | Column::Area => Type::Text,
            Column::Field(item, _) | Column::Owner(_, item) => item.ty.class().value_type(),
        }))
    }
}

fn column(model: &Model, record: &RecordType, name: &str) -> Result<Column> {
    if let Some((set, item)) = name.split_once('.') {
        let set = &model.sets[model.sets.find(set)?];
        let owner = set.owner.filter(|_| record.joins.contains(&set.no));
        let owner =
            owner.ok_or_else(|| error!(Syntax, "{} has no owner in {}", record.name, set.name))?;
        let owner = &model.records[owner];
        let found =
            owner.items.named(item).ok_or_else(|| unknown("item", item).about(&owner.name))?;
        return Ok(Column::Owner(set.no, found.clone()));
    }
    let parsed = ItemName::parse(name).ok().filter(|item| item.record.is_none());
    match (name, parsed.and_then(|it| Some((record.items.named(it.name)?, it.subscript)))) {
        (LABEL, _) => Ok(Column::Label),
        (AREA, _) => Ok(Column::Area),
        (_, Some((item, subscript))) => Ok(Column::Field(item.clone(), item.field(subscript)?)),
        (_, None) => {
            let record = &record.name;
            let name = excerpt(name);
            bail!(Syntax, "{record} has no item {name}; a column for an owner is called SET.ITEM")
        }
    }
}

fn owner_key(model: &Model, set: SetNo, columns: &[Column]) -> Result<Option<OwnerKey>> {
    let parts =
        Vec::from_iter(columns.iter().enumerate().filter_map(|(place, column)| match column {
            Column::Owner(own, item) if *own == set => Some((place, item.clone())),
            _ => None,
        }));
    let Some(owner) = model.sets[set].owner.filter(|_| !parts.is_empty()) else { return Ok(None) };
    let fields = HashSet::<_>::from_iter(parts.iter().map(|(_, item)| item.first));
    let index = model.records[owner].joins.iter().map(|no| &model.sets[*no]).find(|index| {
        let key = index.member(owner).into_iter().flat_map(|member| &member.key);
        index.owner.is_none() && index.is_unique() && fields == key.map(|part| part.field).collect()
    });
    let Some(index) = index else {
        let set = &model.sets[set].name;
        let owner = &model.records[owner].name;
        bail!(
            Syntax,
            "the columns of {set} must be the key of {owner} in a SYSTEM set with no duplicates"
        );
    };
    Ok(Some(OwnerKey { set, owner, index: index.no, parts }))
}
