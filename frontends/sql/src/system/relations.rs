//! Schemas, relations and their parts.

use koda_values::{Array, Value};

use super::types::{alignment, collation, storage};
use super::{Rows, number};
use crate::catalog::{
    CatalogSnapshot, Column, Definition, Index, Oid, SCHEMA_OIDS, SCHEMAS, Speller, Table,
    schemas::is_temporary,
};
use crate::syntax::{Action, Identity, Timing, bare, schema_of};
use crate::types::CLASSES;
use crate::{Result, Type};

pub fn schemas(catalog: &CatalogSnapshot) -> Rows {
    let own = SCHEMA_OIDS.into_iter().zip(SCHEMAS).map(|(oid, name)| row![oid, name]);
    own.chain(catalog.schemas.iter().map(|(name, (oid, _))| row![*oid, &**name])).collect()
}

pub fn comments(catalog: &CatalogSnapshot) -> Rows {
    let all = catalog.comments.iter();
    all.map(|((oid, column), (class, text))| row![*oid, *class, *column as i64, &**text]).collect()
}

pub fn all(catalog: &CatalogSnapshot) -> Rows {
    let describe = |(name, (oid, definition)): (&String, &(Oid, Definition))| {
        let (kind, table) = match definition {
            Definition::Table(table) => ("r", Some(table)),
            Definition::View(_) => ("v", None),
            Definition::Sequence(_) => ("S", None),
            Definition::Index { .. } => ("i", None),
            Definition::Schema(_) | Definition::Enum(_) => return None,
        };
        let mut width = 0;
        each_column(catalog, name, definition, &mut |_| width += 1);
        Some(row![
            *oid,
            bare(name),
            kind,
            catalog.schema_oid(name),
            schema_of(name),
            if is_temporary(name) { "t" } else { "p" },
            width,
            table.map_or(0, |own| own.checks.len() as i64),
            table.is_some_and(|own| !own.indexes.is_empty()),
            table.is_some_and(|own| !(own.foreign_keys.is_empty() && own.referrers.is_empty())),
        ])
    };
    catalog.relations.iter().filter_map(describe).collect()
}

/// Clients count on numbers without gaps. So a column that is hidden comes too, as a dropped one does.
fn each_column(
    catalog: &CatalogSnapshot,
    name: &str,
    definition: &Definition,
    visit: &mut dyn FnMut(&Column),
) {
    match (definition, catalog.index(name)) {
        (Definition::Table(table), _) => {
            let last = table.columns.iter().rposition(|own| !own.is_hidden());
            table.columns[..last.map_or(0, |last| last + 1)].iter().for_each(visit);
        }
        (Definition::View(view), _) => {
            view.columns.iter().for_each(|(name, ty)| visit(&Column::new(name, *ty)));
        }
        (Definition::Sequence(_), _) => {
            for (name, ty) in crate::catalog::sequences::COLUMNS {
                visit(&Column { not_null: true, ..Column::new(name, ty) });
            }
        }
        (_, Some((table, index))) => {
            for own in index.keys().chain(index.included.clone()).map(|id| &table.columns[id]) {
                visit(&Column {
                    collation: own.collation.clone(),
                    ..Column::new(&own.label(), own.ty)
                });
            }
        }
        _ => {}
    }
}

pub fn columns(catalog: &CatalogSnapshot) -> Rows {
    let mut rows = Rows::new();
    for (name, (oid, definition)) in &catalog.relations {
        let mut number = 0;
        each_column(catalog, name, definition, &mut |column| {
            number += 1;
            if column.name.is_empty() {
                let name = format!("........pg.dropped.{number}........");
                let row =
                    row![*oid, number, name, 0, -1, 1, false, "c", "p", 0, false, false, "", 0, ""];
                return rows.push(row);
            }
            let identity = match column.identity {
                Some(Identity::Always) => "a",
                Some(Identity::ByDefault) => "d",
                None => "",
            };
            rows.push(row![
                *oid,
                number,
                &*column.name,
                column.ty.oid(),
                column.ty.modifier(),
                column.ty.fixed_bytes(),
                matches!(column.ty, Type::Array(_)),
                alignment(column.ty),
                storage(column.ty),
                collation(column.ty, column.collation.as_deref()),
                column.not_null,
                column.expression().is_some(),
                identity,
                column.identity_sequence().map_or(Oid(0), |name| catalog.oid(name)),
                if column.generated.is_some() { "s" } else { "" },
            ]);
        });
    }
    rows
}

pub fn defaults(speller: &Speller) -> Result<Rows> {
    let mut rows = Rows::new();
    for table in speller.catalog.tables() {
        let oid = speller.catalog.oid(&table.name);
        for (id, column) in table.live_columns() {
            let text = speller.default(column)?;
            rows.extend(text.map(|text| row![column.default_oid, oid, number(id), text]));
        }
    }
    Ok(rows)
}

fn index(speller: &Speller, table: &Table, index: &Index) -> Result<Vec<Value>> {
    let column = |id: usize| &table.columns[id];
    let numbers = index.keys().chain(index.included.clone());
    let numbers = numbers.map(|id| if column(id).is_hidden() { 0 } else { number(id) });
    let parts = || index.parts.iter().enumerate().skip(index.is_partial.into());
    let class = |place, id| {
        let named = index.classes.iter().find(|own| own.0 == place);
        let name = named.map_or_else(|| column(id).ty.usual_class(), |own| own.1.clone());
        CLASSES.iter().find(|class| class.name == name).map_or(0, |class| class.oid.into())
    };
    // An expression has the collation of the columns in it.
    let collated = |id| {
        let own = column(id).generated.as_ref().filter(|_| column(id).is_hidden());
        let ids = own.map_or(Ok(vec![id]), |text| text.columns_in(table))?.into_iter();
        let chosen = ids
            .filter(|_| column(id).ty.innermost().is_string())
            .find_map(|id| column(id).collation.as_deref());
        Ok(i64::from(collation(column(id).ty, chosen)))
    };
    let options =
        parts().map(|(_, (_, own))| i64::from(own.descending) + 2 * i64::from(own.nulls_first));
    let hidden = index.keys().filter(|id| column(*id).is_hidden());
    let hidden = hidden.flat_map(|id| &column(id).generated).map(|own| speller.operand(own));
    let expressions = hidden.collect::<Result<Vec<_>>>()?.join(", ");
    Ok(row![
        speller.catalog.oid(&index.name),
        speller.catalog.oid(&table.name),
        index.role.is_unique(),
        index.nulls_collide,
        index.is_primary(),
        index.is_ready,
        !index.is_deferrable(),
        Array::vector(numbers),
        Array::vector(index.keys().map(collated).collect::<Result<Vec<_>>>()?),
        Array::vector(parts().map(|(place, (id, _))| class(place, *id))),
        Array::vector(options),
        Some(expressions).filter(|own| !own.is_empty()),
        index.condition(table).map(|own| speller.operand(own)).transpose()?,
    ])
}

pub fn indexes(speller: &Speller) -> Result<Rows> {
    let all = speller.catalog.relations.keys().filter_map(|name| speller.catalog.index(name));
    all.map(|(table, own)| index(speller, table, own)).collect()
}

fn letter(action: Action) -> &'static str {
    match action {
        Action::Check => "a",
        Action::Restrict => "r",
        Action::Cascade => "c",
        Action::SetNull => "n",
        Action::SetDefault => "d",
    }
}

pub fn actions() -> Rows {
    Action::ALL.map(|action| row![letter(action), action.words()]).into()
}

pub fn constraints(catalog: &CatalogSnapshot) -> Result<Rows> {
    let numbers = |ids: &[usize]| {
        let numbers = ids.iter().map(|id| number(*id).into()).collect();
        (!ids.is_empty()).then(|| Array::new(numbers)).transpose()
    };
    let rows = catalog.constraints.iter().map(|(oid, own)| {
        let key = own.foreign_key.as_ref();
        Ok(row![
            *oid,
            &*own.name,
            own.kind,
            catalog.oid(&own.table),
            own.index.as_ref().map_or(Oid(0), |index| catalog.oid(index)),
            key.map_or(Oid(0), |key| catalog.oid(&key.parent)),
            key.map_or(" ", |key| letter(key.on_update)),
            key.map_or(" ", |key| letter(key.on_delete)),
            catalog.schema_oid(&own.table),
            schema_of(&own.table),
            own.standing.timing != Timing::Immediate,
            own.standing.timing == Timing::Deferred,
            !own.standing.is_unproven,
            numbers(&catalog.columns_of(own)?)?,
            numbers(key.map_or(&[][..], |key| &key.parent_columns))?,
        ])
    });
    rows.collect()
}

pub fn sequences(catalog: &CatalogSnapshot) -> Rows {
    let rows = catalog.relations.values().filter_map(|(oid, definition)| {
        let Definition::Sequence(own) = definition else { return None };
        let (ty, cache) = (own.ty().oid(), own.cache.max(1));
        Some(row![*oid, ty, own.start, own.increment, own.min, own.max, cache, own.cycles])
    });
    rows.collect()
}
