//! The limits and names that users see.

/// The longest key. The empty key is allowed.
pub const MAX_KEY_BYTES: usize = 1536;
/// The longest record: 1 GiB. The empty record is allowed.
pub const MAX_RECORD_BYTES: usize = 1 << 30;
/// The longest name of a table, sequence or storage area, or global id, in bytes of UTF-8.
pub const MAX_NAME_BYTES: usize = 1024;
/// The name of the storage area that every database has.
pub const MAIN_AREA: &str = "main";
