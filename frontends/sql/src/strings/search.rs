//! Chooses a match, and what its groups capture, as PostgreSQL does.
//!
//! The match starts as early as it can, and is then as long or as short as the whole pattern
//! prefers. Its span is shared out from the root of the tree down. Take `(a|ab)(bc|c)` and `abc`:
//! a scan forward shows that the left part can end at 1 or 2, and a scan backward that the right
//! part can start at 1 or 2. The left part prefers the longest, so it gets `ab`.
//!
//! Without back-references the first such choice always works. With them it may fail further down,
//! and then the next is tried.

use std::collections::HashSet;
use std::ops::{ControlFlow, Range};

use super::automaton::{Automata, Scan};
use super::subject::{Places, Subject};
use super::tree::Direction::{Backward, Forward};
use super::tree::{Count, Id, Kind, Preference, Tree};
use crate::Result;

type Span = Range<usize>;

/// A compiled pattern.
pub struct Regex {
    pub tree: Tree,
    pub root: Id,
    pub automata: Automata,
}

pub struct Search<'a> {
    regex: &'a Regex,
    pub subject: Subject<'a>,
    /// Where a match may start, once that was needed.
    starts: Option<Places>,
    /// What the last match captured, for the groups that are needed. Number 0 is the whole.
    captured: Vec<Option<Span>>,
}

impl<'a> Search<'a> {
    /// It finds what the groups up to `last_group` capture.
    pub fn new(regex: &'a Regex, text: &'a str, last_group: usize) -> Result<Self> {
        let tree = &regex.tree;
        let referred = if tree[regex.root].traits.refers_back { tree.groups() } else { 0 };
        let groups = last_group.max(referred);
        let subject = Subject::new(text, tree.options.letters);
        let mut search = Self { regex, subject, starts: None, captured: vec![None; groups + 1] };
        for around in &tree.arounds {
            let scan = Scan::anywhere(0..text.len(), around.looks.opposite());
            let places = search.places(around.body, &scan)?;
            search.subject.arounds.push(places);
        }
        Ok(search)
    }

    pub fn is_match(&mut self) -> Result<bool> {
        if self.refers_back() {
            return Ok(self.find(0)?.is_some());
        }
        Ok(self.earliest_end(0)?.is_some())
    }

    /// The first match that starts at `from` or later.
    pub fn find(&mut self, from: usize) -> Result<Option<Span>> {
        let root = self.regex.root;
        let length = self.subject.text.len();
        if self.starts.is_none() {
            self.starts = Some(self.places(root, &Scan::anywhere(0..length, Backward))?);
        }
        self.captured.fill(None);
        for start in from..=length {
            if !self.starts.as_ref().is_some_and(|starts| starts.contains(start))
                || (start == length && self.refers_back() && self.overlooks_end(from)?)
            {
                continue;
            }
            let mut tried = None;
            while let Some(end) = self.next_end(root, start..length, tried, |_| true)? {
                if self.share(root, start..end)? {
                    self.captured[0] = Some(start..end);
                    return Ok(Some(start..end));
                }
                tried = Some(end);
            }
        }
        Ok(None)
    }

    /// What a group of the last match captured.
    pub fn group(&self, number: usize) -> Option<Span> {
        self.captured[number].clone()
    }

    fn refers_back(&self) -> bool {
        self.regex.tree[self.regex.root].traits.refers_back
    }

    /// With back-references, PostgreSQL tries the starts in batches, each up to the earliest end of
    /// a likely match. It begins no further batch at the text's end, and so misses a match there.
    fn overlooks_end(&self, mut from: usize) -> Result<bool> {
        let length = self.subject.text.len();
        while let Some(end) = self.earliest_end(from)?.filter(|&end| end < length) {
            from = self.subject.after(end);
            if from == length {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn earliest_end(&self, from: usize) -> Result<Option<usize>> {
        let mut earliest = None;
        self.scan(
            self.regex.root,
            &Scan::anywhere(from..self.subject.text.len(), Forward),
            |at| {
                earliest = Some(at);
                ControlFlow::Break(())
            },
        )?;
        Ok(earliest)
    }

    /// Shares out a span that the node's automaton accepts. If a back-reference makes that fail,
    /// the node's groups are left empty.
    fn share(&mut self, id: Id, span: Span) -> Result<bool> {
        let node = &self.regex.tree[id];
        let groups = &node.traits.groups;
        if !node.traits.refers_back && (groups.is_empty() || groups.start >= self.captured.len()) {
            return Ok(true);
        }
        match node.kind {
            Kind::Group { number, body } => {
                let is_shared = self.share(body, span.clone())?;
                self.captured[number] = is_shared.then_some(span);
                Ok(is_shared)
            }
            Kind::Pair(left, right) => self.share_pair(left, right, span),
            Kind::Choice(ref branches) => {
                for &branch in branches {
                    if self.accepts(branch, span.clone())? && self.share(branch, span.clone())? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
            Kind::Loop { body, count, rest } => self.share_loop(body, count, rest, span),
            Kind::BackReference { .. } => self.accepts(id, span),
            Kind::Set(_) | Kind::Constraint(_) | Kind::Run(_) | Kind::Repeat(..) => {
                unreachable!("it neither captures nor refers back")
            }
        }
    }

    fn share_pair(&mut self, left: Id, right: Id, span: Span) -> Result<bool> {
        let ends = self.places(left, &Scan::anchored(span.clone(), Forward))?;
        // What a back-reference matches is not known until the left part has captured.
        let starts = match self.as_back_reference(right) {
            Some(_) => None,
            None => Some(self.places(right, &Scan::anchored(span.clone(), Backward))?),
        };
        self.subject.spend(span.len() / 4)?;
        let mut middles = (span.start..=span.end)
            .filter(|&at| ends.contains(at) && starts.as_ref().is_none_or(|all| all.contains(at)));
        while let Some(middle) = match self.regex.tree[left].traits.preference() {
            Preference::Longest => middles.next_back(),
            Preference::Shortest => middles.next(),
        } {
            if self.share(left, span.start..middle)? && self.share(right, middle..span.end)? {
                return Ok(true);
            }
            self.forget(left)?;
        }
        Ok(false)
    }

    /// Cuts the span into rounds, each as the body prefers. The last one's captures stay.
    fn share_loop(&mut self, body: Id, count: Count, rest: Id, span: Span) -> Result<bool> {
        let traits = &self.regex.tree[body].traits;
        if span.is_empty() && count.min == 0 {
            // A greedy body would rather match the empty string than not at all.
            if traits.preference() == Preference::Longest && self.accepts(body, span.clone())? {
                self.share(body, span)?;
            }
            return Ok(true);
        }
        let min = count.min as usize;
        let max = count.max.map(|max| max as usize);
        let viable = self.places(rest, &Scan::anchored(span.clone(), Backward))?;
        // Places from which the rest is known to fail, each with the rounds before it.
        let mut dead_ends = HashSet::new();
        let key = |at: usize, rounds: usize| (at, rounds.min(max.unwrap_or(min)));
        let mut starts = vec![span.start];
        let mut tried = None;
        while let Some(&start) = starts.last() {
            let round = starts.len();
            // A round may be empty only if the text is too short for the rounds that must follow.
            let may_be_empty = round < min
                && self.subject.text[start..span.end].chars().nth(min - round).is_none();
            let is_allowed = |end: usize| match end == span.end {
                true => round >= min,
                false => {
                    max.is_none_or(|max| round < max)
                        && (end > start || may_be_empty)
                        && viable.contains(end)
                        && !dead_ends.contains(&key(end, round))
                }
            };
            let Some(end) = self.next_end(body, start..span.end, tried, is_allowed)? else {
                dead_ends.insert(key(start, round - 1));
                tried = starts.pop();
                continue;
            };
            self.forget(body)?;
            if (traits.refers_back || end == span.end) && !self.share(body, start..end)? {
                tried = Some(end);
            } else if end == span.end {
                return Ok(true);
            } else {
                starts.push(end);
                tried = None;
            }
        }
        self.forget(body)?;
        Ok(false)
    }

    fn forget(&mut self, id: Id) -> Result<()> {
        let groups = self.regex.tree[id].traits.groups.clone();
        self.captured.iter_mut().take(groups.end).skip(groups.start).for_each(|own| *own = None);
        self.subject.spend(1 + groups.len())
    }

    /// Of the allowed ends of a match from the span's start, the node's next choice after `tried`.
    fn next_end(
        &self,
        id: Id,
        span: Span,
        tried: Option<usize>,
        is_allowed: impl Fn(usize) -> bool,
    ) -> Result<Option<usize>> {
        let preference = self.regex.tree[id].traits.preference();
        let mut best = None;
        self.scan(id, &Scan::anchored(span, Forward), |end| {
            match preference {
                Preference::Longest if Some(end) == tried => return ControlFlow::Break(()),
                Preference::Longest if is_allowed(end) => best = Some(end),
                Preference::Shortest if Some(end) > tried && is_allowed(end) => {
                    best = Some(end);
                    return ControlFlow::Break(());
                }
                _ => {}
            }
            ControlFlow::Continue(())
        })?;
        Ok(best)
    }

    fn accepts(&self, id: Id, span: Span) -> Result<bool> {
        let end = span.end;
        Ok(self.next_end(id, span, None, |at| at == end)?.is_some())
    }

    fn places(&self, id: Id, scan: &Scan) -> Result<Places> {
        let mut places = Places::none_of(&scan.span);
        self.scan(id, scan, |at| {
            places.insert(at);
            ControlFlow::Continue(())
        })?;
        Ok(places)
    }

    fn scan(&self, id: Id, scan: &Scan, visit: impl FnMut(usize) -> ControlFlow<()>) -> Result<()> {
        match self.as_back_reference(id) {
            Some((number, count)) if scan.is_anchored && scan.direction == Forward => {
                self.scan_copies(number, count, &scan.span, visit)
            }
            _ => self.regex.automata.scan((&self.regex.tree, id), &self.subject, scan, visit),
        }
    }

    fn as_back_reference(&self, id: Id) -> Option<(usize, Count)> {
        match self.regex.tree[id].kind {
            Kind::BackReference { number, count, .. } => Some((number, count)),
            Kind::Group { body, .. } => self.as_back_reference(body),
            _ => None,
        }
    }

    /// Visits the ends of copies of what a group captured.
    fn scan_copies(
        &self,
        number: usize,
        count: Count,
        span: &Span,
        mut visit: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<()> {
        let Some(original) = self.group(number) else { return Ok(()) };
        if original.is_empty() {
            _ = visit(span.start);
            return Ok(());
        }
        let options = self.regex.tree.options;
        let fold = |c| if options.ignores_case { options.letters.lower(c) } else { c };
        let mut rest = self.subject.text[span.clone()].chars();
        for copies in 0.. {
            let end = span.end - rest.as_str().len();
            if (copies >= count.min && visit(end).is_break()) || Some(copies) == count.max {
                break;
            }
            for wanted in self.subject.text[original.clone()].chars() {
                self.subject.spend(1)?;
                if rest.next().map(fold) != Some(fold(wanted)) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
