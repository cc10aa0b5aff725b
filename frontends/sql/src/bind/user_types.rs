//! Finding the type that a name means, which may be one of the user's.

use super::Binder;
use crate::catalog::{self, Definition};
use crate::error::state::UNDEFINED_OBJECT;
use crate::syntax::ast::TypeName;
use crate::types::Enumeration;
use crate::{Result, Type};

impl Binder<'_, '_> {
    /// The type of an array's items, or of an interval whatever its fields.
    pub(super) fn element_type(&mut self, name: &TypeName) -> Result<Type> {
        let unknown = match name.element() {
            Err(error) if error.sqlstate() == UNDEFINED_OBJECT => error,
            own => return own,
        };
        let path = name.path();
        let written = path.written().text;
        let Some(relation) = self.search(&written)? else { return Err(unknown) };
        let ty = match &relation.definition {
            Definition::Enum(labels) => Type::Enum(Enumeration::of(labels.clone())),
            Definition::Table(_) | Definition::View(_) => {
                return Err(crate::Error::unsupported("the type of a table's rows").at(path.at()));
            }
            _ => return Err(unknown),
        };
        if !name.modifiers.is_empty() {
            return Err(error!(SYNTAX_ERROR, "type {ty} takes no such modifier").at(path.at()));
        }
        self.mention(&written, &relation);
        Ok(ty)
    }

    pub fn type_named(&mut self, name: &TypeName) -> Result<Type> {
        name.around(self.element_type(name)?)
    }

    /// The type of a column.
    pub fn stored_type(&mut self, name: &TypeName) -> Result<Type> {
        self.type_named(name)?.storable().map_err(|error| error.at(name.name.at))
    }

    /// A statement keeps the types that its parameters first had, but an enumeration may have
    /// changed since.
    pub(super) fn renew_parameters(&mut self) -> Result<()> {
        for place in 0..self.parameters.len() {
            let Type::Enum(old) = self.parameters[place].innermost() else { continue };
            let old = old.definition();
            let name = match self.catalog.find(&old.name)?.is_some_and(|own| own.oid.0 == old.oid) {
                true => Some(old.name.clone()),
                false => self.catalog.snapshot()?.name(catalog::Oid(old.oid)).map(String::from),
            };
            let Some(name) = name else {
                bail!(UNDEFINED_OBJECT, "the type of parameter ${} has been dropped", place + 1)
            };
            if let Definition::Enum(labels) = &self.relation(&name)?.definition {
                self.parameters[place].renew(Enumeration::of(labels.clone()));
            }
        }
        Ok(())
    }
}
