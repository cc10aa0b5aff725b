//! The rows of one partition after another, read from the input as they are asked for.

use koda_values::Value;

use crate::Result;
use crate::exec::row_store::RowStore;
use crate::exec::{Context, Run};
use crate::expr::Slot;
use crate::plan::Window;

pub struct Partition {
    /// Until it has ended.
    input: Option<Run>,
    slots: Vec<Slot>,
    /// The places in a row of the keys of the partition, and of the order.
    keys: [Vec<usize>; 2],
    /// Each ends in the number of its group of peers.
    rows: RowStore,
    /// The input's latest row, in that same form, and a buffer for the next.
    latest: Vec<Value>,
    spare: Vec<Value>,
    groups: i64,
    /// Whether the latest row is the first of the next partition.
    is_ahead: bool,
}

pub fn place_of(slot: Slot, plan: &Window) -> usize {
    plan.input_slots.iter().position(|own| *own == slot).expect("a window's keys are needed")
}

impl Partition {
    pub fn new(plan: &Window, input: Run) -> Self {
        let keys = [
            plan.window.partition.iter().map(|slot| place_of(*slot, plan)).collect(),
            plan.window.order.iter().map(|(slot, _)| place_of(*slot, plan)).collect(),
        ];
        Self {
            input: Some(input),
            slots: plan.input_slots.clone(),
            keys,
            rows: RowStore::default(),
            latest: Vec::new(),
            spare: Vec::new(),
            groups: 0,
            is_ahead: false,
        }
    }

    /// Whether it has a row of this number.
    #[inline]
    pub fn has(&mut self, row: usize, cx: &mut Context<'_>) -> Result<bool> {
        Ok(self.count(row.saturating_add(1), cx)? > row)
    }

    /// How many rows it has, up to `most`.
    #[inline]
    pub fn count(&mut self, most: usize, cx: &mut Context<'_>) -> Result<usize> {
        if self.rows.len() < most && !self.is_ahead && self.input.is_some() {
            cx.fill(&self.slots, self.latest.iter().cloned()); // X2.
            while self.rows.len() < most && self.read_row(cx)? {}
        }
        Ok(self.rows.len().min(most))
    }

    fn read_row(&mut self, cx: &mut Context<'_>) -> Result<bool> {
        if !self.input.as_mut().map_or(Ok(false), |input| input.next(cx))? {
            self.input = None;
            return Ok(false);
        }
        std::mem::swap(&mut self.latest, &mut self.spare);
        self.latest.clear();
        self.latest.extend(self.slots.iter().map(|slot| cx.get(*slot).clone()));
        let [is_other_partition, is_other_group] = self.keys.each_ref().map(|places| {
            self.rows.len() > 0 && places.iter().any(|own| self.latest[*own] != self.spare[*own])
        });
        self.groups = if is_other_partition { 0 } else { self.groups + i64::from(is_other_group) };
        self.latest.push(Value::Integer(self.groups));
        self.is_ahead = is_other_partition;
        if !self.is_ahead {
            self.rows.push(&self.latest, cx.work_bytes())?;
        }
        Ok(!self.is_ahead)
    }

    /// Once all of its rows have been read, moves on to the next, if there is one.
    pub fn start_next(&mut self, cx: &Context<'_>) -> Result<bool> {
        self.rows.clear();
        let is_ahead = std::mem::take(&mut self.is_ahead);
        if is_ahead {
            self.rows.push(&self.latest, cx.work_bytes())?;
        }
        Ok(is_ahead)
    }

    #[inline]
    pub fn value(&mut self, row: usize, place: usize) -> Result<&Value> {
        Ok(&self.rows.get(row)?[place])
    }

    /// The number of a row's group of peers.
    #[inline]
    pub fn group(&mut self, row: usize) -> Result<usize> {
        let Value::Integer(group) = self.value(row, self.slots.len())? else {
            unreachable!("a row ends in its group")
        };
        Ok(*group as usize)
    }

    /// Puts the values at these places of a row in their slots.
    #[inline]
    pub fn load(&mut self, row: usize, places: &[usize], cx: &mut Context<'_>) -> Result<()> {
        let values = self.rows.get(row)?;
        places.iter().for_each(|place| cx.set(self.slots[*place], values[*place].clone()));
        Ok(())
    }

    #[inline]
    pub fn load_all(&mut self, row: usize, cx: &mut Context<'_>) -> Result<()> {
        self.rows.get(row).map(|values| cx.fill(&self.slots, values.iter().cloned()))
    }
}
