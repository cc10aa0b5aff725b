//! Operators, by precedence climbing.

use super::Grammar;
use super::ast::{Expr, ExprKind};
use super::keywords::starts_clause;
use super::parser::Parser;
use super::tokens::Kind;
use crate::Result;

/// PostgreSQL's precedences. Each binds more tightly than the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Lowest,
    Or,
    And,
    Not,
    Is,
    Comparison,
    /// `BETWEEN`, `IN`, `LIKE` and its kin.
    Like,
    /// Every operator that is at no other level.
    Other,
    Sum,
    Product,
    Power,
    Zone,
    Collate,
    Sign,
    Cast,
}

/// Where an expression stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Anywhere,
    /// Before a word that would else be read as an operator, such as the `AND` of `BETWEEN` or a
    /// column's `NOT NULL`. Of the words, only `IS DISTINCT FROM` is one here.
    BeforeWords,
}

/// The precedence of a word that may be an operator, or else a column's label.
fn word_level(word: &str) -> Option<Level> {
    Some(match word {
        "or" => Level::Or,
        "and" => Level::And,
        "is" => Level::Is,
        "between" | "in" | "like" | "ilike" | "similar" => Level::Like,
        "at" => Level::Zone,
        "collate" => Level::Collate,
        _ => return None,
    })
}

impl Parser<'_> {
    pub fn expr(&mut self) -> Result<Expr> {
        self.above(Level::Lowest, Place::Anywhere)
    }

    pub(super) fn expr_before_words(&mut self) -> Result<Expr> {
        self.above(Level::Lowest, Place::BeforeWords)
    }

    /// An expression whose operators all bind more tightly than `floor`.
    fn above(&mut self, floor: Level, place: Place) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = parser.prefixed(place)?;
            while let Some(level) = parser.next_level(place).filter(|level| *level > floor) {
                let at = left.at;
                left = parser.extend(left, level, place)?.at(at);
            }
            // A word that would bind to the last operand is an operator, and so cannot be a label.
            let binds = |level| floor > Level::Lowest && level > floor;
            if place == Place::Anywhere
                && parser.grammar == Grammar::Current
                && word_level(parser.word_ahead(0)).is_some_and(binds)
            {
                parser.next += 1;
                return Err(parser.expected("an operand"));
            }
            Ok(left)
        })
    }

    /// The right operand of an operator that does not chain, as `a < b < c` would.
    fn last_operand(&mut self, level: Level, place: Place) -> Result<Expr> {
        let operand = self.above(level, place)?;
        let as_label = word_level(self.word_ahead(0)).filter(|_| place == Place::Anywhere);
        if self.next_level(place).or(as_label) == Some(level) && self.grammar == Grammar::Current {
            return Err(self.expected("brackets around one of these tests"));
        }
        Ok(operand)
    }

    fn prefixed(&mut self, place: Place) -> Result<Expr> {
        let at = self.position();
        let is_old = self.grammar == Grammar::Version1;
        let kind = if (place == Place::Anywhere || is_old) && self.eat("NOT") {
            ExprKind::Not(self.above(Level::Not, place)?.into())
        } else if self.sees("-") || self.sees("+") {
            let sign = self.take();
            // In format version 1, only a sign just before a number was a part of it.
            let is_part = sign == "-" && (!is_old || self.peek() == Kind::Number);
            match self.above(Level::Sign, place)? {
                // The least integer is written so, though it has no positive twin.
                Expr { kind: ExprKind::Number(digits), .. } if is_part => {
                    let negated = digits.strip_prefix('-').map_or(sign + &digits, Into::into);
                    return Ok(ExprKind::Number(negated).at(at));
                }
                operand => ExprKind::Prefix(sign, operand.into()),
            }
        } else if self.next_level(place) == Some(Level::Other) || (is_old && self.sees("~")) {
            let symbol = self.operator()?;
            let level = if is_old { Level::Sum } else { Level::Other };
            ExprKind::Prefix(symbol, self.above(level, place)?.into())
        } else {
            return self.primary();
        };
        self.rise().map(|()| kind.at(at))
    }

    /// The precedence of the next token, if that can follow an operand.
    fn next_level(&self, place: Place) -> Option<Level> {
        let is_old = self.grammar == Grammar::Version1;
        let token = self.ahead(0);
        let level = match (token.kind, &*token.text) {
            (Kind::Mark, "::") => Level::Cast,
            (Kind::Operator, "+" | "-") => Level::Sum,
            (Kind::Operator, "*" | "/" | "%") => Level::Product,
            (Kind::Operator, "^") => Level::Power,
            (Kind::Operator, "<" | "<=" | "=" | "<>" | ">=" | ">") => Level::Comparison,
            (Kind::Operator, symbol) if is_old && symbol.contains('~') => Level::Comparison,
            (Kind::Operator, _) => Level::Other,
            (Kind::Word, "operator") if self.is_ahead(1, "(") => {
                if is_old {
                    Level::Like
                } else {
                    Level::Other
                }
            }
            (Kind::Word, "is") if self.sees("IS DISTINCT") || self.sees("IS NOT DISTINCT") => {
                Level::Is
            }
            (Kind::Word, "collate") if is_old => return self.level_of_word("collate"),
            (Kind::Word, word) if place == Place::Anywhere => return self.level_of_word(word),
            _ => return None,
        };
        Some(level)
    }

    fn level_of_word(&self, word: &str) -> Option<Level> {
        let is_old = self.grammar == Grammar::Version1;
        let level = match word {
            "isnull" if !is_old => return Some(Level::Is),
            "notnull" => return Some(Level::Is),
            "not" if is_old && self.is_ahead(1, "NULL") => Level::Is,
            "not" if word_level(self.word_ahead(1)) == Some(Level::Like) => Level::Like,
            // `substring` has a SIMILAR of its own.
            "similar" if !self.is_ahead(1, "TO") => return None,
            "at" if !self.sees("AT TIME ZONE") => return None,
            _ => word_level(word)?,
        };
        // With no operand after it, it is a column's label.
        let is_last = self.ahead(1).kind == Kind::End
            || [",", ")"].iter().any(|mark| self.is_ahead(1, mark))
            || (!is_old && starts_clause(self.word_ahead(1)));
        (!is_last).then_some(level)
    }

    /// A symbol, or `OPERATOR(pg_catalog.symbol)`.
    pub(super) fn operator(&mut self) -> Result<String> {
        let is_spelled_out = self.eat("OPERATOR (");
        if is_spelled_out {
            self.eat("pg_catalog .");
        }
        if self.peek() != Kind::Operator {
            return Err(self.expected("an operator"));
        }
        let symbol = self.take();
        if is_spelled_out { self.expect(")").map(|()| symbol) } else { Ok(symbol) }
    }

    /// Applies the next operator, which is at `level`, to `left`.
    fn extend(&mut self, left: Expr, level: Level, place: Place) -> Result<ExprKind> {
        let kind = match level {
            Level::And | Level::Or => return self.junction(left, level),
            Level::Cast => {
                self.next += 1;
                ExprKind::Cast(left.into(), self.type_name()?.into())
            }
            Level::Collate => {
                self.next += 1;
                ExprKind::Collate(left.into(), self.path()?.into())
            }
            Level::Zone => {
                self.expect("AT TIME ZONE")?;
                ExprKind::call("timezone", vec![self.above(level, place)?, left])
            }
            Level::Is => self.is_test(left, place)?,
            Level::Like if !self.sees("OPERATOR") => self.word_test(left)?,
            _ => {
                let operator = self.operator()?;
                let may_quantify = place == Place::Anywhere || self.grammar == Grammar::Version1;
                match may_quantify.then(|| self.quantifier()).flatten() {
                    Some(is_all) => self.quantified(left, operator, is_all)?,
                    None if level == Level::Comparison => {
                        ExprKind::Infix(operator, [left, self.last_operand(level, place)?].into())
                    }
                    None => ExprKind::Infix(operator, [left, self.above(level, place)?].into()),
                }
            }
        };
        self.rise().map(|()| kind)
    }

    /// A chain of `AND` or of `OR` is one node, so it may be very long.
    fn junction(&mut self, left: Expr, level: Level) -> Result<ExprKind> {
        let mut operands = vec![left];
        while self.next_level(Place::Anywhere) == Some(level) {
            self.next += 1;
            operands.push(self.above(level, Place::Anywhere)?);
        }
        self.rise()?;
        Ok(if level == Level::And { ExprKind::And(operands) } else { ExprKind::Or(operands) })
    }

    fn is_test(&mut self, operand: Expr, place: Place) -> Result<ExprKind> {
        let null_tests = [
            ("IS NULL", false),
            ("ISNULL", false),
            ("IS NOT NULL", true),
            ("NOTNULL", true),
            ("NOT NULL", true),
        ];
        if let Some(is_negated) = self.choose(&null_tests) {
            return Ok(ExprKind::IsNull { operand: operand.into(), is_negated });
        }
        self.expect("IS")?;
        let at = operand.at;
        let is_negated = self.eat("NOT");
        let truths = [("TRUE", Some(true)), ("FALSE", Some(false)), ("UNKNOWN", None)];
        let test = if let Some(truth) = self.choose(&truths) {
            ExprKind::IsTruth(operand.into(), truth)
        } else if self.eat("DISTINCT FROM") {
            ExprKind::IsDistinct([operand, self.last_operand(Level::Is, place)?].into())
        } else {
            self.refuse(&["DOCUMENT", "NORMALIZED", "NFC", "NFD", "NFKC", "NFKD"])?;
            return Err(self.expected("NULL, TRUE, FALSE, UNKNOWN or DISTINCT FROM"));
        };
        Ok(if is_negated { ExprKind::Not(test.at(at).into()) } else { test })
    }

    /// `BETWEEN`, `IN`, or a match with a pattern.
    fn word_test(&mut self, subject: Expr) -> Result<ExprKind> {
        let at = subject.at;
        let is_negated = self.eat("NOT");
        let test = if self.eat("BETWEEN") {
            let ways = [("SYMMETRIC", true), ("ASYMMETRIC", false)];
            let is_symmetric = (self.grammar == Grammar::Current).then(|| self.choose(&ways));
            let low = self.expr_before_words()?;
            self.expect("AND")?;
            let operands = [subject, low, self.last_operand(Level::Like, Place::Anywhere)?].into();
            ExprKind::Between { operands, is_symmetric: is_symmetric.flatten() == Some(true) }
        } else if !self.sees("IN") && self.grammar == Grammar::Version1 {
            self.pattern_test(subject, false)?
        } else if !self.eat("IN") {
            return self.pattern_test(subject, is_negated);
        } else if self.is_subquery_ahead(0) {
            self.quantified(subject, "=".into(), false)?
        } else {
            ExprKind::In(subject.into(), self.bracketed(|parser| parser.list(Self::expr))?)
        };
        Ok(if is_negated { ExprKind::Not(test.at(at).into()) } else { test })
    }

    fn pattern_test(&mut self, subject: Expr, is_negated: bool) -> Result<ExprKind> {
        let symbol = self.choose(&[("LIKE", "~~"), ("ILIKE", "~~*"), ("SIMILAR TO", "~")]);
        let symbol = symbol.ok_or_else(|| self.expected("SIMILAR TO"))?;
        let is_similar = symbol == "~";
        let operator = if is_negated { format!("!{symbol}") } else { symbol.into() };
        if !is_similar && let Some(is_all) = self.quantifier() {
            return self.quantified(subject, operator, is_all);
        }
        let mut pattern = self.last_operand(Level::Like, Place::Anywhere)?;
        let escape = self.after("ESCAPE", |p| p.last_operand(Level::Like, Place::Anywhere))?;
        if is_similar || escape.is_some() {
            let name = if is_similar { "similar_to_escape" } else { "like_escape" };
            let at = pattern.at;
            pattern = ExprKind::call(name, [pattern].into_iter().chain(escape).collect()).at(at);
        }
        Ok(ExprKind::Infix(operator, [subject, pattern].into()))
    }

    /// Passes over `ANY`, `SOME` or `ALL`, and tells whether it was the last.
    fn quantifier(&mut self) -> Option<bool> {
        let words = [("ANY", false), ("SOME", false), ("ALL", true)];
        self.is_ahead(1, "(").then(|| self.choose(&words)).flatten()
    }

    fn quantified(&mut self, left: Expr, operator: String, is_all: bool) -> Result<ExprKind> {
        let at = self.position();
        let right = match self.is_subquery_ahead(0) {
            true => ExprKind::Subquery(self.subquery()?).at(at),
            false => self.bracketed(Self::expr)?,
        };
        Ok(ExprKind::Quantified { operator, is_all, operands: [left, right].into() })
    }
}
