//! `CREATE`, `ALTER` and `DROP DATABASE`.

use super::parser::Parser;
use super::tokens::Kind;
use super::utility::NO_ROLES;
use super::{Control, DatabaseChange};
use crate::{Error, Result};

impl Parser<'_> {
    pub(super) fn database_statement(&mut self) -> Result<Option<Control>> {
        let (name, change) = if self.eat("CREATE DATABASE") {
            let name = self.name()?;
            self.eat("WITH");
            let mut ignored = Vec::new();
            while self.peek() == Kind::Word {
                ignored.extend(self.database_option()?);
            }
            (name, DatabaseChange::Create { ignored })
        } else if self.eat("DROP DATABASE") {
            let if_exists = self.eat("IF EXISTS");
            let name = self.name()?;
            let is_forced = self.eat("WITH ( FORCE )") || self.eat("( FORCE )");
            (name, DatabaseChange::Drop { if_exists, is_forced })
        } else if self.eat("ALTER DATABASE") {
            let name = self.name()?;
            self.refuse(&["SET TABLESPACE"])?;
            let change = if self.eat("OWNER TO") {
                return Ok(Some(self.pass_over("ALTER DATABASE", Some(NO_ROLES))));
            } else if self.eat("RENAME TO") {
                DatabaseChange::Rename(self.name()?)
            } else if self.eat("SET") {
                let (setting, value) = self.setting_and_value()?;
                DatabaseChange::Set(setting, value)
            } else if self.eat("RESET ALL") {
                DatabaseChange::ResetAll
            } else if self.eat("RESET") {
                DatabaseChange::Set(self.setting()?, None)
            } else {
                return Err(self.unsupported_after("ALTER DATABASE with"));
            };
            (name, change)
        } else {
            return Ok(None);
        };
        Ok(Some(Control::Database(name, change)))
    }

    /// Returns a warning, if the option asks for a locale that koda does not have. Dumps name their
    /// server's own, and must load all the same.
    fn database_option(&mut self) -> Result<Option<String>> {
        let at = self.position();
        let option =
            if self.eat("CONNECTION LIMIT") { "connection_limit".into() } else { self.take() };
        self.eat("=");
        let value = if self.eat("DEFAULT") { return Ok(None) } else { self.word()? };
        let plain = value.to_ascii_lowercase().replace('-', "");
        match (&*option, &*plain) {
            ("owner" | "strategy" | "locale_provider", _)
            | ("template", "template0" | "template1")
            | ("encoding", "utf8" | "unicode" | "6")
            | ("tablespace", "pg_default")
            | ("allow_connections", "true" | "on")
            | ("is_template", "false" | "off")
            | ("lc_collate", "c" | "posix")
            | ("locale" | "lc_collate" | "lc_ctype", "c.utf8") => Ok(None),
            ("connection_limit", _) if value == "-1" => Ok(None),
            ("locale" | "lc_collate" | "lc_ctype" | "icu_locale", _) => Ok(Some(format!(
                "{} \"{value}\" is passed over: strings sort by code point, and case is Unicode's",
                option.to_uppercase()
            ))),
            _ => {
                let what = format!("a database with {} {value}", option.to_uppercase());
                Err(Error::unsupported(what).at(at))
            }
        }
    }
}
