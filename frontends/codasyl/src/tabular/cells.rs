//! The values of a row, from a record's bytes.

use koda_values::{Array, Type, Value, row};

use crate::schema::{RecordType, SetNo};
use crate::store::{link_in, split, unreadable};
use crate::{DbKey, Result};

/// Where a column's value comes from.
#[derive(Clone, Copy, Debug)]
pub enum Cell {
    Key,
    Item { first: usize, occurs: Option<usize>, is_decimal: bool },
    Owner(SetNo),
}

impl Cell {
    pub fn is_field(self, field: usize) -> bool {
        matches!(self, Self::Item { first, occurs: None, .. } if first == field)
    }
}

/// Writes database keys as text. One that comes again is not written anew.
#[derive(Debug, Default)]
pub struct KeyText(Option<(DbKey, Value)>);

impl KeyText {
    #[inline]
    pub fn put(&mut self, key: DbKey, place: &mut Value) {
        let text = match &mut self.0 {
            Some((last, text)) if *last == key => text,
            other => &mut other.insert((key, text_of(key))).1,
        };
        match (&*place, &*text) {
            (Value::Text(old), Value::Text(new)) if std::sync::Arc::ptr_eq(old, new) => {}
            _ => place.clone_from(text),
        }
    }
}

/// As it displays, in a fraction of the time.
pub fn text_of(key: DbKey) -> Value {
    let mut bytes = [b':'; 32];
    let mut at = bytes.len();
    for mut number in [key.serial(), key.record().0.into(), key.area().0.into()] {
        loop {
            at -= 1;
            bytes[at] = b'0' + (number % 10) as u8;
            number /= 10;
            if number == 0 {
                break;
            }
        }
        at -= 1;
    }
    str::from_utf8(&bytes[at + 1..]).expect("it is ASCII").into()
}

#[derive(Debug)]
struct ItemCell {
    place: usize,
    first: usize,
    occurs: Option<usize>,
    is_decimal: bool,
}

/// Fills the wanted columns of one record type.
#[derive(Debug, Default)]
pub struct Filler {
    key: Option<usize>,
    /// In the order of their fields.
    items: Vec<ItemCell>,
    owners: Vec<(usize, SetNo, KeyText)>,
    /// The column of the set that is walked, with the owner of that occurrence.
    walked: Option<(usize, DbKey, KeyText)>,
}

impl Filler {
    pub fn new(wanted: impl Iterator<Item = (usize, Cell)>, walk: Option<(SetNo, DbKey)>) -> Self {
        let mut filler = Self::default();
        for (place, cell) in wanted {
            match (cell, walk) {
                (Cell::Key, _) => filler.key = Some(place),
                (Cell::Item { first, occurs, is_decimal }, _) => {
                    filler.items.push(ItemCell { place, first, occurs, is_decimal })
                }
                (Cell::Owner(set), Some((walked, owner))) if set == walked => {
                    filler.walked = Some((place, owner, KeyText::default()))
                }
                (Cell::Owner(set), _) => filler.owners.push((place, set, KeyText::default())),
            }
        }
        filler.items.sort_by_key(|item| item.first);
        filler
    }

    #[inline]
    pub fn needs_bytes(&self) -> bool {
        !self.items.is_empty() || !self.owners.is_empty()
    }

    #[inline]
    pub fn fill(
        &mut self,
        record: &RecordType,
        key: DbKey,
        bytes: &[u8],
        row: &mut [Value],
    ) -> Result<()> {
        if let Some(place) = self.key {
            row[place] = text_of(key);
        }
        if let Some((place, owner, text)) = &mut self.walked {
            text.put(*owner, &mut row[*place]);
        }
        match !self.needs_bytes() || self.decode(record, bytes, row).is_some() {
            true => Ok(()),
            false => Err(unreadable(key)),
        }
    }

    #[inline]
    fn decode(&mut self, record: &RecordType, bytes: &[u8], row: &mut [Value]) -> Option<()> {
        let (ties, values) = split(bytes)?;
        for (place, set, text) in &mut self.owners {
            match link_in(ties, *set)? {
                Some(link) => text.put(link.owner, &mut row[*place]),
                None => row[*place] = Value::Null,
            }
        }
        let mut fields = row::Fields::of(values).ok()?;
        let mut next = 0;
        for &ItemCell { place, first, occurs, is_decimal } in &self.items {
            fields.skip(first - next).ok()?;
            next = first + occurs.unwrap_or(1);
            let mut read = |field: usize, place: &mut Value| {
                if !fields.read_into(place).ok()? {
                    place.clone_from(&record.defaults[field]);
                }
                // A number is stored as the narrowest kind of value that holds it.
                if is_decimal && !matches!(place, Value::Numeric(_)) {
                    *place = Type::Numeric.assign(std::mem::take(place)).ok()?;
                }
                Some(())
            };
            if occurs.is_none() {
                read(first, &mut row[place])?;
                continue;
            }
            let mut values = vec![Value::Null; next - first];
            (first..).zip(&mut values).try_for_each(|(field, value)| read(field, value))?;
            row[place] = Array::new(values).ok()?.into();
        }
        Some(())
    }
}
