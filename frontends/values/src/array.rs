//! Arrays of one dimension.

use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::error::Excerpt;
use crate::text::{is_space, trim};
use crate::{Error, ErrorKind, Locale, Result, Value};

/// An array that is searched more often than this is sorted for the searches to come.
const PLAIN_SEARCHES: u8 = 8;

/// Values in a row, some of which may be null. It is cheap to clone.
///
/// Arrays sort by their items, then by their lengths, and then by their first subscripts.
#[derive(Clone, Debug)]
pub struct Array(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    items: Box<[Value]>,
    first: i32,
    is_vector: bool,
    searches: AtomicU8,
    sorted: OnceLock<Box<[Value]>>,
}

impl Array {
    /// The most items that one can have.
    pub const MAX_ITEMS: usize = 1 << 24;

    /// One whose first item has the subscript `first`, where that of most arrays has 1.
    ///
    /// It fails with [`Unsupported`](ErrorKind::Unsupported) if an item is an array, and with
    /// [`TooLarge`](ErrorKind::TooLarge) if there are too many, or a subscript would overflow.
    pub fn starting_at(first: i32, items: Vec<Value>) -> Result<Self> {
        if items.iter().any(|item| matches!(item, Value::Array(_))) {
            return Err(several_dimensions());
        }
        Self::check_length(items.len())?;
        if first.checked_add(items.len() as i32).is_none() {
            let message = format!("array lower bound is too large: {first}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Ok(Self::of(if items.is_empty() { 1 } else { first }, items, false))
    }

    /// Like [`starting_at`](Self::starting_at), from 1.
    pub fn new(items: Vec<Value>) -> Result<Self> {
        Self::starting_at(1, items)
    }

    /// An `int2vector` or an `oidvector`: it starts at 0, and shows with blanks between its items.
    #[doc(hidden)]
    pub fn vector(items: impl IntoIterator<Item = i64>) -> Self {
        Self::of(0, items.into_iter().map(Value::from).collect(), true)
    }

    /// Fails if no array can be so long.
    #[doc(hidden)]
    pub fn check_length(items: usize) -> Result<()> {
        if items > Self::MAX_ITEMS {
            let message = format!("an array can have at most {} items", Self::MAX_ITEMS);
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Ok(())
    }

    fn of(first: i32, items: Vec<Value>, is_vector: bool) -> Self {
        let (searches, sorted) = Default::default();
        Self(Arc::new(Inner { items: items.into(), first, is_vector, searches, sorted }))
    }

    /// Its items, in order.
    pub fn items(&self) -> &[Value] {
        &self.0.items
    }

    /// The subscript of its first item.
    pub fn first(&self) -> i32 {
        self.0.first
    }

    pub(crate) fn is_vector(&self) -> bool {
        self.0.is_vector
    }

    /// `value = ANY (array)`, which may be unknown.
    #[doc(hidden)]
    pub fn has(&self, value: &Value) -> Option<bool> {
        let Inner { items, searches, sorted, .. } = &*self.0;
        if items.is_empty() || value.is_null() {
            return items.is_empty().then_some(false);
        } else if items.len() < 16
            || (searches.load(Relaxed) < PLAIN_SEARCHES && searches.fetch_add(1, Relaxed) < u8::MAX)
        {
            let is_there = items.contains(value);
            return (is_there || !items.iter().any(Value::is_null)).then_some(is_there);
        }
        let sorted = sorted.get_or_init(|| {
            let mut copy = items.clone();
            copy.sort_unstable();
            copy
        });
        let is_there = sorted.binary_search(value).is_ok();
        (is_there || !sorted[sorted.len() - 1].is_null()).then_some(is_there)
    }

    pub(crate) fn compare(&self, other: &Self) -> Ordering {
        (self.items(), self.first()).cmp(&(other.items(), other.first()))
    }

    pub(crate) fn write(&self, f: &mut fmt::Formatter<'_>, locale: Option<&Locale>) -> fmt::Result {
        if self.is_vector() {
            return f
                .write_str(&Vec::from_iter(self.items().iter().map(Value::to_string)).join(" "));
        } else if self.first() != 1 {
            write!(f, "[{}:{}]=", self.first(), self.first() + self.items().len() as i32 - 1)?;
        }
        f.write_char('{')?;
        let mut text = String::new();
        for (place, item) in self.items().iter().enumerate() {
            f.write_str(if place == 0 { "" } else { "," })?;
            text.clear();
            match locale {
                Some(locale) => write!(text, "{}", item.display_in(locale))?,
                None => write!(text, "{item}")?,
            }
            let is_plain = !text.is_empty()
                && !text.eq_ignore_ascii_case("null")
                && !text
                    .contains(|own| matches!(own, '{' | '}' | ',' | '"' | '\\') || is_space(own));
            match is_plain || item.is_null() {
                true => f.write_str(&text)?,
                false => write!(f, "\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))?,
            }
        }
        f.write_char('}')
    }

    /// Reads `{a,"b c",NULL}` or `[0:1]={a,b}`, as an array of strings.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let malformed = || {
            let message = format!("malformed array literal: \"{}\"", Excerpt(text));
            Error::new(ErrorKind::InvalidText, message)
        };
        let mut rest = trim(text);
        let mut bounds = None;
        if let Some(inner) = rest.strip_prefix('[') {
            let (range, after) = inner.split_once(']').ok_or_else(malformed)?;
            if trim(after).starts_with('[') {
                return Err(several_dimensions());
            }
            let (first, last) = range.split_once(':').unwrap_or(("1", range));
            let both = first.parse::<i32>().ok().zip(last.parse::<i32>().ok());
            bounds = Some(both.filter(|(first, last)| first <= last).ok_or_else(malformed)?);
            rest = trim(trim(after).strip_prefix('=').ok_or_else(malformed)?);
        }
        rest = trim(rest.strip_prefix('{').ok_or_else(malformed)?);
        if rest.starts_with('{') {
            return Err(several_dimensions());
        }
        let mut items = Vec::new();
        while rest != "}" {
            if !items.is_empty() {
                rest = rest.strip_prefix(',').ok_or_else(malformed)?;
            }
            let (item, after) = first_item(trim(rest)).ok_or_else(malformed)?;
            items.push(item);
            Self::check_length(items.len())?;
            rest = trim(after);
        }
        let is_as_long =
            |(first, last)| i64::from(last) - i64::from(first) + 1 == items.len() as i64;
        match bounds.is_none_or(is_as_long) {
            true => Self::starting_at(bounds.map_or(1, |(first, _)| first), items),
            false => Err(malformed()),
        }
    }
}

fn several_dimensions() -> Error {
    Error::unsupported("an array of several dimensions")
}

/// The item that a text starts with, and what follows it.
fn first_item(text: &str) -> Option<(Value, &str)> {
    let is_quoted = text.starts_with('"');
    let mut characters = text.char_indices().skip(is_quoted.into());
    let mut item = String::new();
    // Blanks at the end count only up to the last escape.
    let mut firm = 0;
    loop {
        match characters.next()? {
            (_, '\\') => {
                item.push(characters.next()?.1);
                firm = item.len();
            }
            (at, '"') if is_quoted => return Some((item.into(), &text[at + 1..])),
            (at, ',' | '}') if !is_quoted => {
                item.truncate(item.trim_end_matches(is_space).len().max(firm));
                let is_null = firm == 0 && item.eq_ignore_ascii_case("null");
                return (!item.is_empty())
                    .then(|| ((!is_null).then_some(item).into(), &text[at..]));
            }
            (_, '"' | '{') if !is_quoted => return None,
            (_, other) => item.push(other),
        }
    }
}
