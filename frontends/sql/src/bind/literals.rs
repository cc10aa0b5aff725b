//! Lifting the literals out of a statement, so that it can share a plan with others of its form.

use std::fmt::Write;

use koda_values::{Type, Value};
use sqlparser::ast::{self, BinaryOperator as Operator, Expr as Ast};

use super::expr::number;
use super::insert::listed_rows;
use crate::syntax::lexer::{Class, Lexer};

/// Writes `text` to `form`, with `$1`, `$2` and so on for the literals that it gives to `take`,
/// each with the type that the binder would give it. It fails if the text has parameters of its
/// own.
///
/// This is only a guess at which literals are mere values. [`plain_parameters`] has the last word.
pub fn lift(text: &str, form: &mut String, mut take: impl FnMut(Value, Type)) -> Option<()> {
    let mut lexer = Lexer::default();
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
        let (class, length) = lexer.step(rest.as_bytes());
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
pub fn plain_parameters(statement: &ast::Statement) -> usize {
    let in_where = |selection: &Option<Ast>| selection.as_ref().map_or(0, in_condition);
    match statement {
        ast::Statement::Query(query) => {
            query.body.as_select().map_or(0, |select| in_where(&select.selection))
        }
        ast::Statement::Insert(insert) => match insert.source.as_deref().and_then(listed_rows) {
            Some(values) => values.rows.iter().flat_map(|row| row.iter()).map(bare).sum(),
            None => 0,
        },
        ast::Statement::Update(update) => {
            let values = update.assignments.iter().map(|assignment| in_value(&assignment.value));
            values.sum::<usize>() + in_where(&update.selection)
        }
        ast::Statement::Delete(delete) => in_where(&delete.selection),
        _ => 0,
    }
}

fn bare(ast: &Ast) -> usize {
    matches!(ast, Ast::Value(own) if matches!(own.value, ast::Value::Placeholder(_))).into()
}

fn beside_column(column: &Ast, other: &Ast) -> usize {
    if matches!(column, Ast::Identifier(_) | Ast::CompoundIdentifier(_)) { bare(other) } else { 0 }
}

fn in_value(ast: &Ast) -> usize {
    use Operator::{Minus, Multiply, Plus};
    match ast {
        Ast::BinaryOp { left, op: Plus | Minus | Multiply, right } => beside_column(left, right),
        _ => bare(ast),
    }
}

fn in_condition(ast: &Ast) -> usize {
    use Operator::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
    let mut pending = vec![ast];
    let mut count = 0;
    while let Some(ast) = pending.pop() {
        match ast {
            Ast::Nested(inner) => pending.push(inner),
            Ast::BinaryOp { left, op: And | Or, right } => pending.extend([&**left, &**right]),
            Ast::BinaryOp { left, op: Eq | NotEq | Lt | LtEq | Gt | GtEq, right } => {
                count += beside_column(left, right) + beside_column(right, left)
            }
            Ast::Between { expr, low, high, negated: _ } => {
                count += beside_column(expr, low) + beside_column(expr, high)
            }
            _ => {}
        }
    }
    count
}
