//! Making the data, comparing the answers, and timing.

use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::json;

use super::Args;
use super::network::{Network, Pile};
use super::relational::Relational;
use crate::driver::median;
use crate::interrupt;
use crate::output::{self, time, whole};

const SMALL_SET: i64 = 1000;
const STORES: i64 = 200;

/// Parts are numbered from 0, which is the product.
pub struct Bill {
    pub costs: Vec<i64>,
    /// The assembly, the component and the quantity.
    pub links: Vec<(usize, usize, i64)>,
}

/// What an explosion adds up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Total {
    pub links: i64,
    pub cost: i64,
}

impl Total {
    pub fn add(&mut self, count: i64, cost: i64) {
        self.links += 1;
        self.cost += count * cost;
    }
}

impl Bill {
    /// A tree of assemblies, with five links each. Those that lead to no assembly lead to one of
    /// the bought parts, which are shared. So an explosion follows every link just once.
    fn new(links: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(1);
        let assemblies = links.div_ceil(5);
        let parts = assemblies + links.div_ceil(20);
        let link = |n: usize| {
            let component = if n + 1 < assemblies { n + 1 } else { rng.usize(assemblies..parts) };
            (n / 5, component, rng.i64(1..=3))
        };
        let links = (0..links).map(link).collect();
        Self { links, costs: (0..parts).map(|_| rng.i64(1..100)).collect() }
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let explosions = explode(args, dir.path())?;
    let stores = store(args, dir.path())?;
    let best = explosions.iter().filter(|(way, _)| way.starts_with("SQLite")).map(|(_, us)| *us);
    let best = best.fold(f64::INFINITY, f64::min);
    if args.common.json {
        let explosions =
            explosions.iter().map(|(way, us)| json!({"way": way, "us": us, "ratio": us / best}));
        let stores = stores.iter().map(|(order, [small, large])| {
            json!({"order": order, "small_us": small, "large_us": large, "ratio": large / small})
        });
        return output::print_json(&json!({"sqlite": rusqlite::version(), "links": args.links,
            "explosions": Vec::from_iter(explosions), "stores": Vec::from_iter(stores)}));
    }
    let links = whole(args.links.into());
    let mut first = output::table(&[&format!("explosion of {links} links"), "time", "ratio"], 1);
    for (way, us) in explosions {
        first.add_row([way.into(), time(us), format!("{:.2}×", us / best)]);
    }
    let mut second =
        output::table(&["STORE into the middle", &whole(SMALL_SET as f64), &links, "ratio"], 1);
    for (order, [small, large]) in stores {
        second.add_row([order.into(), time(small), time(large), format!("{:.2}×", large / small)]);
    }
    output::print(format_args!(
        "{}\n\n{}\nMedians. Every answer was that of SQLite {}.",
        first.trim_fmt(),
        second.trim_fmt(),
        rusqlite::version()
    ))
}

fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    interrupt::check()?;
    let began = Instant::now();
    Ok((work()?, began.elapsed().as_secs_f64() * 1e6))
}

fn explode(args: &Args, dir: &std::path::Path) -> Result<Vec<(&'static str, f64)>> {
    output::progress("loading");
    let bill = Bill::new(args.links as usize);
    let koda = Network::load(&bill, dir)?;
    let sqlite = Relational::load(&bill, dir)?;
    let ways: [(_, &dyn Fn() -> Result<Total>); 4] = [
        ("koda, iterators", &|| koda.explode_by_iterators()),
        ("koda, verbs", &|| koda.explode_by_verbs()),
        ("SQLite, recursive query", &|| sqlite.explode_by_query()),
        ("SQLite, statements", &|| sqlite.explode_by_statements()),
    ];
    let mut first_answer = None;
    let mut times = [const { Vec::new() }; 4];
    for _ in 0..args.rounds {
        for ((way, run), times) in ways.iter().zip(&mut times) {
            output::progress(way);
            let (total, us) = timed(run)?;
            let expected = *first_answer.get_or_insert(total);
            ensure!(total.links == i64::from(args.links), "{way} followed {} links", total.links);
            ensure!(
                total == expected,
                "the answers differ: {way} gives {total:?}, not {expected:?}"
            );
            times.push(us);
        }
    }
    Ok(ways.iter().map(|(way, _)| *way).zip(times.map(median)).collect())
}

/// The time of one `STORE` in a small set and in a large one, each in a database of its own.
fn store(args: &Args, dir: &std::path::Path) -> Result<Vec<(&'static str, [f64; 2])>> {
    let mut results = Vec::new();
    for order in ["SORTED BY ASCENDING RANK", "NEXT"] {
        output::progress(order);
        let mut piles =
            [Pile::load(order, SMALL_SET, dir)?, Pile::load(order, args.links.into(), dir)?];
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..args.rounds * 10 {
            for (pile, times) in piles.iter_mut().zip(&mut times) {
                pile.go_to_middle()?;
                times.push(timed(|| pile.store(STORES))?.1 / STORES as f64);
                pile.check_and_roll_back(STORES)?;
            }
        }
        results.push((order.split(' ').next().unwrap_or(order), times.map(median)));
    }
    Ok(results)
}
