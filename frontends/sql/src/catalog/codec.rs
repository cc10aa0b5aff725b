//! A definition as a record of the catalogue: a row of values, field after field.

use std::sync::Arc;

use koda_values::key::Order;
use koda_values::{DateOrder, FromValue, Locale, Value, row};

use super::Oid;
use super::definition::*;
use crate::syntax::{Action, Grammar, Identity, OnCommit, Timing};
use crate::types::{Enumeration, Labels, Member};
use crate::{Result, Type};

const VERSION: i64 = 2;

struct Input {
    values: std::vec::IntoIter<Value>,
    version: i64,
}

/// Each record is unlike any that came before it (C3).
pub fn encode(oid: Oid, definition: &Definition) -> Vec<u8> {
    // A counter would not do: a rollback can take it back, and what was cached outlives that.
    let stamp = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ()).cast_signed();
    let mut values = vec![VERSION.into(), stamp.into(), oid.into()];
    definition.put(&mut values);
    row::encode(&values)
}

pub fn decode(name: &str, record: &[u8]) -> Result<(Oid, Definition)> {
    let input = &mut Input { values: row::decode(record)?.into_iter(), version: VERSION };
    let oid = match <(i64, i64)>::get(input) {
        Some((1, _stamp)) => {
            input.version = 1;
            Some(Oid::hashed(name.bytes()))
        }
        Some((VERSION, _stamp)) => u32::get(input).map(Oid),
        Some((version, _)) => bail!(
            FEATURE_NOT_SUPPORTED,
            "\"{name}\" is in version {version} of the catalogue's format"
        ),
        None => None,
    };
    let mut found = oid.zip(Definition::get(input).filter(is_sound));
    if let (1, Some((oid, Definition::Table(table)))) = (input.version, &mut found) {
        table.each_number(|name, own| {
            *own = Oid::hashed(oid.0.to_le_bytes().into_iter().chain(name.bytes()));
            Ok(())
        })?;
    }
    found.ok_or_else(|| error!(DATA_CORRUPTED, "the catalogue's record of \"{name}\" is damaged"))
}

fn is_sound(definition: &Definition) -> bool {
    let Definition::Table(table) = definition else { return true };
    let of_keys = table.foreign_keys.iter().flat_map(|key| key.columns.iter().copied());
    let of_indexes = table.indexes.iter().flat_map(|it| it.columns().chain(it.included.clone()));
    let has_condition =
        |index: &Index| index.columns().next().is_some_and(|id| table.columns[id].is_hidden());
    of_indexes.chain(of_keys).all(|id| id < table.columns.len())
        && table.indexes.iter().all(|index| !index.is_partial || has_condition(index))
}

trait Field: Sized {
    fn put(&self, values: &mut Vec<Value>);
    fn get(input: &mut Input) -> Option<Self>;
}

macro_rules! single_values {
    ($($ty:ty),*) => {$(
        impl Field for $ty {
            fn put(&self, values: &mut Vec<Value>) {
                values.push(self.clone().into());
            }

            fn get(input: &mut Input) -> Option<Self> {
                Self::from_value(&input.values.next()?).ok()
            }
        }
    )*};
}

single_values!(bool, i32, u32, i64, String, Option<String>, Value);

/// The fields in this order. Version 1 did not have those after the semicolon.
macro_rules! structures {
    ($($ty:ident { $($field:ident),* $(; $($later:ident),*)? })*) => {$(
        impl Field for $ty {
            fn put(&self, values: &mut Vec<Value>) {
                $(self.$field.put(values);)*
                $($(self.$later.put(values);)*)?
            }

            fn get(input: &mut Input) -> Option<Self> {
                Some(Self {
                    $($field: Field::get(input)?,)*
                    $($($later: if input.version > 1 { Field::get(input)? } else { Default::default() },)*)?
                })
            }
        }
    )*};
}

structures! {
    Schema { is_dropped, comment }
    Table { name, columns, indexes, checks, foreign_keys, referrers; on_commit, comment }
    Column { name, ty, not_null, default, missing, identity, sequences; generated, default_oid, comment, collation }
    Standing { oid, timing, is_unproven, comment }
    Index { name, role, parts, is_ready; is_partial, classes, included, standing, comment, nulls_collide, stands_as_primary }
    Check { name, condition; standing }
    ForeignKey { name, columns, parent, parent_columns, on_delete, on_update; standing }
    View { query, columns, uses; comment, column_comments, is_relabelled }
    Use { written, relation, columns }
    Sequence { start, increment, min, max, position; comment, bytes, cache, cycles }
    Position { base, origin }
    Labels { oid, array_oid, name, members, comment }
    Member { oid, rank, text }
}

impl Field for Oid {
    fn put(&self, values: &mut Vec<Value>) {
        self.0.put(values);
    }

    fn get(input: &mut Input) -> Option<Self> {
        u32::get(input).map(Self)
    }
}

impl Field for Order {
    fn put(&self, values: &mut Vec<Value>) {
        self.descending.put(values);
        self.nulls_first.put(values);
    }

    fn get(input: &mut Input) -> Option<Self> {
        Some(Self::default().with_descending(bool::get(input)?).with_nulls_first(bool::get(input)?))
    }
}

/// The place in this list.
macro_rules! choices {
    ($($ty:ty: $list:expr;)*) => {$(
        impl Field for $ty {
            fn put(&self, values: &mut Vec<Value>) {
                $list.iter().position(|choice| choice == self).expect("all are listed").put(values);
            }

            fn get(input: &mut Input) -> Option<Self> {
                $list.get(usize::get(input)?).copied()
            }
        }
    )*};
}

choices! {
    Option<Identity>: [None, Some(Identity::Always), Some(Identity::ByDefault)];
    Role: [Role::Plain, Role::Unique, Role::UniqueKey, Role::PrimaryKey];
    Action: Action::ALL;
    Timing: [Timing::Immediate, Timing::Deferrable, Timing::Deferred];
    OnCommit: [OnCommit::Nothing, OnCommit::DeleteRows, OnCommit::Drop];
    Grammar: [Grammar::Version1, Grammar::Current];
    DateOrder: [DateOrder::Mdy, DateOrder::Dmy, DateOrder::Ymd];
}

/// Version 1 had only the text.
impl Field for StoredText {
    fn put(&self, values: &mut Vec<Value>) {
        self.text.put(values);
        (self.grammar, (self.zone.clone(), self.date_order)).put(values);
        self.path.put(values);
    }

    fn get(input: &mut Input) -> Option<Self> {
        let text = String::get(input)?;
        if input.version == 1 {
            return Some(Self {
                grammar: Grammar::Version1,
                ..Self::new(&text, &Locale::default())
            });
        }
        let (grammar, (zone, date_order)) = Field::get(input)?;
        Some(Self { text, grammar, zone, date_order, path: Field::get(input)? })
    }
}

/// A null stands for none.
impl Field for Option<StoredText> {
    fn put(&self, values: &mut Vec<Value>) {
        match self {
            Some(stored) => stored.put(values),
            None => values.push(Value::Null),
        }
    }

    fn get(input: &mut Input) -> Option<Self> {
        match input.values.as_slice().first()? {
            Value::Null => input.values.next().map(|_| None),
            _ => StoredText::get(input).map(Some),
        }
    }
}

const VERSION_1_TYPES: [Type; 13] = [
    Type::Boolean,
    Type::SmallInt,
    Type::Integer,
    Type::BigInt,
    Type::Numeric,
    Type::Real,
    Type::Double,
    Type::Text,
    Type::VarChar(None),
    Type::Char(None),
    Type::Bytes,
    Type::Date,
    Type::Timestamp,
];

/// Its number and modifier. Version 1 had its place in [`VERSION_1_TYPES`], its length or precision,
/// and its scale. An enumeration has the number 0, whether it is an array of them, and its labels.
impl Field for Type {
    fn put(&self, values: &mut Vec<Value>) {
        match self.innermost() {
            Type::Enum(own) => {
                (0u32, (self.element().is_some(), Labels::clone(&own.definition()))).put(values)
            }
            _ => (self.oid(), self.modifier()).put(values),
        }
    }

    fn get(input: &mut Input) -> Option<Self> {
        if input.version > 1 {
            let oid = u32::get(input)?;
            if oid != 0 {
                return Self::from_oid(oid, i32::get(input)?);
            }
            let (is_array, labels) = <(bool, Labels)>::get(input)?;
            let ty = Some(labels)
                .filter(|own| own.oid >= Enumeration::FIRST_OID)
                .map(Enumeration::of)
                .map(Type::Enum)?;
            return if is_array { ty.array().ok() } else { Some(ty) };
        }
        let (place, (size, scale)) = <(usize, (usize, usize))>::get(input)?;
        Some(match (*VERSION_1_TYPES.get(place)?, size) {
            (ty, 0) => ty,
            (Type::VarChar(_), _) => Type::VarChar(Some(size.try_into().ok()?)),
            (Type::Char(_), _) => Type::Char(Some(size.try_into().ok()?)),
            _ => Type::Decimal { precision: size.try_into().ok()?, scale: scale.try_into().ok()? },
        })
    }
}

impl Field for Definition {
    fn put(&self, values: &mut Vec<Value>) {
        let mut tagged = |tag: i64, put: &dyn Fn(&mut Vec<Value>)| {
            tag.put(values);
            put(values);
        };
        match self {
            Self::Schema(schema) => tagged(5, &|values| schema.put(values)),
            Self::Table(table) => tagged(0, &|values| table.put(values)),
            Self::View(view) => tagged(1, &|values| view.put(values)),
            Self::Sequence(sequence) => tagged(2, &|values| sequence.put(values)),
            Self::Enum(labels) => tagged(8, &|values| labels.put(values)),
            Self::Index { table } => tagged(3, &|values| table.put(values)),
        }
    }

    fn get(input: &mut Input) -> Option<Self> {
        match i64::get(input)? {
            0 => Field::get(input).map(Self::Table),
            1 => Field::get(input).map(Self::View),
            2 => Field::get(input).map(Self::Sequence),
            8 => Field::get(input).map(Self::Enum),
            3 => Field::get(input).map(|table| Self::Index { table }),
            5 => Field::get(input).map(Self::Schema),
            _ => None,
        }
    }
}

impl Field for usize {
    fn put(&self, values: &mut Vec<Value>) {
        (*self as i64).put(values);
    }

    fn get(input: &mut Input) -> Option<Self> {
        i64::get(input)?.try_into().ok()
    }
}

impl Field for Arc<str> {
    fn put(&self, values: &mut Vec<Value>) {
        values.push(Value::Text(self.clone()));
    }

    fn get(input: &mut Input) -> Option<Self> {
        String::get(input).map(Into::into)
    }
}

/// The count, and then each item.
impl<T: Field> Field for Vec<T> {
    fn put(&self, values: &mut Vec<Value>) {
        self.len().put(values);
        self.iter().for_each(|item| item.put(values));
    }

    fn get(input: &mut Input) -> Option<Self> {
        (0..usize::get(input)?).map(|_| T::get(input)).collect()
    }
}

impl<A: Field, B: Field> Field for (A, B) {
    fn put(&self, values: &mut Vec<Value>) {
        self.0.put(values);
        self.1.put(values);
    }

    fn get(input: &mut Input) -> Option<Self> {
        Some((A::get(input)?, B::get(input)?))
    }
}
