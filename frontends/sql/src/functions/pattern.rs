//! `LIKE`.

use crate::Result;

/// It goes back only to the last `%`, so no pattern takes more than length times length.
pub fn like(text: &str, pattern: &str, escape: Option<char>, ignores_case: bool) -> Result<bool> {
    let is_same =
        |a: char, b: char| a == b || (ignores_case && a.to_lowercase().eq(b.to_lowercase()));
    let (mut text, mut pattern) = (text.chars(), pattern.chars());
    let mut last_wildcard = None;
    loop {
        let is_match = match pattern.next() {
            Some(first) if Some(first) == escape => match pattern.next() {
                Some(wanted) => text.next().is_some_and(|found| is_same(found, wanted)),
                None => bail!(INVALID_ESCAPE, "LIKE pattern must not end with escape character"),
            },
            Some('%') if pattern.as_str().is_empty() => return Ok(true),
            Some('%') => {
                last_wildcard = Some((text.clone(), pattern.clone()));
                true
            }
            Some('_') => text.next().is_some(),
            Some(wanted) => text.next().is_some_and(|found| is_same(found, wanted)),
            None if text.as_str().is_empty() => return Ok(true),
            None => false,
        };
        if !is_match {
            // Let the wildcard take one more character.
            let Some((rest, after)) = &mut last_wildcard else { return Ok(false) };
            if rest.next().is_none() {
                return Ok(false);
            }
            (text, pattern) = (rest.clone(), after.clone());
        }
    }
}
