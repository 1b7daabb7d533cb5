//! Sums from which a value can be taken back without a trace.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal256Array, Float64Array};
use arrow::datatypes::{DataType, Decimal128Type, Decimal256Type, Float64Type, i256};

use super::calls::Call;
use super::cell::{Cell, Move, grown};
use crate::Result;

/// The sum and the count of decimals, which integers have been widened to.
pub struct Decimals {
    mean: bool,
    totals: Vec<(i256, i64)>,
}

impl Decimals {
    pub fn new(mean: bool) -> Self {
        Self { mean, totals: Vec::new() }
    }
}

fn scale(kind: &DataType) -> i8 {
    match kind {
        DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale) => *scale,
        _ => 0,
    }
}

impl Cell for Decimals {
    fn apply(&mut self, arguments: &[ArrayRef], moves: &[Move]) -> Result<()> {
        let (values, short) = (&arguments[0], arguments[0].as_primitive_opt::<Decimal128Type>());
        for &(row, group, leaves) in moves.iter().filter(|(row, ..)| values.is_valid(*row)) {
            let value = match short {
                Some(values) => i256::from_i128(values.value(row)),
                None => values.as_primitive::<Decimal256Type>().value(row),
            };
            let (sum, count) = grown(&mut self.totals, group);
            (*sum, *count) =
                if leaves { (sum.wrapping_sub(value), *count - 1) } else { (sum.wrapping_add(value), *count + 1) };
        }
        Ok(())
    }

    fn values(&mut self, call: &Call, groups: &[usize]) -> Result<ArrayRef> {
        let digits = scale(&call.kind());
        let finer = i256::from(10).wrapping_pow(digits.abs_diff(scale(&call.argument_types[0])).into());
        let value = |&(sum, count): &(i256, i64)| match self.mean {
            true => sum.wrapping_mul(finer).wrapping_div(count.into()),
            false => sum,
        };
        let totals = groups.iter().map(|&group| self.totals.get(group).filter(|(_, count)| *count > 0));
        let values: Decimal256Array = totals.map(|total| total.map(value)).collect();
        Ok(Arc::new(values.with_data_type(DataType::Decimal256(76, digits))))
    }

    fn clear(&mut self, group: usize) {
        *grown(&mut self.totals, group) = Default::default();
    }
}

/// A sum of floats that is never rounded, by Shewchuk's method: parts that do not overlap, smallest first. A plain
/// running sum would keep the rounding errors of values that are long gone.
#[derive(Default)]
struct Total {
    parts: Vec<f64>,
    /// Values that could overflow the parts, infinities and NaN among them.
    huge: Vec<f64>,
    count: i64,
}

impl Total {
    fn change(&mut self, value: f64, leaves: bool) {
        self.count += if leaves { -1 } else { 1 };
        if value.abs() < 1e290 {
            self.add(if leaves { -value } else { value });
        } else if !leaves {
            self.huge.push(value);
        } else if let Some(at) = self.huge.iter().position(|other| other.to_bits() == value.to_bits()) {
            self.huge.remove(at);
        }
    }

    fn add(&mut self, mut carry: f64) {
        self.parts.retain_mut(|part| {
            (carry, *part) = two_sum(carry, *part);
            *part != 0.0
        });
        self.parts.extend((carry != 0.0).then_some(carry));
    }

    /// The float nearest to the true sum, which therefore does not depend on the order of the values.
    fn rounded(&self) -> f64 {
        let mut parts = self.parts.iter().rev();
        let (mut sum, mut error) = (0.0, 0.0);
        while error == 0.0
            && let Some(&part) = parts.next()
        {
            (sum, error) = two_sum(sum, part);
        }
        // An error of exactly half a unit was rounded to even; a smaller part on the same side tips it over.
        if parts.next().is_some_and(|rest| rest.signum() == error.signum()) && (sum + 2.0 * error) - sum == 2.0 * error
        {
            sum += 2.0 * error;
        }
        self.huge.iter().fold(sum, |sum, value| sum + value)
    }
}

/// The rounded sum, and what rounding took from it.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let b_in_sum = sum - a;
    (sum, (a - (sum - b_in_sum)) + (b - b_in_sum))
}

pub struct Floats {
    mean: bool,
    totals: Vec<Total>,
}

impl Floats {
    pub fn new(mean: bool) -> Self {
        Self { mean, totals: Vec::new() }
    }
}

impl Cell for Floats {
    fn apply(&mut self, arguments: &[ArrayRef], moves: &[Move]) -> Result<()> {
        let values = arguments[0].as_primitive::<Float64Type>();
        for &(row, group, leaves) in moves.iter().filter(|(row, ..)| values.is_valid(*row)) {
            grown(&mut self.totals, group).change(values.value(row), leaves);
        }
        Ok(())
    }

    fn values(&mut self, _: &Call, groups: &[usize]) -> Result<ArrayRef> {
        let totals = groups.iter().map(|&group| self.totals.get(group).filter(|total| total.count > 0));
        let value = |total: &Total| total.rounded() / if self.mean { total.count as f64 } else { 1.0 };
        Ok(Arc::new(totals.map(|total| total.map(value)).collect::<Float64Array>()))
    }

    fn clear(&mut self, group: usize) {
        *grown(&mut self.totals, group) = Total::default();
    }
}

#[cfg(test)]
mod tests {
    use super::Total;

    #[test]
    fn values_that_have_left_leave_no_trace() {
        let mut total = Total::default();
        for value in [1e20, 0.1, f64::INFINITY, f64::NAN, 0.25] {
            total.change(value, false);
        }
        for value in [f64::NAN, 1e20, f64::INFINITY, 0.25] {
            total.change(value, true);
        }
        assert_eq!(total.rounded(), 0.1);
    }

    #[test]
    fn the_sum_is_the_nearest_float() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let values: Vec<i64> = (0..8).map(|_| random.i64(-999..999) << random.u32(0..52)).collect();
            let mut total = Total::default();
            values.iter().for_each(|&value| total.change(value as f64, false));
            assert_eq!(total.rounded(), values.iter().map(|&value| i128::from(value)).sum::<i128>() as f64);
        }
    }
}
