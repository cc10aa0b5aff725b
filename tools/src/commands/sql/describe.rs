//! `\d` and `\l`.

use koda_sql::{Kind, Part, Session, Type, Value, quote_name};

use super::print::Style;
use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::text::printable;

pub fn list(session: &mut Session, kinds: &[Kind], style: Style, out: &mut Output) -> Result {
    let all = session.relations()?.into_iter().filter(|(_, kind)| kinds.contains(kind));
    let rows = all.map(|(name, kind)| Ok(vec![name.into(), kind_name(kind).into()]));
    style.print_rows(out, &text_columns(["Name", "Type"]), session.locale(), rows)
}

pub fn databases(session: &mut Session, style: Style, out: &mut Output) -> Result {
    let names = r#"SELECT datname AS "Name" FROM pg_catalog.pg_database ORDER BY 1"#;
    style.print_result(out, session.query(names, &[])?)
}

/// `name` is written as in a statement.
pub fn one(session: &mut Session, name: &str, style: Style, out: &mut Output) -> Result {
    let name = name.strip_prefix("public.").unwrap_or(name);
    let name = match name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(exact) => exact.replace("\"\"", "\""),
        None => name.to_ascii_lowercase(),
    };
    let missing = || Failure::Failed(format!("relation {name:?} does not exist"));
    let relation = session.describe(&name)?.ok_or_else(missing)?;
    let rows = relation.columns.iter().map(|column| {
        let nullable = Value::from(column.not_null.then_some("not null"));
        Ok(vec![
            column.name.as_str().into(),
            column.ty.to_string().into(),
            nullable,
            column.default.clone().into(),
        ])
    });
    style.print_rows(
        out,
        &text_columns(["Column", "Type", "Nullable", "Default"]),
        session.locale(),
        rows,
    )?;
    if !style.is_for_people() {
        return Ok(());
    }
    let own = |part: &Part| format!("{} {}", quote_name(&part.name), part.definition);
    let foreign =
        |part: &Part| format!("TABLE {} CONSTRAINT {}", quote_name(&part.table), own(part));
    for (title, lines) in [
        ("Indexes", Vec::from_iter(relation.indexes.iter().map(own))),
        ("Check constraints", relation.checks.iter().map(own).collect()),
        ("Foreign keys", relation.foreign_keys.iter().map(own).collect()),
        ("Referenced by", relation.referenced_by.iter().map(foreign).collect()),
        (
            "Definition",
            relation.definition.iter().flat_map(|text| text.lines()).map(Into::into).collect(),
        ),
        ("Tablespace", relation.tablespace.into_iter().collect()),
    ] {
        if !lines.is_empty() {
            writeln!(out, "{title}:")?;
        }
        lines.iter().try_for_each(|line| writeln!(out, "    {}", printable(line)))?;
    }
    Ok(())
}

fn text_columns<const N: usize>(names: [&str; N]) -> [(String, Type); N] {
    names.map(|name| (name.into(), Type::Text))
}

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Table => "table",
        Kind::View => "view",
        Kind::Index => "index",
        Kind::Sequence => "sequence",
        _ => "unknown",
    }
}
