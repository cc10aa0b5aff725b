//! Expressions, kind by kind.

use koda_values::{Field, Interval, Value};

use super::{Binder, Typed, version_1};
use crate::expr::{Expr, Op, Slot};
use crate::syntax::ast::{self, ExprKind, TypeName};
use crate::syntax::{Path, is_c_collation};
use crate::types::{Coercion, needed};
use crate::{Error, Result, Type};

/// Every collation sorts by code point. They differ in which letters have case and classes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Collation {
    Default,
    /// `C`, from a column.
    InheritedC,
    /// These two come from `COLLATE`, and outrank the others.
    ChosenDefault,
    ChosenC,
}

impl Collation {
    pub fn of_column(column: &crate::catalog::Column) -> Self {
        match column.collation.as_deref() {
            None | Some("C.utf8") => Self::Default,
            Some(_) => Self::InheritedC,
        }
    }

    pub fn is_c(self) -> bool {
        matches!(self, Self::InheritedC | Self::ChosenC)
    }

    /// The one that holds where the two meet.
    pub fn beside(self, other: Self) -> Result<Self> {
        if (self.min(other), self.max(other)) == (Self::ChosenDefault, Self::ChosenC) {
            bail!(COLLATION_MISMATCH, "collation mismatch between explicit collations");
        }
        Ok(self.max(other))
    }

    /// What it counts for outside its query.
    pub fn inherited(self) -> Self {
        if self.is_c() { Self::InheritedC } else { Self::Default }
    }
}

pub fn boolean(expr: Expr) -> Typed {
    Typed::new(expr, Type::Boolean)
}

pub fn not(expr: Expr) -> Expr {
    Expr::Call(Op::Not, vec![expr])
}

/// A whole number is an integer if it fits.
pub fn number(text: &str) -> Result<(Value, Type)> {
    Ok(match text.parse::<i64>() {
        Ok(small) if i32::try_from(small).is_ok() => (small.into(), Type::Integer),
        Ok(large) => (large.into(), Type::BigInt),
        Err(_) => (Type::Numeric.parse(text)?, Type::Numeric),
    })
}

impl Binder<'_, '_> {
    pub(super) fn expr(&mut self, ast: &ast::Expr) -> Result<Typed> {
        let beside = std::mem::replace(&mut self.collation, Collation::Default);
        let mut typed =
            self.deeper(1, |binder| binder.expr_of_kind(ast)).map_err(|e| e.at(ast.at))?;
        if self.is_version_1() {
            typed.expr = version_1::folded(typed.expr);
        }
        typed.collation = match typed.ty.known().innermost().is_string() {
            true if matches!(ast.kind, ExprKind::Collate(..)) => typed.collation,
            true => typed.collation.max(self.collation),
            false => Collation::Default,
        };
        self.collation = beside.max(typed.collation);
        Ok(typed)
    }

    pub(super) fn exprs<'e>(
        &mut self,
        asts: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Vec<Typed>> {
        asts.into_iter().map(|ast| self.expr(ast)).collect()
    }

    /// An argument that must be of a type, or become it by assignment.
    pub(super) fn expr_as(&mut self, ast: &ast::Expr, ty: Type, construct: &str) -> Result<Expr> {
        let typed = self.expr(ast)?;
        let found = typed.ty;
        match needed(found, ty).is_some_and(|least| least <= Coercion::Assignment) {
            true => self.coerce(typed, ty, Coercion::Assignment),
            false => Err(error!(
                DATATYPE_MISMATCH,
                "argument of {construct} must be type {ty}, not type {found}"
            )),
        }
        .map_err(|error| error.at(ast.at))
    }

    pub(super) fn condition(&mut self, ast: &ast::Expr, construct: &str) -> Result<Expr> {
        self.expr_as(ast, Type::Boolean, construct)
    }

    fn expr_of_kind(&mut self, ast: &ast::Expr) -> Result<Typed> {
        let untyped = |expr| Ok(Typed::new(expr, Type::Unknown));
        match &ast.kind {
            ExprKind::Column { table, name, span } => {
                let column = self.column(table.as_deref(), name)?;
                Ok(self.read(&column, ast.at, span.clone()))
            }
            ExprKind::Number(digits) => {
                let (value, ty) =
                    if self.is_version_1() { version_1::number(digits) } else { number(digits) }?;
                Ok(Typed::new(Expr::Constant(value), ty))
            }
            ExprKind::String(text) => {
                let text = text[..].into();
                self.note_string(&text, ast.at);
                untyped(Expr::Constant(Value::Text(text)))
            }
            ExprKind::Null => untyped(Expr::NULL),
            ExprKind::Boolean(truth) => Ok(boolean(Expr::constant(*truth))),
            &ExprKind::Parameter(number) => match self.parameters.get(number - 1) {
                Some(ty) => Ok(Typed::new(Expr::Slot(Slot(number)), *ty)),
                None => bail!(UNDEFINED_PARAMETER, "there is no parameter ${number}"),
            },
            ExprKind::Cast(operand, ty) => self.cast(operand, ty),
            ExprKind::Collate(operand, collation) => self.collate(operand, collation),
            ExprKind::Prefix(symbol, operand) => self.prefix(symbol, operand),
            ExprKind::Infix(symbol, operands) => self.infix(symbol, operands),
            ExprKind::Not(operand) => Ok(boolean(not(self.condition(operand, "NOT")?))),
            ExprKind::And(operands) => self.junction(Op::And, "AND", operands),
            ExprKind::Or(operands) => self.junction(Op::Or, "OR", operands),
            ExprKind::IsNull { operand, is_negated } => {
                let tests = self.row(operand)?.into_iter().map(|field| field.expr.null_test());
                let tests = tests.map(|test| if *is_negated { not(test) } else { test });
                Ok(boolean(Expr::junction(Op::And, tests)))
            }
            ExprKind::IsTruth(operand, truth) => {
                let operands = vec![self.condition(operand, "IS")?, Expr::constant(*truth)];
                Ok(boolean(Expr::Call(Op::Same, operands)))
            }
            ExprKind::IsDistinct(operands) => self.is_distinct(operands).map(boolean),
            ExprKind::Between { operands, is_symmetric } => self.between(operands, *is_symmetric),
            ExprKind::In(subject, items) => self.in_list(subject, items),
            ExprKind::Quantified { operator, is_all, operands } => {
                self.quantified(operator, *is_all, operands)
            }
            ExprKind::Case(case) => self.case(case),
            ExprKind::Exists(query) => self.exists(query).map(boolean),
            ExprKind::Subquery(query) => self.scalar(query),
            ExprKind::Call(call) => self.call(call),
            ExprKind::Default => bail!(SYNTAX_ERROR, "DEFAULT is not allowed in this context"),
            ExprKind::Row(_) | ExprKind::Star(_) => Err(Error::unsupported("a row as a value")),
            ExprKind::Array(items) => self.array_of(items, None),
            ExprKind::ArrayOfQuery(query) => self.array_of_query(query),
            ExprKind::Subscripted(whole, subscripts) => self.subscripted(whole, subscripts),
            ExprKind::WithItem(parts) => self.with_item(parts),
        }
    }

    fn junction(&mut self, op: Op, word: &str, operands: &[ast::Expr]) -> Result<Typed> {
        let operands = operands.iter().map(|operand| self.condition(operand, word));
        Ok(boolean(Expr::Call(op, operands.collect::<Result<_>>()?)))
    }

    fn cast(&mut self, operand: &ast::Expr, name: &TypeName) -> Result<Typed> {
        let (typed, ty) = match (&operand.kind, name.fields) {
            (ExprKind::String(text), fields) if name.name.text == "interval" && !name.is_array => {
                (self.interval(text, fields)?, name.element()?)
            }
            _ if self.is_version_1() && version_1::is_reference(name.resolve()?) => {
                return self.version_1_reference(operand, name.resolve()?);
            }
            (ExprKind::Array(items), None) if name.is_array => {
                let element = self.element_type(name)?;
                return self.array_of(items, Some(element));
            }
            _ => (self.expr(operand)?, self.type_named(name)?),
        };
        Ok(Typed::new(self.coerce(typed, ty, Coercion::Explicit)?, ty))
    }

    fn interval(&mut self, text: &str, fields: Option<(Field, Field)>) -> Result<Typed> {
        let interval = match fields {
            _ if self.is_version_1()
                && let Some(sum) = version_1::interval(text) =>
            {
                sum.into()
            }
            Some((first, last)) => Interval::parse_fields(text, first, last)?.into(),
            None => Type::Interval.assign_in(text.into(), &self.dialect.locale)?,
        };
        Ok(Typed::new(Expr::Constant(interval), Type::Interval))
    }

    fn collate(&mut self, operand: &ast::Expr, collation: &Path) -> Result<Typed> {
        let typed = self.expr(operand)?;
        let collation = match is_c_collation(collation)? {
            _ if self.is_version_1() => Collation::Default,
            _ if !typed.ty.known().innermost().is_string() => {
                bail!(DATATYPE_MISMATCH, "collations are not supported by type {}", typed.ty);
            }
            true => Collation::ChosenC,
            false => Collation::ChosenDefault,
        };
        Ok(Typed { collation, ..typed })
    }

    /// Binds something that uses `subject` several times, but must compute it only once.
    pub(super) fn with_subject(
        &mut self,
        subject: Typed,
        bind: impl FnOnce(&mut Self, Typed) -> Result<Typed>,
    ) -> Result<Typed> {
        if !matches!(subject.expr, Expr::Call(..)) {
            return bind(self, subject);
        }
        let typed = bind(self, Typed { expr: Expr::Slot(Slot::SUBJECT), ..subject })?;
        Ok(Typed { expr: Expr::Call(Op::With, vec![subject.expr, typed.expr]), ..typed })
    }

    fn case(&mut self, case: &ast::Case) -> Result<Typed> {
        let Some(subject) = &case.subject else { return self.case_arms(None, case) };
        let mut subject = self.expr(subject)?;
        if subject.ty == Type::Unknown && !self.is_version_1() {
            subject = Typed::new(self.convert(subject, Type::Text)?, Type::Text);
        }
        self.with_subject(subject, |binder, it| binder.case_arms(Some(it), case))
    }

    fn case_arms(&mut self, subject: Option<Typed>, case: &ast::Case) -> Result<Typed> {
        let mut tests = Vec::new();
        let mut results = Vec::new();
        for (condition, result) in &case.arms {
            tests.push(match &subject {
                Some(subject) => {
                    let value = self.expr(condition)?;
                    self.test("=", subject.clone(), value)?
                }
                None => self.condition(condition, "CASE/WHEN")?,
            });
            results.push(self.expr(result)?);
        }
        // `ELSE` counts first toward the type.
        let otherwise =
            case.otherwise.as_ref().map(|otherwise| self.expr(otherwise)).transpose()?;
        results.insert(0, otherwise.unwrap_or(Typed::new(Expr::NULL, Type::Unknown)));
        self.collation =
            results.iter().map(|result| result.collation).max().unwrap_or(self.collation);
        let (mut results, ty) = self.unify(results, "CASE")?;
        results.rotate_left(1);
        let mut tests = tests.into_iter();
        let operands =
            results.into_iter().flat_map(|result| tests.next().into_iter().chain([result]));
        Ok(Typed::new(Expr::Call(Op::Case, operands.collect()), ty))
    }
}
