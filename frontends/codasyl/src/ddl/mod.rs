//! The schema language. It is compiled in one pass, so a thing is declared before it is named.

mod record;
mod revision;
mod set;
mod storage;
mod subschema;
mod types;

pub use revision::revise;

use crate::name::canonical;
use crate::schema::{
    Area, AreaNo, Listing, Model, Number, Rename, Source, Subschema, usual_storage,
};
use crate::syntax::{Kind, Parser, Token};
use crate::{Error, Result};

/// The words that start a text, or an entry in one. Each ends a list of names.
const ENTRIES: &[&str] =
    &["SCHEMA", "STORAGE", "SUBSCHEMA", "AREA", "RECORD", "SET", "REALM", "ALIAS"];

/// After `NAME`, one of these shows that it is itself the name, and not noise.
const FOLLOWERS: &[&str] = &[
    "AREA",
    "RECORD",
    "SET",
    "ITEM",
    "WITHIN",
    "CHECK",
    "TYPE",
    "OCCURS",
    "DEFAULT",
    "OWNER",
    "MEMBER",
    "INSERTION",
    "RETENTION",
    "FOR",
    "PLACEMENT",
    "ALLOCATION",
    "MODE",
    "KEY",
];

/// Compiles `text`, and with it each part of `stored` that it does not replace.
pub fn compile(text: &str, stored: &Source) -> Result<Model> {
    let mut model = Model::default();
    model.source.numbering = stored.numbering.clone();
    model.source.storage_areas = stored.storage_areas.clone();
    if !has_schema(text)? && !stored.schema.is_empty() {
        read(&stored.schema, &mut model)?;
    }
    read(text, &mut model)?;
    let unfit = |what: String| {
        move |cause: Error| {
            error!(Refused, "the stored {what} must be given anew, since {}", cause.message())
        }
    };
    if model.source.storage.is_empty() && !stored.storage.is_empty() {
        read(&stored.storage, &mut model).map_err(unfit("storage schema".into()))?;
    }
    for (name, text) in &stored.subschemas {
        if !model.subschemas.contains_key(name) {
            read(text, &mut model).map_err(unfit(format!("subschema {name}")))?;
        }
    }
    let whole = Subschema::whole(&model);
    model.subschemas.entry(whole.name.clone()).or_insert(whole.into());
    Ok(model)
}

fn has_schema(text: &str) -> Result<bool> {
    Ok(Parser::new(text).map_err(|error| error.locate(text, 1))?.peek().is("SCHEMA"))
}

fn read(text: &str, model: &mut Model) -> Result<()> {
    let read = Parser::new(text).and_then(|mut parser| texts(&mut parser, model));
    read.map_err(|error| error.locate(text, 1))
}

fn texts(parser: &mut Parser<'_>, model: &mut Model) -> Result<()> {
    let mut start = 0;
    loop {
        let at = parser.peek().at;
        let kept = if model.name.is_empty() {
            parser.expect("SCHEMA")?;
            schema(parser, model)?;
            &mut model.source.schema
        } else if parser.eat("STORAGE") {
            if !model.source.storage.is_empty() {
                return Err(error!(Syntax, "a database has only one storage schema").at(at));
            }
            storage::read(parser, model)?;
            &mut model.source.storage
        } else if parser.eat("SUBSCHEMA") {
            let name = subschema::read(parser, model)?;
            model.source.subschemas.entry(name).or_default()
        } else if start == 0 {
            return Err(parser.expected("SCHEMA, STORAGE SCHEMA or SUBSCHEMA"));
        } else {
            return Err(error!(Syntax, "there can be one SCHEMA, and it must come first").at(at));
        };
        // The comments above the next text go with that.
        let last = parser.end_of_last();
        let next = parser.peek().at;
        let line_end = parser.text[last..next].find('\n').filter(|_| !parser.is_at_end());
        let end = line_end.map_or(next, |length| last + length);
        *kept = format!("{}\n", parser.text[start..end].trim_start_matches('\u{feff}').trim());
        start = end;
        if parser.is_at_end() {
            return Ok(());
        }
    }
}

fn schema(parser: &mut Parser<'_>, model: &mut Model) -> Result<()> {
    model.name = canonical(parser.entry_name("the schema")?.text);
    loop {
        parser.skip_stops();
        if parser.eat("AREA") {
            let (number, name) = declare::<AreaNo>(parser, model, "an area")?;
            let no = AreaNo(number);
            let storage = model.source.storage_areas.get(&number).cloned();
            let storage = storage.unwrap_or_else(|| usual_storage(&name));
            model.areas.insert(no, &name.clone(), Area { no, name, storage });
        } else if parser.eat("RECORD") {
            record::read(parser, model)?;
        } else if parser.eat("SET") {
            set::read(parser, model)?;
        } else if model.records.iter().next().is_none() {
            // Refused, because a file that was cut short here would drop every empty record type.
            return Err(parser.expected("AREA or RECORD"));
        } else {
            return parser.end_text("AREA, RECORD or SET");
        }
    }
}

/// Reads a new name, and gives it its number.
fn declare<N: Number>(
    parser: &mut Parser<'_>,
    model: &mut Model,
    what: &str,
) -> Result<(u16, String)> {
    let Token { text, at, .. } = parser.new_name(what, N::KIND, &mut model.renames)?;
    let name = canonical(text);
    let is_taken = name == "SYSTEM"
        || model.areas.number(&name).is_some()
        || model.records.number(&name).is_some()
        || model.sets.number(&name).is_some();
    if is_taken {
        return Err(taken(&name).at(at));
    }
    Ok((model.source.numbering.number(N::KIND, &name).map_err(|error| error.at(at))?, name))
}

fn taken(name: &str) -> Error {
    error!(Syntax, "the name {name} is taken: areas, realms, records and sets cannot share one")
}

/// Fills in a clause, which must not have been given yet.
fn once<T>(slot: &mut Option<T>, clause: Token<'_>, value: T) -> Result<()> {
    match slot.replace(value) {
        None => Ok(()),
        Some(_) => Err(error!(Syntax, "{} is given twice", canonical(clause.text)).at(clause.at)),
    }
}

impl<'a> Parser<'a> {
    fn skip_stops(&mut self) {
        while self.eat(".") || self.eat(",") || self.eat(";") {}
    }

    /// The start of the next clause.
    fn next_clause(&mut self) -> Token<'a> {
        self.skip_stops();
        self.peek()
    }

    fn entry_name(&mut self, what: &str) -> Result<Token<'a>> {
        let next = self.ahead(1);
        if next.kind == Kind::Word && !next.is_any(FOLLOWERS) {
            self.eat("NAME");
        }
        self.eat("IS");
        self.name(what)
    }

    /// Reads the name that is being declared, and any `WAS` after it.
    fn new_name(
        &mut self,
        what: &str,
        scope: &str,
        renames: &mut Vec<Rename>,
    ) -> Result<Token<'a>> {
        // In `NAME WAS x`, the name is `NAME`, unless x starts the next clause or entry.
        let third = self.ahead(2);
        let is_name =
            third.kind == Kind::Word && !third.is_any(FOLLOWERS) && !third.is_any(ENTRIES);
        let name = match self.peek().is("NAME")
            && self.ahead(1).is("WAS")
            && is_name
            && !third.is("WAS")
        {
            true => self.take(),
            false => self.entry_name(what)?,
        };
        self.skip_stops();
        if self.eat("WAS") {
            let Token { text, at, .. } = self.name(what)?;
            let (new, old) = (canonical(name.text), canonical(text));
            renames.push(Rename { scope: scope.into(), new, old, at });
        }
        Ok(name)
    }

    /// Reads the name of something that has been declared.
    fn known<N: Number, T>(&mut self, listing: &Listing<N, T>) -> Result<N> {
        let name = self.entry_name(&format!("the {}", N::KIND))?;
        listing.find(name.text).map_err(|error| error.at(name.at))
    }

    /// A list of names that ends at any entry, or at one of `clauses`.
    fn names<T>(
        &mut self,
        clauses: &[&str],
        read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.list(&[ENTRIES, clauses].concat(), read)
    }

    /// Refuses whatever does not start another entry.
    fn end_entry(&self, clauses: &str) -> Result<()> {
        match self.is_at_end() || self.peek().is_any(ENTRIES) {
            true => Ok(()),
            false => Err(self.expected(format_args!("{clauses}, or the next entry"))),
        }
    }

    fn end_text(&self, entries: &str) -> Result<()> {
        match self.is_at_end() || self.peek().is_any(&ENTRIES[..3]) {
            true => Ok(()),
            false => Err(self.expected(entries)),
        }
    }

    /// The `name FOR schema` that heads a storage schema or a subschema.
    fn heading(&mut self, model: &Model, what: &str) -> Result<Token<'a>> {
        let name = self.entry_name(what)?;
        self.expect("FOR")?;
        if !self.eat(&model.name) {
            return Err(self.expected(format_args!("the schema's name, {}", model.name)));
        }
        self.eat("SCHEMA");
        Ok(name)
    }
}
