//! Identifiers, in and out of SQL text.

use std::borrow::Cow;
use std::fmt::{self, Display};

use sqlparser::ast::{Ident, ObjectName};
use sqlparser::keywords::ALL_KEYWORDS;

use super::position;
use crate::{Position, Result, limits};

/// An identifier, in lower case unless it was quoted.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub at: Position,
}

impl Name {
    pub fn of(ident: &Ident) -> Result<Self> {
        let at = position(ident.span.start);
        let text = match ident.quote_style {
            None => ident.value.to_ascii_lowercase(),
            Some('"') if !ident.value.is_empty() => ident.value.clone(),
            Some(_) => return Err(error!(SYNTAX_ERROR, "{ident} is not a name").at(at)),
        };
        if text.len() > limits::NAME_BYTES {
            let limit = limits::NAME_BYTES;
            return Err(error!(NAME_TOO_LONG, "a name can have at most {limit} bytes").at(at));
        }
        Ok(Self { text, at })
    }

    /// The last part of a name that may start with a schema.
    pub fn in_schema<'a>(parts: impl IntoIterator<Item = &'a Ident>, schema: &str) -> Result<Self> {
        let mut parts = parts.into_iter().map(Self::of).collect::<Result<Vec<_>>>()?;
        let name = parts.pop().ok_or_else(|| error!(SYNTAX_ERROR, "a name is missing"))?;
        match &parts[..] {
            [] => Ok(name),
            [given] if given.text == schema => Ok(Self { at: given.at, ..name }),
            [given] => {
                Err(error!(INVALID_SCHEMA_NAME, "schema {given} does not exist").at(given.at))
            }
            [first, ..] => Err(crate::Error::unsupported("naming a database").at(first.at)),
        }
    }
}

/// In the quotes that messages use.
impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.text)
    }
}

/// The name of a relation, or with the schema `pg_catalog`, of a function or a type.
pub fn local_name(name: &ObjectName, schema: &str) -> Result<Name> {
    Name::in_schema(name.0.iter().filter_map(|part| part.as_ident()), schema)
}

/// A name as it must be written in SQL.
pub fn quoted(name: &str) -> Cow<'_, str> {
    let is_plain = !name.starts_with(|c: char| c.is_ascii_digit())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        && !is_special(name);
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")).into() }
}

/// Whether it is a keyword that does not read as a column.
fn is_special(name: &str) -> bool {
    let is_column = |text: &str| {
        let parsed = super::expression(text);
        parsed.is_ok_and(|parsed| matches!(parsed.tree(), sqlparser::ast::Expr::Identifier(_)))
    };
    let upper = name.to_ascii_uppercase();
    name.is_empty()
        || is_reserved(&upper)
        || (ALL_KEYWORDS.binary_search(&&*upper).is_ok() && !is_column(name))
}

/// Whether PostgreSQL keeps this word from being a name.
pub(super) fn is_reserved(word: &str) -> bool {
    const RESERVED: &str = "\
        ALL AND ANY ARRAY AS ASC BOTH CASE CAST CHECK COLLATE COLUMN CONSTRAINT CREATE CROSS \
        CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP CURRENT_USER DEFAULT DESC DISTINCT DO ELSE \
        END EXCEPT FALSE FETCH FOR FOREIGN FROM FULL GRANT GROUP HAVING ILIKE IN INNER INTERSECT \
        INTO IS JOIN LATERAL LEADING LEFT LIKE LIMIT LOCALTIME LOCALTIMESTAMP NATURAL NOT NULL \
        OFFSET ON ONLY OR ORDER OUTER PRIMARY REFERENCES RETURNING RIGHT SELECT SOME TABLE THEN \
        TO TRAILING TRUE UNION UNIQUE USER USING WHEN WHERE WINDOW WITH";
    RESERVED.split(' ').any(|reserved| reserved.eq_ignore_ascii_case(word))
}

/// The relation that a string names, as the argument of `nextval` does.
pub fn relation_in_text(text: &str) -> Cow<'_, str> {
    let text = ["public.", "\"public\"."].iter().find_map(|s| text.strip_prefix(s)).unwrap_or(text);
    match text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => inner.replace("\"\"", "\"").into(),
        None => text.to_ascii_lowercase().into(),
    }
}
