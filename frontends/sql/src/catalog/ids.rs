//! The numbers of relations and of databases, and the names that those give to the kernel's tables.

use koda_kernel::Transaction;
use koda_values::Value;

use crate::Result;
use crate::syntax::{PUBLIC, split_written, with_schema};

/// The kernel's sequence that numbers relations and databases.
pub const OIDS: &str = "sql.oids";
/// PostgreSQL keeps the numbers below this for itself.
const FIRST_OID: u32 = 16_384;
/// The numbers from here on come from names.
const FIRST_HASHED_OID: u32 = 1 << 30;

/// A number in the catalogue. A relation keeps its own for life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Oid(pub u32);

impl Oid {
    pub fn take(txn: &mut Transaction) -> Result<Self> {
        let counter = txn.create_sequence(OIDS)?;
        match u32::try_from(txn.next_value_from(&counter, FIRST_OID.into())?) {
            Ok(number @ ..FIRST_HASHED_OID) => Ok(Self(number)),
            _ => bail!(PROGRAM_LIMIT_EXCEEDED, "at most 2^30 relations can ever be made"),
        }
    }

    /// Takes the next number, unless this is one already.
    pub fn fill(&mut self, txn: &mut Transaction) -> Result<()> {
        if self.0 == 0 {
            *self = Self::take(txn)?;
        }
        Ok(())
    }

    /// That of the tablespace which an area is.
    pub fn of_area(name: &str) -> Self {
        if name == koda_kernel::MAIN_AREA { Self(1663) } else { Self::hashed(name.bytes()) }
    }

    /// For what has no stored number: a temporary schema, or what is of format version 1. It is FNV-1a.
    pub fn hashed(bytes: impl IntoIterator<Item = u8>) -> Self {
        let mix = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        Self(FIRST_HASHED_OID | (bytes.into_iter().fold(0x811c_9dc5, mix) % FIRST_HASHED_OID))
    }
}

impl From<Oid> for Value {
    fn from(oid: Oid) -> Self {
        oid.0.into()
    }
}

/// One of SQL's databases. No other ever has its number, so renaming it renames no table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DatabaseId(pub Oid);

impl DatabaseId {
    pub const DEFAULT: Self = Self(Oid(1));

    fn prefix(self) -> String {
        if self == Self::DEFAULT { "sql".into() } else { format!("sql.{}", self.0.0) }
    }

    /// The name of the kernel's table that holds its catalogue.
    pub fn catalog(self) -> String {
        self.prefix() + ".catalog"
    }

    /// The name of the kernel's table or sequence that holds one of its relations.
    pub fn kernel_name(self, relation: &str) -> String {
        match split_written(relation) {
            (None, name) => format!("{}:{name}", self.prefix()),
            (Some(schema), name) => {
                let schema = schema.replace('%', "%25").replace(':', "%3A");
                format!("sql.{}.{schema}:{name}", self.0.0)
            }
        }
    }

    /// The reverse of [`Self::kernel_name`].
    pub fn relation_in(kernel_name: &str) -> Option<(Self, String)> {
        let (prefix, name) = kernel_name.split_once(':')?;
        let (database, relation) = match prefix.strip_prefix("sql.") {
            None => (Self::DEFAULT, name.to_owned()),
            Some(rest) => match rest.split_once('.') {
                None => (Self(Oid(rest.parse().ok()?)), name.to_owned()),
                Some((_, PUBLIC)) => return None,
                Some((number, schema)) => {
                    let schema = schema.replace("%3A", ":").replace("%25", "%");
                    (Self(Oid(number.parse().ok()?)), with_schema(&schema, name))
                }
            },
        };
        (database.kernel_name(&relation) == kernel_name).then_some((database, relation))
    }
}
