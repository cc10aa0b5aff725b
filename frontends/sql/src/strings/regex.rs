//! The functions of SQL that take a regular expression.

use std::cell::RefCell;

use super::Letters;
use super::automaton::Automata;
use super::options::Options;
use super::parse::parse;
use super::search::{Regex, Search};
use crate::Result;
use crate::limits::{self, STRING_BYTES};

/// How many compiled expressions a thread keeps, since each row usually brings the same few.
const KEPT: usize = 8;

/// `~`, or `~*` if it ignores case.
pub fn is_match(text: &str, pattern: &str, ignores_case: bool, letters: Letters) -> Result<bool> {
    let options = Options { ignores_case, ..Options::new(letters) };
    with_regex(pattern, options, |regex| Search::new(regex, text, 0)?.is_match())
}

/// `substring(text FROM pattern)`: what the first group captures, or the match if there is none.
pub fn substring<'t>(text: &'t str, pattern: &str, letters: Letters) -> Result<Option<&'t str>> {
    with_regex(pattern, Options::new(letters), |regex| {
        let group = regex.tree.groups().min(1);
        let mut search = Search::new(regex, text, group)?;
        Ok(search.find(0)?.and_then(|_| search.group(group)).map(|span| &text[span]))
    })
}

/// `regexp_replace`. The flag `g` replaces every match, and the others are the pattern's options.
pub fn replace(
    text: &str,
    pattern: &str,
    replacement: &str,
    flags: &str,
    letters: Letters,
) -> Result<String> {
    let options = options_of(flags, letters)?;
    let replaces_all = flags.contains('g');
    let groups = insertions(replacement).filter_map(|insertion| match insertion {
        Insertion::Group(number) => Some(number),
        Insertion::Text(_) => None,
    });
    let last_group = groups.max().unwrap_or(0);
    with_regex(pattern, options, |regex| {
        let mut search = Search::new(regex, text, last_group)?;
        let mut result = String::new();
        let mut copied = 0;
        let mut from = 0;
        while let Some(found) = search.find(from)? {
            append(&mut result, &text[copied..found.start])?;
            for insertion in insertions(replacement) {
                search.subject.spend(1)?;
                let part = match insertion {
                    Insertion::Text(part) => part,
                    Insertion::Group(number) => search.group(number).map_or("", |at| &text[at]),
                };
                append(&mut result, part)?;
            }
            copied = found.end;
            from = if found.is_empty() { search.subject.after(found.end) } else { found.end };
            if !replaces_all {
                break;
            }
        }
        append(&mut result, &text[copied..])?;
        Ok(result)
    })
}

fn options_of(flags: &str, letters: Letters) -> Result<Options> {
    let mut options = Options::new(letters);
    match flags.chars().find(|&flag| flag != 'g' && !options.set(flag)) {
        Some(flag) => {
            bail!(INVALID_PARAMETER_VALUE, "invalid regular expression option: \"{flag}\"")
        }
        None => Ok(options),
    }
}

/// `regexp_matches`: the groups of the first match, or with the flag `g`, of each. With no group,
/// the match itself stands for one.
pub fn matches<'t>(
    text: &'t str,
    pattern: &str,
    flags: &str,
    letters: Letters,
) -> Result<Vec<Vec<Option<&'t str>>>> {
    with_regex(pattern, options_of(flags, letters)?, |regex| {
        let groups = regex.tree.groups();
        let mut search = Search::new(regex, text, groups)?;
        let mut all = Vec::new();
        let mut from = 0;
        while (all.is_empty() || flags.contains('g'))
            && let Some(found) = search.find(from)?
        {
            let captured =
                (groups.min(1)..=groups).map(|own| search.group(own).map(|at| &text[at]));
            all.push(captured.collect());
            koda_values::Array::check_length(all.len() * groups.max(1))?;
            from = if found.is_empty() { search.subject.after(found.end) } else { found.end };
        }
        Ok(all)
    })
}

/// `regexp_split_to_array`. An empty match parts nothing at either end, or just after another.
pub fn split<'t>(
    text: &'t str,
    pattern: &str,
    flags: &str,
    letters: Letters,
) -> Result<Vec<&'t str>> {
    if flags.contains('g') {
        bail!(INVALID_PARAMETER_VALUE, "splitting does not support the \"global\" option");
    }
    with_regex(pattern, options_of(flags, letters)?, |regex| {
        let mut search = Search::new(regex, text, 0)?;
        let mut parts = Vec::new();
        let (mut start, mut from) = (0, 0);
        while let Some(found) = search.find(from)? {
            if found.start < text.len() && found.end > start {
                parts.push(&text[start..found.start]);
                koda_values::Array::check_length(parts.len())?;
                start = found.end;
            }
            from = if found.is_empty() { search.subject.after(found.end) } else { found.end };
        }
        parts.push(&text[start..]);
        Ok(parts)
    })
}

/// A part of a replacement.
enum Insertion<'r> {
    Text(&'r str),
    /// `\1` to `\9`, or `\&` for number 0.
    Group(usize),
}

fn insertions(mut rest: &str) -> impl Iterator<Item = Insertion<'_>> {
    std::iter::from_fn(move || {
        let (insertion, length) = match rest.as_bytes() {
            [] => return None,
            [b'\\', digit @ b'1'..=b'9', ..] => (Insertion::Group(usize::from(digit - b'0')), 2),
            [b'\\', b'&', ..] => (Insertion::Group(0), 2),
            [b'\\', b'\\', ..] => (Insertion::Text("\\"), 2),
            [b'\\', ..] => (Insertion::Text("\\"), 1),
            _ => {
                let length = rest.find('\\').unwrap_or(rest.len());
                (Insertion::Text(&rest[..length]), length)
            }
        };
        rest = &rest[length..];
        Some(insertion)
    })
}

fn append(result: &mut String, part: &str) -> Result<()> {
    if result.len() + part.len() > STRING_BYTES {
        bail!(PROGRAM_LIMIT_EXCEEDED, "a string can have at most {STRING_BYTES} bytes");
    }
    result.push_str(part);
    Ok(())
}

fn with_regex<T>(
    pattern: &str,
    options: Options,
    body: impl FnOnce(&Regex) -> Result<T>,
) -> Result<T> {
    thread_local! {
        static COMPILED: RefCell<Vec<(String, Options, Regex)>> =
            const { RefCell::new(Vec::new()) };
    }
    COMPILED.with_borrow_mut(|compiled| {
        let known = compiled.iter().position(|own| own.1 == options && own.0 == pattern);
        if known.is_none() {
            let (tree, root) = parse(pattern, options)?;
            let regex = Regex { tree, root, automata: Automata::default() };
            compiled.truncate(KEPT - 1);
            compiled.insert(0, (pattern.to_owned(), options, regex));
        }
        let place = known.unwrap_or(0);
        let regex = &compiled[place].2;
        // Both the search and the compiler, which it calls, go down the tree.
        let result = limits::with_stack(limits::stack_bytes(2 * regex.tree.depth), || body(regex));
        if result.is_err() {
            // Its automata may have used up the memory that those for another text need.
            compiled.remove(place);
        }
        result
    })
}
