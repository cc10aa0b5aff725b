//! Tables of results, for people.

use comfy_table::{CellAlignment, presets};

use crate::console::Output;
use crate::failure::Result;
use crate::text::escaped;

/// Prints nothing if there are no rows. The columns after `text_columns` hold numbers.
pub fn print_grid<const N: usize>(
    out: &mut Output,
    header: [&str; N],
    text_columns: usize,
    rows: impl Iterator<Item = [String; N]>,
) -> Result {
    let mut grid = comfy_table::Table::new();
    grid.load_style(presets::NOTHING).set_header(header).add_rows(rows);
    if grid.is_empty() {
        return Ok(());
    }
    for (place, column) in grid.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if place >= text_columns {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    writeln!(out, "\n{}", grid.trim_fmt())
}

/// A user's text, made safe for a terminal.
pub fn cell(text: &str) -> String {
    escaped(text.as_bytes()).to_string()
}
