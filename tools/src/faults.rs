//! Damage: showing it, and saying what to run next.

use std::collections::BTreeSet;
use std::path::Path;

use koda_kernel::{Error, ErrorDetail};
use serde::Serialize;

use crate::report::Line;
use crate::text::shell_word;

#[derive(Serialize)]
pub struct Fault {
    area: Option<String>,
    page: Option<u32>,
    table: Option<String>,
    what: String,
}

impl Fault {
    pub fn all(faults: Vec<koda_kernel::Fault>) -> Vec<Self> {
        let own =
            |koda_kernel::Fault { area, page, table, what, .. }| Self { area, page, table, what };
        faults.into_iter().map(own).collect()
    }

    /// A fault with no known area, page or table.
    pub fn unplaced(what: String) -> Self {
        Self { area: None, page: None, table: None, what }
    }

    /// The main area is too damaged for the database to open.
    fn in_main_area(what: String) -> Self {
        Self { area: Some(koda_kernel::MAIN_AREA.into()), ..Self::unplaced(what) }
    }

    pub fn line(&self, label: &'static str) -> Line {
        let place = [
            self.area.as_ref().map(|area| format!("area {area:?}")),
            self.page.map(|page| format!("page {page}")),
            self.table.as_ref().map(|table| format!("table {table:?}")),
        ];
        match place.into_iter().flatten().collect::<Vec<_>>().join(", ") {
            place if place.is_empty() => (label, self.what.clone()),
            place => (label, format!("{place}: {}", self.what)),
        }
    }
}

/// The remedies for the faults of a database that opens, a line for each. `for_pages` is the one
/// for bad pages.
pub fn remedies(db: &Path, faults: &[Fault], for_pages: &str) -> String {
    let db = shell_word(db);
    let remedy = |fault: &Fault| match (&fault.area, fault.page) {
        (_, Some(_)) => format!("\n  {for_pages}"),
        (Some(area), None) => format!(
            "\n  to bring the area back: koda restore {db} --area {} --from BACKUP",
            shell_word(area)
        ),
        (None, None) => format!("\n  to do without the damaged journal: koda backup {db} PLACE"),
    };
    faults.iter().map(remedy).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Why a database will not open.
pub struct OpenFailure(pub Error);

impl OpenFailure {
    pub fn is_main_area(&self) -> bool {
        self.0.detail() == Some(ErrorDetail::MainArea)
    }

    pub fn remedies(&self, db: &Path) -> String {
        let db = shell_word(db);
        let first = match self.is_main_area() {
            true => format!("to rebuild its main area: koda repair {db} --from BACKUP"),
            false => format!("to see what going on would lose: koda recover {db}"),
        };
        format!("the database will not open\n  {first}\n  with no backup: koda salvage {db} DEST")
    }

    pub fn fault(&self) -> Fault {
        let fault = if self.is_main_area() { Fault::in_main_area } else { Fault::unplaced };
        fault(self.0.to_string())
    }
}
