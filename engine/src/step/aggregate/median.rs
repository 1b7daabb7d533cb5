//! The exact median of values that come and go. Each group counts its distinct values in order and keeps a finger on
//! the middle one, which a slide moves only as far as the values that entered and left have pushed it.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, Float64Array};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type};

use super::calls::Call;
use super::cell::{Cell, Move, count, grown};
use crate::Result;
use crate::schema::convert;

#[derive(Default)]
struct Ordered<K> {
    counts: BTreeMap<K, u32>,
    len: u64,
    finger: K,
    /// How many values are less than the finger.
    below: u64,
}

impl<K: Ord + Copy> Ordered<K> {
    fn change(&mut self, value: K, leaves: bool) {
        if count(&mut self.counts, value, leaves) {
            let step = if leaves { -1 } else { 1 };
            self.len = self.len.wrapping_add_signed(step);
            self.below = self.below.wrapping_add_signed(if value < self.finger { step } else { 0 });
        }
    }

    /// The two middle values, which are the same one if their number is odd.
    fn middle(&mut self) -> Option<(K, K)> {
        let rank = self.len.checked_sub(1)? / 2;
        let mut lower = self.counts.range(..self.finger).rev();
        while self.below > rank {
            let (&value, &copies) = lower.next()?;
            (self.finger, self.below) = (value, self.below - u64::from(copies));
        }
        for (&value, &copies) in self.counts.range(self.finger..) {
            self.finger = value;
            let through = self.below + u64::from(copies);
            if through > self.len / 2 {
                return Some((value, value));
            } else if through > rank {
                return Some((value, *self.counts.range((Excluded(value), Unbounded)).next()?.0));
            }
            self.below = through;
        }
        None
    }
}

#[derive(Default)]
pub struct Medians<K>(Vec<Ordered<K>>);

impl<K: Ord + Copy + Default> Medians<K> {
    fn change(&mut self, values: &dyn Array, moves: &[Move], value: impl Fn(usize) -> K) {
        for &(row, group, leaves) in moves.iter().filter(|(row, ..)| values.is_valid(*row)) {
            grown(&mut self.0, group).change(value(row), leaves);
        }
    }

    fn middles(&mut self, groups: &[usize]) -> impl Iterator<Item = Option<(K, K)>> {
        groups.iter().map(|&group| grown(&mut self.0, group).middle())
    }
}

/// Turns a float's bits into an integer of the same order, and back.
fn flip(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

impl Cell for Medians<i64> {
    fn apply(&mut self, arguments: &[ArrayRef], moves: &[Move]) -> Result<()> {
        let values = convert(&arguments[0], &DataType::Float64)?;
        let values = values.as_primitive::<Float64Type>();
        self.change(values, moves, |row| flip(values.value(row).to_bits() as i64));
        Ok(())
    }

    fn values(&mut self, _: &Call, groups: &[usize]) -> Result<ArrayRef> {
        let float = |key: i64| f64::from_bits(flip(key) as u64);
        let medians = self.middles(groups).map(|middle| middle.map(|(low, high)| float(low).midpoint(float(high))));
        Ok(Arc::new(medians.collect::<Float64Array>()))
    }

    fn clear(&mut self, group: usize) {
        self.0.get_mut(group).map(std::mem::take);
    }
}

impl Cell for Medians<i128> {
    fn apply(&mut self, arguments: &[ArrayRef], moves: &[Move]) -> Result<()> {
        let values = arguments[0].as_primitive::<Decimal128Type>();
        self.change(values, moves, |row| values.value(row));
        Ok(())
    }

    fn values(&mut self, call: &Call, groups: &[usize]) -> Result<ArrayRef> {
        let medians = self.middles(groups).map(|middle| middle.map(|(low, high)| low.midpoint(high)));
        Ok(Arc::new(medians.collect::<Decimal128Array>().with_data_type(call.kind())))
    }

    fn clear(&mut self, group: usize) {
        self.0.get_mut(group).map(std::mem::take);
    }
}
