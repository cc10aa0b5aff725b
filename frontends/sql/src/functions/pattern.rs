//! `LIKE`, `SIMILAR TO` and regular expressions.

use koda_values::Value;

use super::{Arguments, Function, pure};
use crate::Type::{self, Boolean, Text};
use crate::{Result, strings};

/// A pattern sees the blanks of a `char(n)`, which a cast to `text` would drop.
const CHAR: Type = Type::Char(None);

/// For each operator and its negation, an entry for each of the two kinds of string.
macro_rules! with_tests {
    ($($name:literal, $negation:literal: $test:expr;)* , $($others:expr,)*) => {&[
        $(
            pure($name, &[Text, Text], Boolean, |a| $test(a).map(Value::from)),
            pure($name, &[CHAR, Text], Boolean, |a| $test(a).map(Value::from)),
            pure($negation, &[Text, Text], Boolean, |a| $test(a).map(|holds| (!holds).into())),
            pure($negation, &[CHAR, Text], Boolean, |a| $test(a).map(|holds| (!holds).into())),
        )*
        $($others,)*
    ]};
}

pub static FUNCTIONS: &[Function] = with_tests![
    "~~", "!~~": |a| like(a, false);
    "~~*", "!~~*": |a| like(a, true);
    "~", "!~": |a| is_match(a, false);
    "~*", "!~*": |a| is_match(a, true);
    ,
    pure("like_escape", &[Text, Text], Text, with_backslashes),
    pure("similar_to_escape", &[Text, Text], Text, |a| {
        Ok(strings::similar_to_regex(a.text(0)?, escape(a.or(1, "\\")?)?)?.into())
    }).optional(1),
    pure("substring", &[Text, Text], Text, |a| {
        Ok(strings::substring(a.text(0)?, a.text(1)?, a.letters)?.into())
    }),
    pure("substring", &[Text, Text, Text], Text, |a| {
        let pattern = strings::similar_to_regex(a.text(1)?, escape(a.text(2)?)?)?;
        Ok(strings::substring(a.text(0)?, &pattern, a.letters)?.into())
    }),
    pure("regexp_replace", &[Text, Text, Text, Text], Text, |a| {
        Ok(strings::replace(a.text(0)?, a.text(1)?, a.text(2)?, a.or(3, "")?, a.letters)?.into())
    }).optional(1),
];

fn like(a: Arguments<'_>, ignores_case: bool) -> Result<bool> {
    strings::like(a.text(0)?, a.text(1)?, Some('\\'), ignores_case.then_some(a.letters))
}

fn is_match(a: Arguments<'_>, ignores_case: bool) -> Result<bool> {
    strings::is_match(a.text(0)?, a.text(1)?, ignores_case, a.letters)
}

fn escape(text: &str) -> Result<Option<char>> {
    let mut characters = text.chars();
    match (characters.next(), characters.next()) {
        (escape, None) => Ok(escape),
        _ => bail!(INVALID_ESCAPE, "an escape must be empty or one character"),
    }
}

/// A pattern of `LIKE` that has an escape of its own, as one that has the usual.
fn with_backslashes(a: Arguments<'_>) -> Result<Value> {
    let escape = escape(a.text(1)?)?;
    let mut pattern = String::new();
    let mut is_escaped = false;
    for character in a.text(0)?.chars() {
        let escapes = !is_escaped && Some(character) == escape;
        if escapes || (!is_escaped && character == '\\') {
            pattern.push('\\');
        }
        pattern.extend((!escapes).then_some(character));
        is_escaped = escapes;
    }
    Ok(pattern.into())
}
