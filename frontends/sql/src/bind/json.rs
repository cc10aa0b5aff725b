//! The arguments of the functions that make JSON. Only these can be whole rows.

use super::arrays::built_in;
use super::{Binder, Output, Typed};
use crate::expr::{Expr, Op};
use crate::functions::{Collection, json_build};
use crate::syntax::ast::{self, Call, ExprKind};
use crate::types::Coercion;
use crate::{Error, Result, Type};

pub fn makes_json(name: &str) -> bool {
    let plain = name.strip_prefix("jsonb_").or(name.strip_prefix("json_"));
    matches!(name, "to_json" | "to_jsonb" | "row_to_json")
        || matches!(plain, Some("build_array" | "build_object" | "agg" | "object_agg"))
}

impl Binder<'_, '_> {
    /// Also tells whether any of them is a row.
    pub(super) fn json_arguments(&mut self, call: &Call) -> Result<(Vec<Typed>, bool)> {
        let mut arguments = Vec::new();
        let mut has_row = false;
        for ast in &call.arguments {
            let row = self.json_row(ast)?;
            has_row |= row.is_some();
            arguments.push(row.map_or_else(|| self.expr(ast), Ok)?);
        }
        if has_row && call.is_distinct {
            return Err(Error::unsupported("DISTINCT of whole rows"));
        } else if matches!(&arguments[..], [only] if only.ty == Type::Unknown)
            && !call.name.contains("build")
        {
            bail!(
                DATATYPE_MISMATCH,
                "could not determine polymorphic type because input has type unknown"
            );
        }
        Ok((arguments, has_row))
    }

    pub(super) fn json_call(&mut self, call: &Call) -> Result<Typed> {
        let (arguments, has_row) = self.json_arguments(call)?;
        if call.name == "row_to_json" && has_row && arguments.len() == 1 {
            return self.function("to_json", arguments);
        }
        let arguments =
            arguments.into_iter().map(|own| self.for_json(own)).collect::<Result<_>>()?;
        self.function(&call.name, arguments)
    }

    /// What an aggregate of JSON gathers from these arguments.
    pub(super) fn json_pieces(&mut self, into: Collection, given: Vec<Typed>) -> Result<Vec<Expr>> {
        let makers = [&json_build::KEY, &json_build::PIECE].into_iter().skip(2 - into.width());
        let piece = |(maker, typed)| Ok(built_in(maker, vec![self.for_json(typed)?.expr]));
        makers.zip(given).map(piece).collect()
    }

    /// As JSON shows it. There an `oid` is a string.
    fn for_json(&mut self, typed: Typed) -> Result<Typed> {
        let typed = self.shown(typed)?;
        let ty = match typed.ty.known().unlimited() {
            Type::Oid => Type::Text,
            ty if ty.element() == Some(Type::Oid) => Type::TEXTS,
            ty => ty,
        };
        Ok(Typed::new(self.coerce(typed, ty, Coercion::Explicit)?, ty))
    }

    /// The JSON of `ROW(...)`, `table.*` or a table's name.
    fn json_row(&mut self, ast: &ast::Expr) -> Result<Option<Typed>> {
        let table = match &ast.kind {
            ExprKind::Row(fields) => {
                let mut named = Vec::new();
                for (number, field) in (1..).zip(fields) {
                    let row = self.deeper(1, |binder| binder.json_row(field))?;
                    named.push((format!("f{number}"), row.map_or_else(|| self.expr(field), Ok)?));
                }
                return self.json_of(named).map(|row| Some(Typed::new(row, Type::Json)));
            }
            ExprKind::Star(Some(table)) => &table.name.text,
            ExprKind::Column { table: None, name, .. } if self.column(None, name).is_err() => name,
            _ => return Ok(None),
        };
        let mut scopes = self.levels.iter().rev().map(|level| &level.scope);
        let Some(scope) = scopes.find(|scope| scope.has_table(table)) else { return Ok(None) };
        let may_be_missing = scope.optional.iter().any(|own| **own == **table);
        let columns: Vec<Output> = scope.all(Some(table)).cloned().collect();
        let fields = columns.iter().map(|own| (own.name.to_string(), self.read(own, ast.at, 0..0)));
        let fields = fields.collect();
        let mut row = self.json_of(fields)?;
        // Where an outer join found no row, there is no object.
        if may_be_missing {
            let nulls = columns.iter().map(|own| Expr::Slot(own.slot).null_test());
            row = Expr::Call(Op::Case, vec![Expr::junction(Op::And, nulls), Expr::NULL, row]);
        }
        Ok(Some(Typed::new(row, Type::Json)))
    }

    fn json_of(&mut self, fields: Vec<(String, Typed)>) -> Result<Expr> {
        let mut operands = Vec::new();
        for (name, value) in fields {
            operands.extend([Expr::constant(name), self.for_json(value)?.expr]);
        }
        Ok(built_in(&json_build::ROW, operands))
    }
}
