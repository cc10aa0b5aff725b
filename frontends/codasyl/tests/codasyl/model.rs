//! The verbs on lists in memory. A gap is a marker in its list.

use std::collections::{BTreeMap, BTreeSet};

use koda_codasyl::{DbKey, Status};

pub type Outcome<T = ()> = Result<T, Status>;

pub const TYPES: [&str; 3] = ["A", "B", "C"];

/// Its name, owner, members, insertion, retention and order.
pub struct Set(
    pub &'static str,
    pub Option<usize>,
    pub &'static [usize],
    &'static str,
    &'static str,
    &'static str,
);

const UNIQUE: &str = "SORTED ASCENDING K DUPLICATES NOT ALLOWED";
const FALLING: &str = "SORTED DESCENDING K DUPLICATES FIRST";
pub const SETS: [Set; 7] = [
    Set("S0", None, &[0], "AUTOMATIC", "FIXED", UNIQUE),
    Set("S1", None, &[1, 2], "AUTOMATIC", "OPTIONAL", "PRIOR"),
    Set("S2", Some(0), &[1], "AUTOMATIC", "MANDATORY", "NEXT"),
    Set("S3", Some(0), &[2], "MANUAL", "FIXED", "FIRST"),
    Set("S4", Some(1), &[0, 2], "MANUAL", "OPTIONAL", FALLING),
    Set("S5", Some(2), &[0], "MANUAL", "OPTIONAL", "LAST"),
    Set("S6", Some(2), &[1], "MANUAL", "MANDATORY", UNIQUE),
];

pub fn schema() -> String {
    let records =
        TYPES.map(|name| format!("RECORD {name} WITHIN X ITEM K TYPE WORD CHECK K NE 0\n"));
    let sets = SETS.map(|Set(name, owner, members, insertion, retention, order)| {
        let member = |ty: &usize| {
            format!(
                " MEMBER {} INSERTION {insertion} RETENTION {retention} ORDER {order}",
                TYPES[*ty]
            )
        };
        format!(
            "SET {name} OWNER {}{}\n",
            owner.map_or("SYSTEM", |ty| TYPES[ty]),
            String::from_iter(members.iter().map(member))
        )
    });
    format!(
        "SCHEMA M AREA X {}{} STORAGE SCHEMA S FOR M RECORD C PLACEMENT CLUSTERED VIA S4",
        records.concat(),
        sets.concat()
    )
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum At {
    Owner,
    Record(DbKey),
    Gap,
}

#[derive(Clone, Default)]
pub struct Model {
    /// The type and K of each.
    pub records: BTreeMap<DbKey, (usize, i64)>,
    lists: BTreeMap<(usize, DbKey), Vec<(At, i64)>>,
    pub places: [Option<(DbKey, At)>; 7],
    /// For the run unit, and for the realm. One whose record is gone is a gap.
    pub positions: [Option<DbKey>; 2],
    pub of_type: [Option<DbKey>; 3],
    pub kept: Vec<DbKey>,
    /// Whether the verb retains all indicators.
    pub retains: bool,
}

impl Model {
    pub fn end_transaction(&mut self) {
        (0..SETS.len()).for_each(|set| self.point(set, None));
        (self.positions, self.of_type, self.kept) = Default::default();
    }

    pub fn members(&self, set: usize, owner: DbKey) -> Vec<DbKey> {
        records_in(self.lists.get(&(set, owner)).into_iter().flatten())
    }

    fn owner(&self, set: usize, key: DbKey) -> Option<DbKey> {
        let has = |list: &[(At, i64)]| list.iter().any(|(at, _)| *at == At::Record(key));
        self.lists
            .iter()
            .find(|((own, _), list)| *own == set && has(list))
            .map(|((_, owner), _)| *owner)
    }

    fn point(&mut self, set: usize, place: Option<(DbKey, At)>) {
        if let Some((owner, At::Gap)) = std::mem::replace(&mut self.places[set], place) {
            self.lists.entry((set, owner)).or_default().retain(|(at, _)| *at != At::Gap);
        }
    }

    pub fn current(&self) -> Outcome<DbKey> {
        let key = self.positions[0].ok_or(Status::RunUnitNull)?;
        self.records.contains_key(&key).then_some(key).ok_or(Status::RunUnitGap)
    }

    pub fn occurrence(&self, set: usize) -> Outcome<(DbKey, At)> {
        self.places[set]
            .or(SETS[set].1.is_none().then_some((DbKey::SYSTEM, At::Owner)))
            .ok_or(Status::SetNull)
    }

    pub fn find(&mut self, key: Option<&DbKey>) -> Outcome {
        let key = *key.ok_or(Status::End)?;
        let ty = self.records[&key].0;
        self.positions[0] = Some(key);
        if !self.retains {
            self.positions[1] = Some(key);
            self.of_type[ty] = Some(key);
            for (set, Set(_, owner, ..)) in SETS.iter().enumerate() {
                let place = self.owner(set, key).map(|owner| (owner, At::Record(key)));
                place
                    .or((*owner == Some(ty)).then_some((key, At::Owner)))
                    .inspect(|it| self.point(set, Some(*it)));
            }
        }
        Ok(())
    }

    /// In a set, or else in the realm.
    pub fn search(
        &mut self,
        set: Option<usize>,
        count: i64,
        is_relative: bool,
        wants: impl Fn((usize, i64)) -> bool,
    ) -> Outcome {
        let mut all = match set {
            Some(set) => {
                let (owner, at) = self.occurrence(set)?;
                let list = self.lists.get(&(set, owner)).cloned().unwrap_or_default();
                match list.iter().position(|(own, _)| is_relative && *own == at) {
                    Some(place) => {
                        records_in(if count > 0 { &list[place + 1..] } else { &list[..place] })
                    }
                    None => records_in(&list),
                }
            }
            None => {
                let from = self.positions[1].filter(|_| is_relative);
                self.records
                    .keys()
                    .copied()
                    .filter(|key| from.is_none_or(|it| key.cmp(&it) == count.cmp(&0)))
                    .collect()
            }
        };
        all.retain(|key| wants(self.records[key]));
        if count < 0 {
            all.reverse();
        }
        self.find(all.get(count.unsigned_abs() as usize - 1))
    }

    fn link(&mut self, set: usize, owner: DbKey, key: DbKey) -> Outcome {
        let k = self.records[&key].1;
        let at = self.places[set].map(|(_, at)| at);
        let list = self.lists.entry((set, owner)).or_default();
        let here = list.iter().position(|(own, _)| Some(*own) == at);
        let place = match SETS[set].5 {
            "FIRST" => 0,
            "NEXT" => here.map_or(0, |place| place + 1),
            "PRIOR" => here.unwrap_or(list.len()),
            UNIQUE if list.iter().any(|(at, own)| *at != At::Gap && *own == k) => {
                return Err(Status::Duplicate);
            }
            UNIQUE => list.partition_point(|(_, own)| *own <= k),
            FALLING => list.partition_point(|(_, own)| *own > k),
            _ => list.len(),
        };
        list.insert(place, (At::Record(key), k));
        if !self.retains {
            self.point(set, Some((owner, At::Record(key))));
        }
        Ok(())
    }

    fn unlink(&mut self, set: usize, key: DbKey) {
        let Some(owner) = self.owner(set, key) else { return };
        let list = self.lists.get_mut(&(set, owner)).unwrap();
        let place = list.iter().position(|(at, _)| *at == At::Record(key)).unwrap();
        match self.places[set] == Some((owner, At::Record(key))) {
            true => (list[place].0, self.places[set]) = (At::Gap, Some((owner, At::Gap))),
            false => drop(list.remove(place)),
        }
    }

    pub fn store(&mut self, key: DbKey, ty: usize, k: i64) -> Outcome {
        let sets =
            (0..SETS.len()).filter(|set| SETS[*set].3 == "AUTOMATIC" && SETS[*set].2.contains(&ty));
        let owners =
            sets.map(|set| Ok((set, self.occurrence(set)?.0))).collect::<Outcome<Vec<_>>>()?;
        require(k != 0, Status::CheckItem)?;
        self.records.insert(key, (ty, k));
        owners.into_iter().try_for_each(|(set, owner)| self.link(set, owner, key))?;
        self.find(Some(&key))
    }

    pub fn modify(&mut self, k: i64) -> Outcome {
        let key = self.current()?;
        require(k != 0, Status::CheckItem)?;
        let old = std::mem::replace(&mut self.records.get_mut(&key).unwrap().1, k);
        for set in (0..SETS.len()).filter(|set| old != k && SETS[*set].5.starts_with("SORTED")) {
            if let Some(owner) = self.owner(set, key) {
                self.unlink(set, key);
                self.link(set, owner, key)?;
            }
        }
        Ok(())
    }

    pub fn connect(&mut self, set: usize) -> Outcome {
        let key = self.current()?;
        let (owner, _) = self.occurrence(set)?;
        require(SETS[set].2.contains(&self.records[&key].0), Status::NotMemberType)?;
        require(self.owner(set, key).is_none(), Status::NowMember)?;
        self.link(set, owner, key)
    }

    pub fn disconnect(&mut self, set: usize) -> Outcome {
        let key = self.current()?;
        require(SETS[set].2.contains(&self.records[&key].0), Status::NotMemberType)?;
        self.owner(set, key).ok_or(Status::NotMember)?;
        self.unlink(set, key);
        require(SETS[set].4 == "OPTIONAL", Status::NotOptional)
    }

    pub fn reconnect(&mut self, set: usize) -> Outcome {
        let key = self.current()?;
        let (owner, at) = self.occurrence(set)?;
        let old = self.owner(set, key).ok_or(Status::NotMember)?;
        require(old == owner || SETS[set].4 != "FIXED", Status::Fixed)?;
        self.unlink(set, key);
        self.retains &= at != At::Record(key);
        self.link(set, owner, key)
    }

    pub fn erase(&mut self, takes_all: bool) -> Outcome {
        let mut doomed = BTreeSet::new();
        let mut stack = vec![self.current()?];
        while let Some(key) = stack.pop() {
            for set in (0..SETS.len()).filter(|_| !doomed.contains(&key)) {
                for member in self.members(set, key) {
                    require(takes_all || SETS[set].4 != "MANDATORY", Status::EraseMandatory)?;
                    stack.extend((takes_all || SETS[set].4 == "FIXED").then_some(member));
                }
            }
            doomed.insert(key);
        }
        for key in doomed {
            for set in 0..SETS.len() {
                self.unlink(set, key);
                self.lists.remove(&(set, key));
                self.places[set].take_if(|(owner, _)| *owner == key);
            }
            self.of_type[self.records.remove(&key).unwrap().0].take_if(|own| *own == key);
            self.kept.retain(|own| *own != key);
        }
        Ok(())
    }
}

fn require(is_so: bool, status: Status) -> Outcome {
    if is_so { Ok(()) } else { Err(status) }
}

fn records_in<'a>(list: impl IntoIterator<Item = &'a (At, i64)>) -> Vec<DbKey> {
    list.into_iter()
        .filter_map(|(at, _)| if let At::Record(key) = at { Some(*key) } else { None })
        .collect()
}
