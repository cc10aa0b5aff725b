//! A regular expression as a tree of the parts among which PostgreSQL shares out a match.
//!
//! Each part prefers a long or a short match, as its first quantifier does. Neighbours that capture
//! nothing and agree in that are one part. So `a*b+(c*?)d` is
//!
//! ```text
//! Pair(Run(a*, b+), Pair(Group(c*?), d))
//!      longest           shortest
//! ```
//!
//! and the whole prefers the longest match, as its first part does.

use std::fmt::Display;
use std::ops::{Index, Range};

use regex_automata::util::look::Look;
use regex_syntax::hir::ClassUnicode;

use super::options::Options;
use crate::{Error, Result, limits};

/// Nodes and ranges of characters, where a back-reference counts as a copy of its group.
const SIZE: usize = 1 << 20;

pub fn too_complex(cause: impl Display) -> Error {
    error!(TOO_COMPLEX, "regular expression is too complex: {cause}")
}

pub fn check_size(size: usize) -> Result<()> {
    if size > SIZE {
        return Err(too_complex(format_args!("it has more than {SIZE} parts and ranges")));
    }
    Ok(())
}

/// Names a node of a [`Tree`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id(usize);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    Forward,
    Backward,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Preference {
    Longest,
    Shortest,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Count {
    pub min: u32,
    pub max: Option<u32>,
}

#[derive(Clone, Copy)]
pub struct Quantifier {
    pub count: Count,
    /// `{m}` leaves that to its atom.
    pub prefers: Option<Preference>,
}

impl Quantifier {
    pub const ONCE: Self = Self { count: Count { min: 1, max: Some(1) }, prefers: None };
}

pub struct Piece {
    pub atom: Id,
    pub quantifier: Quantifier,
}

impl Piece {
    pub fn once(atom: Id) -> Self {
        Self { atom, quantifier: Quantifier::ONCE }
    }
}

/// What must hold at a place between characters.
#[derive(Clone, Copy)]
pub enum Constraint {
    Anchor(Look),
    WordStart,
    WordEnd,
    WordEdge,
    NoWordEdge,
    /// One of [`Tree::arounds`].
    Around {
        index: usize,
        is_negated: bool,
    },
}

/// A look-ahead or a look-behind.
pub struct Around {
    pub body: Id,
    pub looks: Direction,
}

pub enum Kind {
    Set(ClassUnicode),
    Constraint(Constraint),
    /// A sequence in which it does not matter where each member ends.
    Run(Vec<Id>),
    /// A repetition in which it does not matter where each round ends.
    Repeat(Id, Count),
    Pair(Id, Id),
    Choice(Vec<Id>),
    /// A repetition in which it does. `rest` matches whatever may follow a round.
    Loop {
        body: Id,
        count: Count,
        rest: Id,
    },
    Group {
        number: usize,
        body: Id,
    },
    BackReference {
        number: usize,
        group: Id,
        count: Count,
    },
}

/// What a node hands on to those that hold it.
#[derive(Clone, Default)]
pub struct Traits {
    prefers: Option<Preference>,
    /// It holds both preferences.
    is_mixed: bool,
    /// The numbers of the groups that it holds.
    pub groups: Range<usize>,
    pub refers_back: bool,
}

impl Traits {
    fn preferring(prefers: Option<Preference>) -> Self {
        Self { prefers, ..Self::default() }
    }

    pub fn preference(&self) -> Preference {
        self.prefers.unwrap_or(Preference::Longest)
    }

    fn then(&self, next: &Self) -> Self {
        let disagree = self.prefers.zip(next.prefers).is_some_and(|(own, other)| own != other);
        let first = if self.groups.is_empty() { next } else { self };
        Self {
            prefers: self.prefers.or(next.prefers),
            is_mixed: self.is_mixed || next.is_mixed || disagree,
            groups: first.groups.start..self.groups.end.max(next.groups.end),
            refers_back: self.refers_back || next.refers_back,
        }
    }

    fn captures_or_refers(&self) -> bool {
        !self.groups.is_empty() || self.refers_back
    }
}

pub struct Node {
    pub kind: Kind,
    pub traits: Traits,
    size: usize,
    depth: usize,
}

pub struct Tree {
    pub options: Options,
    /// Each comes after those that it holds.
    pub arounds: Vec<Around>,
    nodes: Vec<Node>,
    /// The groups from number 1. One that is still open has no node.
    groups: Vec<Option<Id>>,
    /// Of all the sets.
    ranges: usize,
    /// Of the deepest node.
    pub depth: usize,
}

impl Index<Id> for Tree {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[id.0]
    }
}

impl Tree {
    pub fn new(options: Options) -> Self {
        Self { options, arounds: vec![], nodes: vec![], groups: vec![], ranges: 0, depth: 0 }
    }

    fn add(&mut self, kind: Kind, traits: Traits) -> Result<Id> {
        let (own_size, children) = match &kind {
            Kind::Set(set) => (set.ranges().len(), &[][..]),
            Kind::Constraint(_) => (0, &[][..]),
            Kind::Run(all) | Kind::Choice(all) => (0, &all[..]),
            Kind::Pair(left, right) => (0, &[*left, *right][..]),
            Kind::Repeat(body, _)
            | Kind::Loop { body, .. }
            | Kind::Group { body, .. }
            | Kind::BackReference { group: body, .. } => (0, std::slice::from_ref(body)),
        };
        let size = children.iter().fold(1 + own_size, |sum, &id| sum.saturating_add(self[id].size));
        let depth = 1 + children.iter().map(|&id| self[id].depth).max().unwrap_or(0);
        self.ranges += own_size;
        check_size(size.max(self.ranges))?;
        if depth > limits::DEPTH {
            let most = limits::DEPTH;
            return Err(too_complex(format_args!("it chains more than {most} parts")));
        }
        self.depth = self.depth.max(depth);
        self.nodes.push(Node { kind, traits, size, depth });
        Ok(Id(self.nodes.len() - 1))
    }

    pub fn set(&mut self, set: ClassUnicode) -> Result<Id> {
        self.add(Kind::Set(set), Traits::default())
    }

    pub fn constraint(&mut self, constraint: Constraint) -> Result<Id> {
        self.add(Kind::Constraint(constraint), Traits::default())
    }

    /// How many groups have been opened.
    pub fn groups(&self) -> usize {
        self.groups.len()
    }

    /// Returns its number.
    pub fn open_group(&mut self) -> usize {
        self.groups.push(None);
        self.groups.len()
    }

    pub fn close_group(&mut self, number: usize, body: Id) -> Result<Id> {
        let traits = Traits { groups: number..self.groups() + 1, ..self[body].traits.clone() };
        let group = self.add(Kind::Group { number, body }, traits)?;
        self.groups[number - 1] = Some(group);
        Ok(group)
    }

    pub fn closed_group(&self, number: usize) -> Option<Id> {
        *self.groups.get(number - 1)?
    }

    /// It takes in its quantifier: `\1*` fails if the group matched nothing, unlike `(?:\1)*`.
    pub fn back_reference(&mut self, number: usize, group: Id, by: Quantifier) -> Result<Piece> {
        let traits = Traits { refers_back: true, ..Traits::preferring(by.prefers) };
        let atom = self.add(Kind::BackReference { number, group, count: by.count }, traits)?;
        Ok(if by.count.max == Some(0) { Piece { atom, quantifier: by } } else { Piece::once(atom) })
    }

    pub fn choice(&mut self, branches: Vec<Id>) -> Result<Id> {
        if let [only] = branches[..] {
            return Ok(only);
        }
        let longest = Traits::preferring(Some(Preference::Longest));
        let traits = branches.iter().fold(longest, |all, &id| all.then(&self[id].traits));
        self.add(Kind::Choice(branches), traits)
    }

    /// Pieces that follow each other.
    pub fn branch(&mut self, pieces: Vec<Piece>) -> Result<Id> {
        let mut parts = Vec::new();
        let mut run = Vec::new();
        let mut run_traits = Traits::default();
        for Piece { atom, quantifier } in pieces {
            if quantifier.count.max == Some(0) {
                run.push(self.add(Kind::Run(Vec::new()), Traits::default())?);
                continue;
            }
            let traits = Traits::preferring(quantifier.prefers).then(&self[atom].traits);
            let id = self.quantified(atom, quantifier.count, &traits)?;
            let joined = run_traits.then(&traits);
            if joined.is_mixed || joined.captures_or_refers() {
                parts.extend(self.end_run(&mut run, std::mem::take(&mut run_traits))?);
                parts.push((id, traits));
            } else {
                run.push(id);
                run_traits = joined;
            }
        }
        parts.extend(self.end_run(&mut run, run_traits)?);
        let Some((last, _)) = parts.pop() else {
            return self.add(Kind::Run(Vec::new()), Traits::default());
        };
        parts.into_iter().try_rfold(last, |rest, (part, traits)| {
            self.add(Kind::Pair(part, rest), traits.then(&self[rest].traits))
        })
    }

    fn end_run(&mut self, run: &mut Vec<Id>, traits: Traits) -> Result<Option<(Id, Traits)>> {
        if run.is_empty() {
            return Ok(None);
        }
        Ok(Some((self.add(Kind::Run(std::mem::take(run)), traits.clone())?, traits)))
    }

    fn quantified(&mut self, atom: Id, count: Count, traits: &Traits) -> Result<Id> {
        let own = self[atom].traits.prefers;
        if count == Quantifier::ONCE.count && (own.is_none() || own == traits.prefers) {
            return Ok(atom);
        }
        if !traits.captures_or_refers() {
            return self.add(Kind::Repeat(atom, count), traits.clone());
        }
        let max = count.max.map(|max| max - 1);
        let kind = if count.min > 0 && !traits.refers_back {
            // Only the last round captures, so `(x)+` is `x*(x)`.
            let earlier = Kind::Repeat(atom, Count { min: count.min - 1, max });
            Kind::Pair(self.add(earlier, Traits::preferring(traits.prefers))?, atom)
        } else {
            let rest = self.add(Kind::Repeat(atom, Count { min: 0, max }), Traits::default())?;
            Kind::Loop { body: atom, count, rest }
        };
        self.add(kind, traits.clone())
    }
}
