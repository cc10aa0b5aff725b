//! The flag `--hex`.

use std::ffi::OsStr;
use std::fmt::{self, Display};

use koda_kernel::ControlSnapshot;
use koda_typed::dumping::Described;

use crate::failure::{Failure, Result};
use crate::text::{escaped, quoted};

/// How keys and records are spelled, in arguments and in results.
#[derive(clap::Args, Clone, Copy)]
pub struct Spelling {
    /// Take and print keys and records as hex digits
    #[arg(long)]
    pub hex: bool,
}

impl Spelling {
    /// The bytes that the argument called `name` stands for.
    pub fn parse(self, name: &str, argument: &OsStr) -> Result<Vec<u8>> {
        let bytes = argument.as_encoded_bytes();
        if !self.hex {
            return Ok(bytes.to_vec());
        }
        hex::decode(bytes).map_err(|_| {
            Failure::Usage(format!(
                "with --hex, {name} must be pairs of hex digits, not {}",
                quoted(bytes)
            ))
        })
    }

    /// The typed table that `table` names, if that is to be read as one. With `--hex`, all is bytes.
    pub fn typed(
        self,
        snapshot: &mut ControlSnapshot<'_>,
        table: &str,
    ) -> Result<Option<Described>> {
        Ok(if self.hex { None } else { Described::find(snapshot, table)? })
    }

    pub fn show(self, bytes: &[u8]) -> impl Display {
        fmt::from_fn(move |f| match self.hex {
            true => bytes.chunks(4096).try_for_each(|part| f.write_str(&hex::encode(part))),
            false => escaped(bytes).fmt(f),
        })
    }
}
