//! Floats that SQL takes for one value, although their bits differ: the two zeros, and all NaNs.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, make_array};
use arrow::datatypes::{ArrowNativeTypeOp, ArrowPrimitiveType, DataType, Float32Type, Float64Type};

/// Gives every NaN the same bits. Arithmetic yields some with a sign, which Arrow would sort below all numbers.
pub fn one_nan(column: &ArrayRef) -> ArrayRef {
    unify(column, false).unwrap_or_else(|| column.clone())
}

/// Also makes `-0.0` into `0.0`, so that equal values have equal bits, at any depth.
pub fn as_key(column: &ArrayRef) -> ArrayRef {
    unify(column, true).unwrap_or_else(|| column.clone())
}

pub fn has_floats(kind: &DataType) -> bool {
    kind.is_floating() || super::children(kind).iter().any(|child| has_floats(child.data_type()))
}

/// Gives none if nothing changes.
fn unify(column: &ArrayRef, zeros: bool) -> Option<ArrayRef> {
    match column.data_type() {
        DataType::Float32 => replace::<Float32Type>(column, f32::NAN, zeros),
        DataType::Float64 => replace::<Float64Type>(column, f64::NAN, zeros),
        nested if has_floats(nested) => {
            let data = column.to_data();
            let children: Vec<_> =
                data.child_data().iter().map(|child| unify(&make_array(child.clone()), zeros)).collect();
            children.iter().any(Option::is_some).then_some(())?;
            let children = children.into_iter().zip(data.child_data());
            let children = children.map(|(new, old)| new.map_or_else(|| old.clone(), |new| new.to_data())).collect();
            data.into_builder().child_data(children).build().ok().map(make_array)
        }
        _ => None,
    }
}

fn replace<T: ArrowPrimitiveType>(column: &ArrayRef, nan: T::Native, zeros: bool) -> Option<ArrayRef> {
    let unified = |value: T::Native| match value.partial_cmp(&T::Native::ZERO) {
        None => nan,
        Some(std::cmp::Ordering::Equal) if zeros => T::Native::ZERO,
        Some(_) => value,
    };
    let values = column.as_primitive::<T>();
    let differs = values.values().iter().any(|value| unified(*value).is_ne(*value));
    differs.then(|| Arc::new(values.unary::<_, T>(unified)) as ArrayRef)
}
