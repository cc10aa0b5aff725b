//! How large a statement may be, and the stack that one of that size needs.
//!
//! Syntax, expressions and plans are trees, and are walked by recursion. So each has a limit on its
//! depth, and a deep one is walked on a stack that is made to fit it.

/// The text of a statement.
pub const STATEMENT_BYTES: usize = 256 << 20;
/// The same, without its strings and comments.
pub const CODE_BYTES: usize = 4 << 20;
/// Brackets, `CASE` and prefix operators within each other.
pub const BRACKETS: usize = 200;
/// Operators within operators, where a chain of `AND` or of `OR` counts as one.
pub const DEPTH: usize = 1000;
/// What a query within a query, or a view, counts toward [`DEPTH`].
pub const QUERY_DEPTH: usize = 10;
/// The same as [`DEPTH`], where a query of `WITH` adds its own to that of its reader.
pub const CHAINED_DEPTH: usize = 4 * DEPTH;
/// Tables and subqueries in the `FROM` clauses of a statement and of its views.
pub const TABLES: usize = 1000;
/// The text of all the views that a statement uses, each as often as it is used.
pub const VIEW_BYTES: usize = 16 << 20;
/// Of a table, with those that were dropped, or of a query.
pub const COLUMNS: usize = 1600;
/// The greatest `$n`.
pub const PARAMETERS: usize = 65_535;
/// The statements that a session keeps by name.
pub const NAMED_STATEMENTS: usize = 100_000;
/// Their names and their [sizes](crate::Statement::size_bytes), in all.
pub const NAMED_BYTES: usize = 64 << 20;
/// The cursors, the advisory locks and the channels of one session.
pub const CURSORS: usize = 10_000;
pub const ADVISORY_LOCKS: usize = 4096;
pub const CHANNELS: usize = 10_000;
/// The notifications of one transaction. Twice as many are kept for listeners.
pub const NOTIFICATIONS: usize = 32_768;
pub const NOTIFICATION_BYTES: usize = 16 << 20;
pub const PAYLOAD_BYTES: usize = 7999;
/// An identifier.
pub const NAME_BYTES: usize = 255;
/// The labels of an enumeration, and the size of one.
pub const LABELS: usize = 2000;
pub const LABEL_BYTES: usize = 63;
/// A string that a function makes.
pub const STRING_BYTES: usize = 1 << 30;
/// The temporary file of a query of `WITH` or of a window. It ends a recursion that has no end.
pub const KEPT_FILE_BYTES: u64 = 16 << 30;

/// The stack for one step of a walk that grows its own, and for dropping the tallest syntax.
pub const TREE_STACK_BYTES: usize = 512 << 10;

pub fn too_deep() -> crate::Error {
    let queries = DEPTH / QUERY_DEPTH;
    error!(TOO_COMPLEX, "operators can nest at most {DEPTH} deep, and queries and views {queries}")
}

pub fn too_wide() -> crate::Error {
    error!(TOO_MANY_COLUMNS, "a query can have at most {COLUMNS} columns")
}

/// No string holds a zero byte, which PostgreSQL's clients would take for its end.
#[inline]
pub fn check_text(text: &str) -> crate::Result<()> {
    if text.contains('\0') {
        bail!(INVALID_ENCODING, "text cannot hold a zero byte: use UTF-8, or the type bytea");
    }
    Ok(())
}

/// Runs `body` with at least so much stack.
#[inline]
pub fn with_stack<T>(bytes: usize, body: impl FnOnce() -> T) -> T {
    if bytes == 0 { body() } else { stacker::maybe_grow(bytes, bytes + (1 << 20), body) }
}

/// The stack for walking an expression or a plan of this depth. Any thread has enough for a
/// shallow one.
pub fn stack_bytes(depth: usize) -> usize {
    if depth <= 32 { 0 } else { depth * (8 << 10) }
}
