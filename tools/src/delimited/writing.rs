//! Writing CSV.

use std::borrow::Cow;

/// With `escapes_formula`, an apostrophe goes before text that a spreadsheet would run.
pub fn csv_field(text: &str, escapes_formula: bool) -> Cow<'_, str> {
    let text: Cow<'_, str> =
        if escapes_formula && is_formula(text) { format!("'{text}").into() } else { text.into() };
    // Alone on a line, `\.` would end a COPY.
    match text.contains([',', '"', '\r', '\n']) || text == r"\." {
        true => format!("\"{}\"", text.replace('"', "\"\"")).into(),
        false => text,
    }
}

fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
