//! `koda dump --sql`.

use std::io::{self, Write};

use koda_kernel::ControlSnapshot;
use koda_server::Users;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::text::printable;

pub fn write(
    snapshot: &mut ControlSnapshot<'_>,
    database: Option<&str>,
    out: &mut Output,
) -> Result {
    let mut sink = Sink { out, failure: None };
    let dumped = koda_sql::dump(snapshot, database, &mut sink);
    let mut dumped = dumped.map_err(|error| sink.failure.unwrap_or_else(|| error.into()))?;
    // Any server makes this table, and puts one record there that is no user.
    let users = dumped.left_out.iter().position(|name| name == Users::TABLE);
    if let Some(place) = users
        && snapshot.count(Users::TABLE, ..)? <= 1
    {
        dumped.left_out.remove(place);
    }
    if !dumped.left_out.is_empty() {
        let names = Vec::from_iter(dumped.left_out.iter().map(|name| format!("{name:?}")));
        console::warn(format_args!(
            "what is not SQL's is left out, and only a dump without --sql has it: {}",
            names.join(", ")
        ));
    }
    dumped.warnings.iter().for_each(|warning| console::warn(printable(warning)));
    Ok(())
}

/// It keeps the command's own account of a failed write, which knows a closed pipe.
struct Sink<'a> {
    out: &'a mut Output,
    failure: Option<Failure>,
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).map(|()| bytes.len()).map_err(|failure| {
            self.failure = Some(failure);
            io::ErrorKind::Other.into()
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
