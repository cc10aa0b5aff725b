//! `COMMENT ON`. A comment is kept in the definition of what it is on.

use crate::Result;
use crate::catalog::Definition;
use crate::catalog::schemas::no_schema;
use crate::exec::Context;
use crate::syntax::{Kind, Name, Subject};

impl Context<'_> {
    pub(super) fn comment(&mut self, name: &Name, on: &Subject, text: Option<&str>) -> Result<()> {
        let comment = text.filter(|text| !text.is_empty()).map(String::from);
        if let Subject::Whole(Kind::Schema) = on {
            let schema =
                self.take_schema(name)?.ok_or_else(|| no_schema(&name.text).at(name.at))?;
            return self.save_schema(name, crate::catalog::Schema { comment, ..schema });
        } else if let Subject::Whole(Kind::Type) = on {
            return self.comment_on_enum(name, comment);
        }
        let name = self.existing(name)?;
        let relation = self.catalog().take(&name.text)?;
        let mut definition = relation.definition.clone();
        match (on, &mut definition) {
            (Subject::Whole(Kind::Table), Definition::Table(table)) => table.comment = comment,
            (Subject::Whole(Kind::View), Definition::View(view)) => view.comment = comment,
            (Subject::Whole(Kind::Sequence), Definition::Sequence(own)) => own.comment = comment,
            (Subject::Whole(Kind::Index), Definition::Index { table }) => {
                let mut table = self.edit(table)?;
                let place = super::index::place_of(&table, &name.text)?;
                table.indexes[place].comment = comment;
                return self.save_table(&table);
            }
            (Subject::Column(column), Definition::Table(table)) => {
                let id = table.column(column)?;
                table.columns[id].comment = comment;
            }
            (Subject::Column(column), Definition::View(view)) => {
                let place = view.column(column)?;
                view.column_comments.retain(|(own, _)| *own != place);
                view.column_comments.extend(comment.map(|text| (place, text)));
            }
            (Subject::Constraint(own), Definition::Table(table)) => {
                table.standing_mut(own)?.comment = comment
            }
            (Subject::Whole(kind), _) => return Err(relation.is_not(*kind).at(name.at)),
            _ => return Err(relation.is_not(Kind::Table).at(name.at)),
        }
        self.catalog().save(&name.text, &definition)
    }
}
