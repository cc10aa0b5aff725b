//! Seeded statements, put to koda and to a real PostgreSQL. For whatever koda accepts, the names,
//! types and values must be the same.
//!
//! `KODA_ORACLE_STATEMENTS` sets how many, and `KODA_ORACLE_SEED` the seed of the first round. Each
//! round has tables of its own, so a difference comes again if a run starts with its round's seed.
//! With `--nocapture` the test prints each refusal too.
//!
//! Calls are made from koda's own table of functions, so a new one is tried unasked. A new type
//! goes in [`samples`], and new syntax in [`forms`].

mod answers;
mod changes;
mod dumps;
mod expressions;
mod forms;
mod postgresql;
mod queries;
mod samples;
mod scripts;
mod sources;
mod spelling;
mod tables;
mod windows;

use std::collections::BTreeSet;

use koda_kernel::Database;
use koda_sql::Session;

use answers::{Trial, Verdict, ask, judge};
use expressions::{Generator, written_call};
use postgresql::Server;

const ROUND: u64 = 1000;
const DEFAULT_STATEMENTS: u64 = 10_000;
/// How many statements run under one choice of settings.
const SETTINGS_LAST: u64 = 25;
/// How many calls of a function may fail before one must give an answer.
const TRIES: usize = 50;

/// The two sides, and the score.
struct Pair {
    theirs: Server,
    ours: Session,
    /// How to get back to where it is.
    seed: u64,
    settings: String,
    same: u64,
    both_fail: u64,
    unsettled: u64,
    refused: u64,
    differences: u64,
}

impl Pair {
    fn new() -> Self {
        Self {
            theirs: Server::start(),
            ours: Session::new(&Database::in_memory().unwrap()),
            seed: 0,
            settings: String::new(),
            same: 0,
            both_fail: 0,
            unsettled: 0,
            refused: 0,
            differences: 0,
        }
    }

    fn run(&mut self, script: &str) {
        self.theirs.ask(script).unwrap_or_else(|failure| panic!("{script}: {failure:?}"));
        self.ours.execute_script(script).unwrap_or_else(|error| panic!("{script}: {error}"));
    }

    fn begin_round(&mut self, seed: u64) -> Generator {
        let mut generator = Generator::new(seed);
        self.seed = seed;
        self.ours = Session::new(&Database::in_memory().unwrap());
        self.theirs.ask("DROP SCHEMA public CASCADE; CREATE SCHEMA public").unwrap();
        self.set("SET TimeZone = 'UTC'; SET DateStyle = 'ISO, MDY'; RESET IntervalStyle".into());
        self.run(&generator.tables());
        generator
    }

    fn set(&mut self, settings: String) {
        self.run(&settings);
        self.settings = settings;
    }

    fn verdict(&mut self, trial: &Trial) -> Verdict {
        let Some(table) = trial.target else {
            return judge(trial, self.theirs.ask(&trial.sql), ask(&mut self.ours, &trial.sql));
        };
        self.run("BEGIN");
        let verdict =
            match judge(trial, self.theirs.ask(&trial.sql), ask(&mut self.ours, &trial.sql)) {
                Verdict::Same => {
                    self.verdict(&Trial { sql: format!("TABLE {table}"), ..Trial::default() })
                }
                other => other,
            };
        self.run("ROLLBACK");
        verdict
    }

    /// Tells whether both gave the same rows.
    fn score(&mut self, trial: &Trial) -> bool {
        let verdict = self.verdict(trial);
        let place = || format!("seed {}; {}\n{};", self.seed, self.settings, trial.sql);
        match &verdict {
            Verdict::Same => self.same += 1,
            Verdict::BothFail => self.both_fail += 1,
            Verdict::Unsettled => self.unsettled += 1,
            Verdict::Refused(why) => {
                println!("REFUSED {}\n  {why}\n", place());
                self.refused += 1;
            }
            Verdict::Differs(how) => {
                println!("DIFFERS {}\n{how}\n", place());
                self.differences += 1;
            }
        }
        verdict == Verdict::Same
    }

    /// `least_same` is the share of the statements that must have had answers to compare.
    fn finish(self, least_same: f64) {
        let Self { same, both_fail, unsettled, refused, differences, .. } = self;
        let total = same + both_fail + unsettled + refused + differences;
        let share = 100.0 * refused as f64 / (same + refused) as f64;
        println!(
            "{total} statements: {same} same, {both_fail} fail on both sides, {unsettled} fail on \
             one side by its plan, {refused} refused ({share:.2}%), {differences} differ"
        );
        assert_eq!(differences, 0);
        assert!(share < 5.0, "koda refuses too much of what PostgreSQL accepts");
        assert!(
            same as f64 > total as f64 * least_same,
            "too few statements have answers to compare"
        );
        assert!(unsettled < total / 25, "too many errors are put down to the plan");
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |number| number.parse().expect(name))
}

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn random_statements_get_postgresqls_answers() {
    let first_seed = setting("KODA_ORACLE_SEED", 1);
    let count = setting("KODA_ORACLE_STATEMENTS", DEFAULT_STATEMENTS);
    let mut pair = Pair::new();
    for round in 0..count.div_ceil(ROUND) {
        let mut generator = pair.begin_round(first_seed + round);
        for number in 0..ROUND.min(count - round * ROUND) {
            if number % SETTINGS_LAST == 0 {
                pair.set(generator.settings());
            }
            pair.score(&generator.trial());
        }
    }
    pair.finish(0.5);
}

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn every_function_gives_postgresqls_answer() {
    let mut pair = Pair::new();
    let mut generator = pair.begin_round(setting("KODA_ORACLE_SEED", 1));
    let mut unanswered = koda_sql::signatures();
    unanswered.retain(|function| !(0..TRIES).any(|_| pair.score(&generator.trial_of(function))));
    assert!(unanswered.is_empty(), "no call of these was compared: {unanswered:?}");
    pair.finish(0.5);
}

/// Most of these have no meaning, and must have none on either side.
#[test]
#[ignore = "needs KODA_POSTGRES"]
fn calls_with_any_types_resolve_as_in_postgresql() {
    let mut pair = Pair::new();
    let typed = samples::KINDS.iter().map(|kind| format!("NULL::{}", kind.ty));
    let nulls = Vec::from_iter(typed.chain(["NULL".into()]));
    let functions = Generator::new(0).functions;
    let calls = BTreeSet::from_iter(functions.iter().map(|own| (own.name, own.parameters.len())));
    for (name, count) in calls.into_iter().filter(|(_, count)| matches!(count, 1 | 2)) {
        for choice in 0..nulls.len().pow(count as u32) {
            let arguments =
                [choice % nulls.len(), choice / nulls.len()].map(|own| nulls[own].clone());
            let sql = format!("SELECT {}", written_call(name, &arguments[..count]));
            pair.score(&Trial { sql, ..Trial::default() });
        }
    }
    // Every pair of types is tried, and a function takes only a few of those.
    pair.finish(0.05);
}
