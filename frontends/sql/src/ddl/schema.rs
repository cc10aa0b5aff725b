//! Making, renaming and dropping schemas.

use std::sync::Arc;

use crate::Result;
use crate::catalog::schemas::no_schema;
use crate::catalog::{Definition, SCHEMAS, Schema};
use crate::exec::Context;
use crate::syntax::{Name, PUBLIC, SchemaChange, bare, full_name, schema_key};

impl Context<'_> {
    pub(super) fn change_schema(&mut self, change: &SchemaChange) -> Result<()> {
        match change {
            SchemaChange::Create { name, if_not_exists }
                if self.catalog().is_outside_schema(&name.text)? =>
            {
                self.skip_or_fail(*if_not_exists, duplicate(name))
            }
            SchemaChange::Create { name, if_not_exists } => match self.take_schema(name)? {
                Some(_) => self.skip_or_fail(*if_not_exists, duplicate(name)),
                None => self.save_schema(name, Schema::default()),
            },
            SchemaChange::Rename { name, to } => self.rename_schema(name, to),
            SchemaChange::Drop { names, if_exists, cascade } => {
                names.iter().try_for_each(|name| match self.take_schema(name)? {
                    Some(_) => self.drop_schema(&name.text, *cascade),
                    None => self.skip_or_fail(*if_exists, no_schema(&name.text).at(name.at)),
                })
            }
        }
    }

    /// Finds a schema, and waits for whoever is making something in it.
    pub(super) fn take_schema(&mut self, name: &Name) -> Result<Option<Schema>> {
        if name.text.starts_with("pg_") || SCHEMAS.contains(&&*name.text) {
            return Err(error!(RESERVED_NAME, "the schema name {name} is the system's").at(name.at));
        }
        let key = schema_key(&name.text);
        let schema = match self.catalog().find_for_update(&key)?.as_ref().map(|it| &it.definition) {
            Some(Definition::Schema(schema)) => Some(schema.clone()).filter(|it| !it.is_dropped),
            _ => (name.text == PUBLIC).then(Schema::default),
        };
        if let Some(schema) = &schema {
            self.catalog().save(&key, &Definition::Schema(schema.clone()))?;
        }
        Ok(schema)
    }

    pub(super) fn save_schema(&mut self, name: &Name, schema: Schema) -> Result<()> {
        Arc::make_mut(&mut self.state.session.cache.naming).generation += 1;
        self.catalog().save(&schema_key(&name.text), &Definition::Schema(schema))
    }

    fn forget_schema(&mut self, schema: &str) -> Result<()> {
        let dropped = Definition::Schema(Schema { is_dropped: true, comment: None });
        match schema {
            PUBLIC => self.catalog().save(&schema_key(schema), &dropped),
            _ => self.catalog().forget(&schema_key(schema)),
        }
    }

    fn drop_schema(&mut self, schema: &str, cascade: bool) -> Result<()> {
        let what = format!("schema \"{schema}\"");
        let mut members = self.catalog().members(schema)?;
        members.retain(|(_, own)| !matches!(own, Definition::Index { .. }));
        for (name, definition) in &members {
            self.cascade_to(&format!("{} \"{name}\"", definition.kind()), &what, cascade)?;
        }
        self.drop_members(&members)?;
        self.forget_schema(schema)
    }

    /// Drops all that a schema has.
    pub(super) fn drop_members(&mut self, members: &[(String, Definition)]) -> Result<()> {
        let members = members.iter().filter(|(_, own)| !matches!(own, Definition::Index { .. }));
        let mut members = Vec::from_iter(members);
        // Tables go first, so that nothing is altered for the sake of what it uses.
        members.sort_by_key(|(_, own)| !matches!(own, Definition::Table(_)));
        let doomed = Vec::from_iter(members.iter().map(|(name, _)| &**name));
        doomed.iter().try_for_each(|name| self.drop_relation(name, true, &doomed))
    }

    fn rename_schema(&mut self, name: &Name, to: &Name) -> Result<()> {
        let schema = self.take_schema(name)?.ok_or_else(|| no_schema(&name.text).at(name.at))?;
        if self.take_schema(to)?.is_some() {
            return Err(duplicate(to));
        }
        if name.text != PUBLIC {
            let old = self.catalog().relation(&schema_key(&name.text))?;
            self.catalog().save_as(&schema_key(&to.text), old.oid, &old.definition)?;
        }
        self.save_schema(to, schema)?;
        let members = self.catalog().members(&name.text)?.into_iter();
        let moves = members.map(|(old, _)| {
            let new = full_name(&to.text, bare(&old));
            (old, new)
        });
        self.move_relations(&moves.collect(), Some((&name.text, &to.text)))?;
        self.forget_schema(&name.text)
    }
}

fn duplicate(name: &Name) -> crate::Error {
    error!(DUPLICATE_SCHEMA, "schema {name} already exists").at(name.at)
}
