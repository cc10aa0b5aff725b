//! Joining by running the right side anew for each row of the left.
//!
//! Like a [hash join](super::hash_join), it gives a row with the slots of both sides filled, and
//! those of a missing side null.

use std::sync::Arc;

use koda_values::Value;

use super::Context;
use super::{Explainer, Plan, Run, operator};
use crate::Result;
use crate::expr::Slot;
use crate::logical::JoinKind;
use crate::plan::NestedLoop;

pub fn clear(slots: &[Slot], cx: &mut Context<'_>) {
    slots.iter().for_each(|slot| cx.set(*slot, Value::Null));
}

impl Plan for NestedLoop {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut left = self.left.open(cx)?;
        let mut right = None::<Run>;
        let mut lookup = self.right.repeated();
        operator(move |cx| {
            if let Some(right) = &mut right
                && right.next(cx)?
            {
                return Ok(true);
            }
            right = None;
            while left.next(cx)? {
                let is_found = match &mut lookup {
                    Some(lookup) => lookup.next(cx)?,
                    None => right.insert(self.right.open(cx)?).next(cx)?,
                };
                if is_found && matches!(self.kind, JoinKind::Inner | JoinKind::Left) {
                    return Ok(true);
                }
                right = None;
                match (self.kind, is_found) {
                    (JoinKind::Left, _) => clear(&self.right_slots, cx),
                    (JoinKind::Semi, true) | (JoinKind::Anti, false) => {}
                    _ => continue,
                }
                return Ok(true);
            }
            Ok(false)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node(
            format_args!("{:?} join by nested loop", self.kind),
            [],
            [&self.left, &self.right],
        );
    }
}
