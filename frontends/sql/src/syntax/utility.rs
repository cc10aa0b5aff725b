//! The first word of a statement, and the statements about transactions and settings.

use koda_kernel::Decision;

use super::parser::Parser;
use super::tokens::Kind as Token;
use super::{Command, Control, Level, Modes, Name};
use crate::Result;

/// PostgreSQL's other statements.
const OTHER_VERBS: &[&str] = &[
    "CALL",
    "CHECKPOINT",
    "CLUSTER",
    "DO",
    "IMPORT",
    "LOAD",
    "MERGE",
    "REASSIGN",
    "REFRESH",
    "SECURITY",
    "SET ROLE",
    "SET SESSION AUTHORIZATION",
];

pub(super) const NO_ROLES: &str = "there are no owners or privileges";

impl Parser<'_> {
    fn explain_options(&mut self) -> Result<super::Explain> {
        // These ask for more or less than the one form of a plan has.
        const DETAILS: [&str; 7] =
            ["VERBOSE", "COSTS", "SETTINGS", "BUFFERS", "WAL", "TIMING", "SUMMARY"];
        let mut explain =
            super::Explain { analyzes: self.eat("ANALYZE") || self.eat("ANALYSE"), is_json: false };
        if !self.eat("VERBOSE") && !explain.analyzes && self.sees("(") && !self.is_subquery_ahead(0)
        {
            let truths = [("TRUE", true), ("ON", true), ("FALSE", false), ("OFF", false)];
            let option = |parser: &mut Self| {
                if let Some(is_json) =
                    parser.choose(&[("FORMAT JSON", true), ("FORMAT TEXT", false)])
                {
                    explain.is_json = is_json;
                } else if parser.eat("ANALYZE") {
                    explain.analyzes = parser.choose(&truths).unwrap_or(true);
                } else if DETAILS.iter().any(|own| parser.eat(own)) {
                    parser.choose(&truths);
                } else {
                    return Err(parser.unsupported("this option of EXPLAIN"));
                }
                Ok(())
            };
            self.bracketed(|parser| parser.list(option))?;
        }
        Ok(explain)
    }

    pub fn command(&mut self) -> Result<Command> {
        let explain = self.after("EXPLAIN", Self::explain_options)?;
        let verbs = ["SELECT", "INSERT", "UPDATE", "DELETE", "WITH", "VALUES", "TABLE"];
        if verbs.iter().any(|verb| self.sees(verb)) || self.sees("(") {
            return Ok(Command::Data {
                statement: self.data_statement()?.into(),
                explain,
                copy: None,
            });
        }
        if explain.is_some() && self.eat("EXECUTE") {
            return Ok(Command::Control(Control::Request(self.execute(explain)?)));
        } else if explain.is_some() {
            return Err(self.expected("a query, INSERT, UPDATE or DELETE"));
        }
        if self.eat("PREPARE TRANSACTION") {
            return Ok(Command::Control(Control::Prepare(self.string()?)));
        }
        if self.eat("SHOW ALL") {
            let query = "SELECT name, current_setting(name) AS setting, short_desc AS description FROM pg_settings";
            return Parser::new(query, self.grammar)?.command();
        }
        // A session never has another role than its user's.
        let resets = [
            ("SET SESSION AUTHORIZATION DEFAULT", "SET"),
            ("SET ROLE NONE", "SET"),
            ("RESET SESSION AUTHORIZATION", "RESET"),
            ("RESET ROLE", "RESET"),
        ];
        if let Some(tag) = self.choose(&resets) {
            return Ok(Command::Control(Control::PassOver { tag, why: None }));
        }
        self.refuse(OTHER_VERBS)?;
        if let Some(command) = self.request()? {
            return Ok(command);
        } else if let Some(control) = self.database_statement()? {
            return Ok(Command::Control(control));
        } else if let Some(control) = self.control()? {
            return Ok(Command::Control(control));
        }
        if self.eat("COPY") { self.copy() } else { self.definition() }
    }

    /// Passes over the rest of a statement that has no meaning here.
    pub(super) fn pass_over(&mut self, tag: &'static str, why: Option<&'static str>) -> Control {
        self.skip_rest();
        Control::PassOver { tag, why }
    }

    fn control(&mut self) -> Result<Option<Control>> {
        Ok(Some(if self.eat("BEGIN") {
            self.noise();
            Control::Begin(self.modes()?, "BEGIN")
        } else if self.eat("START TRANSACTION") {
            Control::Begin(self.modes()?, "START TRANSACTION")
        } else if self.eat("COMMIT PREPARED") {
            Control::Decide(self.string()?, Decision::Commit)
        } else if self.eat("ROLLBACK PREPARED") {
            Control::Decide(self.string()?, Decision::Rollback)
        } else if self.eat("COMMIT") || self.eat("END") {
            self.noise();
            self.refuse(&["AND CHAIN"]).map(|()| Control::Commit)?
        } else if self.eat("ROLLBACK") || self.eat("ABORT") {
            self.noise();
            self.refuse(&["AND CHAIN"])?;
            if self.eat("TO") { Control::RollbackTo(self.savepoint()?) } else { Control::Rollback }
        } else if self.sees("SAVEPOINT") {
            Control::Savepoint(self.savepoint()?)
        } else if self.eat("RELEASE") {
            Control::Release(self.savepoint()?)
        } else if self.eat("SET TRANSACTION") {
            Control::SetTransaction(self.modes()?)
        } else if self.eat("SET SESSION CHARACTERISTICS AS TRANSACTION") {
            Control::SetDefaultModes(self.modes()?)
        } else if self.eat("SET") {
            self.set()?
        } else if self.eat("DEALLOCATE PREPARE") || self.eat("DEALLOCATE") {
            Control::Deallocate(if self.eat("ALL") { None } else { Some(self.name()?) })
        } else if self.eat("DISCARD") {
            self.expect("ALL").map(|()| Control::DiscardAll)?
        } else if self.eat("RESET ALL") {
            Control::ResetAll
        } else if self.eat("RESET") {
            Control::Set { name: self.setting()?, value: None, local: false, tag: "RESET" }
        } else if self.eat("SHOW") {
            Control::Show(self.setting()?)
        } else {
            let passed = [
                ("ANALYZE", None),
                ("VACUUM", None),
                ("GRANT", Some(NO_ROLES)),
                ("REVOKE", Some(NO_ROLES)),
            ];
            let found = passed.into_iter().find(|(verb, _)| self.eat(verb));
            return Ok(found.map(|(verb, why)| self.pass_over(verb, why)));
        }))
    }

    fn noise(&mut self) {
        let _ = self.eat("WORK") || self.eat("TRANSACTION");
    }

    fn savepoint(&mut self) -> Result<String> {
        self.eat("SAVEPOINT");
        Ok(self.name()?.text)
    }

    fn modes(&mut self) -> Result<Modes> {
        let mut modes = Modes::default();
        loop {
            if self.eat("ISOLATION LEVEL") {
                let level = self.choose(&Level::ALL.map(|level| (level.name(), level)));
                modes.isolation = Some(level.ok_or_else(|| self.expected("an isolation level"))?);
            } else if let Some(only) = self.choose(&[("READ ONLY", true), ("READ WRITE", false)]) {
                modes.read_only = Some(only);
            } else if !(self.eat("DEFERRABLE") || self.eat("NOT DEFERRABLE")) {
                // A snapshot is always safe, so there is nothing to defer.
                return Ok(modes);
            }
            self.eat(",");
        }
    }

    pub(super) fn setting(&mut self) -> Result<Name> {
        let at = self.position();
        let phrases = [
            ("TIME ZONE", "timezone"),
            ("TRANSACTION ISOLATION LEVEL", "transaction_isolation"),
            ("SESSION AUTHORIZATION", "session_authorization"),
        ];
        let text = match self.choose(&phrases) {
            Some(name) => name.into(),
            None => Vec::from_iter(self.dotted()?.into_iter().map(|part| part.text)).join("."),
        };
        Ok(Name { text: text.to_ascii_lowercase(), at })
    }

    fn set(&mut self) -> Result<Control> {
        let local = self.choose(&[("LOCAL", true), ("SESSION", false)]) == Some(true);
        let (name, value) = self.setting_and_value()?;
        Ok(Control::Set { name, value, local, tag: "SET" })
    }

    /// What follows `SET`. No value means the default.
    pub(super) fn setting_and_value(&mut self) -> Result<(Name, Option<String>)> {
        let at = self.position();
        let phrases =
            [("TIME ZONE", "timezone"), ("NAMES", "client_encoding"), ("SCHEMA", "search_path")];
        let name = match self.choose(&phrases) {
            Some(name) => Name { text: name.into(), at },
            None => {
                let name = self.setting()?;
                let has_sign = self.eat("TO") || self.eat("=");
                has_sign.then_some(name).ok_or_else(|| self.expected("TO or ="))?
            }
        };
        if self.eat("DEFAULT") || (name.text == "timezone" && self.eat("LOCAL")) {
            return Ok((name, None));
        }
        self.refuse(&["INTERVAL", "FROM CURRENT"])?;
        let mut words = self.list(Self::word)?;
        if name.text == "search_path" {
            words.iter_mut().for_each(|word| *word = super::quoted(word).into_owned());
        }
        Ok((name, Some(words.join(", "))))
    }

    /// The value of a setting or an option.
    pub(super) fn word(&mut self) -> Result<String> {
        let sign = self.choose(&[("-", "-"), ("+", "")]);
        match (self.peek(), sign) {
            (Token::Number, _) => Ok(format!("{}{}", sign.unwrap_or_default(), self.take())),
            (Token::Word | Token::QuotedName | Token::String, None) => Ok(self.take()),
            _ => Err(self.expected("a value")),
        }
    }
}
