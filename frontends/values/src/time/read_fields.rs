//! Finding the fields of a date or a time among its tokens.
//!
//! Tokens are taken from left to right. What a number is depends on its length and on which fields
//! are known already, by PostgreSQL's rules. No field may be given twice.

use super::clock::time_of;
use super::tokens::{self, Clock, Flaw, Reading, Token, is_digit, is_letter};
use super::words::{self, Word};
use super::{SECOND, Time, Zone, abbreviations, civil};
use crate::{DateOrder, Error, Locale};

const YEAR: u16 = 1;
const MONTH: u16 = 1 << 1;
const DAY: u16 = 1 << 2;
const DATE: u16 = YEAR | MONTH | DAY;
const TIME: u16 = 1 << 3;
const ZONE: u16 = 1 << 4;
const WEEKDAY: u16 = 1 << 5;
const HALF: u16 = 1 << 6;
const ERA: u16 = 1 << 7;

pub enum Place {
    /// In seconds east of UTC.
    Offset(i64),
    Zone(Zone),
}

#[derive(Default)]
pub struct Fields {
    /// With none, a date that depends on it is refused.
    order: Option<DateOrder>,
    /// A bit for each field that has been given.
    known: u16,
    year: i64,
    year_digits: usize,
    is_bc: bool,
    month: i64,
    is_month_named: bool,
    day: i64,
    day_of_year: Option<i64>,
    /// Whether the order decided what the first number is.
    is_by_order: bool,
    /// The hour at which the `AM` or `PM` starts.
    half: Option<i64>,
    pub clock: Clock,
    pub place: Option<Place>,
}

fn require(condition: bool) -> Reading<()> {
    if condition { Ok(()) } else { Err(Flaw::Syntax) }
}

fn starts_with_digit(text: &str) -> bool {
    text.bytes().next().is_some_and(is_digit)
}

impl Fields {
    pub fn new(locale: Option<&Locale>) -> Self {
        Self { order: locale.map(|locale| locale.date_order), ..Self::default() }
    }

    /// Reads the tokens of a date or a timestamp, and returns its day.
    pub fn moment(&mut self, tokens: &[Token<'_>]) -> Reading<i64> {
        for (place, token) in tokens.iter().enumerate() {
            let follows_t = place > 0 && tokens[place - 1] == Token::Word("t");
            match *token {
                Token::Joined(text) if follows_t || self.has(MONTH | DAY) => {
                    match follows_t || starts_with_digit(text) {
                        true => self.digits_and_offset(text, self.has(DATE)),
                        false => self.zone(text),
                    }
                }
                Token::Joined(text) => self.date(text),
                Token::Number(text) if follows_t => self.time_in_digits(text),
                Token::Number(text) => match text.find('.') {
                    Some(_) if self.known & DATE == 0 => self.date(text),
                    Some(3..) => self.digits(text, false),
                    _ if text.len() >= 6 && (self.known & DATE == 0 || !self.has(TIME)) => {
                        self.digits(text, self.has(DATE))
                    }
                    _ => self.number(text, self.is_month_named),
                },
                Token::Clock(text) => {
                    self.clock = Clock::read(text, false)?;
                    self.time_of_day().and_then(|_| self.add(TIME))
                }
                Token::Word("t") if !self.has(DATE) => Err(Flaw::Syntax),
                _ => self.other(*token, tokens.get(place + 1)),
            }?;
        }
        self.finish()?.ok_or(Flaw::Syntax)
    }

    /// Reads the tokens of a time. A date before it and a zone after it are checked, and dropped.
    pub fn time(&mut self, tokens: &[Token<'_>]) -> Reading<Time> {
        let ends_joined = matches!(tokens, [_, .., Token::Joined(_)]);
        let has_date = ends_joined || matches!(tokens, [_, Token::Clock(_), ..]);
        for (place, token) in tokens.iter().enumerate() {
            match *token {
                Token::Joined(text) if place == 0 && has_date => self.date(text),
                Token::Joined(text) if starts_with_digit(text) => {
                    self.digits_and_offset(text, true)
                }
                Token::Joined(text) => self.zone(text),
                Token::Number(text) if place == 0 && ends_joined && text.contains('.') => {
                    self.date(text)
                }
                Token::Number(text) => self.digits(text, true),
                Token::Clock(text) => {
                    self.clock = Clock::read(text, false)?;
                    self.add(TIME)
                }
                Token::Word(word) | Token::SignedWord(_, word)
                    if word != "now"
                        && word != "allballs"
                        && matches!(
                            words::word(word),
                            Some(Word::Month(_) | Word::Weekday | Word::Special)
                        ) =>
                {
                    Err(Flaw::Syntax)
                }
                _ => self.other(*token, tokens.get(place + 1)),
            }?;
        }
        let has_date = self.finish()?.is_some();
        let time = self.time_of_day()?;
        let needs_date = matches!(&self.place, Some(Place::Zone(zone)) if !zone.is_fixed());
        require(self.has(TIME) && (has_date || !needs_date)).map(|()| time)
    }

    fn has(&self, fields: u16) -> bool {
        self.known & fields == fields
    }

    fn add(&mut self, fields: u16) -> Reading<()> {
        require(self.known & fields == 0).map(|()| self.known |= fields)
    }

    fn set_place(&mut self, place: Place) -> Reading<()> {
        self.place = Some(place);
        self.add(ZONE)
    }

    fn zone(&mut self, name: &str) -> Reading<()> {
        self.set_place(Place::Zone(Zone::find(name)?.ok_or_else(|| Zone::unknown(name))?))
    }

    fn time_of_day(&self) -> Reading<Time> {
        let Clock { hours, minutes, seconds, micros } = self.clock;
        time_of(hours, minutes, seconds * SECOND + micros)
            .filter(|_| seconds <= 60)
            .ok_or(Flaw::Range)
    }

    /// Takes a word or an offset.
    fn other(&mut self, token: Token<'_>, next: Option<&Token<'_>>) -> Reading<()> {
        let text = match token {
            Token::Signed(sign, text) => {
                return self.set_place(Place::Offset(tokens::offset(sign, text)?));
            }
            Token::Word(text) => text,
            Token::SignedWord(-1, "infinity") => "-infinity",
            _ => return Err(Flaw::Syntax),
        };
        let Some(word) = words::word(text) else {
            return self.set_place(match abbreviations::offset(text)? {
                Some(seconds) => Place::Offset(seconds),
                None => Place::Zone(Zone::find(text)?.ok_or(Flaw::Syntax)?),
            });
        };
        match word {
            Word::Filler => Ok(()),
            Word::TimeFollows => {
                require(matches!(next, Some(Token::Number(_) | Token::Clock(_) | Token::Joined(_))))
            }
            Word::Weekday => self.add(WEEKDAY),
            Word::Half(start) => self.add(HALF).map(|()| self.half = Some(start)),
            Word::Era { is_bc } => self.add(ERA).map(|()| self.is_bc = is_bc),
            Word::Month(month) => {
                // In `8 January`, what was taken for the month is the day.
                let was_day = self.known & (MONTH | DAY) == MONTH
                    && !self.is_month_named
                    && (1..=31).contains(&self.month);
                if was_day {
                    self.day = self.month;
                }
                (self.month, self.is_month_named) = (month, true);
                self.add(if was_day { DAY } else { MONTH })
            }
            Word::Special | Word::Label(_) | Word::Summer => {
                Err(Error::unsupported(format_args!("\"{text}\" in a date or a time")).into())
            }
        }
    }

    /// Takes a token such as `1999-01-08` or `08-jan-1999`, which must complete the date.
    fn date(&mut self, mut text: &str) -> Reading<()> {
        let mut parts = Vec::with_capacity(3);
        while !text.is_empty() {
            text = text.trim_start_matches(|c: char| !c.is_ascii_alphanumeric());
            let class = if starts_with_digit(text) { is_digit } else { is_letter };
            let part = tokens::run(text, 0, class, "");
            require(!part.is_empty())?;
            parts.push(part);
            text = text.get(part.len() + 1..).unwrap_or("");
        }
        let mut has_name = false;
        for name in parts.iter().filter(|part| !starts_with_digit(part)) {
            let Some(Word::Month(month)) = words::word(name) else { return Err(Flaw::Syntax) };
            (self.month, self.is_month_named, has_name) = (month, true, true);
            self.add(MONTH)?;
        }
        for digits in parts.iter().filter(|part| starts_with_digit(part)) {
            self.number(digits, has_name)?;
        }
        if self.known == DATE | ZONE {
            return Err(Error::unsupported("a time zone before its date").into());
        }
        require(self.known == DATE)
    }

    /// Takes a number as the next field of the date, or if that is whole as the time.
    fn number(&mut self, text: &str, has_month_name: bool) -> Reading<()> {
        let (number, fraction) = tokens::integer::<i32>(text)?;
        require(starts_with_digit(text))?;
        if !fraction.is_empty() {
            self.clock.micros = tokens::micros(fraction)?;
        }
        let is_long = text.len() >= 3;
        let may_be_year = is_long || self.order == Some(DateOrder::Ymd);
        self.is_by_order |= self.known & DATE == 0 && !is_long;
        let field = match (self.has(YEAR), self.has(MONTH), self.has(DAY)) {
            (true, false, false) if text.len() == 3 && (1..=366).contains(&number) => {
                self.day_of_year = Some(number);
                return self.add(MONTH | DAY);
            }
            (false, false, false) if may_be_year => YEAR,
            (false, false, false) if self.order == Some(DateOrder::Dmy) => DAY,
            (false, false, _) | (true, false, false) => MONTH,
            (false, true, false) if has_month_name && may_be_year => YEAR,
            // In `08-jan-1999`, what was taken for the year is the day.
            (true, true, false) if has_month_name && is_long && self.year_digits <= 2 => {
                (self.day, self.year, self.year_digits) = (self.year, number, text.len());
                return self.add(DAY);
            }
            (_, true, false) => DAY,
            (false, true, true) => YEAR,
            (true, true, true) => return self.digits(text, true),
            (true, false, true) => return Err(Flaw::Syntax),
        };
        match field {
            YEAR => (self.year, self.year_digits) = (number, text.len()),
            MONTH => self.month = number,
            _ => self.day = number,
        }
        self.add(field)
    }

    /// Takes fields that are run together, as in `19990108`, `0405` or `040506.789`.
    fn digits(&mut self, text: &str, is_time: bool) -> Reading<()> {
        let whole = tokens::run(text, 0, is_digit, "");
        let fraction = &text[whole.len()..];
        let pair =
            |start: usize| tokens::integer::<i32>(&whole[start..start + 2]).map(|read| read.0);
        if !fraction.is_empty() {
            self.clock.micros = tokens::micros(fraction)?;
        } else if !is_time && whole.len() >= 6 {
            self.year_digits = whole.len() - 4;
            self.year = tokens::integer::<i32>(&whole[..self.year_digits])?.0;
            (self.month, self.day) = (pair(self.year_digits)?, pair(self.year_digits + 2)?);
            return self.add(DATE);
        }
        require(matches!(whole.len(), 4 | 6))?;
        let seconds = if whole.len() == 6 { pair(4)? } else { 0 };
        self.clock = Clock { hours: pair(0)?, minutes: pair(2)?, seconds, ..self.clock };
        self.add(TIME)
    }

    fn time_in_digits(&mut self, text: &str) -> Reading<()> {
        tokens::integer::<i32>(text).and_then(|_| self.digits(text, true))
    }

    /// Takes a token such as `040506-08`.
    fn digits_and_offset(&mut self, text: &str, is_time: bool) -> Reading<()> {
        let (digits, west) =
            text.split_once('-').filter(|_| !self.has(TIME)).ok_or(Flaw::Syntax)?;
        let offset = tokens::offset(-1, west)?;
        self.digits(digits, is_time)?;
        self.set_place(Place::Offset(offset))
    }

    /// Checks the fields, puts the hour on a clock of 24, and returns the day if the date is whole.
    fn finish(&mut self) -> Reading<Option<i64>> {
        if self.order.is_none() && self.known & DATE != 0 {
            let is_in_doubt = self.is_by_order && !self.is_month_named;
            require(self.year_digits >= 4 && !is_in_doubt && self.day_of_year.is_none())?;
        }
        let year = match self.year {
            year if self.year_digits <= 2 && !self.is_bc => {
                year + if year < 70 { 2000 } else { 1900 }
            }
            0 if self.has(YEAR) => return Err(Flaw::Range),
            year if self.is_bc => 1 - year,
            year => year,
        };
        let days = match self.day_of_year {
            Some(day) => Some(civil::days_of(year, 1, day)),
            None if self.has(DATE) => {
                Some(civil::checked_days_of(year, self.month, self.day).ok_or(Flaw::Range)?)
            }
            None if self.has(MONTH) && !(1..=12).contains(&self.month) => return Err(Flaw::Range),
            None if self.has(DAY) && !(1..=31).contains(&self.day) => return Err(Flaw::Range),
            None => None,
        };
        match self.half {
            Some(_) if self.clock.hours > 12 => return Err(Flaw::Range),
            Some(start) => self.clock.hours = start + self.clock.hours % 12,
            None => {}
        }
        Ok(days)
    }
}
