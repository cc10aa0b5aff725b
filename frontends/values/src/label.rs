//! The values of enumerations.

use std::sync::Arc;

/// A value of an enumeration. It shows as its text, and sorts by its rank.
#[derive(Clone, Debug)]
pub struct Label(Arc<(i64, Box<str>)>);

impl Label {
    /// For koda's own enumerations. Elsewhere a label is given as its text.
    #[doc(hidden)]
    pub fn new(rank: i64, text: &str) -> Self {
        Self(Arc::new((rank, text.into())))
    }

    /// Where it sorts. Ranks leave room between them, for labels that are added later.
    #[doc(hidden)]
    pub fn rank(&self) -> i64 {
        self.0.0
    }

    /// What it shows as.
    pub fn text(&self) -> &str {
        &self.0.1
    }
}
