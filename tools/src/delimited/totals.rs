//! Rows that sum up others, which reports and spreadsheets put among the data.

use super::records::Record;

const LABELS: [&str; 17] = [
    "total",
    "totals",
    "subtotal",
    "sub-total",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "gesamtergebnis",
    "somme",
    "total général",
    "totale",
    "totaal",
    "suma",
    "итого",
    "合计",
    "合計",
];

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub enum Totals {
    Skip,
    Keep,
}

/// Whether it has such a label, and after that only amounts.
pub fn is_total(record: &Record) -> bool {
    let mut texts =
        record.fields.iter().map(|field| field.text.trim()).filter(|text| !text.is_empty());
    let is_label = |text: &str| {
        let word = text.trim_end_matches([':', ' ']).chars().flat_map(char::to_lowercase);
        LABELS.iter().any(|label| word.clone().eq(label.chars()))
    };
    let is_amount =
        |text: &str| text.contains(char::is_numeric) && !text.contains(char::is_alphabetic);
    record.fields.len() > 1 && texts.next().is_some_and(is_label) && texts.all(is_amount)
}
