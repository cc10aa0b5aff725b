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
    let rows = Vec::from_iter(rows.map(Vec::from));
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(out, "\n{}", grid(&header, |place| place >= text_columns, rows))
}

/// Aligned columns, with numbers to the right.
pub fn grid(
    header: &[impl ToString],
    is_number: impl Fn(usize) -> bool,
    rows: Vec<Vec<String>>,
) -> String {
    let mut grid = comfy_table::Table::new();
    grid.load_style(presets::NOTHING)
        .set_header(header.iter().map(ToString::to_string))
        .add_rows(rows);
    for (place, column) in grid.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if is_number(place) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    grid.trim_fmt()
}

/// A user's text, made safe for a terminal.
pub fn cell(text: &str) -> String {
    escaped(text.as_bytes()).to_string()
}
