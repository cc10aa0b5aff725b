//! `koda-bench queue`.

mod flow;
mod koda;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use serde_json::json;

use crate::arguments;
use crate::driver::median;
use crate::output::{self, whole};
use flow::{Channel, Flow, Until};
use koda::Koda;

#[derive(clap::Args)]
pub struct Args {
    /// Threads that queue messages
    #[arg(long, value_name = "N", default_value = "32", value_parser = arguments::clients)]
    producers: u32,
    /// Threads that take them
    #[arg(long, value_name = "N", default_value = "32", value_parser = arguments::clients)]
    consumers: u32,
    /// How many messages pass through the aged queue before it is measured
    #[arg(long = "age-messages", value_name = "N", default_value = "1000000")]
    #[arg(value_parser = arguments::records)]
    age: u32,
    /// How long the producers work in each measurement
    #[arg(long, value_name = "S", default_value = "1", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Measurements of each queue. They take turns
    #[arg(long, value_name = "N", default_value = "5", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

/// Messages a second.
#[derive(Serialize)]
struct Row {
    queue: &'static str,
    median: f64,
    lowest: f64,
    highest: f64,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let flow = Flow { producers: args.producers, consumers: args.consumers };
    let queues: Vec<(&str, Box<dyn Channel>)> = vec![
        ("koda", Box::new(Koda::open(&dir.path().join("new"))?)),
        ("koda-aged", Box::new(Koda::open(&dir.path().join("aged"))?)),
        #[cfg(feature = "sqlite")]
        ("sqlite", Box::new(sqlite::Sqlite::open(&dir.path().join("queue.sqlite"))?)),
    ];
    output::progress(format_args!("passing {} messages", whole(args.age.into())));
    flow.run(&*queues[1].1, Until::Count(args.age.into()))?;

    let mut rates = vec![Vec::new(); queues.len()];
    for round in 0..args.rounds as usize {
        for place in (0..queues.len()).map(|turn| (round + turn) % queues.len()) {
            let (name, queue) = &queues[place];
            output::progress(format_args!("round {}: {name}", round + 1));
            flow.run(&**queue, Until::Time(args.seconds / 4))?;
            rates[place].push(flow.run(&**queue, Until::Time(args.seconds))?);
        }
    }
    let row = |(&(queue, _), rates): (&(&'static str, _), Vec<f64>)| {
        let [lowest, highest] =
            [f64::min, f64::max].map(|pick| rates.iter().copied().fold(rates[0], pick));
        Row { queue, median: median(rates), lowest, highest }
    };
    report(args, &Vec::from_iter(queues.iter().zip(rates).map(row)))
}

fn report(args: &Args, rows: &[Row]) -> Result<()> {
    let aged_to_new = rows[1].median / rows[0].median;
    let to_sqlite = rows.get(2).map(|sqlite| rows[0].median / sqlite.median);
    if args.common.json {
        return output::print_json(
            &json!({"producers": args.producers, "consumers": args.consumers, "age": args.age,
            "results": rows, "aged_to_new": aged_to_new, "koda_to_sqlite": to_sqlite}),
        );
    }
    let mut table = output::table(&["queue", "messages a second", "spread"], 1);
    for Row { queue, median, lowest, highest } in rows {
        table.add_row([
            queue.to_string(),
            whole(*median),
            format!("{} to {}", whole(*lowest), whole(*highest)),
        ]);
    }
    output::print(table.trim_fmt())?;
    match to_sqlite {
        Some(ratio) => output::print(format_args!("koda to sqlite: {ratio:.2}×"))?,
        None => {
            output::print(format_args!("This build has no SQLite: {}", crate::peers::HOW_TO_BUILD))?
        }
    }
    output::print(format_args!(
        "After {} messages, to a new queue: {aged_to_new:.2}×",
        whole(args.age.into())
    ))?;
    output::print("Each message took two durable commits, and was delivered exactly once.")
}
