//! `CREATE`, and the columns and constraints that `ALTER TABLE` shares with it.

use super::parser::Parser;
use super::tokens::Kind as Token;
use super::*;
use crate::{Result, Type};

const SERIALS: [(&str, Type); 6] = [
    ("SMALLSERIAL", Type::SmallInt),
    ("SERIAL2", Type::SmallInt),
    ("SERIAL", Type::Integer),
    ("SERIAL4", Type::Integer),
    ("BIGSERIAL", Type::BigInt),
    ("SERIAL8", Type::BigInt),
];

impl Parser<'_> {
    pub(super) fn create(&mut self) -> Result<Command> {
        let or_replace = self.eat("OR REPLACE");
        let has_scope = self.eat("GLOBAL") || self.eat("LOCAL");
        let is_temporary = self.eat("TEMP") || self.eat("TEMPORARY");
        // Every table is journalled, and so keeps its rows through a crash, which is no less.
        let _ =
            (self.sees("UNLOGGED TABLE") || self.sees("UNLOGGED SEQUENCE")) && self.eat("UNLOGGED");
        let may_be_temporary = ["TABLE", "VIEW", "SEQUENCE"].iter().any(|kind| self.sees(kind));
        if (or_replace && !self.sees("VIEW")) || (is_temporary && !may_be_temporary) {
            return Err(self.unsupported_after("CREATE"));
        } else if has_scope && !is_temporary {
            return Err(self.expected("TEMPORARY"));
        }
        let (definition, tag) = if self.eat("TABLE") {
            let table = self.create_table(is_temporary)?;
            let tag = match (&table.query, table.has_data) {
                (Some(_), true) => "SELECT",
                (Some(_), false) => "CREATE TABLE AS",
                (None, _) => "CREATE TABLE",
            };
            (Definition::CreateTable(table), tag)
        } else if let Some(unique) = self.choose(&[("INDEX", false), ("UNIQUE INDEX", true)]) {
            (Definition::CreateIndex(self.create_index(unique)?), "CREATE INDEX")
        } else if self.eat("VIEW") {
            let name = self.new_relation(is_temporary)?;
            let columns = self.optional_names()?;
            self.refuse(&["WITH"]).and_then(|()| self.expect("AS"))?;
            let query = self.source(Self::query)?;
            self.refuse(&["WITH CHECK OPTION", "WITH LOCAL", "WITH CASCADED"])?;
            (Definition::CreateView { name, columns, query, or_replace }, "CREATE VIEW")
        } else if self.eat("SEQUENCE") {
            let if_not_exists = self.eat("IF NOT EXISTS");
            let name = self.new_relation(is_temporary)?;
            let options = self.sequence_options()?;
            (Definition::CreateSequence { name, if_not_exists, options }, "CREATE SEQUENCE")
        } else if self.eat("SCHEMA") {
            return self.create_schema();
        } else if self.eat("TABLESPACE") {
            let name = self.name()?;
            // SQL must reach no file of the host.
            let refusal = self.unsupported("a LOCATION outside the database's folder");
            if self.eat("LOCATION") && !self.string()?.is_empty() {
                return Err(refusal);
            }
            return Ok(Command::Control(Control::CreateTablespace(name)));
        } else {
            return Err(self.unsupported_after("CREATE"));
        };
        Ok(self.defining(definition, tag))
    }

    /// One that is temporary is written as in the schema `pg_temp`.
    fn new_relation(&mut self, is_temporary: bool) -> Result<Name> {
        let name = self.relation()?;
        match split_written(&name.text) {
            (None, own) if is_temporary => Ok(Name { text: with_schema("pg_temp", own), ..name }),
            (Some(schema), _) if is_temporary && schema != "pg_temp" => {
                let message = "cannot create temporary relation in non-temporary schema";
                Err(error!(INVALID_TABLE_DEFINITION, "{message}").at(name.at))
            }
            _ => Ok(name),
        }
    }

    fn create_table(&mut self, is_temporary: bool) -> Result<CreateTable> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.new_relation(is_temporary)?;
        self.refuse(&["PARTITION OF", "OF"])?;
        let mut elements = Elements::default();
        let has_labels = self.sees("(") && (self.is_ahead(2, ",") || self.is_ahead(2, ")"));
        let labels = if has_labels { self.names()? } else { Vec::new() };
        let has_elements = !has_labels && self.eat("(");
        if has_elements && !self.eat(")") {
            self.list(|parser| match parser.eat("LIKE") {
                true => {
                    parser.likeness(elements.columns.len()).map(|own| elements.likenesses.push(own))
                }
                false => parser.element(&mut elements),
            })?;
            self.expect(")")?;
        }
        self.refuse(&["INHERITS", "PARTITION BY", "USING"])?;
        self.eat("WITHOUT OIDS");
        let tablespace = self.storage()?;
        let on_commit = self.choose(&[
            ("ON COMMIT PRESERVE ROWS", OnCommit::Nothing),
            ("ON COMMIT DELETE ROWS", OnCommit::DeleteRows),
            ("ON COMMIT DROP", OnCommit::Drop),
        ]);
        let tablespace = tablespace.or(self.after("TABLESPACE", Self::name)?);
        let mut has_data = true;
        let mut query = None;
        if !has_elements {
            self.expect("AS")?;
            query = Some(self.source(Self::query)?);
            has_data = self.eat("WITH DATA") || !self.eat("WITH NO DATA");
        }
        Ok(CreateTable {
            name,
            if_not_exists,
            elements,
            tablespace,
            query,
            has_data,
            on_commit,
            labels,
        })
    }

    /// What follows `LIKE`.
    fn likeness(&mut self, place: usize) -> Result<Likeness> {
        // The last three change nothing here.
        const PARTS: [&str; 9] = [
            "COMMENTS",
            "CONSTRAINTS",
            "DEFAULTS",
            "GENERATED",
            "IDENTITY",
            "INDEXES",
            "COMPRESSION",
            "STATISTICS",
            "STORAGE",
        ];
        let model = self.relation()?;
        let mut chosen = [false; PARTS.len()];
        while let Some(includes) = self.choose(&[("INCLUDING", true), ("EXCLUDING", false)]) {
            match PARTS.iter().position(|part| self.eat(part)) {
                Some(place) => chosen[place] = includes,
                None => self.expect("ALL").map(|()| chosen.fill(includes))?,
            }
        }
        let [comments, constraints, defaults, generated, identity, indexes, ..] = chosen;
        Ok(Likeness { place, model, comments, constraints, defaults, generated, identity, indexes })
    }

    /// Storage parameters in brackets. Those that are accepted are hints, and change no answer.
    pub(super) fn hints(&mut self) -> Result<()> {
        let hint = |parser: &mut Self| {
            parser.eat("TOAST .");
            let name = parser.word_ahead(0);
            if !(matches!(name, "fillfactor" | "deduplicate_items" | "parallel_workers")
                || name.starts_with("autovacuum_"))
            {
                return Err(parser.unsupported_after("the storage parameter"));
            }
            parser.take();
            parser.after("=", Self::word)
        };
        self.bracketed(|parser| parser.list(hint)).map(drop)
    }

    /// The tablespace, after any hints.
    pub(super) fn storage(&mut self) -> Result<Option<Name>> {
        self.after("WITH", Self::hints)?;
        self.eat("TABLESPACE").then(|| self.name()).transpose()
    }

    /// A column or a constraint.
    pub(super) fn element(&mut self, elements: &mut Elements) -> Result<()> {
        self.refuse(&["EXCLUDE USING", "EXCLUDE ("])?;
        match self.constraint(None)? {
            Some(constraint) => elements.constraints.push(constraint),
            None => self.column(elements)?,
        }
        Ok(())
    }

    fn column(&mut self, elements: &mut Elements) -> Result<()> {
        let name = self.name()?;
        let serial = self.choose(&SERIALS);
        let ty = match serial {
            Some(ty) => ast::TypeName::plain(Name { text: ty.entry().name.into(), at: name.at }),
            None => self.type_name()?,
        };
        let counter = serial.map(|_| Counter::default());
        let mut column = ColumnDefinition {
            name,
            ty,
            not_null: false,
            default: None,
            counter,
            generated: None,
            collation: None,
        };
        let mut is_nullable = false;
        loop {
            column.collation = self.collation()?.or(column.collation);
            self.refuse(&["COMPRESSION", "STORAGE"])?;
            if (self.sees("DEFAULT") || self.sees("GENERATED"))
                && (column.default.is_some()
                    || column.counter.is_some()
                    || column.generated.is_some())
            {
                let error =
                    error!(SYNTAX_ERROR, "column {} has more than one default", column.name);
                return Err(error.at(self.position()));
            }
            if let Some(constraint) = self.constraint(Some(&column.name))? {
                elements.constraints.push(constraint);
            } else if self.eat("NOT NULL") {
                column.not_null = true;
            } else if self.eat("DEFAULT") {
                column.default = Some(self.default()?);
            } else if self.sees("GENERATED ALWAYS AS (") && self.eat("GENERATED ALWAYS AS") {
                column.generated = Some(self.bracketed(|parser| parser.source(Self::expr))?);
                self.refuse(&["VIRTUAL"]).and_then(|()| self.expect("STORED"))?;
            } else if self.eat("GENERATED") {
                column.counter = Some(self.identity()?);
            } else if self.eat("NULL") {
                is_nullable = true;
            } else if is_nullable && (column.not_null || column.counter.is_some()) {
                let error =
                    error!(SYNTAX_ERROR, "column {} is both NULL and NOT NULL", column.name);
                return Err(error.at(column.name.at));
            } else {
                elements.columns.push(column);
                return Ok(());
            }
        }
    }

    /// That of a column, unless it is the default.
    pub(super) fn collation(&mut self) -> Result<Option<Name>> {
        let path = self.after("COLLATE", Self::path)?;
        path.iter().try_for_each(|path| is_c_collation(path).map(drop))?;
        Ok(path.map(|path| path.name).filter(|name| name.text != "default"))
    }

    /// It binds tightly enough to leave a `NOT NULL` that follows.
    pub(super) fn default(&mut self) -> Result<Source> {
        self.source(Self::expr_before_words)
    }

    /// What follows `GENERATED`.
    pub(super) fn identity(&mut self) -> Result<Counter> {
        let kinds = [
            ("ALWAYS AS IDENTITY", Identity::Always),
            ("BY DEFAULT AS IDENTITY", Identity::ByDefault),
        ];
        let identity = self.choose(&kinds).ok_or_else(|| self.expected("AS IDENTITY"))?;
        let options = match self.sees("(") {
            true => self.bracketed(Self::sequence_options)?,
            false => SequenceOptions::default(),
        };
        Ok(Counter { identity: Some(identity), options })
    }

    /// Parses a constraint of `column`, or a table constraint if there is no column.
    fn constraint(&mut self, column: Option<&Name>) -> Result<Option<Constraint>> {
        let at = self.position();
        let name = self.eat("CONSTRAINT").then(|| self.name()).transpose()?;
        let columns =
            |parser: &mut Self| column.map_or_else(|| parser.names(), |c| Ok(vec![c.clone()]));
        let rule = if let Some(primary) = self.choose(&[("PRIMARY KEY", true), ("UNIQUE", false)]) {
            let nulls_collide = !primary && self.nulls_collide();
            if column.is_none() && self.eat("USING INDEX") {
                Rule::KeyOf { primary, index: self.name()? }
            } else {
                let columns = columns(self)?;
                let included = self.after("INCLUDE", Self::names)?.unwrap_or_default();
                if self.sees("WITH") && self.storage()?.is_some() {
                    return Err(self.unsupported("TABLESPACE for a key"));
                }
                Rule::Key { primary, columns, included, nulls_collide }
            }
        } else if self.eat("CHECK") {
            Rule::Check(self.bracketed(|parser| parser.source(Self::expr))?)
        } else if if column.is_some() { self.sees("REFERENCES") } else { self.eat("FOREIGN KEY") } {
            let columns = columns(self)?;
            Rule::ForeignKey(self.reference(columns)?)
        } else if name.is_some() && column.is_none() {
            return Err(self.unsupported_after("the constraint"));
        } else {
            return Ok(None);
        };
        let is_unproven = column.is_none() && self.eat("NOT VALID");
        let timing = self.timing()?;
        let is_unproven = is_unproven || (column.is_none() && self.eat("NOT VALID"));
        let refusal = match (&rule, timing) {
            (Rule::Key { .. } | Rule::KeyOf { .. }, _) if is_unproven => "NOT VALID for a key",
            (Rule::Check(_), Timing::Deferrable | Timing::Deferred) => "a DEFERRABLE check",
            (Rule::Key { nulls_collide: true, .. }, Timing::Deferrable | Timing::Deferred) => {
                "a DEFERRABLE key with NULLS NOT DISTINCT"
            }
            _ => {
                self.refuse(&["NO INHERIT", "USING INDEX"])?;
                return Ok(Some(Constraint { name, rule, timing, is_unproven, at }));
            }
        };
        Err(crate::Error::unsupported(refusal).at(at))
    }

    pub(super) fn timing(&mut self) -> Result<Timing> {
        let ways = [("DEFERRABLE", true), ("NOT DEFERRABLE", false)];
        let (at, is_deferrable) = (self.position(), self.choose(&ways));
        let start = self.choose(&[("INITIALLY DEFERRED", true), ("INITIALLY IMMEDIATE", false)]);
        match (is_deferrable.or_else(|| self.choose(&ways)), start) {
            (Some(false), Some(true)) => {
                let message = "constraint declared INITIALLY DEFERRED must be DEFERRABLE";
                Err(error!(SYNTAX_ERROR, "{message}").at(at))
            }
            (_, Some(true)) => Ok(Timing::Deferred),
            (Some(true), _) => Ok(Timing::Deferrable),
            _ => Ok(Timing::Immediate),
        }
    }

    fn reference(&mut self, columns: Vec<Name>) -> Result<Reference> {
        self.expect("REFERENCES")?;
        let parent = self.relation()?;
        let parent_columns = self.optional_names()?;
        // For one column the two are the same.
        let _ = self.eat("MATCH SIMPLE") || (columns.len() == 1 && self.eat("MATCH FULL"));
        self.refuse(&["MATCH FULL", "MATCH PARTIAL"])?;
        let mut on_delete = Action::Check;
        let mut on_update = Action::Check;
        while let Some(is_delete) = self.choose(&[("ON DELETE", true), ("ON UPDATE", false)]) {
            let action = self.choose(&Action::ALL.map(|action| (action.words(), action)));
            *(if is_delete { &mut on_delete } else { &mut on_update }) =
                action.ok_or_else(|| self.expected("an action such as CASCADE"))?;
        }
        if self.sees("(") {
            return Err(self.unsupported("an action on only some of a foreign key's columns"));
        }
        Ok(Reference { columns, parent, parent_columns, on_delete, on_update })
    }

    pub(super) fn sequence_options(&mut self) -> Result<SequenceOptions> {
        self.more_sequence_options(SequenceOptions::default())
    }

    pub(super) fn more_sequence_options(
        &mut self,
        mut options: SequenceOptions,
    ) -> Result<SequenceOptions> {
        loop {
            if self.eat("AS") {
                options.ty = Some(self.stored_type()?);
            } else if self.eat("START WITH") || self.eat("START") {
                options.start = Some(self.integer()?);
            } else if self.eat("INCREMENT BY") || self.eat("INCREMENT") {
                options.increment = Some(self.integer()?);
            } else if let Some(has) = self.choose(&[("MINVALUE", true), ("NO MINVALUE", false)]) {
                options.min = Some(has.then(|| self.integer()).transpose()?);
            } else if let Some(has) = self.choose(&[("MAXVALUE", true), ("NO MAXVALUE", false)]) {
                options.max = Some(has.then(|| self.integer()).transpose()?);
            } else if self.eat("RESTART") {
                let has = self.eat("WITH") || self.peek() == Token::Number || self.sees("-");
                options.restart = Some(has.then(|| self.integer()).transpose()?);
            } else if self.eat("SEQUENCE NAME") {
                options.name = Some(self.relation()?);
            } else if self.eat("OWNED BY") {
                options.owner =
                    Some((!self.eat("NONE")).then(|| self.column_of_table()).transpose()?);
            } else if self.eat("CACHE") {
                options.cache = Some(self.integer()?);
            } else if let Some(cycles) = self.choose(&[("CYCLE", true), ("NO CYCLE", false)]) {
                options.cycles = Some(cycles);
            } else {
                return Ok(options);
            }
        }
    }

    fn column_of_table(&mut self) -> Result<(Name, Name)> {
        let refusal = self.expected("a table and its column");
        let mut parts = self.dotted()?;
        match parts.pop() {
            Some(column) if !parts.is_empty() => Ok((Path::of(parts)?.written(), column)),
            _ => Err(refusal),
        }
    }
}
