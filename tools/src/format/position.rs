//! Telling a whole dump from one that ends between two sections.
//!
//! The format has no mark for its end. So koda numbers its sections, in the one place where both
//! `db_load` and `mdb_load` pass over more text in silence: `VERSION=3 (section 1 of 4)`.

use std::fmt::{self, Display};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// It counts from 1.
    pub number: usize,
    pub of: usize,
}

impl Position {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?.strip_prefix("(section ")?.strip_suffix(')')?;
        let (number, of) = text.split_once(" of ")?;
        let position = Self { number: number.parse().ok()?, of: of.parse().ok()? };
        (1..=position.of).contains(&position.number).then_some(position)
    }

    /// That of the section which must follow, unless this is the last.
    pub fn next(self) -> Option<Self> {
        (self.number < self.of).then(|| Self { number: self.number + 1, ..self })
    }
}

impl Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "section {} of {}", self.number, self.of)
    }
}
