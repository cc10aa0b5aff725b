//! Making arrays, taking them apart, and `ANY` and `ALL` of one.

use koda_values::Array;

use super::expr::boolean;
use super::{Binder, Typed};
use crate::expr::{Expr, Op, Slot};
use crate::functions::{self, Function, array};
use crate::strings::Letters;
use crate::syntax::ast::{self, Subscript};
use crate::types::{Coercion, needed};
use crate::{Error, Result, Type};

/// A call whose operands have their types already.
pub fn built_in(function: &'static Function, operands: Vec<Expr>) -> Expr {
    Expr::Call(Op::Function(function, Letters::Unicode), operands)
}

pub fn empty() -> Result<Expr> {
    Ok(Expr::constant(Array::new(Vec::new())?))
}

impl Binder<'_, '_> {
    /// `ARRAY[...]`, with the type that a cast around it gives to its items.
    pub(super) fn array_of(&mut self, items: &[ast::Expr], wanted: Option<Type>) -> Result<Typed> {
        let mut items = self.exprs(items)?;
        let (ty, how) = match wanted {
            Some(ty) => (ty, Coercion::Explicit),
            None if items.is_empty() => {
                let error = error!(INDETERMINATE_DATATYPE, "cannot determine type of empty array");
                return Err(error.with_hint("Cast it, as in ARRAY[]::integer[]."));
            }
            None => {
                let types = Vec::from_iter(items.iter().map(|item| item.ty));
                (self.common_type(&types, "ARRAY")?.known().unlimited(), Coercion::Implicit)
            }
        };
        let mut operands = Vec::with_capacity(items.len());
        for item in items.drain(..) {
            item.ty.array()?;
            let item = Typed::new(self.coerce(item, ty, how)?, ty);
            operands.push(self.convert(item, ty.unlimited())?);
        }
        Ok(Typed::new(built_in(&array::CONSTRUCT, operands), ty.array()?))
    }

    pub(super) fn subscripted(
        &mut self,
        of: &ast::Expr,
        subscripts: &[Subscript],
    ) -> Result<Typed> {
        let whole = self.expr(of)?;
        if whole.ty == Type::Jsonb {
            return self.json_subscripted(whole, subscripts);
        } else if let (Type::Name, [Subscript::One(place)]) = (whole.ty, subscripts) {
            // Its letters count from 0.
            let place =
                Typed::new(self.expr_as(place, Type::Integer, "a subscript")?, Type::Integer);
            return self.function("letter of", vec![whole, place]);
        }
        let element = element_of(whole.ty)?;
        let mut bound = |ast: Option<&ast::Expr>, otherwise: i32| match ast {
            Some(ast) => self.expr_as(ast, Type::Integer, "a subscript"),
            None => Ok(Expr::constant(otherwise)),
        };
        Ok(match subscripts {
            [Subscript::One(place)] => {
                let operands = vec![whole.expr, bound(Some(place), 0)?];
                Typed::new(built_in(&array::ITEM, operands), element.unlimited())
            }
            [Subscript::Slice(first, last)] => {
                let operands = vec![
                    whole.expr,
                    bound(first.as_ref(), i32::MIN)?,
                    bound(last.as_ref(), i32::MAX)?,
                ];
                Typed::new(built_in(&array::SLICE, operands), element.array()?)
            }
            _ => return Err(Error::unsupported("a subscript of several dimensions")),
        })
    }

    /// The subscripts of a `jsonb` are the steps of a path.
    fn json_subscripted(&mut self, whole: Typed, subscripts: &[Subscript]) -> Result<Typed> {
        let mut steps = Vec::new();
        for subscript in subscripts {
            let Subscript::One(step) = subscript else {
                bail!(DATATYPE_MISMATCH, "jsonb subscript does not support slices")
            };
            let step = self.expr(step)?;
            let fits = |ty| needed(step.ty, ty) == Some(Coercion::Implicit);
            if !fits(Type::Text) && !fits(Type::Integer) {
                bail!(DATATYPE_MISMATCH, "subscript type {} is not supported", step.ty);
            }
            steps.push(self.coerce(step, Type::Text, Coercion::Explicit)?);
        }
        let path = Typed::new(built_in(&array::CONSTRUCT, steps), Type::TEXTS);
        self.function("#>", vec![whole, path])
    }

    /// The value that `SET column[place] = item` gives its column.
    pub(super) fn with_item(&mut self, [column, place, item]: &[ast::Expr; 3]) -> Result<Typed> {
        let whole = self.expr(column)?;
        if whole.ty == Type::Jsonb {
            let error = Error::unsupported("setting a subscript of a jsonb");
            return Err(error.with_hint("Use jsonb_set."));
        }
        let element = element_of(whole.ty)?;
        let place = self.expr_as(place, Type::Integer, "a subscript")?;
        let item = Typed::new(self.expr_as(item, element, "an array's item")?, element);
        let operands = vec![whole.expr, place, self.convert(item, element.unlimited())?];
        Ok(Typed::new(built_in(&array::WITH_ITEM, operands), whole.ty))
    }

    /// `subject op ANY (array)`, or `ALL`.
    pub(super) fn any_of_array(
        &mut self,
        subject: Typed,
        symbol: &str,
        is_all: bool,
        array: Typed,
    ) -> Result<Typed> {
        let element = array.ty.element().or((array.ty == Type::Unknown).then_some(Type::Unknown));
        let Some(element) = element else {
            bail!(WRONG_OBJECT_TYPE, "op ANY/ALL (array) requires array on right side")
        };
        let types = [subject.ty.unlimited(), element.unlimited()];
        let operator = functions::resolve(symbol, &types, self.dialect.grammar)?;
        let ty = operator.settled(operator.parameter(1), &types)?;
        let ty = if ty == Type::Unknown { element.known() } else { ty };
        let mut array = Typed::new(self.convert(array, ty.array()?)?, ty.array()?);
        let item = Typed::new(Expr::Slot(Slot::SUBJECT), ty);
        let Expr::Call(test, mut operands) = self.test(symbol, subject, item)? else {
            unreachable!("an operator is a call")
        };
        // What the operator would do to each item is done to the array.
        if let Some(Expr::Call(Op::Cast(cast), _)) = operands.pop() {
            array.expr = self.coerce(array.clone(), cast.to.array()?, Coercion::Explicit)?;
        }
        operands.push(array.expr);
        Ok(boolean(Expr::Call(Op::Any { test: test.into(), is_all }, operands)))
    }

    /// Calls a function of one argument, or if that is an array, calls it for each item.
    pub(super) fn for_each(&mut self, name: &str, argument: Typed) -> Result<Typed> {
        let Some(element) = argument.ty.element() else {
            return self.function(name, vec![argument]);
        };
        let function = functions::resolve(name, &[element.unlimited()], self.dialect.grammar)?;
        Ok(Typed::new(
            Expr::Call(Op::Each(function), vec![argument.expr]),
            function.returns.array()?,
        ))
    }
}

fn element_of(ty: Type) -> Result<Type> {
    ty.element().ok_or_else(|| {
        error!(
            DATATYPE_MISMATCH,
            "cannot subscript type {ty} because it does not support subscripting"
        )
    })
}
