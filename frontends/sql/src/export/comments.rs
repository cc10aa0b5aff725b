//! The statements that give things their comments.

use super::literal;
use crate::catalog::Definition;
use crate::syntax::{qualified, quoted, schema_of};

pub fn statements(name: &str, definition: &Definition) -> Vec<String> {
    let (own, mut all) = (qualified(name), Vec::new());
    let mut add = |subject: String, text: Option<&String>| {
        all.extend(text.map(|text| format!("COMMENT ON {subject} IS {}", literal(text))));
    };
    match definition {
        Definition::Schema(it) => {
            add(format!("SCHEMA {}", quoted(schema_of(name))), it.comment.as_ref())
        }
        Definition::Sequence(it) => add(format!("SEQUENCE {own}"), it.comment.as_ref()),
        Definition::Enum(it) => add(format!("TYPE {own}"), it.comment.as_ref()),
        Definition::View(view) => {
            add(format!("VIEW {own}"), view.comment.as_ref());
            for (place, (column, _)) in view.columns.iter().enumerate() {
                let text = view.column_comments.iter().find(|it| it.0 == place).map(|it| &it.1);
                add(format!("COLUMN {own}.{}", quoted(column)), text);
            }
        }
        Definition::Table(table) => {
            add(format!("TABLE {own}"), table.comment.as_ref());
            for (_, column) in table.live_columns() {
                add(format!("COLUMN {own}.{}", quoted(&column.name)), column.comment.as_ref());
            }
            for index in table.indexes.iter().filter(|index| index.is_ready) {
                add(format!("INDEX {}", qualified(&index.name)), index.comment.as_ref());
            }
            for (name, standing) in table.standings() {
                add(format!("CONSTRAINT {} ON {own}", quoted(name)), standing.comment.as_ref());
            }
        }
        _ => {}
    }
    all
}
