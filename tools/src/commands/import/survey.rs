//! A first pass over the whole file, to find the one reading that fits each column.

use super::reading::{Mark, Notation, Order, Reading};
use crate::console::Progress;
use crate::delimited::{Sheet, is_figure};
use crate::failure::Result;
use crate::text::quoted;

pub enum Finding {
    Text,
    Typed(Reading),
    /// Most of it looks like numbers or dates. This names a value that is neither.
    Mixed(String),
    /// It could be read in two ways. This says which, and how to choose.
    Doubt(String),
}

pub fn survey(sheet: &Sheet, notation: Notation) -> Result<Vec<Finding>> {
    let blank = Evidence { readings: notation.readings(), ..Evidence::default() };
    let (mut columns, mut progress) = (vec![blank; sheet.columns], Progress::new("checking"));
    sheet.for_each(|row| {
        for (column, text) in columns.iter_mut().zip(&row.values) {
            text.iter().for_each(|text| column.add(row.line, text));
        }
        progress.add_record();
        Ok(())
    })?;
    // Spreadsheets separate with semicolons where the comma is the decimal mark.
    let usual_mark = if sheet.separator() == b';' { Mark::Comma } else { Mark::Point };
    Ok(columns.into_iter().map(|column| column.conclude(notation, usual_mark)).collect())
}

#[derive(Clone, Default)]
struct Evidence {
    values: u64,
    figures: u64,
    /// Those that have fitted every value.
    readings: Vec<Reading>,
    /// The value that ruled out the narrowest reading most lately, or else the first, and its line.
    example: Option<(u64, String)>,
    /// Some value has a mark that cannot be one between thousands.
    has_sure_fraction: bool,
}

impl Evidence {
    fn add(&mut self, line: u64, text: &str) {
        self.values += 1;
        self.figures += u64::from(is_figure(text));
        let Some(&narrowest) = self.readings.first() else { return };
        self.readings.retain(|reading| reading.read(text).is_some());
        if self.example.is_none() || self.readings.first() != Some(&narrowest) {
            self.example = Some((line, quoted(text.as_bytes())));
        }
        if let Some((whole, fraction)) =
            text.trim_ascii().trim_start_matches('-').split_once(['.', ','])
        {
            self.has_sure_fraction |= fraction.len() != 3 || whole.len() > 3 || whole == "0";
        }
    }

    fn conclude(self, notation: Notation, usual_mark: Mark) -> Finding {
        let Some((line, example)) = &self.example else { return Finding::Text };
        let Some(&reading) = self.readings.first() else {
            let why = format!("{example} on line {line}  does not fit a type of number or date");
            return if self.figures * 2 >= self.values {
                Finding::Mixed(why)
            } else {
                Finding::Text
            };
        };
        let doubt = |what| Finding::Doubt(format!("{example} on line {line} {what}"));
        let fits = |other| self.readings.contains(&other);
        match reading {
            Reading::Decimal(mark)
                if notation.decimal.is_some() || mark == Mark::Point && usual_mark == mark =>
            {
                Finding::Typed(reading)
            }
            Reading::Decimal(_) if !self.has_sure_fraction => {
                doubt("could have a fraction or thousands: if it is a fraction, give --decimal")
            }
            Reading::Decimal(Mark::Comma) if usual_mark == Mark::Point => {
                doubt("could be a number or a list: if it is a number, give --decimal comma")
            }
            Reading::Date(Some(Order::Dmy)) | Reading::Timestamp(Some(Order::Dmy))
                if fits(Reading::Timestamp(Some(Order::Mdy))) =>
            {
                doubt("could start with the day or the month: give --dates dmy or --dates mdy")
            }
            _ => Finding::Typed(reading),
        }
    }
}
