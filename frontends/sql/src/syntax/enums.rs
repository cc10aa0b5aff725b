//! `CREATE TYPE`, `ALTER TYPE` and `DROP TYPE`.

use super::parser::Parser;
use super::utility::NO_ROLES;
use super::{Command, Control, Definition, Name};
use crate::Result;

pub enum TypeChange {
    Create(Name, Vec<String>),
    AddValue {
        name: Name,
        label: String,
        if_not_exists: bool,
        /// Another label, and whether the new one goes after it.
        beside: Option<(String, bool)>,
    },
    RenameValue {
        name: Name,
        from: String,
        to: String,
    },
    Rename {
        name: Name,
        to: Name,
    },
    SetSchema {
        name: Name,
        to: Name,
    },
    Drop {
        names: Vec<Name>,
        if_exists: bool,
        cascade: bool,
    },
}

impl Parser<'_> {
    /// One of the three, if it comes next.
    pub(super) fn type_definition(&mut self) -> Result<Option<Command>> {
        let tags = ["CREATE TYPE", "ALTER TYPE", "DROP TYPE"];
        let Some(tag) = self.choose(&tags.map(|tag| (tag, tag))) else { return Ok(None) };
        let change = match tag {
            "CREATE TYPE" => {
                let name = self.relation()?;
                if !self.eat("AS ENUM") {
                    return Err(self.unsupported("CREATE TYPE of anything but an ENUM"));
                }
                let labels = match self.eat("( )") {
                    true => Vec::new(),
                    false => self.bracketed(|parser| parser.list(Self::string))?,
                };
                TypeChange::Create(name, labels)
            }
            "DROP TYPE" => {
                let if_exists = self.eat("IF EXISTS");
                let names = self.list(Self::relation)?;
                TypeChange::Drop { names, if_exists, cascade: self.cascade() }
            }
            _ => {
                let name = self.relation()?;
                if self.eat("OWNER TO") {
                    self.word()?;
                    return Ok(Some(Command::Control(Control::PassOver {
                        tag,
                        why: Some(NO_ROLES),
                    })));
                }
                self.type_alteration(name)?
            }
        };
        Ok(Some(self.defining(Definition::Type(change), tag)))
    }

    fn type_alteration(&mut self, name: Name) -> Result<TypeChange> {
        Ok(if self.eat("ADD VALUE") {
            let if_not_exists = self.eat("IF NOT EXISTS");
            let label = self.string()?;
            let side = self.choose(&[("BEFORE", false), ("AFTER", true)]);
            let beside = side.map(|is_after| self.string().map(|other| (other, is_after)));
            TypeChange::AddValue { name, label, if_not_exists, beside: beside.transpose()? }
        } else if self.eat("RENAME VALUE") {
            let from = self.string()?;
            self.expect("TO")?;
            TypeChange::RenameValue { name, from, to: self.string()? }
        } else if self.eat("SET SCHEMA") {
            TypeChange::SetSchema { name, to: self.name()? }
        } else if self.eat("RENAME TO") {
            TypeChange::Rename { name, to: self.name()? }
        } else {
            return Err(self.unsupported_after("ALTER TYPE"));
        })
    }
}
