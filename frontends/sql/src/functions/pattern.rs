//! `LIKE` and regular expressions.

use std::cell::RefCell;

use koda_values::Type::{Boolean, Text};
use koda_values::Value;
use regex_lite::{Regex, RegexBuilder};

use super::{Arguments, Function, pure};
use crate::Result;

pub static FUNCTIONS: &[Function] = &[
    pure("~", &[Text, Text], Boolean, |a| is_match(a, false).map(Value::from)),
    pure("~*", &[Text, Text], Boolean, |a| is_match(a, true).map(Value::from)),
    pure("!~", &[Text, Text], Boolean, |a| is_match(a, false).map(|found| (!found).into())),
    pure("!~*", &[Text, Text], Boolean, |a| is_match(a, true).map(|found| (!found).into())),
];

/// How many compiled expressions a thread keeps, since each row usually brings the same few.
const KEPT: usize = 8;

fn is_match(a: Arguments<'_>, ignores_case: bool) -> Result<bool> {
    thread_local!(static COMPILED: RefCell<Vec<(Regex, bool)>> = const { RefCell::new(Vec::new()) });
    let text = a.text(0)?;
    let pattern = a.text(1)?;
    COMPILED.with_borrow_mut(|compiled| {
        let known =
            compiled.iter().find(|(own, case)| (own.as_str(), *case) == (pattern, ignores_case));
        if let Some((regex, _)) = known {
            return Ok(regex.is_match(text));
        }
        let built = RegexBuilder::new(pattern)
            .case_insensitive(ignores_case)
            .dot_matches_new_line(true)
            .build();
        let regex = built.map_err(|cause| {
            error!(INVALID_REGULAR_EXPRESSION, "invalid regular expression: {cause}")
        })?;
        compiled.truncate(KEPT - 1);
        compiled.insert(0, (regex, ignores_case));
        Ok(compiled[0].0.is_match(text))
    })
}

/// It goes back only to the last `%`, so no pattern takes more than length times length.
pub fn like(text: &str, pattern: &str, escape: Option<char>, ignores_case: bool) -> Result<bool> {
    let is_same =
        |a: char, b: char| a == b || (ignores_case && a.to_lowercase().eq(b.to_lowercase()));
    let mut text = text.chars();
    let mut pattern = pattern.chars();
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
            text = rest.clone();
            pattern = after.clone();
        }
    }
}
