//! The case and the classes of characters, as glibc 2.36 has them for `C.UTF-8`.
//!
//! That is Unicode 14. Later characters have no case and no class here, so that a stored result of
//! `lower` does not go stale when a newer compiler learns of them.

use std::sync::{LazyLock, OnceLock};

use regex_syntax::hir::{self, ClassUnicode, ClassUnicodeRange, HirKind};

/// Which characters have case and classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Letters {
    /// Those of all scripts.
    Unicode,
    /// Only ASCII, as under `COLLATE "C"`.
    Ascii,
}

/// The text in small letters, one character for each.
pub fn lower(text: &str, letters: Letters) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    text.chars().map(|c| letters.lower(c)).collect()
}

/// The text in capitals, one character for each.
pub fn upper(text: &str, letters: Letters) -> String {
    if text.is_ascii() {
        return text.to_ascii_uppercase();
    }
    text.chars().map(|c| letters.upper(c)).collect()
}

/// Each run of letters and digits with a capital first, and the rest small.
pub fn initcap(text: &str, letters: Letters) -> String {
    let mut is_in_word = false;
    let change = |c| {
        let changed = if is_in_word { letters.lower(c) } else { letters.upper(c) };
        is_in_word = c != '_' && letters.is_word(c);
        changed
    };
    text.chars().map(change).collect()
}

impl Letters {
    pub(super) fn lower(self, c: char) -> char {
        self.beyond_ascii(c).map_or(c.to_ascii_lowercase(), |cases| cases.lower)
    }

    pub(super) fn upper(self, c: char) -> char {
        self.beyond_ascii(c).map_or(c.to_ascii_uppercase(), |cases| cases.upper)
    }

    fn beyond_ascii(self, c: char) -> Option<&'static Cases> {
        if self == Self::Ascii || c.is_ascii() {
            return None;
        }
        CASES.binary_search_by_key(&c, |cases| cases.own).ok().map(|place| &CASES[place])
    }

    /// A letter, a digit or an underscore.
    pub(super) fn is_word(self, c: char) -> bool {
        if self == Self::Ascii || c.is_ascii() {
            return c.is_ascii_alphanumeric() || c == '_';
        }
        contains(Class::WORD.unicode(), c)
    }

    pub(super) fn is_space(self, c: char) -> bool {
        (self == Self::Unicode || c.is_ascii()) && contains(Class::SPACE.unicode(), c)
    }
}

/// The characters of a range that have another case.
pub(super) fn cased(range: ClassUnicodeRange) -> impl Iterator<Item = char> {
    let first = CASES.partition_point(|cases| cases.own < range.start());
    CASES[first..].iter().map(|cases| cases.own).take_while(move |&c| c <= range.end())
}

struct Cases {
    own: char,
    lower: char,
    upper: char,
}

/// In the order of their codes.
static CASES: LazyLock<Vec<Cases>> = LazyLock::new(|| {
    let known = known_characters(r"\p{Changes_When_Casemapped}");
    let cases = |own: char| {
        // The standard library gives full mappings, which may have several characters. Of small
        // forms only that of 'İ' does, and it starts with the simple one.
        let lower = own.to_lowercase().next();
        let upper = match own {
            'ᾀ'..='ᾇ' | 'ᾐ'..='ᾗ' | 'ᾠ'..='ᾧ' => char::from_u32(u32::from(own) + 8),
            'ᾳ' | 'ῃ' | 'ῳ' => char::from_u32(u32::from(own) + 9),
            _ if own.to_uppercase().len() == 1 => own.to_uppercase().next(),
            _ => None,
        };
        let or_own = |other: Option<char>| other.filter(|&c| contains(&known, c)).unwrap_or(own);
        Cases { own, lower: or_own(lower), upper: or_own(upper) }
    };
    known.iter().flat_map(|range| range.start()..=range.end()).map(cases).collect()
});

/// Digits of other scripts count as letters. The marks became alphabetic after Unicode 14.
macro_rules! alpha {
    () => {
        r"[\p{Alphabetic}\p{Nd}--0-9\u0363-\u036F\u0C04\u0F82\u0F83\u1DD3-\u1DE6\u{11080}\u{11081}]"
    };
}

/// Without those that forbid a line break.
macro_rules! space {
    () => {
        r"[\t-\r\p{Z}--\xA0\u2007\u202F]"
    };
}

/// Each name with its members, in the syntax of `regex-syntax`.
const CLASSES: [(&str, &str); 14] = [
    ("alpha", alpha!()),
    ("digit", "0-9"),
    ("space", space!()),
    ("word", concat!(alpha!(), "0-9_")),
    ("alnum", concat!(alpha!(), "0-9")),
    ("ascii", r"\x00-\x7F"),
    ("blank", r" \t"),
    ("cntrl", r"\p{Cc}"),
    ("graph", concat!(r"\P{Cc}--", space!())),
    ("lower", r"\p{Lowercase}ǅǈǋǲ--\u10FC\uA7F2-\uA7F4\uAB69"),
    ("print", r"\P{Cc}--\u2028\u2029"),
    ("punct", concat!(r"\P{Cc}--0-9", space!(), alpha!())),
    ("upper", r"\p{Uppercase}\p{Lt}"),
    ("xdigit", "0-9A-Fa-f"),
];

/// A class such as `[:alpha:]`, by its place in [`CLASSES`].
#[derive(Clone, Copy)]
pub(super) struct Class(usize);

impl Class {
    pub const DIGIT: Self = Self(1);
    pub const SPACE: Self = Self(2);
    pub const WORD: Self = Self(3);

    pub fn named(name: &str) -> Option<Self> {
        CLASSES.iter().position(|(own, _)| *own == name).map(Self)
    }

    pub fn members(self, letters: Letters) -> ClassUnicode {
        let mut members = self.unicode().clone();
        // PostgreSQL does not ask the locale which characters are controls.
        if letters == Letters::Ascii && CLASSES[self.0].0 != "cntrl" {
            members.intersect(&ClassUnicode::new([ClassUnicodeRange::new('\0', '\x7F')]));
        }
        members
    }

    fn unicode(self) -> &'static ClassUnicode {
        static MEMBERS: [OnceLock<ClassUnicode>; CLASSES.len()] =
            [const { OnceLock::new() }; CLASSES.len()];
        MEMBERS[self.0].get_or_init(|| known_characters(CLASSES[self.0].1))
    }
}

fn known_characters(members: &str) -> ClassUnicode {
    let parsed = regex_syntax::parse(&format!(r"[[{members}]&&\p{{Age=14.0}}&&\P{{Cn}}]"));
    match parsed.map(hir::Hir::into_kind) {
        Ok(HirKind::Class(hir::Class::Unicode(class))) => class,
        other => unreachable!("{members} is no class: {other:?}"),
    }
}

fn contains(class: &ClassUnicode, c: char) -> bool {
    let ranges = class.ranges();
    ranges.get(ranges.partition_point(|range| range.end() < c)).is_some_and(|at| at.start() <= c)
}
