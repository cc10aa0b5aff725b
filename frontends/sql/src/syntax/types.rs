//! The names of types, and the literals that start with one.

use koda_values::{Field, Numeric, Rounding};

use super::ast::{ExprKind, TypeName};
use super::keywords::{Class, class_of};
use super::parser::Parser;
use super::tokens::Kind;
use super::{Grammar, Name, Path};
use crate::{Error, Result, Type};

/// The SQL standard's spellings, each before any that it starts with, and the catalogue's.
const SPELLINGS: [(&str, &str); 24] = [
    ("INTEGER", "int4"),
    ("INT", "int4"),
    ("SMALLINT", "int2"),
    ("BIGINT", "int8"),
    ("BOOLEAN", "bool"),
    ("REAL", "float4"),
    ("DOUBLE PRECISION", "float8"),
    ("FLOAT", "float"),
    ("NUMERIC", "numeric"),
    ("DECIMAL", "numeric"),
    ("DEC", "numeric"),
    ("VARCHAR", "varchar"),
    ("CHARACTER VARYING", "varchar"),
    ("CHAR VARYING", "varchar"),
    ("NATIONAL CHARACTER VARYING", "varchar"),
    ("NCHAR VARYING", "varchar"),
    ("CHARACTER", "bpchar"),
    ("CHAR", "bpchar"),
    ("NATIONAL CHARACTER", "bpchar"),
    ("NCHAR", "bpchar"),
    ("TIMESTAMP", "timestamp"),
    ("TIME", "time"),
    ("INTERVAL", "interval"),
    ("BIT", "bit"),
];

const FIELDS: [(&str, Field); 6] = [
    ("YEAR", Field::Year),
    ("MONTH", Field::Month),
    ("DAY", Field::Day),
    ("HOUR", Field::Hour),
    ("MINUTE", Field::Minute),
    ("SECOND", Field::Second),
];

impl TypeName {
    pub(super) fn plain(name: Name) -> Self {
        Self { schema: None, name, modifiers: Vec::new(), fields: None, is_array: false }
    }

    /// The type of an array's elements, or of an interval whatever its fields.
    pub fn element(&self) -> Result<Type> {
        if let Some(schema) = &self.schema {
            let error = error!(
                UNDEFINED_OBJECT,
                "type \"{}.{}\" does not exist", schema.text, self.name.text
            );
            return Err(error.at(schema.at));
        }
        Type::named(&self.name.text, &self.modifiers).map_err(|error| error.at(self.name.at))
    }

    pub fn path(&self) -> Path {
        Path { schema: self.schema.clone(), name: self.name.clone() }
    }

    /// It knows none of the user's types.
    pub fn resolve(&self) -> Result<Type> {
        self.around(self.element()?)
    }

    /// The whole type, given that of its [`element`](Self::element).
    pub fn around(&self, element: Type) -> Result<Type> {
        let refusal = |what| Err(Error::unsupported(what).at(self.name.at));
        match self {
            Self { fields: Some(_), .. } => refusal("an interval with fields, outside a cast,"),
            Self { is_array: true, .. } => element.array(),
            _ => Ok(element),
        }
    }
}

impl Parser<'_> {
    pub fn type_name(&mut self) -> Result<TypeName> {
        let (mut ty, is_standard) = self.simple_type()?;
        if is_standard && ty.name.text == "bpchar" && ty.modifiers.is_empty() {
            ty.modifiers.push(1);
        } else if is_standard && ty.name.text == "interval" && ty.modifiers.is_empty() {
            self.interval_fields(&mut ty)?;
        }
        ty.is_array = self.eat("ARRAY");
        while self.eat("[") {
            if self.peek() == Kind::Number {
                self.integer()?;
            }
            ty.is_array = self.expect("]").map(|()| true)?;
        }
        Ok(ty)
    }

    /// The type of a sequence.
    pub(super) fn stored_type(&mut self) -> Result<Type> {
        let at = self.position();
        self.type_name()?.resolve()?.storable().map_err(|error| error.at(at))
    }

    /// Also tells whether it had one of the standard's spellings.
    fn simple_type(&mut self) -> Result<(TypeName, bool)> {
        let at = self.position();
        let standard = self.choose(&SPELLINGS);
        let mut schema = None;
        let name = match standard {
            Some(name) => Name { text: name.into(), at },
            None if self.is_ahead(1, ".") => {
                let path = self.path()?;
                schema = path.schema.filter(|own| own.text != "pg_catalog");
                path.name
            }
            None if self.is_name_ahead(0, Class::TypeOrFunction) => self.label()?,
            None => return Err(self.expected("a type")),
        };
        let mut ty = TypeName { schema, ..TypeName::plain(name) };
        if self.sees("(") {
            ty.modifiers = self.bracketed(|parser| parser.list(Self::integer))?;
        }
        match (standard, &ty.modifiers[..]) {
            (Some("float"), [1..=24]) => ty = TypeName::plain(Name { text: "float4".into(), at }),
            (Some("float"), [] | [25..=53]) => {
                ty = TypeName::plain(Name { text: "float8".into(), at });
            }
            (Some("float"), _) => {
                let error = error!(INVALID_PARAMETER_VALUE, "float takes from 1 to 53 bits");
                return Err(error.at(at));
            }
            (Some("time" | "timestamp"), _) => {
                let zones = [("WITH TIME ZONE", "tz"), ("WITHOUT TIME ZONE", "")];
                ty.name.text += self.choose(&zones).unwrap_or_default();
            }
            _ => {}
        }
        Ok((ty, standard.is_some()))
    }

    /// `DAY`, `HOUR TO SECOND(3)` and so on.
    fn interval_fields(&mut self, ty: &mut TypeName) -> Result<()> {
        use Field::{Day, Hour, Minute, Month, Second, Year};
        let Some(first) = self.choose(&FIELDS) else { return Ok(()) };
        let refusal = self.expected("a smaller field of the same kind");
        let last = match (first, self.eat("TO").then(|| self.choose(&FIELDS))) {
            (_, None) => first,
            (Year, Some(Some(last @ Month)))
            | (Day, Some(Some(last @ (Hour | Minute | Second))))
            | (Hour, Some(Some(last @ (Minute | Second))))
            | (Minute, Some(Some(last @ Second))) => last,
            _ => return Err(refusal),
        };
        if last == Second && self.sees("(") {
            ty.modifiers.push(self.bracketed(Self::integer)?);
        }
        ty.fields = Some((first, last));
        Ok(())
    }

    /// A literal such as `date '2025-01-31'`, if one comes next. Else its first word is a name.
    pub(super) fn typed_literal(&mut self) -> Result<Option<ExprKind>> {
        let word = self.word_ahead(0);
        let bracket = self.ahead(1).partner as usize;
        let is_possible = class_of(word) == Class::ColumnName
            || word == "double"
            || self.ahead(if self.is_ahead(1, ".") { 3 } else { 1 }).kind == Kind::String
            || (bracket > 0 && self.ahead(bracket + 1 - self.next).kind == Kind::String);
        if let Some(literal) = self.version_1_literal() {
            return Ok(Some(literal));
        }
        let start = self.next;
        let found = is_possible.then(|| self.simple_type().ok()).flatten();
        let Some((mut ty, is_standard)) = found.filter(|_| self.peek() == Kind::String) else {
            self.next = start;
            return Ok(None);
        };
        let (at, text) = (self.position(), self.take());
        if is_standard && ty.name.text == "interval" && ty.modifiers.is_empty() {
            self.interval_fields(&mut ty)?;
        }
        Ok(Some(ExprKind::Cast(ExprKind::String(text).at(at).into(), ty.into())))
    }

    /// In format version 1 any literal could follow a type, as in `numeric 5`, and `char 'ab'` had
    /// one character.
    fn version_1_literal(&mut self) -> Option<ExprKind> {
        if self.grammar != Grammar::Version1 {
            return None;
        }
        let start = self.next;
        let ty = self.type_name().ok().filter(|ty| ty.resolve().is_ok());
        let is_literal = matches!(self.peek(), Kind::String | Kind::NationalString | Kind::Number)
            || matches!(self.word_ahead(0), "null" | "true" | "false");
        let literal = (ty.is_some() && is_literal).then(|| self.primary().ok()).flatten();
        let Some((ty, mut literal)) = ty.zip(literal) else {
            self.next = start;
            return None;
        };
        if let ("interval", ExprKind::String(text)) = (&*ty.name.text, &mut literal.kind) {
            self.version_1_unit(text);
        }
        Some(ExprKind::Cast(literal.into(), ty.into()))
    }

    /// Moves the unit of `INTERVAL '2' DAY` into the string. A lone number then lost any fraction,
    /// but of a second.
    fn version_1_unit(&mut self, text: &mut String) {
        let word = self.word_ahead(0);
        if FIELDS.iter().any(|(unit, _)| unit.eq_ignore_ascii_case(word)) {
            let whole = text.parse::<Numeric>().and_then(|own| own.round(0, Rounding::Truncate));
            if let Some(whole) = whole.ok().filter(|_| word != "second") {
                *text = whole.to_string();
            }
            text.extend([" ", &self.take()]);
        }
    }
}

/// Whether a collation is `C` by name, or else the default. No other sorts by code point.
pub fn is_c_collation(collation: &Path) -> Result<bool> {
    let name = collation.within("pg_catalog")?;
    match &*name.text {
        "default" | "C.utf8" => Ok(false),
        "C" | "POSIX" | "ucs_basic" => Ok(true),
        _ => Err(Error::unsupported(format_args!("COLLATE {name}")).at(name.at)),
    }
}
