//! The grammar of the verbs.

use super::statement::{Linking, List, Role, Statement, Test, Topic, Verb};
use crate::syntax::{Kind, Parser};
use crate::unit::Target;
use crate::{Access, Allow, DbKey, Find, KeyId, Result, Retain};

const VERBS: &[&str] = &[
    "BIND",
    "UNBIND",
    "READY",
    "FIND",
    "FETCH",
    "GET",
    "MODIFY",
    "STORE",
    "ERASE",
    "CONNECT",
    "DISCONNECT",
    "RECONNECT",
    "KEEP",
    "FREE",
    "COMMIT",
    "ROLLBACK",
    "MOVE",
    "IF",
    "LOOP",
    "SET",
    "SHOW",
    "HELP",
    "EXIT",
    "QUIT",
];
/// What can follow a position, or a list of items.
const SEARCH_CLAUSES: &[&str] = &["WITHIN", "USING", "WHERE", "FOR", "RETAINING"];
const MODES: &[&str] =
    &["CONCURRENT", "PROTECTED", "EXCLUSIVE", "BATCH", "RETRIEVAL", "UPDATE", "NOWAIT", "WAIT"];
const ROLES: &[(&str, Role)] = &[
    ("OWNER", Role::Owner),
    ("MEMBER", Role::Member),
    ("TENANT", Role::Tenant),
    ("EMPTY", Role::Empty),
];

impl<'a> Parser<'a> {
    /// Statements with semicolons between, to the end of the command.
    pub(super) fn statements(&mut self) -> Result<Vec<Statement<'a>>> {
        let mut statements = Vec::new();
        loop {
            while self.eat(";") {}
            if self.is_at_end() {
                return Ok(statements);
            }
            statements.push(self.statement()?);
            self.eat(".");
            if !self.ends_statement() {
                return Err(self.expected("the end of the statement"));
            }
        }
    }

    fn ends_statement(&self) -> bool {
        self.is_at_end() || self.peek().is(";")
    }

    fn statement(&mut self) -> Result<Statement<'a>> {
        let at = self.peek().at;
        let Some(word) = VERBS.iter().find(|verb| self.eat(verb)) else {
            return Err(self.expected("a verb, such as READY, FIND, FETCH, STORE or HELP"));
        };
        let verb = self.verb(word)?;
        let can_retain = matches!(
            verb,
            Verb::Find { .. }
                | Verb::Store { .. }
                | Verb::Modify(_)
                | Verb::Link { how: Linking::Connect | Linking::Reconnect, .. }
        );
        let retain =
            if can_retain && self.eat("RETAINING") { self.retain()? } else { Retain::default() };
        Ok(Statement { verb, retain, at })
    }

    fn verb(&mut self, word: &str) -> Result<Verb<'a>> {
        Ok(match word {
            "BIND" => self.bind()?,
            "UNBIND" => Verb::Unbind,
            "READY" => self.ready()?,
            "FIND" if self.eat("ALL") => Verb::FindAll {
                keeplist: self.word("a keeplist")?,
                find: self.search(Find::first())?,
            },
            "FIND" | "FETCH" => Verb::Find { find: self.selection()?, gets: word == "FETCH" },
            "GET" => Verb::Get(self.items_if_any()?),
            "MODIFY" => Verb::Modify(self.items_if_any()?),
            "STORE" => Verb::Store {
                record: self.word("a record")?,
                realm: self.after("WITHIN", "a realm")?,
            },
            "ERASE" => Verb::Erase { takes_all: self.eat("ALL"), record: self.word_unless(&[])? },
            "CONNECT" => self.linking(Linking::Connect, "TO")?,
            "DISCONNECT" => self.linking(Linking::Disconnect, "FROM")?,
            "RECONNECT" => self.linking(Linking::Reconnect, "WITHIN")?,
            "KEEP" => {
                let id = if self.peek().is("USING") { KeyId::Current } else { self.key_id()? };
                self.expect("USING")?;
                Verb::Keep(id, self.word("a keeplist")?)
            }
            "FREE" if !self.eat("ALL") => Verb::Free(self.key_id()?),
            "FREE" if self.eat("CURRENT") => Verb::FreeAllCurrent,
            "FREE" if self.eat("FROM") => {
                Verb::FreeAll(self.list(&[], |it| it.word("a keeplist"))?)
            }
            "FREE" => Verb::FreeAll(Vec::new()),
            "COMMIT" => Verb::Commit { retains: self.eat("RETAINING") },
            "ROLLBACK" => Verb::Rollback,
            "MOVE" => {
                let value = self.literal()?;
                self.expect("TO")?;
                Verb::Move { value, item: self.span(Self::item_name)? }
            }
            "IF" => {
                let (test, is_negated) = self.test()?;
                self.eat("THEN");
                let then = (!self.ends_statement()).then(|| self.nested(Self::statement));
                Verb::If { test, is_negated, then: then.transpose()?.map(Box::new) }
            }
            "LOOP" => {
                let count = (self.peek().kind == Kind::Number)
                    .then(|| self.integer("a count", 0..=i64::MAX));
                match (count.transpose()?, self.nested(Self::statements)?) {
                    (_, body) if body.is_empty() => {
                        return Err(self.expected("a statement to repeat"));
                    }
                    (count, body) => Verb::Loop { count, body },
                }
            }
            "SET" => Verb::Prompt(self.choose(&[("PROMPT", true), ("NOPROMPT", false)])?),
            "SHOW" => Verb::Show(self.topic()?),
            "HELP" => Verb::Show(Topic::List(List::Help)),
            _ => Verb::Exit,
        })
    }

    fn word(&mut self, what: &str) -> Result<&'a str> {
        Ok(self.name(what)?.text)
    }

    fn word_unless(&mut self, keywords: &[&str]) -> Result<Option<&'a str>> {
        self.has_name(keywords).then(|| self.word("something")).transpose()
    }

    fn after(&mut self, keyword: &str, what: &str) -> Result<Option<&'a str>> {
        self.eat(keyword).then(|| self.word(what)).transpose()
    }

    fn items(&mut self) -> Result<Vec<&'a str>> {
        self.list(SEARCH_CLAUSES, |parser| parser.span(Self::item_name))
    }

    fn items_if_any(&mut self) -> Result<Vec<&'a str>> {
        if self.has_name(SEARCH_CLAUSES) { self.items() } else { Ok(Vec::new()) }
    }

    fn bind(&mut self) -> Result<Verb<'a>> {
        let subschema = self.ahead(1).is("FOR").then(|| self.word("a subschema")).transpose()?;
        self.eat("FOR");
        let database = match self.peek().kind {
            Kind::Text => self.literal()?,
            _ if self.ends_statement() => return Err(self.expected("the name of the database")),
            // A path is many tokens.
            _ => String::from(self.span(|parser| {
                while !parser.ends_statement() {
                    parser.take();
                }
                Ok(())
            })?),
        };
        Ok(Verb::Bind { subschema, database })
    }

    fn ready(&mut self) -> Result<Verb<'a>> {
        use Allow::{Batch, Concurrent, Exclusive, Protected};
        let allows = [
            ("CONCURRENT", Concurrent),
            ("PROTECTED", Protected),
            ("EXCLUSIVE", Exclusive),
            ("BATCH", Batch),
        ];
        let realms =
            self.has_name(MODES).then(|| self.list(MODES, |parser| parser.word("a realm")));
        let realms = realms.transpose()?.unwrap_or_default();
        let mut allow = None;
        let mut access = None;
        let mut waits = None;
        for _ in 0..3 {
            allow = allow.or_else(|| self.pick(&allows));
            access = access.or_else(|| {
                self.pick(&[("RETRIEVAL", Access::Retrieval), ("UPDATE", Access::Update)])
            });
            waits = waits.or_else(|| self.pick(&[("WAIT", true), ("NOWAIT", false)]));
        }
        let allow = allow.unwrap_or(Protected);
        let access = access.unwrap_or(Access::Retrieval);
        Ok(Verb::Ready { realms, allow, access, waits: waits != Some(false) })
    }

    fn selection(&mut self) -> Result<Find<'a>> {
        let positions = [("FIRST", (1, false)), ("ANY", (1, false)), ("LAST", (-1, false))];
        let steps = [("NEXT", (1, true)), ("DUPLICATE", (1, true)), ("PRIOR", (-1, true))];
        let target = if let Some((count, is_relative)) =
            self.pick(&positions).or_else(|| self.pick(&steps))
        {
            return self.search(Find::of(Target::Position { count, is_relative }));
        } else if self.peek().is("RELATIVE") || self.peek().kind == Kind::Number {
            let is_relative = self.eat("RELATIVE");
            let count = self.integer("a position", -i64::MAX..=i64::MAX)?;
            return self.search(Find::of(Target::Position { count, is_relative }));
        } else if self.eat("OWNER") {
            self.expect("WITHIN")?;
            Target::Owner(self.word("a set")?)
        } else if self.eat("DBKEY") || self.eat("DB_KEY") {
            Target::Key((self.peek().kind == Kind::Number).then(|| self.dbkey()).transpose()?)
        } else if self.peek().is_any(&["CURRENT", "OFFSET"]) {
            Target::Held(self.key_id()?)
        } else {
            return Err(self.expected(
                "FIRST, LAST, NEXT, PRIOR, a position, RELATIVE, OWNER, CURRENT, OFFSET or DBKEY",
            ));
        };
        self.for_update(Find::of(target))
    }

    fn dbkey(&mut self) -> Result<DbKey> {
        let at = self.peek().at;
        let text = self.span(|parser| {
            while parser.peek().kind == Kind::Number || parser.peek().is(":") {
                parser.take();
            }
            Ok(())
        })?;
        text.parse::<DbKey>().map_err(|error| error.at(at))
    }

    fn search(&mut self, mut find: Find<'a>) -> Result<Find<'a>> {
        find.record = self.word_unless(SEARCH_CLAUSES)?;
        find.within = self.after("WITHIN", "a set or a realm")?;
        if self.eat("USING") {
            find.using = self.items()?;
        } else if self.eat("WHERE") {
            find.condition = Some(self.span(Self::condition)?);
        }
        self.for_update(find)
    }

    fn for_update(&mut self, find: Find<'a>) -> Result<Find<'a>> {
        if self.eat("FOR") { self.expect("UPDATE").map(|()| find.for_update()) } else { Ok(find) }
    }

    fn key_id(&mut self) -> Result<KeyId<'a>> {
        let offset = match self.choose(&[
            ("CURRENT", None),
            ("FIRST", Some(1)),
            ("LAST", Some(-1)),
            ("OFFSET", Some(0)),
        ])? {
            None => {
                let name = self.after("WITHIN", "a record, a set or a realm")?;
                return Ok(name.map_or(KeyId::Current, KeyId::CurrentWithin));
            }
            Some(0) => self.integer("an offset", -i64::MAX..=i64::MAX)?,
            Some(end) => end,
        };
        self.expect("WITHIN")?;
        Ok(KeyId::Kept(self.word("a keeplist")?, offset))
    }

    fn retain(&mut self) -> Result<Retain<'a>> {
        let mut retain = Retain::default();
        let mut has_set_word = false;
        while let Some(word) = self.has_name(&["CURRENCY"]).then(|| self.take()) {
            match word {
                _ if word.is("REALM") => retain.realm = true,
                _ if word.is("RECORD") => retain.record = true,
                _ if word.is_any(&["SET", "SETS"]) => has_set_word = true,
                _ => retain.sets.push(word.text),
            }
            self.eat(",");
        }
        self.eat("CURRENCY");
        Ok(match retain.sets.is_empty() {
            true if has_set_word => retain.all_sets(),
            true if !retain.realm && !retain.record => Retain::all(),
            _ => retain,
        })
    }

    fn linking(&mut self, how: Linking, preposition: &str) -> Result<Verb<'a>> {
        let record = self.word_unless(&[preposition])?;
        self.expect(preposition)?;
        let sets =
            (!self.eat("ALL")).then(|| self.list(&["RETAINING"], |parser| parser.word("a set")));
        Ok(Verb::Link { how, record, sets: sets.transpose()?.unwrap_or_default() })
    }

    /// Also returns whether it is negated.
    fn test(&mut self) -> Result<(Test<'a>, bool)> {
        let mut is_negated = self.eat("NOT");
        let mut is_not = |parser: &mut Self| {
            parser.eat("IS");
            is_negated ^= parser.eat("NOT");
        };
        let test = if self.peek().is_any(&["CURRENT", "FIRST", "LAST", "OFFSET"]) {
            let id = self.key_id()?;
            is_not(self);
            match self.choose(&[("NULL", None), ("ALSO", Some(true)), ("WITHIN", Some(false))])? {
                None => Test::Null(id),
                Some(true) => Test::Also(id, self.key_id()?),
                Some(false) => Test::Kept(id, self.word("a keeplist")?),
            }
        } else {
            let before = self.word_unless(&["OWNER", "MEMBER", "TENANT", "EMPTY", "IS", "NOT"])?;
            is_not(self);
            let role = self.choose(ROLES)?;
            let _ = before.is_none() && (self.eat("WITHIN") || self.eat("OF"));
            let set = before.map_or_else(
                || self.word_unless(&[VERBS, &["THEN"]].concat()),
                |set| Ok(Some(set)),
            )?;
            Test::Set(role, set)
        };
        Ok((test, is_negated))
    }

    fn topic(&mut self) -> Result<Topic<'a>> {
        let lists = [
            ("CURRENCY", List::Currency),
            ("KEEPLISTS", List::Keeplists),
            ("REALMS", List::Realms),
            ("RECORDS", List::Records),
            ("SETS", List::Sets),
            ("SCHEMA", List::Schema),
        ];
        match (self.pick(&lists), self.peek().kind) {
            (Some(list), _) => Ok(Topic::List(list)),
            (None, Kind::Text) => self.literal().map(Topic::Text),
            (None, Kind::Word) => self.items().map(Topic::Values),
            _ => Err(self.expected(
                "CURRENCY, KEEPLISTS, REALMS, RECORDS, SETS, SCHEMA, a record, items or text",
            )),
        }
    }
}
