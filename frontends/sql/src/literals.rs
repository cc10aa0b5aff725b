//! Lifting the literals out of a statement, so that it can share a plan with others of its form.

use std::fmt::Write;

use koda_values::Value;

use crate::Type;
use crate::bind::number;
use crate::syntax::ast::{Body, Expr, ExprKind, Statement, Verb};
use crate::syntax::splitter::{Class, Splitter};

/// Writes `text` to `form`, with `$1`, `$2` and so on for the literals that it gives to `take`,
/// each with the type that the binder would give it. It fails if the text has parameters of its
/// own.
///
/// This is only a guess at which literals are mere values. [`plain_parameters`] has the last word.
pub fn lift(text: &str, form: &mut String, mut take: impl FnMut(Value, Type)) -> Option<()> {
    let mut splitter = Splitter::default();
    let mut rest = text;
    let mut is_expected = false;
    let mut count = 0;
    while !rest.is_empty() {
        // Next to another operator, a minus might be read as a part of that.
        if is_expected
            && (!rest.starts_with('-') || form.ends_with([' ', '(', ',']))
            && let Some(((value, ty), after)) = first_literal(rest)
        {
            take(value, ty);
            rest = after;
            is_expected = false;
            count += 1;
            write!(form, " ${count}").ok()?;
            continue;
        }
        let (class, length) = splitter.step(rest.as_bytes());
        let (piece, after) = rest.split_at(rest.ceil_char_boundary(length));
        match class {
            Class::Code if piece == "$" => return None,
            Class::Code => is_expected = leads_to_value(piece),
            Class::Quoted | Class::Comment => is_expected = false,
            Class::Blank => {}
        }
        form.push_str(piece);
        rest = after;
    }
    Some(())
}

/// The numbers after other words, as in `LIMIT 1` and `ORDER BY 1`, stay in the form.
fn leads_to_value(piece: &str) -> bool {
    matches!(piece, "=" | "<" | ">" | "+" | "-" | "*" | "(" | ",")
        || ["BETWEEN", "AND"].iter().any(|word| word.eq_ignore_ascii_case(piece))
}

/// Only in the simplest spellings, and only if nothing after it could be a part of it.
fn first_literal(text: &str) -> Option<((Value, Type), &str)> {
    let (literal, rest) = if let Some(inner) = text.strip_prefix('\'') {
        let mut end = inner.find('\'')?;
        while inner[end..].starts_with("''") {
            end += 2 + inner[end + 2..].find('\'')?;
        }
        ((inner[..end].replace("''", "'").into(), Type::Unknown), &inner[end + 1..])
    } else {
        let rest = after_digits(text.strip_prefix('-').unwrap_or(text))?;
        let rest = rest.strip_prefix('.').map_or(Some(rest), after_digits)?;
        (number(&text[..text.len() - rest.len()]).ok()?, rest)
    };
    let is_apart = |next: u8| next.is_ascii_whitespace() || b",);".contains(&next);
    rest.bytes().next().is_none_or(is_apart).then_some((literal, rest))
}

/// There must be at least one.
fn after_digits(text: &str) -> Option<&str> {
    let rest = text.trim_start_matches(|own: char| own.is_ascii_digit());
    (rest.len() < text.len()).then_some(rest)
}

/// How many of a statement's parameters are *plain*, which is to say one of these:
///
/// - a whole item of an `INSERT`'s `VALUES`;
/// - the `$n` of an `UPDATE`'s `SET a = $n`, or of `SET a = b + $n`, `-` or `*`;
/// - compared with a column in the outermost `WHERE`, under nothing but `AND` and `OR`.
///
/// There the binder does nothing with a literal but convert it. Elsewhere it may compute with one,
/// match it with another, or take it for a column's place or a sequence's name.
pub fn plain_parameters(statement: &Statement) -> usize {
    let in_where = |condition: &Option<Expr>| condition.as_ref().map_or(0, in_condition);
    let verb = match statement {
        Statement::Query(query) if let Body::Select(select) = &query.body => {
            return in_where(&select.condition);
        }
        Statement::Query(_) => return 0,
        Statement::Change(change) => &change.verb,
    };
    match verb {
        Verb::Insert(insert) => match insert.source.as_ref().and_then(|query| query.bare_body()) {
            Some(Body::Values(rows)) => rows.iter().flat_map(|row| &row.items).map(bare).sum(),
            _ => 0,
        },
        Verb::Update(assignments, search) => {
            assignments.iter().map(|own| in_value(&own.value)).sum::<usize>()
                + in_where(&search.condition)
        }
        Verb::Delete(search) => in_where(&search.condition),
    }
}

fn bare(ast: &Expr) -> usize {
    matches!(ast.kind, ExprKind::Parameter(_)).into()
}

fn beside_column(column: &Expr, other: &Expr) -> usize {
    if matches!(column.kind, ExprKind::Column { .. }) { bare(other) } else { 0 }
}

fn in_value(ast: &Expr) -> usize {
    match &ast.kind {
        ExprKind::Infix(symbol, operands) if matches!(&**symbol, "+" | "-" | "*") => {
            beside_column(&operands[0], &operands[1])
        }
        _ => bare(ast),
    }
}

fn in_condition(ast: &Expr) -> usize {
    match &ast.kind {
        ExprKind::And(operands) | ExprKind::Or(operands) => operands.iter().map(in_condition).sum(),
        ExprKind::Infix(symbol, operands)
            if matches!(&**symbol, "=" | "<>" | "<" | "<=" | ">" | ">=") =>
        {
            beside_column(&operands[0], &operands[1]) + beside_column(&operands[1], &operands[0])
        }
        ExprKind::Between { operands, .. } => {
            operands[1..].iter().map(|bound| beside_column(&operands[0], bound)).sum()
        }
        _ => 0,
    }
}
