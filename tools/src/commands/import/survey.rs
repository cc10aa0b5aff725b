//! A first pass over the whole file, to find the one reading that fits each column.

use std::net::Ipv4Addr;

use super::numbers::{Mark, MarkEvidence, is_point_usual, negated};
use super::reading::{Notation, Order, Reading};
use crate::console::Progress;
use crate::delimited::{DelimitedFile, is_figure};
use crate::failure::Result;
use crate::text::quoted;

pub struct Surveyed {
    pub finding: Finding,
    /// Its decimal mark if it is known to hold numbers, or why that is in doubt.
    pub mark: std::result::Result<Mark, String>,
}

pub enum Finding {
    Text,
    Typed(Reading),
    /// Most of it looks like numbers or dates. This names a value that is neither.
    Mixed(String),
    /// It could be read in two ways. This says which, and how to choose.
    Doubt(String),
}

pub fn survey(delimited: &DelimitedFile, notation: Notation) -> Result<Vec<Surveyed>> {
    let blank = Evidence { readings: notation.readings(), ..Evidence::default() };
    let mut columns = vec![blank; delimited.columns];
    let mut progress = Progress::new("checking");
    delimited.for_each(|row| {
        for (column, text) in columns.iter_mut().zip(&row.values) {
            text.iter().for_each(|text| column.add(row.line, text));
        }
        progress.add_record();
        Ok(())
    })?;
    let numbers = columns.iter().filter(|column| column.is_decimal()).map(|column| &column.marks);
    let is_point_usual = is_point_usual(delimited.separator(), numbers);
    let conclude = |column: &Evidence| {
        let mark = column.marks.mark(notation.decimal, is_point_usual);
        let finding = match &mark {
            _ if !column.is_decimal() => column.finding(),
            Ok(mark) => column.decimal_finding(*mark, notation, delimited.separator()),
            Err(why) => Finding::Doubt(why.clone()),
        };
        Surveyed { finding, mark }
    };
    Ok(columns.iter().map(conclude).collect())
}

#[derive(Clone, Default)]
struct Evidence {
    values: u64,
    figures: u64,
    /// The readings that have fitted every value so far.
    readings: Vec<Reading>,
    /// The value that ruled out the narrowest reading most lately, or else the first, and its line.
    example: Option<(u64, String)>,
    marks: MarkEvidence,
    /// How many values have groups of digits and a fraction, as amounts do.
    amounts: u64,
    /// How many have only digits and blanks, as telephone numbers do.
    codes: u64,
    addresses: u64,
    /// How many are such as `(12)` or `12-`.
    negated: u64,
    has_mark: bool,
}

impl Evidence {
    fn add(&mut self, line: u64, text: &str) {
        self.values += 1;
        self.figures +=
            u64::from(is_figure(text.trim_matches(['$', '€', '£', '¥', '%', '(', ')'])));
        self.marks.add(line, text);
        let Some(&narrowest) = self.readings.first() else { return };
        self.readings.retain(|reading| reading.read(text).is_some());
        if self.example.is_none() || self.readings.first() != Some(&narrowest) {
            self.example = Some((line, quoted(text.as_bytes())));
        }
        let text = text.trim();
        self.negated += u64::from(negated(text).is_some() && !text.starts_with('−'));
        self.has_mark |= text.contains(['.', ',']);
        let mut marks =
            negated(text).unwrap_or(text).chars().filter(|c| !c.is_ascii_digit() && *c != '-');
        let first = marks.next();
        let has_two_marks = marks.any(|mark| Some(mark) != first);
        self.amounts += u64::from(has_two_marks);
        self.codes += u64::from(first == Some(' ') && !has_two_marks);
        self.addresses += u64::from(text.parse::<Ipv4Addr>().is_ok());
    }

    fn is_decimal(&self) -> bool {
        self.example.is_some()
            && matches!(self.readings.first(), Some(Reading::Decimal(_)))
            && self.addresses < self.values
    }

    fn about_example(&self, what: &str) -> String {
        self.example.iter().map(|(line, text)| format!("{text} on line {line} {what}")).collect()
    }

    fn decimal_finding(&self, mark: Mark, notation: Notation, separator: u8) -> Finding {
        let doubt = |what| Finding::Doubt(self.about_example(what));
        match notation.decimal {
            None if self.codes == self.values || self.negated > 0 && !self.has_mark => {
                doubt("could be a number or a code: if it is a number, give --decimal")
            }
            None if mark == Mark::Comma && separator != b';' && self.amounts == 0 => {
                doubt("could be a number or a list: if it is a number, give --decimal comma")
            }
            _ => Finding::Typed(Reading::Decimal(mark)),
        }
    }

    fn finding(&self) -> Finding {
        match self.readings.first() {
            // That holds for a column with no values too.
            _ if self.addresses == self.values => Finding::Text,
            None if self.figures * 2 >= self.values => {
                Finding::Mixed(self.about_example("does not fit a type of number or date"))
            }
            None => Finding::Text,
            Some(Reading::Date(Some(Order::Dmy)) | Reading::Timestamp(Some(Order::Dmy)))
                if self.readings.contains(&Reading::Timestamp(Some(Order::Mdy))) =>
            {
                let what = "could start with the day or the month: give --dates dmy or --dates mdy";
                Finding::Doubt(self.about_example(what))
            }
            Some(reading) => Finding::Typed(*reading),
        }
    }
}
