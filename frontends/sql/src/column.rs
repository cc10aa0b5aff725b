//! The columns of a result.

use std::fmt;
use std::sync::Arc;

use crate::Type;

/// A column of a result.
#[derive(Clone, Eq)]
pub struct Column {
    pub(crate) name: Arc<str>,
    pub(crate) ty: Type,
    pub(crate) origin: (u32, i16),
    pub(crate) is_binary: bool,
}

/// By its name and type.
impl PartialEq for Column {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, self.ty) == (&other.name, other.ty)
    }
}

impl fmt::Debug for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Column").field("name", &self.name).field("ty", &self.ty).finish()
    }
}

impl Column {
    pub(crate) fn new(name: Arc<str>, ty: Type) -> Self {
        Self { name, ty, origin: (0, 0), is_binary: false }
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

/// For [the server](crate::serving).
#[doc(hidden)]
impl Column {
    /// The numbers of the table and the column that it is, or else zeros.
    pub fn origin(&self) -> (u32, i16) {
        self.origin
    }

    /// Whether it is a `BINARY` cursor's.
    pub fn is_binary(&self) -> bool {
        self.is_binary
    }
}
