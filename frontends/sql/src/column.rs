//! The columns of a result.

use std::sync::Arc;

use crate::Type;

/// A column of a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    name: Arc<str>,
    ty: Type,
}

impl Column {
    pub(crate) fn new(name: Arc<str>, ty: Type) -> Self {
        Self { name, ty }
    }

    /// Its alias, or the name that PostgreSQL would give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type, which is never `Unknown`.
    pub fn ty(&self) -> Type {
        self.ty
    }
}
