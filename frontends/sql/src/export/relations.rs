//! The statements that make one database's relations.
//!
//! Rules and indexes come after the rows. So tables may refer to each other in any way, and a load
//! checks and sorts each table once.

use std::io::Write;

use koda_kernel::ControlSnapshot;
use koda_values::{DateOrder, Zone};

use super::{Writer, literal, views};
use crate::catalog::databases::DatabaseEntry;
use crate::catalog::schemas::is_temporary;
use crate::catalog::{
    Column, Definition, Listing, Role, Sequence, StoredText, Table, describe, undefined, view_text,
};
use crate::limits::STATEMENT_BYTES;
use crate::syntax::tokens::{Kind, tokenize};
use crate::syntax::{
    Grammar, Identity, PUBLIC, as_full, bare, name_list, qualified, quoted, schema_of,
    split_written,
};
use crate::{Result, Type, copy};

/// PostgreSQL cuts a longer name short.
const POSTGRESQL_NAME_BYTES: usize = 63;
const POSTGRESQL_COLUMNS: [&str; 6] = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"];

pub struct Relations<'a, 'w> {
    database: &'a DatabaseEntry,
    listing: &'a Listing,
    script: &'a mut Writer<'w>,
}

impl Relations<'_, '_> {
    pub fn write(
        snapshot: &mut ControlSnapshot<'_>,
        database: &DatabaseEntry,
        script: &mut Writer<'_>,
    ) -> Result<()> {
        let mut listing = Listing::read(snapshot, database.id)?;
        if let Some((_, damage)) = listing.unreadable.pop_first() {
            return Err(damage);
        }
        listing.definitions.retain(|name, _| !is_temporary(name));
        let left_out = views::remove_outside(&mut listing)?;
        let listing = &listing;
        let mut own = Relations { database, listing, script };
        for [name, query, lacked] in left_out {
            own.warn(&format!("view \"{name}\" is left out, as \"{lacked}\" is"))?;
            own.script.comment(&format!("its query was: {query}"))?;
        }
        own.check_names()?;
        own.schemas()?;
        own.enums()?;
        listing.tables().try_for_each(|table| own.table(table))?;
        own.script.line("")?;
        own.sequences()?;
        listing.tables().try_for_each(|table| own.defaults(table))?;
        listing.tables().try_for_each(|table| own.rows(snapshot, table))?;
        own.script.line("")?;
        own.positions(snapshot)?;
        listing.tables().try_for_each(|table| own.rules(table))?;
        listing.tables().try_for_each(|table| own.foreign_keys(table))?;
        own.views()?;
        let all = listing.definitions.iter();
        all.flat_map(|(name, definition)| super::comments::statements(name, definition))
            .try_for_each(|comment| own.script.statement(comment))
    }

    fn warn(&mut self, warning: &str) -> Result<()> {
        self.script.warn(self.database.place(warning))
    }

    fn alter(&mut self, table: &Table, change: &str) -> Result<()> {
        self.script.statement(format_args!("ALTER TABLE {} {change}", qualified(&table.name)))
    }

    fn check_names(&mut self) -> Result<()> {
        for (relation, definition) in &self.listing.definitions {
            let mut names = vec![bare(relation)];
            match definition {
                Definition::Table(table) => {
                    names.extend(table.live_columns().map(|(_, column)| &*column.name));
                    for name in names[1..].iter().filter(|own| POSTGRESQL_COLUMNS.contains(own)) {
                        self.warn(&format!(
                            "PostgreSQL refuses the name of column \"{name}\" of \"{relation}\""
                        ))?;
                    }
                    names.extend(table.checks.iter().map(|check| &*check.name));
                    names.extend(table.foreign_keys.iter().map(|key| &*key.name));
                }
                Definition::View(view) => names.extend(view.columns.iter().map(|own| &*own.0)),
                Definition::Schema(_) => names.push(schema_of(relation)),
                _ => {}
            }
            for name in names.iter().filter(|name| name.len() > POSTGRESQL_NAME_BYTES) {
                self.warn(&format!(
                    "PostgreSQL cuts the name \"{name}\" to {POSTGRESQL_NAME_BYTES} bytes"
                ))?;
            }
        }
        Ok(())
    }

    fn enums(&mut self) -> Result<()> {
        for (name, definition) in &self.listing.definitions {
            let Definition::Enum(labels) = definition else { continue };
            let texts =
                Vec::from_iter(labels.members.iter().map(|own| literal(&own.text))).join(", ");
            self.script
                .statement(format_args!("\nCREATE TYPE {} AS ENUM ({texts})", qualified(name)))?;
        }
        Ok(())
    }

    fn schemas(&mut self) -> Result<()> {
        for (key, definition) in &self.listing.definitions {
            if matches!(definition, Definition::Schema(_)) && schema_of(key) != PUBLIC {
                self.script.statement(format_args!("CREATE SCHEMA {}", quoted(schema_of(key))))?;
            }
        }
        Ok(())
    }

    /// The primary key comes with it, since koda would rewrite the table to add one.
    fn table(&mut self, table: &Table) -> Result<()> {
        let columns =
            table.live_columns().map(|(_, Column { name, ty, not_null, generated, collation, .. })| {
            let schema = if matches!(ty.innermost(), Type::Enum(own) if schema_of(&own.definition().name) == PUBLIC) { "public." } else { "" };
                let collation = collation.as_ref().map(|own| format!(" COLLATE \"{own}\"")).unwrap_or_default();
                let not_null = if *not_null { " NOT NULL" } else { "" };
                let generated = generated
                    .as_ref()
                    .map(|own| format!(" GENERATED ALWAYS AS ({}) STORED", own.text));
                format!("\n    {} {schema}{ty}{collation}{not_null}{}", quoted(name), generated.unwrap_or_default())
            });
        let key = table.primary_key().map(|key| {
            format!("\n    CONSTRAINT {} {}", quoted(bare(&key.name)), describe::key(table, key))
        });
        let elements = Vec::from_iter(columns.chain(key)).join(",");
        let statement = format!("\nCREATE TABLE {} ({elements}\n)", qualified(&table.name));
        self.with_texts(table, table.live_columns().map(|(id, _)| id), &statement)
    }

    /// Writes a statement that has the expressions of those of these columns that are generated.
    fn with_texts(
        &mut self,
        table: &Table,
        ids: impl Iterator<Item = usize>,
        statement: &str,
    ) -> Result<()> {
        let mut texts = ids.filter_map(|id| table.columns[id].generated.as_ref());
        let Some(first) = texts.next() else { return self.script.statement(statement) };
        let what = format!("an expression of \"{}\"", table.name);
        if texts.any(|own| {
            (&own.zone, own.date_order, &own.path) != (&first.zone, first.date_order, &first.path)
        }) {
            self.warn(&format!("{what} will be read under the settings of another: check it"))?;
        }
        self.as_written(first, &what, |own| own.script.statement(statement))
    }

    fn sequences(&mut self) -> Result<()> {
        let listing = self.listing;
        let mut owners = foldhash::HashMap::default();
        for table in listing.tables() {
            for (_, column) in table.live_columns() {
                owners.extend(column.sequences.iter().map(|name| (name, (table, column))));
            }
        }
        for (name, definition) in &listing.definitions {
            let Definition::Sequence(sequence) = definition else { continue };
            let own = qualified(name);
            let Some((table, column)) = owners.get(name) else {
                self.script.statement(format_args!(
                    "CREATE SEQUENCE {own} AS {} {}",
                    sequence.ty(),
                    options(sequence)
                ))?;
                continue;
            };
            let (options, column_name) = (options(sequence), quoted(&column.name));
            if column.identity_sequence() == Some(name) {
                let when =
                    if column.identity == Some(Identity::Always) { "ALWAYS" } else { "BY DEFAULT" };
                let identity = format!("{when} AS IDENTITY (SEQUENCE NAME {own} {options})");
                self.alter(table, &format!("ALTER COLUMN {column_name} ADD GENERATED {identity}"))?;
            } else {
                let ty = sequence.ty();
                let table = qualified(&table.name);
                self.script.statement(format_args!(
                    "CREATE SEQUENCE {own} AS {ty} {options} OWNED BY {table}.{column_name}"
                ))?;
            }
        }
        Ok(())
    }

    fn defaults(&mut self, table: &Table) -> Result<()> {
        for (_, column) in table.live_columns() {
            if let (Some(default), None) = (&column.default, column.identity_sequence()) {
                let name = quoted(&column.name);
                let what = format!("the default of \"{}\".\"{}\"", table.name, column.name);
                let change = format!("ALTER COLUMN {name} SET DEFAULT {}", default.text);
                self.as_written(default, &what, |own| own.alter(table, &change))?;
            }
        }
        Ok(())
    }

    /// Writes a statement that has a stored text, under the settings by which that is read.
    fn as_written(
        &mut self,
        text: &StoredText,
        what: &str,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if text.grammar == Grammar::Version1 && !is_timeless(text) {
            self.warn(&format!(
                "{what} was stored by koda 0.1.0, and will be read by today's rules: check it"
            ))?;
        }
        let mut settings = Vec::new();
        if text.zone != Zone::UTC.name() {
            settings.push(("TimeZone", text.zone.clone(), "UTC"));
        }
        if text.date_order != DateOrder::Mdy {
            let style = format!("ISO, {:?}", text.date_order).to_ascii_uppercase();
            settings.push(("DateStyle", style, "ISO, MDY"));
        }
        for (name, value, _) in &settings {
            self.script.statement(format_args!("SET {name} = {}", literal(value)))?;
        }
        if text.path != [PUBLIC] && !text.path.is_empty() {
            let path = name_list(text.path.iter().map(String::as_str));
            self.script.statement(format_args!("SET search_path = {path}"))?;
            settings.push(("search_path", path, PUBLIC));
        }
        write(self)?;
        for (name, _, usual) in &settings {
            self.script.statement(format_args!("SET {name} = '{usual}'"))?;
        }
        Ok(())
    }

    fn rows(&mut self, snapshot: &mut ControlSnapshot<'_>, table: &Table) -> Result<()> {
        let ids = table.live_columns().filter(|(_, column)| column.generated.is_none());
        let ids = Vec::from_iter(ids.map(|(id, _)| id));
        self.script.statement(format_args!("\nCOPY {} FROM stdin", qualified(&table.name)))?;
        let mut line = String::new();
        let mut longest = 0;
        let stored = self.database.id.kernel_name(&table.name);
        snapshot.for_each(&stored, .., |_, record| -> Result<()> {
            let row = table.decode(record)?;
            line.clear();
            for (place, id) in ids.iter().enumerate() {
                line.extend((place > 0).then_some('\t'));
                match &row[*id] {
                    value if value.is_null() => line.push_str("\\N"),
                    value => copy::text::write(&mut line, &value.to_string(), b'\t'),
                }
            }
            line.push('\n');
            longest = longest.max(line.len());
            Ok(self.script.out.write_all(line.as_bytes())?)
        })?;
        self.script.line(copy::END_MARK)?;
        if longest > STATEMENT_BYTES {
            let (name, limit) = (&table.name, STATEMENT_BYTES >> 20);
            self.warn(&format!("a row of \"{name}\" is over {limit} MiB, which koda cannot load"))?;
        }
        Ok(())
    }

    fn positions(&mut self, snapshot: &mut ControlSnapshot<'_>) -> Result<()> {
        for (name, definition) in &self.listing.definitions {
            let Definition::Sequence(sequence) = definition else { continue };
            let count = snapshot.next_value(&self.database.id.kernel_name(name))?;
            let (value, is_taken) = sequence.last_value(count);
            let name = literal(&qualified(name));
            self.script.statement(format_args!("SELECT setval({name}, {value}, {is_taken})"))?;
        }
        Ok(())
    }

    fn rules(&mut self, table: &Table) -> Result<()> {
        for index in &table.indexes {
            let (name, keys) = (quoted(bare(&index.name)), describe::index_body(table, index));
            match index.role {
                _ if !index.is_ready => {
                    self.warn(&format!("index \"{}\" is left out, as it is invalid", index.name))?
                }
                Role::PrimaryKey => {}
                Role::UniqueKey => self.alter(
                    table,
                    &format!("ADD CONSTRAINT {name} {}", describe::key(table, index)),
                )?,
                Role::Unique | Role::Plain => {
                    let kind = if index.is_unique() { "UNIQUE INDEX" } else { "INDEX" };
                    let statement =
                        format!("CREATE {kind} {name} ON {} {keys}", qualified(&table.name));
                    let hidden = index.columns().filter(|id| table.columns[*id].is_hidden());
                    self.with_texts(table, hidden, &statement)?
                }
            }
        }
        for check in &table.checks {
            let what = format!("check \"{}\" of \"{}\"", check.name, table.name);
            let change =
                format!("ADD CONSTRAINT {} {}", quoted(&check.name), describe::check(check));
            self.as_written(&check.condition, &what, |own| own.alter(table, &change))?;
        }
        Ok(())
    }

    fn foreign_keys(&mut self, table: &Table) -> Result<()> {
        for key in &table.foreign_keys {
            let parent = self.listing.table(&key.parent).ok_or_else(|| undefined(&key.parent))?;
            let rule = describe::foreign_key(table, key, parent).definition;
            self.alter(table, &format!("ADD CONSTRAINT {} {rule}", quoted(&key.name)))?;
        }
        Ok(())
    }

    fn views(&mut self) -> Result<()> {
        for (name, view) in views::in_order(self.listing)? {
            let columns = match name_list(view.columns.iter().map(|(name, _)| &**name)) {
                none if none.is_empty() => none,
                names => format!(" ({names})"),
            };
            // What a name without a schema would find as the script is run may be another relation.
            let finds = |written: &str, relation: &str| {
                (split_written(written).0.is_some() || view.query.path == [PUBLIC])
                    && as_full(written) == relation
            };
            let definitions = &self.listing.definitions;
            let query = view_text::query_now(view, &|name| definitions.get(name), &finds)?;
            let statement = format!("\nCREATE VIEW {}{columns} AS {query}", qualified(name));
            let what = format!("view \"{name}\"");
            self.as_written(&view.query, &what, |own| own.script.statement(statement))?;
        }
        Ok(())
    }
}

fn options(Sequence { start, increment, min, max, cache, cycles, .. }: &Sequence) -> String {
    let cache = if *cache > 1 { format!(" CACHE {cache}") } else { String::new() };
    let cycle = if *cycles { " CYCLE" } else { "" };
    format!(
        "START WITH {start} INCREMENT BY {increment} MINVALUE {min} MAXVALUE {max}{cache}{cycle}"
    )
}

/// Whether it is a lone constant or a serial's default, which every version has read alike.
fn is_timeless(text: &StoredText) -> bool {
    tokenize(&text.text, Grammar::Current).is_ok_and(|tokens| match &tokens[..] {
        [only, _] => only.kind != Kind::Word || ["true", "false", "null"].contains(&&*only.text),
        [function, _, name, _, _] => function.text == "nextval" && name.kind == Kind::String,
        _ => false,
    })
}
