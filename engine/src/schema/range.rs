//! Finds computed values that their type's bits hold but its range does not. They would be written as nonsense.

use arrow::array::{Array, AsArray};
use arrow::compute::{max, min};
use arrow::datatypes::{
    ArrowNumericType, DataType, Date32Type, Decimal128Type, Time64MicrosecondType, TimestampMicrosecondType,
};

use super::type_name;
use crate::Result;
use crate::time::{CALENDAR, DAYS};

fn ends_fit<T: ArrowNumericType>(column: &dyn Array, fits: impl Fn(T::Native) -> bool) -> bool {
    let values = column.as_primitive::<T>();
    [min(values), max(values)].into_iter().flatten().all(fits)
}

/// `column` has one of the types that a schema can name.
pub fn in_range(column: &dyn Array) -> bool {
    // A slice of a list still has the items of all rows.
    let items = |all: &dyn Array, offsets: &[i32]| {
        let (first, end) = (offsets[0] as usize, offsets[offsets.len() - 1] as usize);
        in_range(&all.slice(first, end - first))
    };
    match column.data_type() {
        DataType::Date32 => ends_fit::<Date32Type>(column, |day| DAYS.contains(&day.into())),
        DataType::Time64(_) => ends_fit::<Time64MicrosecondType>(column, |time| (0..86_400_000_000).contains(&time)),
        DataType::Timestamp(..) => ends_fit::<TimestampMicrosecondType>(column, |time| CALENDAR.contains(&time)),
        DataType::Decimal128(digits, _) => {
            ends_fit::<Decimal128Type>(column, |value| value.unsigned_abs() < 10_u128.pow((*digits).into()))
        }
        DataType::List(_) => items(column.as_list::<i32>().values(), column.as_list::<i32>().value_offsets()),
        DataType::Map(..) => items(column.as_map().entries(), column.as_map().value_offsets()),
        DataType::Struct(_) => column.as_struct().columns().iter().all(|field| in_range(field)),
        _ => true,
    }
}

pub(super) fn check(name: &str, column: &dyn Array) -> Result<()> {
    match in_range(column) {
        true => Ok(()),
        false => {
            Err(format!("column {name:?}: the value is out of range for {}", type_name(column.data_type())).into())
        }
    }
}
