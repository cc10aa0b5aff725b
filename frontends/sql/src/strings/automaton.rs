//! Finds all the places at which a node's match can end, in one pass over the text.
//!
//! `regex-automata` compiles the node and, as a rule, runs it as a lazy DFA. That cannot test
//! look-around or PostgreSQL's word edges. Those are compiled as empty capture groups, and then the
//! NFA is followed here, in all its states at once.
//!
//! To find where a match can start, the node is mirrored and fed the characters from last to first.
//! The bytes of each character keep their order.

use std::cell::{Cell, RefCell};
use std::collections::hash_map::{Entry, HashMap};
use std::ops::{ControlFlow, Range};

use regex_automata::Anchored;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, NFA, State};
use regex_automata::util::look::Look;
use regex_automata::util::primitives::StateID;
use regex_automata::util::start;
use regex_syntax::hir::{self, Capture, Class, Hir, Repetition};

use super::subject::Subject;
use super::tree::{Constraint, Count, Direction, Id, Kind, Tree, too_complex};
use crate::Result;

/// The most that all the automata of a pattern may grow to.
const MEMORY_BYTES: usize = 64 << 20;
/// The room for a DFA's states, to which the size of its NFA is added.
const CACHE_BYTES: usize = 256 << 10;
/// What it costs to start a scan.
const START_STEPS: usize = 16;

/// One pass over a span of the text.
#[derive(Clone)]
pub struct Scan {
    pub span: Range<usize>,
    pub direction: Direction,
    /// Whether a match must begin where the scan does.
    pub is_anchored: bool,
}

impl Scan {
    pub fn anchored(span: Range<usize>, direction: Direction) -> Self {
        Self { span, direction, is_anchored: true }
    }

    pub fn anywhere(span: Range<usize>, direction: Direction) -> Self {
        Self { span, direction, is_anchored: false }
    }

    fn first_and_last(&self) -> (usize, usize) {
        match self.direction {
            Direction::Forward => (self.span.start, self.span.end),
            Direction::Backward => (self.span.end, self.span.start),
        }
    }
}

impl Direction {
    pub fn opposite(self) -> Self {
        if self == Self::Forward { Self::Backward } else { Self::Forward }
    }
}

/// The automata of a tree, each compiled when it is first needed.
#[derive(Default)]
pub struct Automata {
    compiled: RefCell<HashMap<(Id, Direction), Automaton, foldhash::fast::RandomState>>,
    bytes: Cell<usize>,
}

enum Automaton {
    Lazy(Box<Lazy>),
    Simulated(Simulated),
}

impl Automata {
    /// Tells `visit` of each place that a match of the node reaches, in the order of the scan. A
    /// back-reference matches whatever its group could.
    pub fn scan(
        &self,
        (tree, id): (&Tree, Id),
        subject: &Subject<'_>,
        scan: &Scan,
        visit: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<()> {
        subject.spend(START_STEPS)?;
        let mut compiled = self.compiled.borrow_mut();
        let automaton = match compiled.entry((id, scan.direction)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(self.compile(tree, id, scan.direction)?),
        };
        match automaton {
            Automaton::Lazy(lazy) => lazy.scan(subject, scan, visit),
            Automaton::Simulated(simulated) => simulated.scan(subject, scan, visit),
        }
    }

    fn compile(&self, tree: &Tree, id: Id, direction: Direction) -> Result<Automaton> {
        let too_large = || too_complex(format_args!("it needs more than {MEMORY_BYTES} bytes"));
        let room = (MEMORY_BYTES - self.bytes.get()).checked_sub(CACHE_BYTES);
        let room = room.ok_or_else(too_large)? / 2;
        let mut translator = Translator { tree, direction, constraints: Vec::new() };
        let hir = translator.translate(id, true);
        let config = thompson::Config::new().utf8(false).nfa_size_limit(Some(room));
        let nfa = NFA::compiler().configure(config).build_from_hir(&hir).ok();
        let nfa = nfa.filter(|nfa| nfa.memory_usage() <= room).ok_or_else(too_large)?;
        let cache_bytes = CACHE_BYTES + nfa.memory_usage();
        self.bytes.set(self.bytes.get() + nfa.memory_usage() + cache_bytes);
        let Translator { constraints, .. } = translator;
        if !constraints.is_empty() {
            let seen = vec![0; nfa.states().len()];
            return Ok(Automaton::Simulated(Simulated { nfa, constraints, seen, round: 0 }));
        }
        let config = DFA::config()
            .match_kind(regex_automata::MatchKind::All)
            .cache_capacity(cache_bytes)
            .skip_cache_capacity_check(true);
        let dfa = DFA::builder().configure(config).build_from_nfa(nfa).map_err(|_| too_large())?;
        Ok(Automaton::Lazy(Box::new(Lazy { cache: dfa.create_cache(), dfa, cache_bytes })))
    }
}

struct Translator<'a> {
    tree: &'a Tree,
    direction: Direction,
    /// What the capture groups stand for, from number 1.
    constraints: Vec<Constraint>,
}

impl Translator<'_> {
    fn translate(&mut self, id: Id, is_constrained: bool) -> Hir {
        let tree = self.tree;
        let is_mirrored = self.direction == Direction::Backward;
        let mut each = |ids: &[Id]| {
            let mut all = Vec::from_iter(ids.iter().map(|&id| self.translate(id, is_constrained)));
            if is_mirrored {
                all.reverse();
            }
            all
        };
        let repeat = |sub: Hir, &Count { min, max }| {
            Hir::repetition(Repetition { min, max, greedy: true, sub: Box::new(sub) })
        };
        match &tree[id].kind {
            Kind::Set(set) => Hir::class(Class::Unicode(set.clone())),
            Kind::Run(all) => Hir::concat(each(all)),
            Kind::Pair(left, right) => Hir::concat(each(&[*left, *right])),
            Kind::Choice(all) => Hir::alternation(each(all)),
            Kind::Repeat(body, count) | Kind::Loop { body, count, .. } => {
                repeat(self.translate(*body, is_constrained), count)
            }
            Kind::Group { body, .. } => self.translate(*body, is_constrained),
            // The constraints of a group say where it stands, and not what it holds.
            Kind::BackReference { group, count, .. } => {
                repeat(self.translate(*group, false), count)
            }
            Kind::Constraint(_) if !is_constrained => Hir::empty(),
            Kind::Constraint(Constraint::Anchor(look)) => {
                Hir::look(match if is_mirrored { look.reversed() } else { *look } {
                    Look::Start => hir::Look::Start,
                    Look::End => hir::Look::End,
                    Look::StartLF => hir::Look::StartLF,
                    Look::EndLF => hir::Look::EndLF,
                    other => unreachable!("no syntax gives {other:?}"),
                })
            }
            Kind::Constraint(constraint) => {
                self.constraints.push(*constraint);
                let index = self.constraints.len() as u32;
                Hir::capture(Capture { index, name: None, sub: Box::new(Hir::empty()) })
            }
        }
    }
}

struct Lazy {
    dfa: DFA,
    cache: Cache,
    cache_bytes: usize,
}

impl Lazy {
    fn scan(
        &mut self,
        subject: &Subject<'_>,
        scan: &Scan,
        mut visit: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<()> {
        const ENDURES: &str = "the DFA is not set to give up";
        let Self { dfa, cache, cache_bytes } = self;
        let (mut at, last) = scan.first_and_last();
        let behind = subject.step(at, scan.direction.opposite());
        let config = start::Config::new()
            .anchored(if scan.is_anchored { Anchored::Yes } else { Anchored::No })
            .look_behind(behind.map(|(c, _)| if c == '\n' { b'\n' } else { b' ' }));
        let mut clears = cache.clear_count();
        let mut state = dfa.start_state(cache, &config).expect(ENDURES);
        // The DFA tells of a match one byte late, when it has seen what follows.
        while let Some((c, next)) = subject.step(at, scan.direction) {
            for (place, byte) in c.encode_utf8(&mut [0; 4]).bytes().enumerate() {
                state = dfa.next_state(cache, state, byte).expect(ENDURES);
                if place == 0 && state.is_match() && visit(at).is_break() {
                    return Ok(());
                }
            }
            // To fill the cache with states took time in step with its size.
            let filled = cache.clear_count() - std::mem::replace(&mut clears, cache.clear_count());
            subject.spend(1 + filled * *cache_bytes / 8)?;
            if at == last || state.is_dead() {
                return Ok(());
            }
            at = next;
        }
        if dfa.next_eoi_state(cache, state).expect(ENDURES).is_match() {
            _ = visit(at);
        }
        Ok(())
    }
}

struct Simulated {
    nfa: NFA,
    constraints: Vec<Constraint>,
    /// For each state, the last round that reached it.
    seen: Vec<u64>,
    round: u64,
}

impl Simulated {
    fn scan(
        &mut self,
        subject: &Subject<'_>,
        scan: &Scan,
        mut visit: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<()> {
        let (mut at, last) = scan.first_and_last();
        let mut states = vec![self.nfa.start_anchored()];
        let mut reached = Vec::new();
        loop {
            let step = subject.step(at, scan.direction).filter(|_| at != last);
            let mut buffer = [0; 4];
            // With no character left, one more round shows whether a match ends here.
            let bytes = step.map_or('\0', |(c, _)| c).encode_utf8(&mut buffer);
            for byte in bytes.bytes() {
                let holds = |constraint| subject.holds(constraint, at);
                let (is_match, steps) =
                    self.advance(&mut states, &mut reached, byte, scan.direction, holds);
                subject.spend(steps)?;
                if is_match && visit(at).is_break() {
                    return Ok(());
                }
                std::mem::swap(&mut states, &mut reached);
            }
            states.extend((!scan.is_anchored).then(|| self.nfa.start_anchored()));
            match step {
                Some((_, next)) if !states.is_empty() => at = next,
                _ => return Ok(()),
            }
        }
    }

    /// Moves all the states over one byte. Returns whether a match ends before it, and the cost.
    fn advance(
        &mut self,
        states: &mut Vec<StateID>,
        reached: &mut Vec<StateID>,
        byte: u8,
        direction: Direction,
        holds: impl Fn(Constraint) -> bool,
    ) -> (bool, usize) {
        self.round += 1;
        let mut is_match = false;
        let mut steps = 0;
        while let Some(id) = states.pop() {
            steps += 1;
            if std::mem::replace(&mut self.seen[id.as_usize()], self.round) == self.round {
                continue;
            }
            match self.nfa.state(id) {
                State::ByteRange { trans } => {
                    reached.extend(trans.matches_byte(byte).then_some(trans.next));
                }
                State::Sparse(all) => reached.extend(all.matches_byte(byte)),
                State::Dense(all) => reached.extend(all.matches_byte(byte)),
                State::Union { alternates } => states.extend(alternates),
                State::BinaryUnion { alt1, alt2 } => states.extend([alt1, alt2]),
                State::Look { look, next } => {
                    let look =
                        if direction == Direction::Forward { *look } else { look.reversed() };
                    states.extend(holds(Constraint::Anchor(look)).then_some(next));
                }
                State::Capture { group_index, next, .. } => {
                    // Group 0 is the whole match.
                    let index = group_index.as_usize().checked_sub(1);
                    states.extend(index.is_none_or(|n| holds(self.constraints[n])).then_some(next));
                }
                State::Match { .. } => is_match = true,
                State::Fail => {}
            }
        }
        (is_match, steps)
    }
}
