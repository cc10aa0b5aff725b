//! The types of arrays.

use std::hash::{Hash, Hasher};

use koda_values::{Array, Locale, Type as Held, Value};

use super::{Enumeration, TYPES, Type};
use crate::{Error, Result};

/// The type of an array's items, in [`Type::Array`].
#[derive(Clone, Copy, Debug)]
pub struct Element {
    oid: u32,
    /// Its modifier, or the version of an enumeration.
    detail: i32,
}

impl Element {
    /// For one of PostgreSQL's own types, with no modifier.
    pub(crate) const fn plain(oid: u32) -> Self {
        Self { oid, detail: -1 }
    }

    /// That type.
    pub fn ty(self) -> Type {
        let version = || Enumeration { oid: self.oid, version: self.detail.cast_unsigned() };
        Type::from_oid(self.oid, self.detail).unwrap_or_else(|| Type::Enum(version()))
    }

    fn identity(self) -> (u32, i32) {
        (self.oid, if self.oid < Enumeration::FIRST_OID { self.detail } else { -1 })
    }

    pub(super) fn unlimited(self) -> Self {
        if self.oid < Enumeration::FIRST_OID { Self::plain(self.oid) } else { self }
    }

    pub(super) fn array_oid(self) -> u32 {
        match self.ty() {
            Type::Enum(own) => own.definition().array_oid,
            other => other.entry().array_oid,
        }
    }
}

impl PartialEq for Element {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Element {}

impl Hash for Element {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl Type {
    pub(crate) const TEXTS: Self = Self::Array(Element::plain(25));
    pub(crate) const NAMES: Self = Self::Array(Element::plain(19));
    pub(crate) const SMALLINTS: Self = Self::Array(Element::plain(21));
    pub(crate) const INTEGERS: Self = Self::Array(Element::plain(23));

    /// The type of an array of these. It fails with `0A000` for an array.
    pub fn array(self) -> Result<Self> {
        match self.known() {
            Self::Enum(Enumeration { oid, version }) => {
                Ok(Self::Array(Element { oid, detail: version.cast_signed() }))
            }
            own if own.entry().array_oid == 0 => {
                Err(Error::unsupported("an array of several dimensions"))
            }
            own => Ok(Self::Array(Element { oid: own.oid(), detail: own.modifier() })),
        }
    }

    /// The type of its items, if it is an array.
    pub fn element(self) -> Option<Self> {
        match self {
            Self::Array(element) => Some(element.ty()),
            Self::Int2Vector => Some(Self::SmallInt),
            Self::OidVector => Some(Self::Oid),
            _ => None,
        }
    }

    /// The type of its items, or else itself.
    pub(crate) fn innermost(self) -> Self {
        self.element().unwrap_or(self)
    }

    pub(super) fn array_with_oid(oid: u32, modifier: i32) -> Option<Self> {
        let entry = TYPES.iter().find(|entry| entry.array_oid == oid && oid != 0)?;
        Self::from_oid(entry.oid, modifier)?.array().ok()
    }
}

/// Makes an array, or its text, into one of other items. An item that is a `char(n)` keeps its
/// blanks, since what takes it out may not know its length.
pub(super) fn convert(value: Value, to: Type, cuts: bool, locale: &Locale) -> Result<Value> {
    let Value::Array(array) = Held::Array.assign(value)? else { return Ok(Value::Null) };
    let item = |item: &Value| {
        let item = to.convert(item.clone(), cuts, locale)?;
        match to {
            Type::Char(Some(_)) => Type::Char(None).assign(to.pad(item)),
            _ => Ok(item),
        }
    };
    let items = array.items().iter().map(item).collect::<Result<_>>()?;
    Ok(Array::starting_at(array.first(), items)?.into())
}

/// The same for an `int2vector` or an `oidvector`, whose text is numbers with blanks between them.
pub(super) fn convert_vector(value: Value, to: Type) -> Result<Value> {
    let items = match value {
        Value::Text(text) => text.split_ascii_whitespace().map(Value::from).collect(),
        Value::Array(array) => array.items().to_vec(),
        _ => return Ok(Value::Null),
    };
    let number = |item| Ok(koda_values::FromValue::from_value(&to.assign(item)?)?);
    Ok(Array::vector(items.into_iter().map(number).collect::<Result<Vec<i64>>>()?).into())
}
