//! The text that is searched, with what is known of its places. A place is an offset in bytes.

use std::cell::Cell;
use std::ops::Range;

use regex_automata::util::look::Look;

use super::Letters;
use super::tree::{Constraint, Direction, too_complex};
use crate::Result;

/// The steps that any search may take. One is about the cost of reading a character.
const STEPS: u64 = 100_000_000;
/// What each byte of the text adds to that, so that a long text alone does not use them up.
const STEPS_PER_BYTE: u64 = 1000;

pub struct Subject<'t> {
    pub text: &'t str,
    letters: Letters,
    /// For each look-ahead and look-behind, the places from which its body matches.
    pub arounds: Vec<Places>,
    steps_left: Cell<u64>,
}

impl<'t> Subject<'t> {
    pub fn new(text: &'t str, letters: Letters) -> Self {
        let steps_left = Cell::new(STEPS + STEPS_PER_BYTE * text.len() as u64);
        Self { text, letters, arounds: Vec::new(), steps_left }
    }

    #[inline]
    pub fn spend(&self, steps: usize) -> Result<()> {
        let left = self.steps_left.get().checked_sub(steps as u64);
        self.steps_left.set(left.ok_or_else(|| too_complex("matching takes too many steps"))?);
        Ok(())
    }

    /// The character next to a place, and the place on its other side.
    #[inline]
    pub fn step(&self, at: usize, direction: Direction) -> Option<(char, usize)> {
        match direction {
            Direction::Forward => self.text[at..].chars().next().map(|c| (c, at + c.len_utf8())),
            Direction::Backward => {
                self.text[..at].chars().next_back().map(|c| (c, at - c.len_utf8()))
            }
        }
    }

    /// The place after the next character. At the end, it lies outside the text.
    pub fn after(&self, at: usize) -> usize {
        self.step(at, Direction::Forward).map_or(at + 1, |(_, next)| next)
    }

    pub fn holds(&self, constraint: Constraint, at: usize) -> bool {
        let is_word = |side| self.step(at, side).is_some_and(|(c, _)| self.letters.is_word(c));
        let words = || (is_word(Direction::Backward), is_word(Direction::Forward));
        let ends_line = |side| self.step(at, side).is_none_or(|(c, _)| c == '\n');
        match constraint {
            Constraint::Anchor(Look::Start) => at == 0,
            Constraint::Anchor(Look::End) => at == self.text.len(),
            Constraint::Anchor(Look::StartLF) => ends_line(Direction::Backward),
            Constraint::Anchor(Look::EndLF) => ends_line(Direction::Forward),
            Constraint::Anchor(other) => unreachable!("no syntax gives {other:?}"),
            Constraint::WordStart => words() == (false, true),
            Constraint::WordEnd => words() == (true, false),
            Constraint::WordEdge => matches!(words(), (false, true) | (true, false)),
            Constraint::NoWordEdge => matches!(words(), (false, false) | (true, true)),
            Constraint::Around { index, is_negated } => {
                self.arounds[index].contains(at) != is_negated
            }
        }
    }
}

/// Some of the places in a span, whose end is one too.
pub struct Places {
    first: usize,
    bits: Vec<u64>,
}

impl Places {
    pub fn none_of(span: &Range<usize>) -> Self {
        Self { first: span.start, bits: vec![0; span.len() / 64 + 1] }
    }

    pub fn insert(&mut self, at: usize) {
        self.bits[(at - self.first) / 64] |= 1 << ((at - self.first) % 64);
    }

    pub fn contains(&self, at: usize) -> bool {
        self.bits[(at - self.first) / 64] & (1 << ((at - self.first) % 64)) != 0
    }
}
