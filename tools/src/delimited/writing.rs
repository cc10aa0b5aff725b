//! Writing CSV.

use std::borrow::Cow;

pub fn csv_field(text: &str) -> Cow<'_, str> {
    // Alone on a line, `\.` would end a COPY.
    match text.contains([',', '"', '\r', '\n']) || text == r"\." {
        true => format!("\"{}\"", text.replace('"', "\"\"")).into(),
        false => text.into(),
    }
}
