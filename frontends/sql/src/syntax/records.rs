//! `json_to_recordset` and its kin, whose columns are declared after their alias.
//!
//! Each is read as the query that takes those fields out of the JSON.

use super::ast::{Alias, Body, Call, FromItem, FromSource, Query};
use super::parser::Parser;
use super::{Grammar, quoted};
use crate::{Position, Result};

/// Whether it is for `jsonb`, and whether it takes a list of objects.
fn kind_of(call: &Call) -> Option<(bool, bool)> {
    let (ty, what) = call.name.split_once("_to_")?;
    let is_known = matches!(ty, "json" | "jsonb") && matches!(what, "record" | "recordset");
    (is_known && call.arguments.len() == 1).then_some((ty == "jsonb", what == "recordset"))
}

pub fn gives_records(call: &Call) -> bool {
    kind_of(call).is_some()
}

impl Parser<'_> {
    /// What follows such a call in `FROM`.
    pub(super) fn records(&mut self, mut call: Box<Call>, at: Position) -> Result<FromItem> {
        let (is_binary, is_set) = kind_of(&call).unwrap_or_default();
        let ty = if is_binary { "jsonb" } else { "json" };
        let name = if self.eat("AS (") {
            self.next -= 1;
            None
        } else {
            self.alias()?
        };
        let columns = self.bracketed(|parser| parser.list(|parser| parser.record_field(ty)))?;
        let source =
            if is_set { format!("{ty}_array_elements") } else { format!("\"{ty} itself\"") };
        let text = format!(
            "SELECT {} FROM {source}() AS item (item), \"{ty} object\"(item) AS fields (fields)",
            columns.join(", ")
        );
        let mut query: Query = Parser::new(&text, Grammar::Current)?.query()?;
        if let Body::Select(select) = &mut query.body
            && let FromSource::Function(source) = &mut select.from[0].source
        {
            source.arguments = std::mem::take(&mut call.arguments);
        }
        let name = name.unwrap_or(super::Name { text: call.name, at });
        let alias = Some(Alias { name, columns: Vec::new() });
        self.rise().map(|()| FromItem { source: FromSource::Lateral(query.into()), alias, at })
    }

    /// The item of the list that gives one column.
    fn record_field(&mut self, json: &str) -> Result<String> {
        let name = self.name()?.text;
        let mut is_json = false;
        let mut is_array = false;
        let ty = self.source(|parser| {
            let ty = parser.type_name()?;
            (is_json, is_array) = (matches!(&*ty.name.text, "json" | "jsonb"), ty.is_array);
            Ok(())
        })?;
        let (ty, key) = (ty.text, format!("'{}'", name.replace('\'', "''")));
        let (field, text) = (format!("fields -> {key}"), format!("fields ->> {key}"));
        let value = match (is_array, is_json) {
            (true, true) => {
                return Err(self.unsupported("a record's field that is an array of JSON"));
            }
            (true, false) => format!(
                "CASE {json}_typeof({field}) WHEN 'array' THEN ARRAY(SELECT {json}_array_elements_text({field})) ELSE ({text})::text[] END"
            ),
            (false, true) => format!("CASE WHEN {json}_typeof({field}) <> 'null' THEN {field} END"),
            (false, false) => text,
        };
        Ok(format!("\"as stored\"(({value})::{ty}) AS {}", quoted(&name)))
    }
}
