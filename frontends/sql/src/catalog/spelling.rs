//! Definitions as one session must write them, for `pg_get_expr` and its kin.
//!
//! A stored text has the names that its own search path found. Here each name gets its schema if the
//! session's path would not find it, and so a dump that is taken with no path at all can be loaded.

use std::sync::Arc;

use koda_values::Locale;

use super::{CatalogSnapshot, Column, Constraint, StoredText, Table, View, describe, view_text};
use crate::syntax::ast::ExprKind;
use crate::syntax::tokens::{Kind, Token, tokenize};
use crate::syntax::{self, Grammar, as_full, bare, full_name, qualified, quoted, schema_of};
use crate::{Result, Type};

pub struct Speller {
    pub catalog: Arc<CatalogSnapshot>,
    /// The schemas that the session searches, in order.
    pub path: Vec<String>,
    pub locale: Locale,
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn is_word(token: &Token<'_>, word: &str) -> bool {
    token.kind == Kind::Word && token.text == word
}

fn opens(token: &Token<'_>) -> bool {
    token.kind == Kind::Mark && token.text == "("
}

/// The places of the tokens in a range that no bracket within it encloses.
fn outermost(tokens: &[Token<'_>], range: std::ops::Range<usize>) -> Vec<usize> {
    let after = |place: &usize| Some((*place).max(tokens[*place].partner as usize) + 1);
    let all =
        std::iter::successors(Some(range.start), |own| (*own < range.end).then(|| after(own))?);
    all.take_while(|place| *place < range.end).collect()
}

/// A condition without the brackets that its operands of `AND` and `OR` do not need.
pub fn lean(text: &str, grammar: Grammar) -> Result<String> {
    let tokens = tokenize(text, grammar)?;
    let end = tokens.len() - 1;
    // These have an `AND` that joins no conditions, or may hold one without brackets.
    if tokens.iter().any(|own| is_word(own, "between") || is_word(own, "case")) {
        return Ok(text.into());
    }
    let mut needless = Vec::new();
    let mut ranges = vec![(0..end, false)];
    while let Some((range, is_conjunct)) = ranges.pop() {
        for open in outermost(&tokens, range.clone()).into_iter().filter(|at| opens(&tokens[*at])) {
            let close = tokens[open].partner as usize;
            if close < open {
                continue;
            }
            let sides = [
                (open > range.start).then(|| open - 1),
                Some(close + 1).filter(|at| *at < range.end),
            ];
            let sides = || sides.iter().flatten().map(|at| &tokens[*at]);
            let inside = outermost(&tokens, open + 1..close);
            let has = |word: &str| inside.iter().any(|at| tokens[*at].text == word);
            let is_conjunct = is_conjunct || sides().any(|own| is_word(own, "and"));
            if sides().all(|own| is_word(own, "and") || is_word(own, "or"))
                && !(has(",") || (is_conjunct && has("or")))
            {
                needless.extend([open, close].map(|at| tokens[at].span.start as usize));
                ranges.push((open + 1..close, is_conjunct));
            }
        }
    }
    needless.sort_unstable();
    // A blank takes a bracket's place where nothing else would part two words.
    let is_tight = |at: usize| match &text[at..=at] {
        "(" => at > 0 && !text[..at].ends_with([' ', '(']),
        _ => at + 1 < text.len() && !text[at + 1..].starts_with([' ', ')']),
    };
    let keep = |(at, own)| match needless.binary_search(&at) {
        Ok(_) => is_tight(at).then_some(' '),
        Err(_) => Some(own),
    };
    Ok(text.char_indices().filter_map(keep).collect())
}

/// An expression that stays one operand, whatever is put beside it.
pub fn enclosed(text: String, grammar: Grammar) -> Result<String> {
    let tokens = tokenize(&text, grammar)?;
    let outer = outermost(&tokens, 0..tokens.len() - 1);
    let has_operator = outer.iter().any(|at| tokens[*at].kind == Kind::Operator);
    let is_whole = outer.len() == 1
        || match syntax::expression(&text, grammar)?.kind {
            ExprKind::Number(_) | ExprKind::Array(_) | ExprKind::Case(_) => true,
            ExprKind::Cast(..) => !has_operator,
            ExprKind::Call(_) => outer.len() == 2,
            _ => false,
        };
    drop(tokens);
    Ok(if is_whole { text } else { format!("({text})") })
}

impl Speller {
    /// Whether its name alone would find it.
    pub fn is_visible(&self, full: &str) -> bool {
        let mut candidates = self.path.iter().map(|schema| full_name(schema, bare(full)));
        candidates.find(|own| self.catalog.definition(own).is_some()).is_some_and(|own| own == full)
    }

    pub fn name(&self, full: &str) -> String {
        if self.is_visible(full) { quoted(bare(full)).into() } else { qualified(full) }
    }

    pub fn ty(&self, ty: Type) -> String {
        let Type::Enum(own) = ty.innermost() else { return ty.to_string() };
        self.enum_name(&own.definition().name) + if ty.element().is_some() { "[]" } else { "" }
    }

    /// One of the system's types would be found before it.
    fn enum_name(&self, full: &str) -> String {
        if Type::named(bare(full), &[]).is_ok() { qualified(full) } else { self.name(full) }
    }

    /// With the names of its types and sequences as they must be now.
    pub fn text(&self, stored: &StoredText) -> Result<String> {
        let mut edits = Vec::new();
        let tokens = tokenize(&stored.text, stored.grammar)?;
        for labels in self.catalog.enums() {
            let name = bare(&labels.name);
            if tokens.iter().any(|token| token.text == name) {
                let has_it =
                    |schema: &&String| self.catalog.definition(&full_name(schema, name)).is_some();
                let namesakes = Vec::from_iter(stored.path.iter().filter(has_it).cloned());
                let spans = stored.mentions(labels, &namesakes)?.into_iter();
                edits.extend(spans.map(|span| (span, self.enum_name(&labels.name))));
            }
        }
        for (span, written, is_cast) in stored.sequences()? {
            let cast = if is_cast { "" } else { "::regclass" };
            edits.push((span, literal(&self.name(as_full(&written))) + cast));
        }
        edits.sort_by_key(|(span, _)| std::cmp::Reverse(span.start));
        let mut text = stored.text.clone();
        edits.into_iter().for_each(|(span, new)| text.replace_range(span, &new));
        Ok(text)
    }

    pub fn operand(&self, stored: &StoredText) -> Result<String> {
        enclosed(self.text(stored)?, stored.grammar)
    }

    /// A column's default, or what it is generated by. A lone constant is as PostgreSQL has it, since
    /// frameworks read their values out of that.
    pub fn default(&self, column: &Column) -> Result<Option<String>> {
        let Some(stored) = column.expression() else { return Ok(None) };
        let ty = column.ty.unlimited();
        Ok(Some(match &tokenize(&stored.text, stored.grammar)?[..] {
            [only, _] if only.kind == Kind::String => {
                let value = ty.assign_in((&*only.text).into(), &stored.locale()?);
                let text = match value.ok().filter(|_| ty != Type::Char(None)) {
                    Some(koda_values::Value::Boolean(truth)) => return Ok(Some(truth.to_string())),
                    Some(value) => value.display_in(&self.locale).to_string(),
                    None => only.text.to_string(),
                };
                let is_plain = text.bytes().all(|own| own.is_ascii_digit() || own == b'.');
                match ty {
                    Type::Integer if is_plain => text,
                    Type::Numeric if is_plain && text.contains('.') => text,
                    _ => format!("{}::{}", literal(&text), self.ty(ty)),
                }
            }
            [only, _] if only.kind == Kind::Word && column.generated.is_none() => match &*only.text
            {
                "true" | "false" => only.text.to_string(),
                word => word.to_ascii_uppercase(),
            },
            _ => self.operand(stored)?,
        }))
    }

    /// A copy whose indexes have their expressions as they must be written.
    pub fn indexed(&self, table: &Table) -> Result<Table> {
        let mut table = table.clone();
        for column in table.columns.iter_mut().filter(|own| own.is_hidden()) {
            if let Some(stored) = &mut column.generated {
                stored.text = self.text(stored)?;
            }
        }
        Ok(table)
    }

    pub fn constraint(&self, own: &Constraint) -> Result<Option<String>> {
        let Some(table) = self.catalog.table(&own.table) else { return Ok(None) };
        Ok(if let Some(key) = &own.foreign_key {
            let parent = self.catalog.table(&key.parent);
            parent.map(|parent| describe::reference(table, key, parent, &self.name(&parent.name)))
        } else if let Some((_, index)) = own.index.as_ref().and_then(|it| self.catalog.index(it)) {
            Some(describe::key(table, index))
        } else if let Some(check) = table.checks.iter().find(|check| check.name == own.name) {
            let condition = lean(&self.text(&check.condition)?, check.condition.grammar)?;
            Some(format!("CHECK ({condition}){}", check.standing.words()))
        } else {
            None
        })
    }

    /// A query that gives a view's rows, under the names that its columns have now.
    pub fn view(&self, full: &str, view: &View) -> Result<String> {
        let query = StoredText { text: self.text(&view.query)?, ..view.query.clone() };
        let finds = |written: &str, relation: &str| match syntax::split_written(written) {
            (Some(_), _) => as_full(written) == relation,
            (None, name) => name == bare(relation) && self.is_visible(relation),
        };
        let definition = |name: &str| self.catalog.definition(name);
        let text = view_text::query_now(&View { query, ..view.clone() }, &definition, &finds)?;
        if !view.is_relabelled && view.query.grammar == Grammar::Current {
            return Ok(text);
        }
        let names = syntax::name_list(view.columns.iter().map(|(name, _)| &**name));
        Ok(format!("SELECT * FROM ({text}) AS {} ({names})", quoted(bare(full))))
    }
}

impl super::Catalog<'_, '_> {
    /// The schemas that a name without one is looked for in, but for the system's.
    pub fn searched(&mut self) -> Result<Vec<String>> {
        let candidates = self.candidates("_", None)?;
        Ok(candidates.iter().map(|full| schema_of(full).into()).collect())
    }
}
