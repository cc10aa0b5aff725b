//! The user work area, and the verb `GET`.

use std::ops::Range;

use koda_values::{FromValue, Value};

use super::RunUnit;
use crate::item::Item;
use crate::schema::{Model, Subschema, View};
use crate::store::Stored;
use crate::syntax::ItemName;
use crate::{Error, Result, Status};

/// The fields of each record type, by its number, in the subschema's types.
#[derive(Default)]
pub struct WorkArea {
    buffers: Vec<Vec<Value>>,
    /// Values on their way in, until all have converted (U1).
    incoming: Vec<(usize, Value)>,
    /// The same for a whole record, which then changes places with its buffer.
    spare: Vec<Value>,
}

/// Some fields of an item.
pub type Chosen<'a> = (&'a Item, Range<usize>);

impl WorkArea {
    /// Keeps each value whose item is still there, if it fits.
    pub fn adapt(&mut self, model: &Model, old: &Subschema, new: &Subschema) {
        let mut buffers = vec![Vec::new(); model.records.span()];
        for view in new.records.iter() {
            let mut buffer = model.records[view.no].defaults.clone();
            for (item, field) in view.items.fields() {
                let was = old.records.get(view.no).and_then(|old| old.items.numbered(item.number));
                let was = was.and_then(|was| was.fields().nth(field - item.first));
                let kept = was.map(|was| &self.of(view)[was]).into_iter().chain([&buffer[field]]);
                let value = kept.filter_map(|value| item.ty.convert(value).ok()).next();
                buffer[field] = value.unwrap_or_else(|| item.ty.blank());
            }
            buffers[usize::from(view.no.0)] = buffer;
        }
        self.buffers = buffers;
    }

    #[inline]
    pub fn of(&self, view: &View) -> &[Value] {
        &self.buffers[usize::from(view.no.0)]
    }

    /// Copies fields out, in the database's types.
    pub fn give(&self, view: &View, chosen: &[Chosen<'_>], fields: &mut [Value]) -> Result<()> {
        for (item, range) in chosen {
            for field in range.clone() {
                fields[field] = self.stored_value(view, item, field)?;
            }
        }
        Ok(())
    }

    pub fn stored_value(&self, view: &View, item: &Item, field: usize) -> Result<Value> {
        match &self.of(view)[field] {
            value if view.stored[field] == item.ty => Ok(value.clone()),
            value => view.stored[field].convert_for(&item.name, value),
        }
    }

    /// Copies fields in, all or none.
    fn take<'a>(
        &mut self,
        view: &View,
        chosen: impl Iterator<Item = Chosen<'a>>,
        fields: &[Value],
    ) -> Result<()> {
        self.incoming.clear();
        for (item, range) in chosen {
            for field in range {
                self.incoming.push((field, view.shown_value(item, field, fields[field].clone())?));
            }
        }
        let buffer = &mut self.buffers[usize::from(view.no.0)];
        self.incoming.drain(..).for_each(|(field, value)| buffer[field] = value);
        Ok(())
    }
}

impl View {
    /// A stored value, in this subschema's type.
    #[inline]
    pub fn shown_value(&self, item: &Item, field: usize, value: Value) -> Result<Value> {
        if self.stored[field] == item.ty { Ok(value) } else { item.convert(&value) }
    }

    pub fn whole(&self) -> impl Iterator<Item = Chosen<'_>> {
        self.items.iter().map(|item| (item, item.fields()))
    }

    /// The fields that `name` refers to: all repeats of the item, unless it has a subscript.
    pub fn choose(&self, name: &ItemName<'_>) -> Result<Chosen<'_>> {
        let item = self.item(name)?;
        let one = name.subscript.map(|_| item.field(name.subscript)).transpose()?;
        Ok((item, one.map_or(item.fields(), |field| field..field + 1)))
    }
}

impl Subschema {
    /// What `GET` or `MODIFY` means by these names, for a record of the type `own`.
    pub fn chosen<'a>(&self, own: &'a View, names: &[&str]) -> Result<Vec<Chosen<'a>>> {
        let mut chosen = Vec::from_iter(own.whole().filter(|_| names.is_empty()));
        for text in names {
            let record = self.records.number(text);
            let name = ItemName::parse(text)?;
            let holder = match record {
                Some(no) if no == own.no || own.item(&name).is_err() => &self.records[no],
                _ => match self.holder(&name, |no| no == own.no) {
                    Ok(holder) if holder.no == own.no => {
                        chosen.push(own.choose(&name)?);
                        continue;
                    }
                    other => other?,
                },
            };
            if holder.no != own.no {
                let own = &own.name;
                let wanted = &holder.name;
                bail!(WrongRecordType, "the current record is of type {own}, not {wanted}");
            }
            chosen.extend(own.whole());
        }
        Ok(chosen)
    }
}

#[inline]
pub fn read_as<'a, T: FromValue<'a>>(item: &Item, value: &'a Value) -> Result<T> {
    T::from_value(value).map_err(|cause| {
        let is_large = cause.kind() == koda_values::ErrorKind::OutOfRange;
        let status = if is_large { Status::Overflow } else { Status::Conversion };
        Error::new(status, format!("{}: {cause}", item.name))
    })
}

/// The work area.
impl RunUnit {
    /// `MOVE`: puts a value in the work area, converted to the item's type.
    ///
    /// # Errors
    /// `CONVERR`, `OVERFLOW`, `UNDERFLOW`, `TRUNCATION`, `NONDIGIT` or `ILLNCHAR` if it does not
    /// convert.
    pub fn set(&mut self, item: &str, value: impl Into<Value>) -> Result<&mut Self> {
        let name = ItemName::parse(item)?;
        let view = self.view.holder(&name, |_| false)?;
        let item = view.item(&name)?;
        let field = item.field(name.subscript)?;
        let value = item.convert(&value.into())?;
        self.work_area.buffers[usize::from(view.no.0)][field] = value;
        Ok(self)
    }

    /// An item's value in the work area. Text comes without its padding. A number with a negative
    /// scale is a [`Numeric`](crate::Numeric), and a date is a [`Timestamp`](crate::Timestamp).
    ///
    /// # Errors
    /// `OVERFLOW` if it is too large for `T`, and `CONVERR` if it is of another kind.
    pub fn item<'a, T: FromValue<'a>>(&'a self, item: &str) -> Result<T> {
        if let Some((record, field)) = self.view.plain_field(item)
            && let Ok(value) = T::from_value(&self.work_area.buffers[usize::from(record.0)][field])
        {
            return Ok(value);
        }
        let name = ItemName::parse(item)?;
        let view = self.view.holder(&name, |_| false)?;
        let item = view.item(&name)?;
        read_as(item, &self.work_area.of(view)[item.field(name.subscript)?])
    }

    /// `GET`: copies these items of the current record to the work area, or all if none is named.
    /// The name of a record stands for all of its items.
    ///
    /// # Errors
    /// `WRONGRTYP` for an item of another record type.
    pub fn get(&mut self, items: &[&str]) -> Result<()> {
        let current = self.currency.current()?.clone();
        self.copy_in(&current, items)
    }

    pub(super) fn copy_in(&mut self, record: &Stored, items: &[&str]) -> Result<()> {
        let view = &self.view.records[self.view_of(record.key)?.no];
        if items.is_empty() && view.is_whole {
            let WorkArea { buffers, spare, .. } = &mut self.work_area;
            record.read_fields(self.base.type_of(record.key), spare)?;
            std::mem::swap(&mut buffers[usize::from(view.no.0)], spare);
            return Ok(());
        }
        let fields = record.fields(self.base.type_of(record.key))?;
        match items {
            [] => self.work_area.take(view, view.whole(), &fields),
            _ => self.work_area.take(view, self.view.chosen(view, items)?.into_iter(), &fields),
        }
    }

    pub(crate) fn buffer(&self, view: &View) -> &[Value] {
        self.work_area.of(view)
    }

    pub(crate) fn current_view(&self) -> Result<&View> {
        self.view_of(self.currency.current()?.key)
    }
}
