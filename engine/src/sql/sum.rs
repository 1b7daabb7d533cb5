//! A sum of integers that does not wrap around, also of distinct values in a moving frame.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, Int64Type};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility};
use foldhash::HashMap;

/// It holds any sum of BIGINTs.
pub const ROOMY: DataType = DataType::Decimal128(38, 0);

/// Its result is a BIGINT, which may fail, or [`ROOMY`].
pub fn checked_sum(result: DataType) -> Arc<AggregateUDF> {
    Arc::new(CheckedSum(Signature::exact(vec![DataType::Int64], Volatility::Immutable), result).into())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedSum(Signature, DataType);

impl AggregateUDFImpl for CheckedSum {
    fn name(&self) -> &str {
        // A step finds the result by the name of the call that this replaces.
        if self.1 == ROOMY { "sum" } else { "checked_sum" }
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.1.clone())
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Total {
            sum: 0,
            count: 0,
            copies: call.is_distinct.then(HashMap::default),
            result: self.1.clone(),
        }))
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let kind = if call.is_distinct { DataType::new_list(DataType::Int64, true) } else { ROOMY };
        Ok(vec![Field::new(format!("{}[sum]", call.name), kind, true).into()])
    }
}

#[derive(Debug)]
struct Total {
    sum: i128,
    count: i64,
    /// Of each value, if only distinct ones count.
    copies: Option<HashMap<i64, i64>>,
    result: DataType,
}

impl Total {
    fn change(&mut self, values: &ArrayRef, step: i64) {
        for value in values.as_primitive::<Int64Type>().iter().flatten() {
            let counts = self.copies.as_mut().is_none_or(|all| {
                let copies = all.remove(&value).unwrap_or(0);
                all.extend((copies + step > 0).then_some((value, copies + step)));
                copies.min(copies + step) == 0
            });
            self.sum += i128::from(value) * i128::from(step) * i128::from(counts);
            self.count += step;
        }
    }

    fn roomy(&self) -> ScalarValue {
        ScalarValue::Decimal128((self.count > 0).then_some(self.sum), 38, 0)
    }
}

impl Accumulator for Total {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.change(&values[0], 1);
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.change(&values[0], -1);
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let misfit = |_| exec_datafusion_err!("the sum {} does not fit a BIGINT; write sum(n::DECIMAL(38))", self.sum);
        self.roomy().cast_to(&self.result).map_err(misfit)
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.copies.as_ref().map_or(0, |all| all.capacity() * size_of::<(i64, i64)>())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let Some(copies) = &self.copies else { return Ok(vec![self.roomy()]) };
        let values: Vec<_> = copies.keys().map(|value| ScalarValue::from(*value)).collect();
        Ok(vec![ScalarValue::List(ScalarValue::new_list_nullable(&values, &DataType::Int64))])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        match states[0].as_list_opt::<i32>() {
            Some(lists) => lists.iter().flatten().for_each(|values| self.change(&values, 1)),
            None => {
                for sum in states[0].as_primitive::<Decimal128Type>().iter().flatten() {
                    (self.sum, self.count) = (self.sum + sum, self.count + 1);
                }
            }
        }
        Ok(())
    }
}
