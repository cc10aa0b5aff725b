//! How the visitor of a scan says that it has seen enough.

use std::ops::ControlFlow;

/// What a visitor, as of [`Reader::for_each`](crate::Reader::for_each), returns for each row: `()`
/// to see them all, or a [`ControlFlow`] to be able to stop. The scan returns the break, if there
/// is one.
///
/// ```
/// # let db = koda_kernel::Database::in_memory()?;
/// # let stock = db.open_table("stock")?;
/// # db.transact(|txn| txn.put(&stock, "figs", "").and_then(|()| txn.put(&stock, "pears", "")))?;
/// use std::ops::ControlFlow::{Break, Continue};
///
/// let first_sold_out = db.snapshot()?.for_each(&stock, .., |key, record| {
///     koda_kernel::Result::<_>::Ok(if record.is_empty() { Break(key.to_vec()) } else { Continue(()) })
/// })?;
/// assert_eq!(first_sold_out, Break(b"figs".to_vec()));
/// # Ok::<(), koda_kernel::Error>(())
/// ```
pub trait Flow: Sealed {}

/// Keeps other crates from implementing [`Flow`].
pub trait Sealed {
    const CONTINUE: Self;
    fn stops(&self) -> bool;
}

impl Flow for () {}

impl Sealed for () {
    const CONTINUE: Self = ();

    #[inline]
    fn stops(&self) -> bool {
        false
    }
}

impl<B> Flow for ControlFlow<B> {}

impl<B> Sealed for ControlFlow<B> {
    const CONTINUE: Self = Self::Continue(());

    #[inline]
    fn stops(&self) -> bool {
        self.is_break()
    }
}
