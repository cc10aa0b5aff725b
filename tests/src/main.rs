//! Runs the simulator or the fuzzer for as long as asked.

use std::io::Write;
use std::panic::catch_unwind;
use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use clap::Parser;
use koda_tests::fuzz::{Outcomes, fuzz};
use koda_tests::simulation::{Tally, simulate};
use koda_tests::{lies, maintenance, month};

/// A seed takes about a second.
const PATIENCE: Duration = Duration::from_secs(120);

/// Crashes simulated databases, one for each seed, and checks that nothing is lost.
#[derive(Parser)]
struct Cli {
    /// The first seed [default: a random one]
    #[arg(long)]
    seed: Option<u64>,
    /// Go on to further seeds for this long
    #[arg(long, default_value_t = 0)]
    seconds: u64,
    /// Fuzz the decoders in place of that
    #[arg(long)]
    fuzz: bool,
    /// Crash them in the middle of backups, repairs and other maintenance
    #[arg(long, conflicts_with = "fuzz")]
    maintenance: bool,
    /// Drop and misplace writes, put files back and harm the journal's end, and check that it shows
    #[arg(long, conflicts_with_all = ["fuzz", "maintenance"])]
    lies: bool,
    /// Keep a backup repository for a month of crashes, outages and restores
    #[arg(long, conflicts_with_all = ["fuzz", "maintenance", "lies"])]
    repository: bool,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let began = Instant::now();
    let first = cli.seed.unwrap_or_else(|| fastrand::u64(..1 << 48));
    let mut tally = Tally::default();
    let mut outcomes = Outcomes::default();
    let mut months = month::Totals::default();
    let mut seed = first;
    let watchdog = watch(first);
    loop {
        let _ = watchdog.send(seed);
        let passed = match cli.fuzz {
            true => catch_unwind(|| fuzz(seed, 200)).map(|more| outcomes += more),
            false if cli.maintenance => {
                catch_unwind(|| maintenance::simulate(seed)).map(|more| tally += more)
            }
            false if cli.repository => {
                catch_unwind(|| month::simulate(seed)).map(|more| months += more)
            }
            false if cli.lies => catch_unwind(|| lies::simulate(seed)).map(|more| tally += more),
            false => catch_unwind(|| simulate(seed)).map(|more| tally += more),
        };
        if passed.is_err() {
            eprintln!("seed {seed} failed; --seed {seed} replays it");
            return ExitCode::FAILURE;
        }
        if began.elapsed().as_secs() >= cli.seconds {
            break;
        }
        seed = seed.wrapping_add(1);
    }
    let totals = match cli.fuzz {
        true => format!("{outcomes:#?}"),
        false if cli.repository => format!("{months:#?}"),
        false => format!("{tally:#?}"),
    };
    let _ = writeln!(std::io::stdout(), "seeds {first} to {seed} passed: {totals}");
    ExitCode::SUCCESS
}

/// Is told of each seed as it begins, and ends the process if one never finishes.
fn watch(mut seed: u64) -> Sender<u64> {
    let (sender, seeds) = mpsc::channel();
    std::thread::spawn(move || {
        loop {
            match seeds.recv_timeout(PATIENCE) {
                Ok(next) => seed = next,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    eprintln!("seed {seed} hangs; --seed {seed} replays it");
                    std::process::exit(1);
                }
            }
        }
    });
    sender
}
