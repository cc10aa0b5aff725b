//! `koda top`. It only ever connects, so it cannot keep an application from opening its database.

mod frame;

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use koda_kernel::{ErrorKind, Status};

use crate::console::Output;
use crate::failure::Result;
use crate::owner::{Owner, nobody};
use crate::units::parse_span;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";

#[derive(clap::Args)]
#[command(after_help = "`koda stats` gives the same figures to programs.

Examples:
  koda top shop.koda
  koda top shop.koda --interval 10s --count 1")]
pub struct Top {
    /// The database's folder
    #[arg(value_name = "DB")]
    path: PathBuf,
    /// The time that each frame covers
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_interval)]
    interval: Duration,
    /// Stop after this many frames [default: go on until Ctrl-C]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
}

impl Top {
    pub fn run(self, out: &mut Output) -> Result {
        let frames = self.count.unwrap_or(u64::MAX);
        let redraws = out.is_terminal() && frames > 1;
        let mut owner = Owner::of_existing(&self.path)?;
        for number in 0..frames {
            if owner.is_some() || number > 0 {
                thread::sleep(self.interval);
            }
            let earlier = self.sample(&mut owner)?;
            if redraws {
                write!(out, "{CLEAR_SCREEN}")?;
            } else if number > 0 {
                writeln!(out)?;
            }
            match &owner {
                Some(owner) => frame::print(earlier.as_ref(), &owner.status, out)?,
                None => writeln!(out, "There is nothing to watch: {}.", nobody(&self.path))?,
            }
            out.flush()?;
        }
        Ok(())
    }

    /// Brings `owner` up to date. Returns its last status, unless the counts have begun anew.
    fn sample(&self, owner: &mut Option<Owner>) -> Result<Option<Status>> {
        if let Some(Owner { control, status }) = owner {
            match control.status() {
                Err(error) if matches!(error.kind(), ErrorKind::Closed | ErrorKind::NotLeader) => {}
                now => return Ok(Some(std::mem::replace(status, now?))),
            }
        }
        *owner = Owner::find(&self.path)?;
        Ok(None)
    }
}

fn parse_interval(text: &str) -> std::result::Result<Duration, &'static str> {
    let interval = parse_span(text)?;
    if interval < Duration::from_millis(1) { Err("give at least 1ms") } else { Ok(interval) }
}
