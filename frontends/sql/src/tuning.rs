//! Keeping a statement's plan fit for its tables and its parameters, and showing it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use koda_values::Value;

use crate::Result;
use crate::exec::{Context, Explainer, Spool};
use crate::expr::{Slot, SlotNames};
use crate::limits::with_stack;
use crate::plan::{Body, Course, Draft, Node};
use crate::syntax::Explain;

/// How many more plans a statement keeps, for parameters of different kinds.
const COURSES: usize = 4;

/// What a statement keeps so that it can be planned again. That binds no name anew, and so cannot
/// fail or change its meaning.
pub struct Tuning {
    draft: Draft,
    /// The latest last.
    courses: Mutex<Vec<Arc<Course>>>,
    /// With the names of its slots, if it is to be explained.
    explain: Option<(Explain, SlotNames)>,
}

impl Course {
    /// Runs it to its end. Returns how many rows it gave or changed, and these slots of each.
    #[inline]
    pub fn run(&self, outputs: &[Slot], cx: &mut Context<'_>) -> Result<(u64, Spool)> {
        let keep =
            |node: &Node, cx: &mut Context<'_>| Spool::keep(&mut *node.open(cx)?, outputs, cx);
        match (&self.body, &self.layout.changes[..]) {
            (Body::Change(change), []) => change.run(cx),
            (Body::Query(node), []) => keep(node, cx),
            (body, changes) => cx.run_together(changes, |cx| match body {
                Body::Change(change) => change.search(cx).map(|mut own| {
                    let (count, rows) = own.take_result();
                    (Some(own), count, rows)
                }),
                Body::Query(node) => keep(node, cx).map(|(count, rows)| (None, count, rows)),
            }),
        }
    }
}

impl Tuning {
    pub fn new(draft: Draft, explain: Option<(Explain, SlotNames)>) -> Self {
        Self { draft, courses: Mutex::default(), explain }
    }

    /// A plan for the parameters that are in their slots, unless `first` will do.
    #[inline]
    pub fn course(
        &self,
        first: &Course,
        parameters: usize,
        cx: &Context<'_>,
    ) -> Option<Arc<Course>> {
        let facts = cx.facts(parameters);
        if first.suits(&facts) {
            return None;
        }
        let courses = || self.courses.lock().unwrap_or_else(PoisonError::into_inner);
        let known = courses().clone();
        known.into_iter().rev().find(|course| course.suits(&facts)).or_else(|| {
            let course = Arc::new(self.draft.plan(Some(&facts), false));
            let mut courses = courses();
            if courses.len() == COURSES {
                courses.remove(0);
            }
            courses.push(course.clone());
            Some(course)
        })
    }

    /// If it is an `EXPLAIN`, its rows.
    pub fn explained(
        &self,
        parameters: usize,
        cx: &mut Context<'_>,
    ) -> Result<Option<Vec<Vec<Value>>>> {
        let Some((explain, names)) = &self.explain else { return Ok(None) };
        let analyzes = explain.analyzes;
        let began = Instant::now();
        let course = self.draft.plan(Some(&cx.facts(parameters)), analyzes);
        let planning = began.elapsed();
        let Course { body, layout, .. } = &course;
        cx.follow(layout);
        let mut out = Explainer::new(names, layout.subplans.as_deref());
        with_stack(layout.stack_bytes, || -> Result<()> {
            if analyzes {
                course.run(&[], cx)?;
            }
            layout.changes.iter().for_each(|change| change.explain(&mut out));
            match body {
                Body::Query(node) => node.explain(&mut out),
                Body::Change(change) => change.explain(&mut out),
            }
            Ok(())
        })?;
        let steps = out.lines.len();
        if analyzes {
            let [planning, running] =
                [planning, began.elapsed() - planning].map(|t| t.as_secs_f64() * 1e3);
            out.lines.push(format!("Rows read: {}", cx.rows_read()));
            out.lines.push(format!("Planning time: {planning:.3} ms"));
            out.lines.push(format!("Execution time: {running:.3} ms"));
        }
        if explain.is_json {
            return Ok(Some(vec![vec![crate::exec::as_json(&out.lines, steps)]]));
        }
        Ok(Some(out.lines.into_iter().map(|line| vec![line.into()]).collect()))
    }
}
