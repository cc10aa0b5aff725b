//! `LIKE` and `SIMILAR TO`.

use super::Letters;
use crate::Result;

/// `LIKE`, or `ILIKE` if it is told which letters have case.
///
/// It goes back only to the last `%`, so no pattern takes more than length times length. As in
/// PostgreSQL, an escape at the pattern's end is an error only if the match gets that far.
pub fn like(
    text: &str,
    pattern: &str,
    escape: Option<char>,
    ignores_case: Option<Letters>,
) -> Result<bool> {
    let is_same =
        |a: char, b: char| a == b || ignores_case.is_some_and(|by| by.lower(a) == by.lower(b));
    let is_wildcard = |c: char| matches!(c, '%' | '_') && Some(c) != escape;
    let mut text = text.chars();
    let mut pattern = pattern.chars();
    let mut last_wildcard = None;
    // Whether only wildcards have come since a `%` that had text before it to match.
    let mut is_skipping = false;
    loop {
        let has_text = !text.as_str().is_empty();
        let next = pattern.next();
        let wanted = match next {
            None if is_skipping || !has_text => return Ok(true),
            None => None,
            Some('%') if is_wildcard('%') => {
                is_skipping |= has_text;
                last_wildcard = Some((text.clone(), pattern.clone()));
                continue;
            }
            Some('_') if is_wildcard('_') => match text.next() {
                Some(_) => continue,
                None => return Ok(false),
            },
            Some(_) if next == escape => match pattern.next() {
                None if has_text || is_skipping => {
                    bail!(INVALID_ESCAPE, "LIKE pattern must not end with escape character")
                }
                escaped => escaped,
            },
            plain => plain,
        };
        is_skipping = false;
        let Some(found) = text.next() else { return Ok(false) };
        if !wanted.is_some_and(|wanted| is_same(found, wanted)) {
            // Let the wildcard take one more character.
            let Some((rest, after)) = &mut last_wildcard else { return Ok(false) };
            rest.next();
            text = rest.clone();
            pattern = after.clone();
        }
    }
}

/// The regular expression that a pattern of `SIMILAR TO` stands for. What lies between two escaped
/// double quotes becomes its only group.
pub fn similar_to_regex(pattern: &str, escape: Option<char>) -> Result<String> {
    let mut regex = String::from("^(?:");
    let mut separators = ["){1,1}?(", "){1,1}(?:"].into_iter();
    let mut brackets = Brackets::default();
    let mut pattern = pattern.chars();
    // PostgreSQL loses sight of other characters beyond ASCII when the escape is one.
    let is_seen = |c: char| c.is_ascii() || escape.is_none_or(|escape| escape.is_ascii());
    while let Some(c) = pattern.next() {
        match c {
            _ if Some(c) == escape => match pattern.next() {
                Some('"') if brackets.depth == 0 => match separators.next() {
                    Some(separator) => regex.push_str(separator),
                    None => bail!(
                        INVALID_USE_OF_ESCAPE,
                        "SQL regular expression may not contain more than two \
                         escape-double-quote separators"
                    ),
                },
                Some(escaped) => {
                    regex.extend(['\\', escaped]);
                    brackets.has_member |= is_seen(escaped);
                }
                None => {}
            },
            _ if !is_seen(c) => regex.push(c),
            _ if brackets.depth > 0 || c == '[' => {
                regex.extend((c == '\\').then_some('\\'));
                regex.push(c);
                brackets.pass(c);
            }
            '%' => regex.push_str(".*"),
            '_' => regex.push('.'),
            '(' => regex.push_str("(?:"),
            '\\' | '.' | '^' | '$' => regex.extend(['\\', c]),
            _ => regex.push(c),
        }
    }
    Ok(regex + ")$")
}

/// How far a pattern is into a set such as `[^][:alpha:]]`, where a first `]` is a member.
#[derive(Default)]
struct Brackets {
    depth: usize,
    is_negated: bool,
    has_member: bool,
}

impl Brackets {
    fn pass(&mut self, c: char) {
        match c {
            '[' if self.depth == 0 => *self = Self { depth: 1, ..Self::default() },
            ']' if self.has_member => self.depth -= 1,
            '^' if !self.is_negated => self.is_negated = true,
            _ => {
                self.depth += usize::from(c == '[');
                self.has_member = true;
            }
        }
    }
}
