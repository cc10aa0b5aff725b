//! `CREATE`, and the columns and constraints that `ALTER TABLE` shares with it.

use koda_values::key::Order;

use super::parser::Parser;
use super::tokens::Kind as Token;
use super::*;
use crate::{Error, Result, Type};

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
        let (definition, tag) = if self.eat("TABLE") {
            let table = self.create_table()?;
            let tag = if table.query.is_some() { "SELECT" } else { "CREATE TABLE" };
            (Definition::CreateTable(table), tag)
        } else if let Some(unique) = self.choose(&[("INDEX", false), ("UNIQUE INDEX", true)]) {
            (Definition::CreateIndex(self.create_index(unique)?), "CREATE INDEX")
        } else if let Some(or_replace) = self.choose(&[("VIEW", false), ("OR REPLACE VIEW", true)])
        {
            let name = self.relation()?;
            let columns = self.optional_names()?;
            self.refuse(&["WITH"]).and_then(|()| self.expect("AS"))?;
            let query = self.source(Self::query)?;
            self.refuse(&["WITH CHECK OPTION", "WITH LOCAL", "WITH CASCADED"])?;
            (Definition::CreateView { name, columns, query, or_replace }, "CREATE VIEW")
        } else if self.eat("SEQUENCE") {
            let if_not_exists = self.eat("IF NOT EXISTS");
            let name = self.relation()?;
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
            self.eat("OR REPLACE");
            return Err(self.unsupported_after("CREATE"));
        };
        Ok(self.defining(definition, tag))
    }

    fn create_table(&mut self) -> Result<CreateTable> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.relation()?;
        self.refuse(&["PARTITION OF", "OF"])?;
        let mut elements = Elements::default();
        let has_elements = self.eat("(");
        if has_elements && !self.eat(")") {
            self.list(|parser| parser.element(&mut elements))?;
            self.expect(")")?;
        }
        self.refuse(&["INHERITS", "PARTITION BY", "USING", "ON COMMIT", "WITHOUT"])?;
        let tablespace = self.storage()?;
        let mut query = None;
        if !has_elements {
            self.expect("AS")?;
            query = Some(self.source(Self::query)?);
            self.refuse(&["WITH NO DATA"])?;
            self.eat("WITH DATA");
        }
        Ok(CreateTable { name, if_not_exists, elements, tablespace, query })
    }

    /// The tablespace. A fill factor is a hint, and changes no answer.
    fn storage(&mut self) -> Result<Option<Name>> {
        if self.eat("WITH") {
            self.bracketed(|parser| match parser.eat("FILLFACTOR") {
                true => parser.expect("=").and_then(|()| parser.word()),
                false => Err(parser.unsupported_after("the storage parameter")),
            })?;
        }
        self.eat("TABLESPACE").then(|| self.name()).transpose()
    }

    /// A column or a constraint.
    pub(super) fn element(&mut self, elements: &mut Elements) -> Result<()> {
        self.refuse(&["LIKE", "EXCLUDE USING"])?;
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
        let mut column = ColumnDefinition { name, ty, not_null: false, default: None, counter };
        let mut is_nullable = false;
        loop {
            self.refuse(&["COLLATE", "COMPRESSION", "STORAGE"])?;
            if (self.sees("DEFAULT") || self.sees("GENERATED"))
                && (column.default.is_some() || column.counter.is_some())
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
        let identity = self.choose(&kinds).ok_or_else(|| self.unsupported("a generated column"))?;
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
            self.refuse(&["NULLS NOT DISTINCT", "USING INDEX"])?;
            self.eat("NULLS DISTINCT");
            let columns = columns(self)?;
            if self.sees("WITH") {
                self.storage()?
                    .map_or(Ok(()), |_| Err(self.unsupported("TABLESPACE for a key")))?;
            }
            Rule::Key { primary, columns }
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
        while self.eat("NOT DEFERRABLE") || self.eat("INITIALLY IMMEDIATE") {}
        let refused =
            ["DEFERRABLE", "INITIALLY", "NOT VALID", "NO INHERIT", "INCLUDE", "USING INDEX"];
        self.refuse(&refused).map(|()| Some(Constraint { name, rule, at }))
    }

    fn reference(&mut self, columns: Vec<Name>) -> Result<Reference> {
        self.expect("REFERENCES")?;
        let parent = self.relation()?;
        let parent_columns = self.optional_names()?;
        self.refuse(&["MATCH FULL", "MATCH PARTIAL"])?;
        self.eat("MATCH SIMPLE");
        let mut on_delete = Action::Check;
        let mut on_update = Action::Check;
        while let Some(is_delete) = self.choose(&[("ON DELETE", true), ("ON UPDATE", false)]) {
            let action = self.choose(&Action::ALL.map(|action| (action.words(), action)));
            *(if is_delete { &mut on_delete } else { &mut on_update }) =
                action.ok_or_else(|| self.expected("an action such as CASCADE"))?;
        }
        Ok(Reference { columns, parent, parent_columns, on_delete, on_update })
    }

    fn create_index(&mut self, unique: bool) -> Result<CreateIndex> {
        let concurrently = self.eat("CONCURRENTLY");
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = (!self.sees("ON")).then(|| self.name()).transpose()?;
        self.expect("ON")?;
        let table = self.relation()?;
        if self.eat("USING") && !self.eat("BTREE") {
            return Err(self.unsupported_after("USING"));
        }
        let parts = self.bracketed(|parser| parser.list(Self::index_part))?;
        self.refuse(&["INCLUDE", "NULLS NOT DISTINCT"])?;
        let tablespace = self.storage()?;
        if self.sees("WHERE") {
            return Err(self.unsupported("WHERE in an index"));
        }
        Ok(CreateIndex { name, table, parts, unique, concurrently, if_not_exists, tablespace })
    }

    fn index_part(&mut self) -> Result<(Name, Order)> {
        let refusal = Error::unsupported("an index on an expression").at(self.position());
        let name = (!self.sees("(")).then(|| self.name()).transpose()?;
        let name = name.filter(|_| !self.sees("(")).ok_or(refusal)?;
        let order = self.order()?;
        match self.peek() {
            Token::Word => Err(self.unsupported_after("an index column with")),
            _ => Ok((name, order)),
        }
    }

    pub(super) fn sequence_options(&mut self) -> Result<SequenceOptions> {
        let mut options = SequenceOptions::default();
        loop {
            self.refuse(&["CYCLE", "RENAME", "SET"])?;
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
                // The kernel sets numbers aside by itself.
                self.integer()?;
            } else if !self.eat("NO CYCLE") {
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
