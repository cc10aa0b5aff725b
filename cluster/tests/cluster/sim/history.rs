//! What the clients did and saw, and whether that is strictly serializable.
//!
//! Each transaction reads lists, and appends its own number to some. The lists at the end give the
//! order of the writers of each, and so the edges of a graph: a writer comes before the next, and
//! before whoever saw its number; a reader comes before the first writer that it missed; and one
//! that was acknowledged comes before any that began later. A cycle means that no order explains it.

use std::collections::{BTreeMap, BTreeSet};

pub type Number = u32;
pub type Lists = BTreeMap<u8, Vec<Number>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It may be wholly in or wholly out.
    Unknown,
    /// It is in, but nobody has been told when.
    Promised,
    /// At this moment.
    Acknowledged(u64),
    Failed,
}

#[derive(Debug)]
struct Call {
    began: u64,
    fate: Fate,
    reads: Lists,
    appends: BTreeSet<u8>,
}

#[derive(Debug, Default)]
pub struct History {
    calls: Vec<Call>,
    /// Counts starts and ends.
    moment: u64,
}

impl History {
    pub fn begin(&mut self) -> Number {
        self.moment += 1;
        self.begin_as_of(self.moment)
    }

    pub fn moment(&self) -> u64 {
        self.moment
    }

    /// For a read that may miss what was acknowledged after that moment.
    pub fn begin_as_of(&mut self, began: u64) -> Number {
        let (reads, appends) = Default::default();
        self.calls.push(Call { began, fate: Fate::Failed, reads, appends });
        self.calls.len() as Number - 1
    }

    /// Only the first read of a list counts, since later ones have the call's own number.
    pub fn read(&mut self, call: Number, key: u8, list: &[Number]) {
        self.calls[call as usize].reads.entry(key).or_insert_with(|| list.to_vec());
    }

    pub fn append(&mut self, call: Number, key: u8) {
        self.calls[call as usize].appends.insert(key);
    }

    pub fn set_fate(&mut self, call: Number, fate: Fate) {
        self.calls[call as usize].fate = fate;
    }

    pub fn acknowledge(&mut self, call: Number) {
        self.moment += 1;
        self.set_fate(call, Fate::Acknowledged(self.moment));
    }

    pub fn acknowledged(&self) -> usize {
        self.calls.iter().filter(|call| matches!(call.fate, Fate::Acknowledged(_))).count()
    }

    pub fn check(&self, lists: &Lists) -> Result<(), String> {
        let count = self.calls.len();
        // The calls, and then a node for each moment.
        let mut edges = vec![Vec::new(); count + self.moment as usize + 1];
        let mut places = vec![BTreeSet::new(); count];
        for (&key, list) in lists {
            if let Some(twice) = list.iter().find(|&&number| !places[number as usize].insert(key)) {
                return Err(format!("{twice} is in list {key} twice"));
            }
            list.windows(2).for_each(|pair| edges[pair[0] as usize].push(pair[1] as usize));
        }
        (count..edges.len() - 1).for_each(|moment| edges[moment].push(moment + 1));
        for (number, call) in self.calls.iter().enumerate() {
            let is_in = match call.fate {
                Fate::Unknown => !places[number].is_empty(),
                fate => fate != Fate::Failed,
            };
            if places[number] != if is_in { call.appends.clone() } else { BTreeSet::new() } {
                return Err(format!("{number} is in lists {:?}, after {call:?}", places[number]));
            }
            if !is_in {
                continue;
            }
            edges[count + call.began as usize].push(number);
            if let Fate::Acknowledged(moment) = call.fate {
                edges[number].push(count + moment as usize);
            }
            for (key, seen) in &call.reads {
                let list = lists.get(key).map_or(&[][..], Vec::as_slice);
                if !list.starts_with(seen) {
                    return Err(format!(
                        "{number} saw {seen:?} in list {key}, which ends as {list:?}"
                    ));
                }
                seen.last().inspect(|&&last| edges[last as usize].push(number));
                let missed = list.get(seen.len()).map(|&next| next as usize);
                edges[number].extend(missed.filter(|&next| next != number));
            }
        }
        let Some(cycle) = find_cycle(&edges) else { return Ok(()) };
        let calls = cycle.into_iter().filter_map(|node| Some((node, self.calls.get(node)?)));
        Err(format!("each of these comes after the next: {:?}", Vec::from_iter(calls)))
    }
}

/// Its nodes, backwards.
fn find_cycle(edges: &[Vec<usize>]) -> Option<Vec<usize>> {
    let mut waiting = vec![0; edges.len()];
    edges.iter().flatten().for_each(|&to| waiting[to] += 1);
    let mut ready = Vec::from_iter((0..edges.len()).filter(|&node| waiting[node] == 0));
    while let Some(node) = ready.pop() {
        for &to in &edges[node] {
            waiting[to] -= 1;
            ready.extend((waiting[to] == 0).then_some(to));
        }
    }
    // Each node that is left comes after another that is.
    let mut path = vec![waiting.iter().position(|&count| count > 0)?];
    loop {
        let last = path.last()?;
        let before =
            (0..edges.len()).find(|&node| waiting[node] > 0 && edges[node].contains(last))?;
        match path.iter().position(|&node| node == before) {
            Some(start) => return Some(path.split_off(start)),
            None => path.push(before),
        }
    }
}

#[test]
fn the_checker_finds_a_lost_commit_half_of_one_and_a_stale_read() {
    let mut history = History::default();
    let writer = history.begin();
    for key in [0, 1] {
        history.read(writer, key, &[]);
        history.append(writer, key);
    }
    history.set_fate(writer, Fate::Unknown);
    let whole = Lists::from([(0, vec![writer]), (1, vec![writer])]);
    assert_eq!([history.check(&whole), history.check(&Lists::new())], [Ok(()), Ok(())]);
    assert!(history.check(&Lists::from([(0, vec![writer])])).is_err());

    let early = history.begin();
    history.acknowledge(writer);
    history.read(early, 0, &[]);
    history.acknowledge(early);
    assert_eq!(history.check(&whole), Ok(()));
    assert!(history.check(&Lists::new()).is_err());

    let late = history.begin();
    history.read(late, 0, &[]);
    history.acknowledge(late);
    assert!(history.check(&whole).is_err());
}
