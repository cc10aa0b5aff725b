//! `CREATE SCHEMA`, `ALTER SCHEMA` and `DROP SCHEMA`, from after those words.

use super::parser::Parser;
use super::utility::NO_ROLES;
use super::{Command, Definition, SchemaChange};
use crate::Result;

impl Parser<'_> {
    pub(super) fn create_schema(&mut self) -> Result<Command> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        let is_named_for_owner = self.eat("AUTHORIZATION");
        let name = self.name()?;
        if !is_named_for_owner && self.eat("AUTHORIZATION") {
            self.word()?;
        }
        if self.sees("CREATE") || self.sees("GRANT") {
            return Err(self.unsupported("a statement within CREATE SCHEMA"));
        }
        let change = SchemaChange::Create { name, if_not_exists };
        Ok(self.defining(Definition::Schema(change), "CREATE SCHEMA"))
    }

    pub(super) fn alter_schema(&mut self) -> Result<Command> {
        let name = self.name()?;
        if self.eat("OWNER TO") {
            return Ok(Command::Control(self.pass_over("ALTER SCHEMA", Some(NO_ROLES))));
        }
        let to = self.expect("RENAME TO").and_then(|()| self.name())?;
        Ok(self.defining(Definition::Schema(SchemaChange::Rename { name, to }), "ALTER SCHEMA"))
    }

    pub(super) fn drop_schema(&mut self) -> Result<Command> {
        let if_exists = self.eat("IF EXISTS");
        let names = self.list(Self::name)?;
        let change = SchemaChange::Drop { names, if_exists, cascade: self.cascade() };
        Ok(self.defining(Definition::Schema(change), "DROP SCHEMA"))
    }
}
