//! Random verbs agree with the model, currency included, and hold through crashes.

use std::sync::Arc;

use koda_codasyl::{Access, Allow, DbKey, Find, KeyId, Result, Retain, RunUnit, Status, define};
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, Options};

use crate::assert_sound;
use crate::model::{At, Model, SETS, TYPES, schema};

struct Trial {
    unit: RunUnit,
    model: Model,
    committed: Model,
    is_committing: bool,
    rng: fastrand::Rng,
}

impl Trial {
    fn new(db: &Database, seed: u64) -> Self {
        define(db, &schema()).unwrap();
        Self {
            unit: RunUnit::bind(db).unwrap(),
            model: Default::default(),
            committed: Default::default(),
            is_committing: Default::default(),
            rng: fastrand::Rng::with_seed(seed),
        }
    }

    /// It fails only if the kernel does.
    fn step(&mut self) -> Result<()> {
        let Self { unit, rng, .. } = self;
        if !unit.is_ready() {
            unit.ready(&[], Allow::Concurrent, Access::Update)?;
        }
        let mut model = self.model.clone();
        let verb = rng.u8(..100);
        let set = rng.usize(..SETS.len());
        let ty = rng.usize(..3);
        let k = rng.i64(-3..9);
        let count = [1, 1, -1, -1, 2, -3][rng.usize(..6)];
        let name = SETS[set].0;
        let item = format!("K OF {}", TYPES[ty]);
        TYPES.iter().try_for_each(|ty| unit.set(&format!("K OF {ty}"), k).map(drop))?;
        model.retains = rng.u8(..3) == 0;
        unit.retaining(if model.retains { Retain::all() } else { Retain::default() })?;
        let is_relative = rng.u8(..4) > 0;
        let position = if is_relative { Find::relative(count) } else { Find::nth(count) };
        let mut find = |find| unit.find(find).map(drop);
        let (got, expected) = match verb {
            0..18 => {
                (find(position.within(name)), model.search(Some(set), count, is_relative, |_| true))
            }
            18..26 => {
                (find(position.within("X")), model.search(None, count, is_relative, |_| true))
            }
            26..32 if SETS[set].2.contains(&ty) => {
                let condition = format!("{item} {} {k}", ["LT", "EQ", "GT"][verb as usize % 3]);
                let order = i64::from(verb % 3) - 1;
                let expected = model.search(Some(set), count, is_relative, |own| {
                    own.0 == ty && (own.1 - k).signum() == order
                });
                (unit.find(position.within(name).matching(&condition)).map(drop), expected)
            }
            26..35 if SETS[set].1.is_some() => (
                find(Find::owner(name)),
                model.occurrence(set).and_then(|it| model.find(Some(&it.0))),
            ),
            26..38 => (
                find(Find::at(KeyId::Kept("L", 1))),
                model.find(model.kept.first().copied().as_ref()),
            ),
            38..52 => {
                let key = unit.store(TYPES[ty]);
                let expected = model.store(*key.as_ref().unwrap_or(&"9:9:9".parse()?), ty, k);
                (key.map(drop), expected)
            }
            52..58 => (unit.modify(&[]), model.modify(k)),
            58..76 => (unit.connect(&[name]), model.connect(set)),
            76..82 => (unit.disconnect(&[name]), model.disconnect(set)),
            82..90 => (unit.reconnect(&[name]), model.reconnect(set)),
            90..93 => (unit.erase(), model.erase(false)),
            93 => (unit.erase_all(), model.erase(true)),
            94..96 => {
                (unit.keep(KeyId::Current, "L"), model.current().map(|key| model.kept.push(key)))
            }
            96..99 => {
                self.is_committing = true;
                if verb == 96 {
                    unit.commit().map(|()| model.end_transaction())?
                } else {
                    unit.commit_retaining()?
                }
                self.committed = model.clone();
                self.is_committing = false;
                (Ok(()), Ok(()))
            }
            _ => {
                model = self.committed.clone();
                model.end_transaction();
                (unit.rollback(), Ok(()))
            }
        };
        if let Err(error) = got.clone()
            && error.kernel_kind().is_some()
        {
            return Err(error);
        }
        assert_eq!(got.map_err(|error| error.status()), expected, "verb {verb} on {name}");
        if expected.is_ok() {
            self.model = model;
        }
        self.compare_currency();
        Ok(())
    }

    fn compare_currency(&self) {
        let model = &self.model;
        let key = |id| self.unit.key(id).map_err(|error| error.status());
        assert_eq!(key(KeyId::Current), model.current());
        let realm = model.positions[1]
            .map(|key| model.records.get(&key).map(|_| key).ok_or(Status::RealmGap));
        assert_eq!(key(KeyId::CurrentWithin("X")), realm.unwrap_or(Err(Status::RealmNull)));
        assert_eq!(TYPES.map(|ty| key(KeyId::CurrentWithin(ty)).ok()), model.of_type);
        let places = model.places.map(|place| match place.ok_or(Status::SetNull)? {
            (key, At::Owner) | (_, At::Record(key)) => Ok(key),
            (_, At::Gap) => Err(Status::SetGap),
        });
        assert_eq!(SETS.map(|set| key(KeyId::CurrentWithin(set.0))), places);
        assert_eq!(Vec::from_iter((1..).map_while(|n| key(KeyId::Kept("L", n)).ok())), model.kept);
    }
}

fn holds(db: &Database, model: &Model) -> bool {
    let mut unit = RunUnit::bind(db).unwrap();
    unit.ready(&[], Allow::Batch, Access::Retrieval).unwrap();
    let members = |set, owner| match owner {
        DbKey::SYSTEM => unit.members(set, owner),
        _ => unit.record(owner)?.members(set),
    };
    let owners =
        model.records.iter().map(|(key, (ty, _))| (*key, Some(*ty))).chain([(DbKey::SYSTEM, None)]);
    let mut occurrences = owners.flat_map(|(key, ty)| {
        (0..SETS.len()).filter(move |set| SETS[*set].1 == ty).map(move |set| (set, key))
    });
    assert_sound(db).records == model.records.len() as u64
        && model.records.iter().all(|(key, (_, k))| {
            unit.record(*key).is_ok_and(|it| it.get::<i64>("K").unwrap() == *k)
        })
        && occurrences.all(|(set, owner)| {
            members(SETS[set].0, owner)
                .unwrap()
                .map(|it| it.unwrap().key())
                .eq(model.members(set, owner))
        })
}

#[test]
fn random_verbs_agree_with_the_model() {
    for seed in 0..12 {
        println!("seed {seed}");
        let db = Database::in_memory().unwrap();
        let mut trial = Trial::new(&db, seed);
        for _ in 0..20 {
            (0..100).try_for_each(|_| trial.step()).unwrap();
            assert!(holds(&db, &trial.committed));
        }
        assert!(trial.committed.records.len() > 3);
    }
}

#[test]
fn a_crash_leaves_the_last_commit_or_the_one_under_way() {
    let open = |disk: &SimDisk| {
        let options = Options::new().disk(Arc::new(disk.clone())).cache_bytes(0).max_redo_bytes(0);
        options.threads(false).open("/data/test.koda").unwrap()
    };
    for seed in 0..30 {
        let disk = SimDisk::new(seed);
        let mut trial = Trial::new(&open(&disk), seed);
        disk.fail_after(3 * seed + 1, Fault::PowerCut);
        while trial.step().is_ok() {}
        let db = open(&if seed % 2 == 0 { disk.after_power_cut(seed) } else { disk.after_kill() });
        assert!(
            holds(&db, &trial.committed) || trial.is_committing && holds(&db, &trial.model),
            "seed {seed}"
        );
    }
}
