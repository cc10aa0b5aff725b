//! The system's schemas, and the casts that only make sense in them.

use koda_values::{Type, Value};
use sqlparser::ast::{self, DataType, Expr as Ast, JoinOperator, TableFactor};

use super::expr::unnested;
use super::{Binder, Bound, Coercion, Typed};
use crate::error::state::FEATURE_NOT_SUPPORTED;
use crate::expr::Expr;
use crate::plan::{OTHER_ROWS, Planned, Rel};
use crate::syntax::{Name, local_name};
use crate::system::tables::{Computed, ComputedScan};
use crate::{Result, catalog, system};

const SCHEMAS: [&str; 2] = ["pg_catalog", "information_schema"];

pub enum SystemRelation {
    Computed(&'static Computed),
    View(&'static str),
}

/// The relation of the system's that a name means. Only those of PostgreSQL's own catalogue need no
/// schema.
pub fn system_relation(name: &ast::ObjectName) -> Result<Option<(Name, SystemRelation)>> {
    let has_schema = name.0.len() > 1;
    let within = |schema| Some((schema, local_name(name, schema).ok()?));
    let found = SCHEMAS.into_iter().find_map(within);
    let Some((schema, own)) = found.filter(|(_, own)| has_schema || own.text.starts_with("pg_"))
    else {
        return Ok(None);
    };
    let computed = system::tables::named(&own.text).filter(|_| schema == SCHEMAS[0]);
    let view = || system::view(schema, &own.text).map(SystemRelation::View);
    match computed.map(SystemRelation::Computed).or_else(view) {
        None if has_schema => Err(catalog::undefined(&format!("{schema}.{}", own.text)).at(own.at)),
        relation => Ok(relation.map(|relation| (own, relation))),
    }
}

/// Whether a `FROM` can have no rows, since it starts from a catalogue that never has any.
pub fn is_always_empty(from: &[ast::TableWithJoins]) -> bool {
    use JoinOperator::{FullOuter, Right, RightOuter};
    from.iter().any(|ast::TableWithJoins { relation, joins }| {
        let TableFactor::Table { name, args: None, .. } = relation else { return false };
        matches!(system_relation(name), Ok(Some((_, SystemRelation::View(query)))) if system::is_always_empty(query))
            && !joins.iter().any(|join| matches!(join.join_operator, Right(_) | RightOuter(_) | FullOuter(_)))
    })
}

/// The name of a type that stands for a number in the catalogue.
fn reference_type(written: &DataType) -> Option<&'static str> {
    match written {
        DataType::Regclass => Some("regclass"),
        DataType::Custom(name, _) => {
            let name = local_name(name, "pg_catalog").ok()?;
            ["oid", "regclass", "regtype", "regnamespace"].into_iter().find(|own| *own == name.text)
        }
        _ => None,
    }
}

impl Binder<'_, '_> {
    pub(super) fn system_source(&mut self, relation: SystemRelation) -> Result<Bound> {
        let table = match relation {
            SystemRelation::View(query) => return self.apart(None, query),
            SystemRelation::Computed(table) => table,
        };
        let columns =
            Vec::from_iter(table.columns.iter().map(|(name, ty)| self.output(*name, *ty)));
        let slots = Vec::from_iter(columns.iter().map(|column| column.slot));
        let scan = ComputedScan { table, slots: slots.clone() };
        Ok(Bound { rel: Rel::Ready(Planned::new(scan, slots, OTHER_ROWS)), columns })
    }

    /// An item of a list that will never be computed, as its `FROM` [is empty](is_always_empty). So
    /// it may use what is not supported: clients ask for triggers and policies by way of arrays.
    pub(super) fn unreached(&mut self, ast: &Ast) -> Result<Typed> {
        let levels = self.levels.len();
        let named = self.named.len();
        let enclosures = self.enclosures;
        let readings = self.readings.len();
        let has_aggregates = self.level().aggregates.is_some();
        let error = match self.expr(ast) {
            Err(error) if error.sqlstate() == FEATURE_NOT_SUPPORTED => error,
            bound => return bound,
        };
        self.levels.truncate(levels);
        self.named.truncate(named);
        self.readings.truncate(readings);
        self.enclosures = enclosures;
        // An aggregate has a row even so.
        match has_aggregates == self.level().aggregates.is_some() {
            true => Ok(Typed { expr: Expr::NULL, ty: Type::Unknown }),
            false => Err(error),
        }
    }

    /// A cast to `oid`, which is an integer, or to a type like `regclass`, which is a name.
    pub(super) fn reference_cast(
        &mut self,
        operand: &Typed,
        to: &DataType,
    ) -> Option<Result<Typed>> {
        let to = reference_type(to)?;
        let operand = operand.clone();
        let is_digits = matches!(&operand.expr, Expr::Constant(Value::Text(text)) if text.parse::<u32>().is_ok());
        let ty = if to == "oid" || is_digits { Type::Integer } else { Type::Text };
        Some(match to {
            "regclass" if operand.ty.is_integer() => {
                self.function("oid as regclass", vec![operand])
            }
            "regtype" if operand.ty.is_integer() => self.function(
                "format_type",
                vec![operand, Typed { expr: Expr::NULL, ty: Type::Unknown }],
            ),
            "regnamespace" => Err(crate::Error::unsupported("type regnamespace")),
            _ => self.coerce(operand, ty, Coercion::Explicit).map(|expr| Typed { expr, ty }),
        })
    }

    /// Turns a cast like `'orders'::regclass` into its number, if a number is `wanted` there.
    pub(super) fn numbered(&mut self, ast: &Ast, typed: Typed, wanted: Type) -> Result<Typed> {
        match unnested(ast) {
            Ast::Cast { data_type, .. } if wanted.is_integer() && typed.ty == Type::Text => {
                match reference_type(data_type) {
                    Some("regclass") => self.function("regclass as oid", vec![typed]),
                    Some("regtype") => self.function("to_regtype", vec![typed]),
                    _ => Ok(typed),
                }
            }
            _ => Ok(typed),
        }
    }

    /// The type that a cast to `written` wants of its operand, as far as [`Self::numbered`] cares.
    pub(super) fn cast_wants(written: &DataType) -> Type {
        if reference_type(written) == Some("oid") { Type::Integer } else { Type::Unknown }
    }
}
