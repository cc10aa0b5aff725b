//! `ALTER`, `DROP`, and the other statements about relations.

use koda_kernel::LockMode;

use super::parser::Parser;
use super::tokens::Kind as Token;
use super::utility::NO_ROLES;
use super::*;
use crate::Result;

/// Each kind's word, and the tags of altering and dropping it.
const KINDS: [(&str, (Kind, &str, &str)); 4] = [
    ("TABLE", (Kind::Table, "ALTER TABLE", "DROP TABLE")),
    ("VIEW", (Kind::View, "ALTER VIEW", "DROP VIEW")),
    ("INDEX", (Kind::Index, "ALTER INDEX", "DROP INDEX")),
    ("SEQUENCE", (Kind::Sequence, "ALTER SEQUENCE", "DROP SEQUENCE")),
];

/// What `ALTER TABLE` may ask that is so already.
const AS_IT_IS: [&str; 9] = [
    "DISABLE ROW LEVEL SECURITY",
    "DISABLE TRIGGER USER",
    "ENABLE TRIGGER ALL",
    "ENABLE TRIGGER USER",
    "NO FORCE ROW LEVEL SECURITY",
    "REPLICA IDENTITY DEFAULT",
    "SET LOGGED",
    "SET WITHOUT CLUSTER",
    "SET WITHOUT OIDS",
];

/// Kinds of thing that can never be made, so `DROP ... IF EXISTS` has nothing to do. Each has its tag.
const NEVER_MADE: [(&str, &str); 7] = [
    ("DOMAIN IF EXISTS", "DROP DOMAIN"),
    ("EXTENSION IF EXISTS", "DROP EXTENSION"),
    ("FUNCTION IF EXISTS", "DROP FUNCTION"),
    ("MATERIALIZED VIEW IF EXISTS", "DROP MATERIALIZED VIEW"),
    ("POLICY IF EXISTS", "DROP POLICY"),
    ("PROCEDURE IF EXISTS", "DROP PROCEDURE"),
    ("TRIGGER IF EXISTS", "DROP TRIGGER"),
];

/// The kernel's nearest mode to each of PostgreSQL's.
const LOCK_MODES: [(&str, LockMode); 7] = [
    ("ROW SHARE MODE", LockMode::IntentShared),
    ("ROW EXCLUSIVE MODE", LockMode::IntentExclusive),
    ("SHARE UPDATE EXCLUSIVE MODE", LockMode::IntentExclusive),
    ("SHARE MODE", LockMode::Shared),
    ("SHARE ROW EXCLUSIVE MODE", LockMode::SharedIntentExclusive),
    ("EXCLUSIVE MODE", LockMode::SharedIntentExclusive),
    ("ACCESS EXCLUSIVE MODE", LockMode::Exclusive),
];

impl Parser<'_> {
    pub(super) fn definition(&mut self) -> Result<Command> {
        if let Some(command) = self.type_definition()? {
            Ok(command)
        } else if self.eat("ALTER SCHEMA") {
            self.alter_schema()
        } else if self.eat("DROP SCHEMA") {
            self.drop_schema()
        } else if self.eat("CREATE") {
            self.create()
        } else if self.eat("ALTER") {
            self.alter()
        } else if self.eat("DROP") {
            self.drop()
        } else if self.eat("TRUNCATE") {
            self.eat("TABLE");
            let names = self.list(Self::relation)?;
            let restarts = [("RESTART IDENTITY", true), ("CONTINUE IDENTITY", false)];
            let restart_identity = self.choose(&restarts) == Some(true);
            let cascade = self.cascade();
            Ok(self.defining(
                Definition::Truncate { names, restart_identity, cascade },
                "TRUNCATE TABLE",
            ))
        } else if self.eat("REINDEX") {
            if !self.eat("INDEX") && !self.eat("TABLE") {
                return Err(self.unsupported_after("REINDEX"));
            }
            self.eat("CONCURRENTLY");
            let name = self.relation()?;
            Ok(self.defining(Definition::Reindex(name), "REINDEX"))
        } else if self.eat("LOCK") {
            self.eat("TABLE");
            let names = self.list(Self::relation)?;
            if self.eat("IN ACCESS SHARE MODE") {
                self.eat("NOWAIT");
                return Ok(self.defining(Definition::Find(names), "LOCK TABLE"));
            }
            let mode =
                if self.eat("IN") { self.choose(&LOCK_MODES) } else { Some(LockMode::Exclusive) };
            let mode = mode.ok_or_else(|| self.expected("a lock mode"))?;
            let nowait = self.eat("NOWAIT");
            Ok(self.defining(Definition::Lock { names, mode, nowait }, "LOCK TABLE"))
        } else if self.peek() == Token::End {
            Ok(Command::Control(Control::PassOver { tag: "", why: None }))
        } else {
            Err(self.expected("a statement"))
        }
    }

    pub(super) fn defining(&self, definition: Definition, tag: &'static str) -> Command {
        Command::Define { definition: definition.into(), tag }
    }

    pub(super) fn cascade(&mut self) -> bool {
        self.choose(&[("CASCADE", true), ("RESTRICT", false)]) == Some(true)
    }

    fn drop(&mut self) -> Result<Command> {
        if self.eat("TABLESPACE") {
            let if_exists = self.eat("IF EXISTS");
            let name = self.name()?;
            return Ok(Command::Control(Control::DropTablespace { name, if_exists }));
        }
        if let Some(tag) = self.choose(&NEVER_MADE) {
            return Ok(Command::Control(self.pass_over(tag, Some("there is none"))));
        }
        let (kind, _, tag) = self.choose(&KINDS).ok_or_else(|| self.unsupported_after("DROP"))?;
        let _ = kind == Kind::Index && self.eat("CONCURRENTLY");
        let if_exists = self.eat("IF EXISTS");
        let names = self.list(Self::relation)?;
        let cascade = self.cascade();
        Ok(self.defining(Definition::Drop { kind, names, if_exists, cascade }, tag))
    }

    fn alter(&mut self) -> Result<Command> {
        let (kind, tag, _) = self.choose(&KINDS).ok_or_else(|| self.unsupported_after("ALTER"))?;
        let if_exists = self.eat("IF EXISTS");
        let name = self.relation()?;
        if self.ahead(3).kind == Token::End && self.eat("OWNER TO") {
            self.word()?;
            return Ok(Command::Control(Control::PassOver { tag, why: Some(NO_ROLES) }));
        }
        if kind == Kind::Index && self.is_ahead(1, "(") && (self.eat("SET") || self.eat("RESET")) {
            return self.hints().map(|()| self.defining(Definition::Find(vec![name]), tag));
        }
        let definition = match kind {
            _ if self.eat("RENAME TO") => {
                Definition::Rename { kind, name, if_exists, to: self.name()? }
            }
            _ if self.eat("SET SCHEMA") => {
                Definition::SetSchema { kind, name, if_exists, to: self.name()? }
            }
            Kind::Table => {
                Definition::AlterTable { name, if_exists, changes: self.list(Self::alteration)? }
            }
            Kind::View if self.sees("RENAME") => {
                Definition::AlterTable { name, if_exists, changes: vec![self.alteration()?] }
            }
            Kind::Sequence if self.sees("SET") => return Err(self.unsupported_after(tag)),
            Kind::Sequence => {
                Definition::AlterSequence { name, if_exists, options: self.sequence_options()? }
            }
            _ => return Err(self.unsupported_after(tag)),
        };
        Ok(self.defining(definition, tag))
    }

    fn alteration(&mut self) -> Result<Alteration> {
        Ok(if self.eat("RENAME CONSTRAINT") {
            let name = self.name()?;
            Alteration::RenameConstraint { name, to: self.expect("TO").and_then(|()| self.name())? }
        } else if self.eat("ALTER CONSTRAINT") {
            Alteration::Retime(self.name()?, self.timing()?)
        } else if self.eat("VALIDATE CONSTRAINT") {
            Alteration::Validate(self.name()?)
        } else if self.eat("OWNER TO") {
            self.word().map(|_| Alteration::Hint)?
        } else if self.is_ahead(1, "(") && (self.eat("SET") || self.eat("RESET")) {
            self.hints().map(|()| Alteration::Hint)?
        } else if AS_IT_IS.iter().any(|own| self.eat(own)) {
            Alteration::Hint
        } else if self.eat("ADD COLUMN") || self.eat("ADD") {
            let if_not_exists = self.eat("IF NOT EXISTS");
            let mut elements = Elements::default();
            self.element(&mut elements)?;
            Alteration::Add { elements, if_not_exists }
        } else if self.eat("DROP CONSTRAINT") {
            let if_exists = self.eat("IF EXISTS");
            let name = self.name()?;
            Alteration::DropConstraint { name, if_exists, cascade: self.cascade() }
        } else if self.eat("DROP COLUMN") || self.eat("DROP") {
            let if_exists = self.eat("IF EXISTS");
            let name = self.name()?;
            Alteration::DropColumn { name, if_exists, cascade: self.cascade() }
        } else if self.eat("RENAME COLUMN") || self.eat("RENAME") {
            let name = self.name()?;
            self.expect("TO")?;
            Alteration::RenameColumn { name, to: self.name()? }
        } else if self.eat("ALTER COLUMN") || self.eat("ALTER") {
            Alteration::Column(self.name()?, self.column_change()?)
        } else if self.eat("SET TABLESPACE") {
            Alteration::SetTablespace(self.name()?)
        } else {
            return Err(self.unsupported_after("ALTER TABLE"));
        })
    }

    fn identity_change(&mut self) -> Result<ColumnChange> {
        let kinds =
            [("GENERATED ALWAYS", Identity::Always), ("GENERATED BY DEFAULT", Identity::ByDefault)];
        let (mut identity, mut options) = (None, SequenceOptions::default());
        while self.sees("RESTART") || self.eat("SET") {
            let first = self.next;
            identity = self.choose(&kinds).or(identity);
            options = self.more_sequence_options(options)?;
            if self.next == first {
                return Err(self.unsupported_after("ALTER COLUMN with SET"));
            }
        }
        Ok(ColumnChange::SetIdentity(identity, options.into()))
    }

    fn column_change(&mut self) -> Result<ColumnChange> {
        Ok(if self.eat("SET DEFAULT") {
            ColumnChange::Default(Some(self.source(Self::expr)?))
        } else if self.eat("DROP DEFAULT") {
            ColumnChange::Default(None)
        } else if let Some(is) = self.choose(&[("SET NOT NULL", true), ("DROP NOT NULL", false)]) {
            ColumnChange::NotNull(is)
        } else if self.eat("TYPE") || self.eat("SET DATA TYPE") {
            let ty = self.type_name()?;
            let collation = self.collation()?;
            let using = self.eat("USING").then(|| self.source(Self::expr)).transpose()?;
            ColumnChange::Type { ty, collation, using }
        } else if self.eat("DROP IDENTITY") {
            ColumnChange::DropIdentity { if_exists: self.eat("IF EXISTS") }
        } else if self.eat("DROP EXPRESSION") {
            ColumnChange::DropExpression { if_exists: self.eat("IF EXISTS") }
        } else if self.eat("SET STATISTICS") || self.eat("SET STORAGE") {
            self.word().map(|_| ColumnChange::Hint)?
        } else if self.sees("RESTART") || self.sees("SET") {
            self.identity_change()?
        } else if self.eat("ADD GENERATED") {
            ColumnChange::AddIdentity(self.identity()?.into())
        } else {
            return Err(self.unsupported_after("this ALTER COLUMN"));
        })
    }
}
