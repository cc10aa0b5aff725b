//! Keeping text from being run by a spreadsheet, in a way that can be undone.

use std::borrow::Cow;

/// An apostrophe goes before a formula. So it does before what would pass for an escaped one.
pub fn escape_formula(text: &str) -> Cow<'_, str> {
    if needs_escape(text) { format!("'{text}").into() } else { text.into() }
}

/// Undoes [`escape_formula`].
pub fn unescape_formula(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| needs_escape(rest)).unwrap_or(text)
}

fn needs_escape(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    let is_number =
        || text.ends_with(|c: char| c.is_ascii_digit()) && text.trim_start().parse::<f64>().is_ok();
    text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
            && !is_number()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_text_comes_back_and_none_is_left_as_a_formula() {
        let alphabet = ['\'', '=', '-', '1', 'a', ' ', '\t'];
        let mut texts = vec![String::new()];
        for _ in 0..5 {
            texts = texts.iter().flat_map(|text| alphabet.map(|c| format!("{text}{c}"))).collect();
            for text in &texts {
                let escaped = escape_formula(text);
                assert_eq!(unescape_formula(&escaped), text);
                let start = escaped.trim_start_matches(' ');
                assert!(!start.starts_with(['=', '-']) || start.parse::<i32>().is_ok(), "{text:?}");
            }
        }
    }
}
