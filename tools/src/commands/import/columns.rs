//! Which column each field goes to, and as what value.

use std::collections::HashSet;

use koda_sql::{Description, Type, Value};

use super::numbers::Mark;
use super::reading::Reading;
use super::survey::{Finding, Surveyed};
use crate::failure::{Failure, Result};
use crate::text::{counted, quoted};

pub struct Column {
    pub name: String,
    pub ty: Type,
    /// With none, a field is read as SQL reads a literal of the type.
    reading: Option<Reading>,
}

/// A name that needs no quotes goes into lower case, as it would in a statement.
pub fn folded(name: &str) -> String {
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_plain { name.to_ascii_lowercase() } else { name.into() }
}

/// The columns of a new table. One that is in doubt is text, and `warn` is told why.
pub fn new_columns(
    header: Option<&[String]>,
    findings: Vec<Surveyed>,
    warn: impl Fn(String),
) -> Result<Vec<Column>> {
    let column = |(place, Surveyed { finding, .. }): (usize, _)| {
        let given = header.map(|names| folded(&names[place])).filter(|name| !name.is_empty());
        let name = given.unwrap_or_else(|| format!("column{}", place + 1));
        let reading = match finding {
            Finding::Typed(reading) => Some(reading),
            Finding::Text => None,
            Finding::Mixed(why) | Finding::Doubt(why) => {
                warn(format!("column {name:?} is kept as text, since {why}"));
                None
            }
        };
        Column { name, ty: reading.map_or(Type::Text, Reading::ty), reading }
    };
    distinct(findings.into_iter().enumerate().map(column).collect())
}

/// The columns of `table` that the header names, or with no header all of them.
pub fn existing_columns(
    table: &Description,
    header: Option<&[String]>,
    findings: Vec<Surveyed>,
) -> Result<Vec<Column>> {
    let name = &table.name;
    let all = &table.columns;
    if header.is_none() && findings.len() != all.len() {
        let own = counted(findings.len() as u64, "field");
        let theirs = all.len();
        let why = format!("it has no header and {own}, but table {name:?} has {theirs} columns");
        return Err(Failure::Failed(why));
    }
    let named = |wanted: &String| {
        let exact = all.iter().find(|column| column.name == *wanted);
        let loose =
            || all.iter().find(|column| column.name.to_lowercase() == wanted.to_lowercase());
        exact.or_else(loose).ok_or_else(|| {
            Failure::Failed(format!(
                "table {name:?} has no column {}; if the first row is data, give --no-header",
                quoted(wanted.as_bytes())
            ))
        })
    };
    let is_time = |ty| matches!(ty, Type::Date | Type::Timestamp | Type::TimestampTz);
    let column = |(place, Surveyed { finding, mark }): (usize, _)| {
        let column = header.map_or_else(|| Ok(&all[place]), |names| named(&names[place]))?;
        let name = column.name.clone();
        let ty = column.ty;
        let refusal = |why| Failure::Failed(format!("in column {name:?}, {why}"));
        let reading = match finding {
            Finding::Typed(Reading::Integer) => None,
            _ if ty.is_number() => Some(Reading::Decimal(mark.map_err(refusal)?)),
            Finding::Doubt(why) if !ty.is_string() => return Err(refusal(why)),
            Finding::Typed(reading) if is_time(reading.ty()) && is_time(ty) => Some(reading),
            _ => None,
        };
        Ok(Column { name, ty, reading })
    };
    distinct(findings.into_iter().enumerate().map(column).collect::<Result<_>>()?)
}

fn distinct(columns: Vec<Column>) -> Result<Vec<Column>> {
    let mut names = HashSet::new();
    match columns.iter().find(|column| !names.insert(&column.name)) {
        Some(Column { name, .. }) => {
            Err(Failure::Failed(format!("the header names {name:?} twice")))
        }
        None => Ok(columns),
    }
}

impl Column {
    pub fn value(&self, field: Option<&str>) -> Result<Value> {
        let may_be_blank = self.ty.is_string() || self.ty == Type::Bytes;
        let Some(text) = field.filter(|text| may_be_blank || !text.trim_ascii().is_empty()) else {
            return Ok(Value::Null);
        };
        let refusal = |why| Failure::Failed(format!("in column {:?}: {why}", self.name));
        let plain = match self.reading {
            Some(Reading::Decimal(mark)) => &mark.read(text).map_err(refusal)?,
            _ => text,
        };
        let (read, stored) = self.fit(plain).map_err(|error| refusal(error.to_string()))?;
        match self.loss(plain.trim_ascii(), read, &stored) {
            Some(part) => Err(refusal(format!(
                "{} would lose {part} as {}",
                quoted(text.as_bytes()),
                self.ty
            ))),
            None => Ok(stored),
        }
    }

    /// The value in full, and as the column would store it. A number has been made plain.
    fn fit(&self, text: &str) -> koda_sql::Result<(Value, Value)> {
        let full = match self.ty {
            Type::Decimal { .. } => Type::Numeric,
            Type::Date => Type::Timestamp,
            other => other,
        };
        let read = match self.reading {
            Some(Reading::Decimal(_)) => Reading::Decimal(Mark::Point).read(text),
            other => other.and_then(|reading| reading.read(text)),
        };
        let read = read.map_or_else(|| full.parse(text), Ok)?;
        Ok((read.clone(), self.ty.assign(read)?))
    }

    /// What SQL would quietly drop, if anything.
    fn loss(&self, text: &str, read: Value, stored: &Value) -> Option<&'static str> {
        let is_changed = || read.ty().assign(stored.clone()).ok().is_none_or(|back| back != read);
        let has_offset = |text: &str| {
            let in_utc =
                Type::TimestampTz.parse(text).and_then(|time| Type::Timestamp.assign(time));
            in_utc.ok() != Type::Timestamp.parse(text).ok()
        };
        match self.ty {
            ty if ty.is_number() && matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]) => {
                Some("its leading zero")
            }
            Type::Real | Type::Double => None,
            ty if ty.is_number() && is_changed() => Some("digits"),
            Type::Date | Type::Timestamp if has_offset(text) => Some("its time zone"),
            Type::Time if has_offset(&format!("2000-01-01 {text}")) => Some("its time zone"),
            Type::Time if Type::Date.parse(text).is_ok() => Some("its date"),
            Type::Date if is_changed() => Some("its time of day"),
            _ => None,
        }
    }
}
