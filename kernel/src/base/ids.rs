//! The ids of transactions and trees, and the fixed ids that every database has.

use koda_buffer::{AreaId, PageNo};
pub(crate) use koda_locking::TableId;

/// A transaction's number. None is ever used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TxnId(pub u64);

/// Stamps the rows that belong to no transaction, or to one that every snapshot sees.
pub(crate) const NOBODY: TxnId = TxnId(0);

/// The LSN of the record that made a tree, so none is ever used twice. A table's number is the id
/// of its first tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TreeId(pub u64);

/// The area that every database has.
pub(crate) const MAIN_AREA: AreaId = AreaId(1);

/// The roots of the kernel's own two trees, in the main area.
pub(crate) const CATALOG_ROOT: PageNo = PageNo(2);
pub(crate) const PENDING_ROOT: PageNo = PageNo(3);

/// The record at LSN 0 makes both, and no other tree can have either of these ids.
pub(crate) const CATALOG_TREE: TreeId = TreeId(0);
pub(crate) const PENDING_TREE: TreeId = TreeId(1);

/// For its locks the catalog is in no real area, so that locking one does not hide every table.
pub(crate) const CATALOG_TABLE: TableId = TableId { area: koda_locking::AreaId(0), number: 0 };

/// Stands for the change stream among the tables that can be watched.
pub(crate) const CHANGE_STREAM: TableId = TableId { number: 1, ..CATALOG_TABLE };

/// An area, as the lock manager knows it.
pub(crate) fn lockable(area: AreaId) -> koda_locking::AreaId {
    koda_locking::AreaId(area.0)
}
