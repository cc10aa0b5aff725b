//! The statements about what a session keeps: cursors, prepared statements and channels. Also
//! `COMMENT` and `SET CONSTRAINTS`.

use super::parser::Parser;
use super::tokens::Kind as Token;
use super::{Command, Control, Definition, Explain, Kind, Name, Path, Source, Subject};
use crate::Result;

#[derive(Clone, Debug)]
pub enum Request {
    Declare {
        name: Name,
        query: Source,
        scrolls: bool,
        is_held: bool,
        is_binary: bool,
    },
    /// `MOVE` gives no rows.
    Fetch {
        name: Name,
        motion: Motion,
        gives_rows: bool,
    },
    /// For this and for `Unlisten`, no name means all.
    Close(Option<Name>),
    Prepare {
        name: Name,
        types: Vec<Source>,
        statement: Source,
    },
    Execute {
        name: Name,
        arguments: Vec<Source>,
        explain: Option<Explain>,
    },
    Listen(Name),
    Unlisten(Option<Name>),
    SetConstraints {
        names: Vec<Name>,
        is_deferred: bool,
    },
    DiscardSequences,
}

/// A count below zero goes backward.
#[derive(Clone, Copy, Debug)]
pub enum Motion {
    /// Each of so many rows.
    Over(i64),
    /// Only the row that is so far from the present one, or from an end.
    Relative(i64),
    Absolute(i64),
}

impl Parser<'_> {
    pub(super) fn request(&mut self) -> Result<Option<Command>> {
        let name_or_all =
            |parser: &mut Self, all| (!parser.eat(all)).then(|| parser.name()).transpose();
        let request = if self.eat("DECLARE") {
            self.declare()?
        } else if let Some(gives_rows) = self.choose(&[("FETCH", true), ("MOVE", false)]) {
            let motion = self.motion()?;
            let _ = self.eat("FROM") || self.eat("IN");
            Request::Fetch { name: self.name()?, motion, gives_rows }
        } else if self.eat("CLOSE") {
            Request::Close(name_or_all(self, "ALL")?)
        } else if self.eat("PREPARE") {
            let name = self.name()?;
            let types = self.optional_list(|parser| parser.source(Self::type_name))?;
            self.expect("AS")?;
            Request::Prepare { name, types, statement: self.source(Self::data_statement)? }
        } else if self.eat("EXECUTE") {
            self.execute(None)?
        } else if self.eat("LISTEN") {
            Request::Listen(self.name()?)
        } else if self.eat("UNLISTEN") {
            Request::Unlisten(name_or_all(self, "*")?)
        } else if self.eat("SET CONSTRAINTS") {
            let names = if self.eat("ALL") { Vec::new() } else { self.list(Self::relation)? };
            let is_deferred = self.choose(&[("DEFERRED", true), ("IMMEDIATE", false)]);
            let is_deferred = is_deferred.ok_or_else(|| self.expected("DEFERRED or IMMEDIATE"))?;
            Request::SetConstraints { names, is_deferred }
        } else if self.eat("DISCARD SEQUENCES") {
            Request::DiscardSequences
        } else {
            return self.writing_request();
        };
        Ok(Some(Command::Control(Control::Request(request))))
    }

    /// Those that run as a change to the catalogue does, since they write.
    fn writing_request(&mut self) -> Result<Option<Command>> {
        Ok(Some(if self.eat("NOTIFY") {
            let channel = self.name()?.text;
            let payload = self.after(",", Self::string)?.unwrap_or_default();
            self.defining(Definition::Notify { channel, payload }, "NOTIFY")
        } else if self.eat("DISCARD TEMP") || self.eat("DISCARD TEMPORARY") {
            self.defining(Definition::DiscardTemporary, "DISCARD TEMP")
        } else if self.eat("DISCARD PLANS") {
            // Each plan is checked whenever it is used.
            Command::Control(Control::PassOver { tag: "DISCARD PLANS", why: None })
        } else if self.eat("COMMENT ON") {
            self.comment()?
        } else {
            return Ok(None);
        }))
    }

    fn optional_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if self.sees("(") { self.bracketed(|parser| parser.list(item)) } else { Ok(Vec::new()) }
    }

    pub(super) fn execute(&mut self, explain: Option<Explain>) -> Result<Request> {
        let name = self.name()?;
        Ok(Request::Execute {
            name,
            arguments: self.optional_list(|it| it.source(Self::expr))?,
            explain,
        })
    }

    fn declare(&mut self) -> Result<Request> {
        let name = self.name()?;
        let (mut scrolls, mut is_binary) = (false, false);
        while !self.eat("CURSOR") {
            if self.eat("BINARY") {
                is_binary = true;
                continue;
            }
            let options = [
                ("SCROLL", true),
                ("NO SCROLL", false),
                ("INSENSITIVE", false),
                ("ASENSITIVE", false),
            ];
            scrolls |= self.choose(&options).ok_or_else(|| self.expected("CURSOR"))?;
        }
        let is_held = self.choose(&[("WITH HOLD", true), ("WITHOUT HOLD", false)]) == Some(true);
        self.expect("FOR")?;
        Ok(Request::Declare { name, query: self.source(Self::query)?, scrolls, is_held, is_binary })
    }

    fn motion(&mut self) -> Result<Motion> {
        // A cursor may have one of these words for its name.
        if self.ahead(1).kind == Token::End {
            return Ok(Motion::Over(1));
        }
        let words = [
            ("NEXT", Motion::Over(1)),
            ("PRIOR", Motion::Over(-1)),
            ("FIRST", Motion::Absolute(1)),
            ("LAST", Motion::Absolute(-1)),
        ];
        if let Some(motion) = self.choose(&words) {
            return Ok(motion);
        } else if self.eat("ABSOLUTE") {
            return self.integer().map(Motion::Absolute);
        } else if self.eat("RELATIVE") {
            return self.integer().map(Motion::Relative);
        }
        let sign = self.choose(&[("FORWARD", 1), ("BACKWARD", -1)]).unwrap_or(1);
        let count = match self.peek() == Token::Number || self.sees("-") || self.sees("+") {
            true => self.integer()?,
            false if self.eat("ALL") => i64::MAX,
            false => 1,
        };
        Ok(Motion::Over(count.saturating_mul(sign)))
    }

    fn comment(&mut self) -> Result<Command> {
        let kinds = [
            ("SCHEMA", Kind::Schema),
            ("TABLE", Kind::Table),
            ("VIEW", Kind::View),
            ("INDEX", Kind::Index),
            ("SEQUENCE", Kind::Sequence),
            ("TYPE", Kind::Type),
        ];
        let (name, on) = if let Some(kind) = self.choose(&kinds) {
            (self.relation()?, Subject::Whole(kind))
        } else if self.eat("COLUMN") {
            let refusal = self.expected("a table and its column");
            let mut parts = self.dotted()?;
            let column = parts.pop().filter(|_| !parts.is_empty()).ok_or(refusal)?;
            (Path::of(parts)?.written(), Subject::Column(column))
        } else if self.eat("CONSTRAINT") {
            let constraint = self.name()?;
            (self.expect("ON").and_then(|()| self.relation())?, Subject::Constraint(constraint))
        } else {
            let why = "only a schema, a relation, a type, a column or a constraint keeps one";
            return Ok(Command::Control(self.pass_over("COMMENT", Some(why))));
        };
        self.expect("IS")?;
        let text = (!self.eat("NULL")).then(|| self.string()).transpose()?;
        Ok(self.defining(Definition::Comment { name, on, text }, "COMMENT"))
    }
}
