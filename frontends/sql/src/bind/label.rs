//! The name that PostgreSQL gives a column which has no alias.

use crate::syntax::ast::{Expr, ExprKind};

/// `scalar_name` is that of the column of the last subquery in it that is a value.
pub fn label<'a>(mut ast: &'a Expr, scalar_name: &'a str) -> &'a str {
    // The outermost cast or `CASE` names it, unless something within has a name of its own.
    let mut fallback = None;
    loop {
        ast = match &ast.kind {
            ExprKind::Column { name, .. } => return name,
            ExprKind::Call(call) => return call.name.trim_start_matches("field "),
            ExprKind::Exists(_) => return "exists",
            ExprKind::Subquery(_) => return scalar_name,
            ExprKind::Array(_) | ExprKind::ArrayOfQuery(_) => return "array",
            ExprKind::Collate(operand, _) | ExprKind::Subscripted(operand, _) => operand,
            ExprKind::Cast(operand, ty) => {
                fallback.get_or_insert(&*ty.name.text);
                operand
            }
            ExprKind::Case(case) => {
                let name = *fallback.get_or_insert("case");
                let Some(otherwise) = &case.otherwise else { return name };
                otherwise
            }
            _ => return fallback.unwrap_or("?column?"),
        };
    }
}
