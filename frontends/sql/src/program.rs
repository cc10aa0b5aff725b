//! A query or a change, bound and planned.

use std::sync::Arc;

use koda_values::{Locale, Value};

use crate::bind::{Binder, Bound, BoundStatement, Output};
use crate::catalog::schemas::Searches;
use crate::catalog::{Catalog, Relation};
use crate::copy::CopyFormat;
use crate::exec::Context;
use crate::expr::Slot;
use crate::limits::check_text;
use crate::plan::{Body, Course, Draft, Facts};
use crate::syntax::ast::Statement;
use crate::syntax::{Command, Explain, Parsed};
use crate::tuning::Tuning;
use crate::{Column, Result, Type};

pub struct Program {
    /// Its first plan, and the means to make others if that may not always do.
    pub course: Course,
    pub tuning: Option<Box<Tuning>>,
    /// Of the text and the constants that it was made from, with which its memory grows.
    pub size_bytes: usize,
    pub parameters: Vec<Type>,
    /// `None` if it gives no rows.
    pub columns: Option<Arc<[Column]>>,
    pub outputs: Vec<Slot>,
    /// It holds only while these stay as they are.
    pub relations: Vec<Arc<Relation>>,
    searches: Searches,
    /// Whether it needs a transaction, and not just a snapshot.
    pub writes: bool,
    /// How its rows are to be written, if it is a `COPY ... TO STDOUT`.
    pub copy: Option<Box<CopyFormat>>,
}

impl<'a> Context<'a> {
    pub fn binder(&mut self, parameters: Vec<Type>) -> Binder<'_, 'a> {
        let session = &mut self.state.session;
        Binder::new(
            Catalog::new(&mut self.access, &mut session.cache, &session.settings),
            &session.settings,
            parameters,
        )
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
        let Command::Data { statement, explain, copy } = &**parsed else {
            unreachable!("only these are planned")
        };
        parameters.resize(parsed.parameters.max(parameters.len()), Type::Unknown);
        let mut program = Self::of(text, statement, *explain, cx.binder(parameters))?;
        if copy.as_ref().is_some_and(|format| format.is_whole_table) {
            program.leave_out_generated();
        }
        if copy.is_some() && program.columns.is_none() {
            bail!(FEATURE_NOT_SUPPORTED, "the query of a COPY must give rows");
        }
        Ok(Self { copy: copy.clone(), ..program }.into())
    }

    /// For a query of all the columns of one relation.
    fn leave_out_generated(&mut self) {
        let table = self.relations.first().and_then(|relation| relation.table().ok());
        let Some((table, columns)) = table.zip(self.columns.as_ref()) else { return };
        let all =
            self.outputs.iter().copied().zip(columns.iter().cloned()).zip(table.live_columns());
        let kept = all.filter(|(_, (_, column))| column.generated.is_none()).map(|own| own.0);
        let (outputs, columns): (_, Vec<_>) = kept.unzip();
        (self.outputs, self.columns) = (outputs, Some(columns.into()));
    }

    pub fn of(
        text: &str,
        statement: &Statement,
        explain: Option<Explain>,
        mut binder: Binder<'_, '_>,
    ) -> Result<Self> {
        let slots = |columns: &[Output]| Vec::from_iter(columns.iter().map(|column| column.slot));
        let (body, columns) = match binder.statement(statement)? {
            BoundStatement::Query(Bound { rel, columns }) => (Body::Query(rel), Some(columns)),
            BoundStatement::Change(change, columns) => (Body::Change(change), columns),
        };
        let outputs = slots(columns.as_deref().unwrap_or_default());
        let (frame, survey, locale) = binder.frame_and_survey();
        let draft = Draft::new(frame, body, &outputs);
        let facts = Facts { survey, locale, parameters: frame.parameters, values: None };
        let course = draft.plan(Some(&facts), false);
        let names = explain.map(|explain| (explain, frame.names.clone()));
        let is_tuned = names.is_some() || !course.premises.is_empty();
        let describe = |column: &Output| Column {
            origin: binder.origin(column.slot).unwrap_or_default(),
            ..Column::new(column.name.clone(), column.ty)
        };
        let columns = columns.map(|columns| columns.iter().map(describe).collect());
        let mut program = Self {
            size_bytes: text.len() + binder.view_bytes + course.layout.folded_bytes,
            parameters: binder.parameters.iter().map(|ty| ty.known()).collect(),
            outputs,
            columns,
            relations: std::mem::take(&mut binder.relations),
            writes: binder.writes && Explain::lets_run(explain),
            searches: binder.take_searches(),
            copy: None,
            course,
            tuning: is_tuned.then(|| Tuning::new(draft, names).into()),
        };
        if let Some(explain) = explain {
            program.columns = Some(plan_column(explain));
        }
        Ok(program)
    }

    /// For a statement that writes, this also keeps the relations from changing.
    #[inline]
    pub fn is_current(&self, cx: &mut Context<'_>) -> Result<bool> {
        Ok(cx.catalog().would_repeat(&self.searches)? && self.has_same_relations(cx)?)
    }

    /// Whether those that it found are as they were, whatever its names would find now.
    #[inline]
    pub fn has_same_relations(&self, cx: &mut Context<'_>) -> Result<bool> {
        for relation in &self.relations {
            if !cx.catalog().is_current(relation)? {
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
        cx.reset(&self.course.layout);
        for (number, (value, ty)) in (1..).zip(values.iter().zip(&self.parameters)) {
            let value = parameter(value, *ty, cx.locale())
                .map_err(|error| error.with_detail(format_args!("in parameter ${number}")))?;
            cx.set(Slot(number), value);
        }
        Ok(())
    }
}

pub fn plan_column(explain: Explain) -> Arc<[Column]> {
    [Column::new("QUERY PLAN".into(), explain.ty())].into()
}

/// Text is read as any type. Nothing is rounded to an integer, or cut to a date.
#[inline]
pub fn parameter(value: &Value, ty: Type, locale: &Locale) -> Result<Value> {
    let is_moment = matches!(ty.unlimited(), Type::Timestamp | Type::TimestampTz);
    let fits = match value {
        Value::Null => true,
        Value::Text(text) => check_text(text).map(|()| true)?,
        Value::Integer(_) => ty.is_number(),
        Value::Numeric(_) | Value::Real(_) | Value::Double(_) => {
            ty.is_number() && ty.widest() != Type::BigInt
        }
        Value::Date(_) => is_moment || ty == Type::Date,
        Value::Timestamp(_) | Value::TimestampTz(_) => is_moment,
        Value::Array(array) => match ty.element() {
            Some(element) => array
                .items()
                .iter()
                .try_for_each(|item| parameter(item, element, locale).map(drop))
                .map(|()| true)?,
            None => false,
        },
        Value::Label(_) => matches!(ty, Type::Enum(_)),
        Value::Json(_) | Value::Jsonb(_) => matches!(ty, Type::Json | Type::Jsonb),
        Value::Inet(_) => ty.widest() == Type::Inet,
        _ => ty.unlimited() == value.ty().into(),
    };
    if !fits && !ty.is_string() {
        bail!(DATATYPE_MISMATCH, "expected a value of type {ty}, not of type {}", value.ty());
    }
    match value {
        // A program can make one of any text.
        Value::Json(text) => ty.assign_in(Value::Text(text.clone()), locale),
        _ => ty.assign_in(value.clone(), locale),
    }
}
