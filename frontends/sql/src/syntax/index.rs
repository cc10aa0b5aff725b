//! `CREATE INDEX`.

use super::ast::{Expr, ExprKind};
use super::parser::Parser;
use super::tokens::Kind as Token;
use super::{CreateIndex, IndexKey, Name, Source};
use crate::types::CLASSES;
use crate::{Error, Result};

/// What an index with no name of its own is named for.
fn label_of(expr: &Expr) -> &str {
    match &expr.kind {
        ExprKind::Column { name, .. } => name,
        ExprKind::Call(call) => &call.name,
        ExprKind::Cast(inner, _) | ExprKind::Collate(inner, _) => label_of(inner),
        _ => "expr",
    }
}

impl Parser<'_> {
    pub(super) fn create_index(&mut self, unique: bool) -> Result<CreateIndex> {
        let concurrently = self.eat("CONCURRENTLY");
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = (!self.sees("ON")).then(|| self.name()).transpose()?;
        self.expect("ON")?;
        let table = self.relation()?;
        if self.eat("USING") && !self.eat("BTREE") {
            return Err(self.unsupported_after("USING"));
        }
        let keys = self.bracketed(|parser| parser.list(Self::index_key))?;
        let included = self.after("INCLUDE", Self::names)?.unwrap_or_default();
        let nulls_collide = self.nulls_collide();
        let tablespace = self.storage()?;
        let condition = self.after("WHERE", Self::index_condition)?;
        Ok(CreateIndex {
            name,
            table,
            keys,
            included,
            condition,
            unique,
            nulls_collide,
            concurrently,
            if_not_exists,
            tablespace,
        })
    }

    pub(super) fn nulls_collide(&mut self) -> bool {
        self.choose(&[("NULLS NOT DISTINCT", true), ("NULLS DISTINCT", false)]) == Some(true)
    }

    /// Without brackets around the whole, which each dump would otherwise add to.
    fn index_condition(&mut self) -> Result<Source> {
        let close = (self.ahead(0).partner as usize).saturating_sub(self.next);
        match self.sees("(") && self.ahead(close + 1).kind == Token::End {
            true => self.bracketed(|parser| parser.source(Self::expr)),
            false => self.source(Self::expr),
        }
    }

    fn index_key(&mut self) -> Result<IndexKey> {
        let mut label = String::new();
        let mut expression = |parser: &mut Self| -> Result<Source> {
            parser.source(|parser| parser.expr().inspect(|expr| label = label_of(expr).into()))
        };
        let source = match self.sees("(") {
            true => self.bracketed(expression)?,
            false if self.is_ahead(1, "(") || self.is_ahead(1, ".") => expression(self)?,
            false => self.source(|parser| parser.name().map(|name| label = name.text))?,
        };
        // Every collation that there is has the same order.
        self.after("COLLATE", |parser| super::is_c_collation(&parser.path()?))?;
        Ok(IndexKey { source, label, class: self.operator_class()?, order: self.order()? })
    }

    pub(super) fn operator_class(&mut self) -> Result<Option<Name>> {
        let is_order = ["ASC", "DESC", "NULLS", "USING"].iter().any(|word| self.sees(word));
        if is_order || !matches!(self.peek(), Token::Word | Token::QuotedName) {
            return Ok(None);
        }
        let class = self.path()?.name;
        match CLASSES.iter().any(|known| known.name == class.text) {
            true => Ok(Some(class)),
            false => {
                Err(Error::unsupported(format_args!("the operator class {class}")).at(class.at))
            }
        }
    }
}
