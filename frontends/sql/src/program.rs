//! A query or a change, bound and planned.

use std::sync::Arc;

use koda_values::{Type, Value};

use crate::bind::Binder;
use crate::catalog::Relation;
use crate::context::Context;
use crate::exec::{Explainer, Memo, Node};
use crate::expr::Slot;
use crate::limits::check_text;
use crate::syntax::{Command, Parsed};
use crate::write::Change;
use crate::{Column, CopyFormat, Result};

pub struct Program {
    pub body: Body,
    pub layout: Layout,
    /// Of the text and the constants that it was made from, with which its memory grows.
    pub size_bytes: usize,
    pub parameters: Vec<Type>,
    /// `None` if it gives no rows.
    pub columns: Option<Arc<[Column]>>,
    pub outputs: Vec<Slot>,
    /// It holds only while these stay as they are.
    pub relations: Vec<Arc<Relation>>,
    /// Whether it needs a transaction, and not just a snapshot.
    pub writes: bool,
    /// How its rows are to be written, if it is a `COPY ... TO STDOUT`.
    pub copy: Option<CopyFormat>,
}

pub enum Body {
    Query(Node),
    Change(Box<Change>),
}

/// The room that running it takes.
#[derive(Clone, Copy)]
pub struct Layout {
    pub slots: usize,
    pub memos: usize,
    pub stack_bytes: usize,
}

impl Body {
    pub fn explain(&self, out: &mut Explainer<'_>) {
        match self {
            Self::Query(node) => node.explain(out),
            Self::Change(change) => change.explain(out),
        }
    }
}

impl Layout {
    #[inline]
    pub fn reset(self, cx: &mut Context<'_>) {
        cx.state.end_statement();
        cx.state.slots.clear();
        cx.state.slots.resize(self.slots, Value::Null);
        cx.state.memos.resize_with(self.memos, Memo::default);
    }
}

impl Program {
    /// Binds and plans a [`Command::Data`], given the types of its first parameters.
    pub fn new(
        text: &str,
        parsed: &Parsed<Command>,
        mut parameters: Vec<Type>,
        cx: &mut Context<'_>,
    ) -> Result<Arc<Self>> {
        let Command::Data { statement, explain, copy } = parsed.tree() else {
            unreachable!("only these are planned")
        };
        parameters.resize(parsed.parameters.max(parameters.len()), Type::Unknown);
        let bound = Binder::new(cx, text, parameters).program(statement, *explain);
        let program = bound.map_err(|error| match copy.as_ref().and_then(|copy| copy.table) {
            Some(table) => error.without_position().at(table),
            None => error,
        })?;
        if copy.is_some() && program.columns.is_none() {
            bail!(FEATURE_NOT_SUPPORTED, "the query of a COPY must give rows");
        }
        Ok(Self { copy: copy.as_ref().map(|copy| copy.format.clone()), ..program }.into())
    }

    /// In a transaction, this also keeps the relations from changing.
    #[inline]
    pub fn is_current(&self, cx: &mut Context<'_>) -> Result<bool> {
        for relation in &self.relations {
            if !cx.is_current(relation)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Makes ready to run with these parameters.
    #[inline]
    pub fn load(&self, values: &[Value], cx: &mut Context<'_>) -> Result<()> {
        if values.len() != self.parameters.len() {
            bail!(
                PROTOCOL_VIOLATION,
                "the statement takes {} parameters, but {} were given",
                self.parameters.len(),
                values.len()
            );
        }
        self.layout.reset(cx);
        for (number, (value, ty)) in (1..).zip(values.iter().zip(&self.parameters)) {
            let value = parameter(value, *ty)
                .map_err(|error| error.with_detail(format_args!("in parameter ${number}")))?;
            cx.set(Slot(number), value);
        }
        Ok(())
    }
}

/// Text is read as any type. Nothing is rounded to an integer, or cut to a date.
#[inline]
pub fn parameter(value: &Value, ty: Type) -> Result<Value> {
    let fits = match value {
        Value::Null => true,
        Value::Text(text) => check_text(text).map(|()| true)?,
        Value::Integer(_) => ty.is_number(),
        Value::Numeric(_) | Value::Real(_) | Value::Double(_) => ty.is_number() && !ty.is_integer(),
        Value::Date(_) => matches!(ty, Type::Date | Type::Timestamp),
        _ => ty == value.ty(),
    };
    if !fits && !ty.is_string() {
        bail!(DATATYPE_MISMATCH, "expected a value of type {ty}, not of type {}", value.ty());
    }
    Ok(ty.assign(value.clone())?)
}
