//! A condition as it is written, and binding its names to fields.

use koda_values::Value;

use super::{Comparison, Condition, Field, Op, Operand, Tree};
use crate::error::excerpt;
use crate::item::{Class, Exact, ItemType};
use crate::syntax::{ItemName, Kind, Parser};
use crate::{Error, Result};

pub type Written<'a> = Tree<Phrase<'a>>;

#[derive(Debug)]
pub struct Phrase<'a> {
    terms: [Term<'a>; 2],
    op: Op,
    at: usize,
}

#[derive(Debug)]
enum Term<'a> {
    Item(ItemName<'a>),
    Literal { text: String, is_number: bool },
}

const OPERATORS: &[(&str, Op)] = &[
    ("EQ", Op::Eq),
    ("NE", Op::Ne),
    ("LT", Op::Lt),
    ("LE", Op::Le),
    ("GT", Op::Gt),
    ("GE", Op::Ge),
    ("CONTAINS", Op::Contains),
    ("MATCHES", Op::Matches),
];
const SYMBOLS: &[(&str, Op)] =
    &[("=", Op::Eq), ("<>", Op::Ne), ("<", Op::Lt), ("<=", Op::Le), (">", Op::Gt), (">=", Op::Ge)];

impl<'a> Parser<'a> {
    pub fn condition(&mut self) -> Result<Written<'a>> {
        self.joined("OR", Tree::Any, |parser| parser.joined("AND", Tree::All, Self::factor))
    }

    fn joined(
        &mut self,
        word: &str,
        join: fn(Vec<Written<'a>>) -> Written<'a>,
        read: fn(&mut Self) -> Result<Written<'a>>,
    ) -> Result<Written<'a>> {
        let mut parts = vec![read(self)?];
        while self.eat(word) {
            parts.push(read(self)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { join(parts) })
    }

    fn factor(&mut self) -> Result<Written<'a>> {
        if self.eat("NOT") {
            return Ok(Tree::Not(self.nested(Self::factor)?.into()));
        } else if self.eat("(") {
            let inner = self.nested(Self::condition)?;
            return if self.eat(")") { Ok(inner) } else { Err(self.expected("AND, OR or \")\"")) };
        }
        let at = self.peek().at;
        let left = self.term()?;
        let op = self.pick(SYMBOLS).map_or_else(|| self.choose(OPERATORS), Ok)?;
        Ok(Tree::Leaf(Phrase { terms: [left, self.term()?], op, at }))
    }

    fn term(&mut self) -> Result<Term<'a>> {
        match self.peek().kind {
            Kind::Word => self.item_name().map(Term::Item),
            kind @ (Kind::Number | Kind::Text) => {
                Ok(Term::Literal { text: self.literal()?, is_number: kind == Kind::Number })
            }
            _ => Err(self.expected("an item, a number, or text in quotes")),
        }
    }
}

impl<'a> Written<'a> {
    /// The items that it names.
    pub fn items(&self) -> Vec<ItemName<'a>> {
        match self {
            Self::Leaf(phrase) => {
                Vec::from_iter(phrase.terms.iter().filter_map(|term| match term {
                    Term::Item(name) => Some(*name),
                    Term::Literal { .. } => None,
                }))
            }
            Self::Not(inner) => inner.items(),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::items).collect(),
        }
    }

    pub fn bind(
        &self,
        resolve: &impl Fn(&ItemName<'_>) -> Result<(Field, ItemType)>,
    ) -> Result<Condition> {
        let each =
            |parts: &[Self]| -> Result<_> { parts.iter().map(|p| p.bind(resolve)).collect() };
        Ok(match self {
            Self::Leaf(phrase) => Tree::Leaf(phrase.bind(resolve).map_err(|e| e.at(phrase.at))?),
            Self::Not(inner) => Tree::Not(inner.bind(resolve)?.into()),
            Self::All(parts) => Tree::All(each(parts)?),
            Self::Any(parts) => Tree::Any(each(parts)?),
        })
    }
}

impl Phrase<'_> {
    fn bind(
        &self,
        resolve: &impl Fn(&ItemName<'_>) -> Result<(Field, ItemType)>,
    ) -> Result<Comparison> {
        let mut types = Vec::new();
        let mut operand = |term: &Term<'_>| match term {
            Term::Item(name) => resolve(name).map_err(|e| e.at(name.at)).map(|(field, ty)| {
                types.push(ty);
                Operand::Field(field)
            }),
            Term::Literal { text, .. } => Ok(Operand::Literal(text.as_str().into())),
        };
        let mut operands = [operand(&self.terms[0])?, operand(&self.terms[1])?];
        let is_number = |term: &Term<'_>| matches!(term, Term::Literal { is_number: true, .. });
        let class = match Vec::from_iter(types.iter().map(|ty| ty.class()))[..] {
            [] if self.terms.iter().any(is_number) => Class::Exact,
            [] => Class::Text,
            [Class::Exact, Class::Float] | [Class::Float, Class::Exact] => Class::Float,
            [first, second] if first != second => {
                bail!(Syntax, "these two items are of types that do not compare")
            }
            [class, ..] => class,
        };
        if matches!(self.op, Op::Contains | Op::Matches) && class != Class::Text {
            bail!(Syntax, "CONTAINS and MATCHES work only on text");
        }
        for operand in &mut operands {
            if let Operand::Literal(value) = operand {
                *value = typed(value, class, types.first().copied())?;
            }
        }
        Ok(Comparison { operands, op: self.op, class })
    }
}

/// Text and exact numbers compare whatever their size, so they need not fit the item.
fn typed(literal: &Value, class: Class, ty: Option<ItemType>) -> Result<Value> {
    let typed = match (class, ty) {
        (Class::Exact, _) => Exact::of(literal).map(|_| {
            literal.to_string().parse::<i64>().map_or_else(|_| literal.clone(), Value::Integer)
        }),
        (Class::Float | Class::Time, Some(ty)) => ty.convert(literal),
        _ => Ok(literal.clone()),
    };
    let kind = if class == Class::Time { "date" } else { "number" };
    let why = || format!("{} is not a {kind} that it can be compared with", excerpt(literal));
    typed.map_err(|status| Error::new(status, why()))
}
