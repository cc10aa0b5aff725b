//! Checking the table of decisions.

use koda_kernel::{ControlSnapshot, Error, ErrorKind, Result};

use crate::ids::{self, Number};
use crate::log::{HEADER, TABLE, parse_header};

/// Checks that a coordinator could be opened on the database, and would understand each decision
/// there. It returns what is wrong, and fails only if the database cannot be read.
pub fn verify(snapshot: &mut ControlSnapshot<'_>) -> Result<Vec<String>> {
    let header = match snapshot.get(TABLE, HEADER) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        header => header?,
    };
    let own = match header.map(|header| parse_header(&"the database", &header)).transpose() {
        Ok(own) => own.map(|(log, opening)| (ids::log_prefix(log), opening)),
        Err(error) => return Ok(vec![error.to_string()]),
    };
    let mut faults = Vec::new();
    snapshot.for_each(TABLE, .., |key, record| {
        let id = String::from_utf8_lossy(key);
        let is_ahead = |number: Number| {
            own.as_ref().is_some_and(|(log, last)| id.starts_with(log) && number.opening > *last)
        };
        let fault = match Number::in_id(&id).filter(|_| record.is_empty()) {
            None if id != HEADER => Some("is no decision"),
            Some(number) if is_ahead(number) => Some("is an id that would be given out again"),
            _ => None,
        };
        faults.extend(fault.map(|fault| format!("{id:.200?} in table {TABLE:?} {fault}")));
        Ok::<_, Error>(())
    })?;
    Ok(faults)
}
