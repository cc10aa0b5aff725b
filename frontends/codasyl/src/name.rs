//! Names ignore case, and take a hyphen for an underscore.

use foldhash::HashMap;

pub const MAX_NAME_CHARS: usize = 31;

/// The form in which names are kept and shown.
pub fn canonical(word: &str) -> String {
    word.chars().map(|c| if c == '-' { '_' } else { c.to_ascii_uppercase() }).collect()
}

/// A map from names, however they are spelled.
#[derive(Clone, Debug, PartialEq)]
pub struct Names<T>(HashMap<String, T>);

impl<T> Default for Names<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<T> Names<T> {
    #[inline]
    pub fn get(&self, word: &str) -> Option<&T> {
        self.0.get(word).or_else(|| self.get_respelled(word))
    }

    /// Finds a name only in the form in which it is kept.
    #[inline]
    pub fn get_as_spelled(&self, word: &str) -> Option<&T> {
        self.0.get(word)
    }

    #[cold]
    fn get_respelled(&self, word: &str) -> Option<&T> {
        self.0.get(&canonical(word))
    }

    /// Returns whether the name is new.
    pub fn insert(&mut self, word: &str, value: T) -> bool {
        self.0.insert(canonical(word), value).is_none()
    }

    pub fn get_or_default(&mut self, word: &str) -> &mut T
    where
        T: Default,
    {
        self.0.entry(canonical(word)).or_default()
    }
}

/// The error for a name that is not there.
pub fn unknown(kind: &str, word: &str) -> crate::Error {
    error!(Syntax, "there is no {kind} {}", crate::error::excerpt(word))
}
