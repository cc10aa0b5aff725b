//! Running a plan: a tree of operators, each of which gives a row when it is asked for one.
//!
//! X1. To give a row, an operator leaves its values in their [slots](crate::expr). Nothing is
//!     copied on the way up, unless an operator has to keep rows.
//! X2. An operator may count on its input's slots staying as they are until it asks for the next
//!     row. One that puts kept rows back into those slots restores them before it asks again.
//! X3. Whatever keeps rows counts their size. Past `work_mem` it spills to a temporary file.

mod accumulator;
mod context;
mod eval;
mod expand;
mod explain;
mod feed;
mod group;
mod hash_join;
mod join;
mod key_set;
mod lock;
mod lookup;
mod lookup_cache;
mod outside;
mod recent;
mod row_store;
mod scan;
mod sort;
mod sources;
mod spool;
mod steps;
mod subquery;
mod window;
mod with;
mod write;

use std::sync::Arc;

use koda_values::Value;

pub use context::{Context, State, StatementState};
pub use explain::{Explainer, as_json};
pub use spool::{Replay, Spool};
pub use write::{Doubt, check_not_null};

use crate::Result;
use crate::plan::{Node, with_node_kinds};

/// What each kind of [`Node`] can do.
trait Plan {
    /// Starts a run. Its expressions may read slots that were filled before this call.
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run>;

    fn explain(&self, out: &mut Explainer<'_>);
}

macro_rules! dispatch {
    ($($kind:ident),*) => {
        impl Node {
            pub fn open(&self, cx: &mut Context<'_>) -> Result<Run> {
                match self {
                    $(Self::$kind(node) => node.clone().open(cx),)*
                }
            }

            pub fn explain(&self, out: &mut Explainer<'_>) {
                match self {
                    $(Self::$kind(node) => node.explain(out),)*
                }
            }
        }
    };
}
with_node_kinds!(dispatch);

pub trait Operator: Send {
    /// Returns whether there was another row. Unless it is [repeated](Node::repeated), it is
    /// not called again once there was not.
    fn next(&mut self, cx: &mut Context<'_>) -> Result<bool>;
}

pub type Run = Box<dyn Operator>;

/// An operator that is a closure, and keeps its state in what it captures.
fn operator(next: impl FnMut(&mut Context<'_>) -> Result<bool> + Send + 'static) -> Result<Run> {
    struct Closure<F>(F);

    impl<F: FnMut(&mut Context<'_>) -> Result<bool> + Send> Operator for Closure<F> {
        fn next(&mut self, cx: &mut Context<'_>) -> Result<bool> {
            self.0(cx)
        }
    }

    Ok(Box::new(Closure(next)))
}

/// What a subquery has found so far in this statement.
#[derive(Default)]
enum Memo {
    #[default]
    Nothing,
    Value(Value),
    Set(Arc<subquery::Set>),
    /// By the values of its free slots.
    Answers(Box<recent::Recent<Value>>),
}

/// About how much memory a kept row takes.
#[inline]
pub fn row_bytes(row: &[Value]) -> usize {
    const OVERHEAD_BYTES: usize = 48;
    OVERHEAD_BYTES + row.iter().map(Value::size_bytes).sum::<usize>()
}
