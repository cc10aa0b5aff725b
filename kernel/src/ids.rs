use koda_buffer::{AreaId, PageNo};
pub(crate) use koda_locking::TableId;

/// A transaction's number. None is ever used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TxnId(pub u64);

/// The area that every database has.
pub(crate) const MAIN_AREA: AreaId = AreaId(1);

/// The roots of the kernel's own two trees, in the main area.
pub(crate) const CATALOG_ROOT: PageNo = PageNo(2);
pub(crate) const PENDING_ROOT: PageNo = PageNo(3);

/// Any other table's id is the LSN of the record that made it, so none is ever used twice.
pub(crate) const CATALOG_TABLE: TableId = TableId(0);
