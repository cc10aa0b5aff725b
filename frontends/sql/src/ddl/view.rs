//! Making views.

use crate::Result;
use crate::catalog::schemas::{TEMPORARY, is_temporary};
use crate::catalog::{Definition, View};
use crate::exec::Context;
use crate::syntax::{self, Kind, Name, Source, bare, with_schema};

impl Context<'_> {
    pub(super) fn create_view(
        &mut self,
        name: &Name,
        names: &[Name],
        query: &Source,
        or_replace: bool,
    ) -> Result<()> {
        let old = if or_replace {
            self.catalog().find_for_update(&name.text)?
        } else {
            self.catalog().claim(name).map(|()| None)?
        };
        let parsed = syntax::query(&query.text, syntax::Grammar::Current)?;
        let mut stored = self.stored(&query.text)?;
        self.binder(Vec::new()).settle(&mut stored, |binder, own| {
            binder.query(&*syntax::query(&own.text, own.grammar)?)
        })?;
        let mut binder = self.binder(Vec::new());
        let outputs = binder.query(&parsed).map_err(|error| error.within(query.at))?.columns;
        if let Some(extra) = names.get(outputs.len()) {
            return Err(error!(
                SYNTAX_ERROR,
                "CREATE VIEW specifies more column names than columns"
            )
            .at(extra.at));
        }
        let mut view = View {
            query: stored,
            columns: Vec::new(),
            uses: binder.uses(),
            comment: None,
            column_comments: Vec::new(),
            is_relabelled: names.iter().zip(&outputs).any(|(given, own)| given.text != *own.name),
        };
        if !is_temporary(&name.text) && view.uses.iter().any(|own| is_temporary(&own.relation)) {
            let own = Name { text: with_schema(TEMPORARY, bare(&name.text)), at: name.at };
            self.notice(format_args!("view \"{}\" will be a temporary view", bare(&name.text)));
            let own = self.place(&own)?;
            return self.create_view(&own, names, query, or_replace);
        } else if let Some(Definition::View(old)) = old.as_ref().map(|old| &old.definition) {
            (view.comment, view.column_comments) =
                (old.comment.clone(), old.column_comments.clone());
        }
        for (place, output) in outputs.iter().enumerate() {
            let column = names.get(place).map_or(&*output.name, |given| &given.text);
            if view.columns.iter().any(|(other, _)| other == column) {
                return Err(error!(
                    DUPLICATE_COLUMN,
                    "column \"{column}\" specified more than once"
                )
                .at(name.at));
            }
            view.columns.push((column.into(), output.ty.known()));
        }
        match old.as_ref().map(|old| (old, &old.definition)) {
            Some((_, Definition::View(old))) if !view.columns.starts_with(&old.columns) => {
                let error = error!(
                    INVALID_TABLE_DEFINITION,
                    "a view that is replaced must keep its columns and their types"
                );
                Err(error.at(name.at))
            }
            Some(_) if binder.depends_on(&name.text) => {
                Err(error!(INVALID_RECURSION, "view {name} would read itself").at(name.at))
            }
            None | Some((_, Definition::View(_))) => {
                self.catalog().save(&name.text, &Definition::View(view))
            }
            Some((other, _)) => Err(other.is_not(Kind::View).at(name.at)),
        }
    }
}
