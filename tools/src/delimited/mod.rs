//! CSV and TSV as people save them: finding the separator and the header, and then
//! reading rows of text. It knows nothing of types or of any data model.

mod formulas;
mod header;
mod quotes;
mod records;
mod separator;
mod totals;
mod writing;

use std::fs::File;
use std::io::{BufRead, Read, Seek};

use encoding_rs::Encoding;

pub use formulas::{escape_formula, unescape_formula};
pub use header::is_figure;
pub use writing::csv_field;

use records::{Dialect, Field, Record, Records, bad_line};
use totals::Totals;

use crate::failure::{Failure, Result};
use crate::input::{self, decoded};
use crate::text::{counted, quoted};

const SAMPLE_RECORDS: usize = 100;
const SAMPLE_BYTES: usize = 1 << 20;

/// What the user says of a file, in place of what would be found.
#[derive(clap::Args)]
pub struct Hints {
    /// The character between fields, or "tab" [default: found among comma, semicolon, tab and |]
    #[arg(long, value_name = "CHARACTER", value_parser = separator::parse_separator)]
    separator: Option<u8>,
    #[command(flatten)]
    choice: input::Choice,
    /// The first row holds the names of the columns
    #[arg(long)]
    header: bool,
    /// The first row is data
    #[arg(long, conflicts_with = "header")]
    no_header: bool,
    /// Pass over so many lines at the top
    #[arg(long, value_name = "LINES")]
    skip: Option<u32>,
    /// Quotes are plain text, and do not enclose fields
    #[arg(long)]
    no_quotes: bool,
    /// Quotes enclose fields, even those with lines that look like rows
    #[arg(long, conflicts_with = "no_quotes")]
    quotes: bool,
    /// What to do with rows such as "Total,1200" [default: stop]
    #[arg(long, value_name = "ACTION")]
    totals: Option<Totals>,
}

/// A file whose layout is known. Its rows can be read any number of times.
pub struct DelimitedFile {
    text: Text,
    dialect: Dialect,
    /// One for each column. They may be empty, and may repeat.
    pub header: Option<Vec<String>>,
    pub columns: usize,
    /// The table's first line. Rows have as many fields as that, even past the last column.
    top: u64,
    fields: usize,
    /// If so, `""` is its only way to write a missing value.
    quotes_all: bool,
    trusts_quotes: bool,
    totals: Option<Totals>,
    /// Whether a first field shows that its row is from a program, which may put any text in a
    /// field.
    pub is_program_label: fn(&str) -> bool,
}

pub struct Row {
    pub line: u64,
    /// One for each column. An empty field is `None`, but `""` is the empty string.
    pub values: Vec<Option<String>>,
}

struct Text {
    file: File,
    encoding: &'static Encoding,
}

impl DelimitedFile {
    /// Tells `warn` of whatever it has assumed that might be wrong.
    pub fn open(file: File, hints: &Hints, mut warn: impl FnMut(String)) -> Result<Self> {
        let text = Text::open(file, hints.choice)?;
        let mut top = u64::from(hints.skip.unwrap_or(0)) + 1;
        let declared = text.declared_separator()?;
        if declared.is_some() {
            top = top.max(2);
        }
        let plain =
            |separator| Dialect { separator, has_quotes: !hints.no_quotes, is_padded: false };
        let padded = |separator| Dialect { is_padded: true, ..plain(separator) };
        let separator = match hints.separator.or(declared) {
            Some(separator) => separator,
            None => separator::find_separator(|separator| text.sample(padded(separator), top))?,
        };
        let has_header = (hints.header || hints.no_header).then_some(hints.header);

        let sample = text.sample(plain(separator), top)?;
        let may_have_titles = hints.skip.is_none() && !hints.no_header;
        let titles = if may_have_titles { header::count_titles(&sample) } else { 0 };
        for Record { line, fields } in &sample[..titles] {
            let title = quoted(fields[0].text.as_bytes());
            warn(format!("line {line}, {title}, is passed over as a title; --skip 0 keeps it"));
        }
        let Some(first) = sample.get(titles) else {
            // The sample ends quietly at a fault.
            text.records(plain(separator), top)?.next()?;
            return Err(Failure::Failed("it is empty: there is nothing to import".into()));
        };
        let is_spaced = |field: &Field| !field.is_quoted && field.text.starts_with(' ');
        let is_padded = first.fields.len() > 1 && first.fields[1..].iter().all(is_spaced);
        let dialect = Dialect { is_padded, ..plain(separator) };
        let top = first.line;

        let mut records = text.records(dialect, top)?;
        let first = records.next()?.unwrap_or_default();
        let rest = take_sample(records);
        let is_header = has_header.map_or_else(|| header::is_header(&first, &rest), Ok)?;
        if has_header.is_none() && !is_header {
            warn(format!("line {top} is taken as data; if it holds names, give --header"));
        } else if has_header.is_none() {
            header::check_single(&first, &rest)?;
        }
        let all = || std::iter::once(&first).chain(&rest);
        // Some programs end each line with a separator.
        let used =
            all().filter_map(|record| record.fields.iter().rposition(|field| !field.is_blank()));
        let fields = first.fields.len();
        let columns = if is_header { fields.min(used.max().unwrap_or(0) + 1) } else { fields };
        let names = first.fields.iter().take(columns).map(|field| field.text.trim().to_owned());
        let quotes_all = all().flat_map(|record| &record.fields).all(|field| field.is_quoted);
        let header = is_header.then(|| names.collect());
        Ok(Self {
            text,
            dialect,
            header,
            columns,
            top,
            fields,
            quotes_all,
            trusts_quotes: hints.quotes || quotes_all,
            totals: hints.totals,
            is_program_label: |_| false,
        })
    }

    pub fn separator(&self) -> u8 {
        self.dialect.separator
    }

    /// Gives `visit` each row below the header, until one is bad.
    pub fn for_each(&self, mut visit: impl FnMut(Row) -> Result) -> Result {
        let mut records = self.text.records(self.dialect, self.top)?;
        if self.header.is_some() {
            records.next()?.iter().try_for_each(|header| self.check(header))?;
        }
        let mut expected = records.line();
        while let Some(record) = records.next()? {
            // With one column, a missing value is an empty line.
            if self.fields == 1 {
                (expected..record.line)
                    .try_for_each(|line| visit(Row { line, values: vec![None] }))?;
            }
            expected = records.line();
            self.check(&record)?;
            if self.is_data(&record)? {
                visit(self.row(record)?)?;
            }
        }
        Ok(())
    }

    fn check(&self, record: &Record) -> Result {
        let is_labelled = (self.is_program_label)(&record.fields[0].text);
        if !is_labelled && record.fields.iter().any(|field| field.text.contains('\0')) {
            return Err(bad_line(record.line, input::ZERO_BYTE));
        }
        let starts_row = |first: &str| !is_labelled || (self.is_program_label)(first);
        if !self.trusts_quotes && quotes::holds_rows(record, self.dialect, starts_row) {
            let why = "a quoted field holds lines that look like rows; if they are, and the quotes are \
                       plain text, give --no-quotes, or else --quotes";
            return Err(bad_line(record.line, why));
        }
        Ok(())
    }

    fn is_data(&self, record: &Record) -> Result<bool> {
        match self.totals {
            Some(Totals::Keep) => Ok(true),
            _ if !totals::is_total(record) => Ok(true),
            Some(Totals::Skip) => Ok(false),
            None => {
                let why =
                    "the row looks like a total of others: give --totals skip or --totals keep";
                Err(bad_line(record.line, why))
            }
        }
    }

    fn row(&self, Record { line, mut fields }: Record) -> Result<Row> {
        if !(self.columns..=self.fields).contains(&fields.len()) {
            let own = counted(fields.len() as u64, "field");
            let top = self.top;
            let theirs = self.fields;
            let why = format!(
                "the row has {own}, but line {top} has {theirs}, cut at {:?}; if the table starts \
                 lower or has another separator, give --skip or --separator",
                char::from(self.dialect.separator)
            );
            return Err(bad_line(line, why));
        }
        if let Some(extra) = fields.drain(self.columns..).find(|field| !field.is_blank()) {
            let extra = quoted(extra.text.as_bytes());
            return Err(bad_line(line, format_args!("{extra} is in a column that has no name")));
        }
        let texts = fields.iter().map(|field| field.text.trim_start_matches('\u{feff}').trim());
        if self.columns > 1 && self.header.as_ref().is_some_and(|names| texts.eq(names)) {
            return Err(bad_line(line, "the header is repeated, as if files had been joined"));
        }
        let value = |Field { text, is_quoted }| {
            (!text.is_empty() || is_quoted && !self.quotes_all).then_some(text)
        };
        Ok(Row { line, values: fields.into_iter().map(value).collect() })
    }
}

impl Text {
    fn open(file: File, choice: input::Choice) -> Result<Self> {
        let mut start = Vec::new();
        rewound(&file)?.take(input::START_BYTES).read_to_end(&mut start)?;
        Ok(Self { file, encoding: choice.decoding_of(&start)?.encoding })
    }

    /// From a first line such as `sep=;`, which is written for Excel.
    fn declared_separator(&self) -> Result<Option<u8>> {
        let mut start = Vec::new();
        // A fault is named, with its line, when the records are read.
        let _ = decoded(rewound(&self.file)?, self.encoding).take(6).read_to_end(&mut start);
        Ok(match start[..] {
            [b's', b'e', b'p', b'=', separator, b'\r' | b'\n'] => Some(separator),
            _ => None,
        })
    }

    fn records(&self, dialect: Dialect, top: u64) -> Result<Records<impl BufRead>> {
        let text = decoded(rewound(&self.file)?, self.encoding).allowing_zero();
        Records::new(text, dialect).start_at(top)
    }

    fn sample(&self, dialect: Dialect, top: u64) -> Result<Vec<Record>> {
        self.records(dialect, top).map(take_sample)
    }
}

/// The first records, as far as they can be read.
fn take_sample(mut records: Records<impl BufRead>) -> Vec<Record> {
    let mut sample = Vec::new();
    let mut bytes = 0;
    while sample.len() < SAMPLE_RECORDS
        && bytes < SAMPLE_BYTES
        && let Ok(Some(record)) = records.next()
    {
        bytes += record.fields.iter().map(|field| field.text.len()).sum::<usize>();
        sample.push(record);
    }
    sample
}

fn rewound(mut file: &File) -> std::io::Result<&File> {
    file.rewind().and(Ok(file))
}
