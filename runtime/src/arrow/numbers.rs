//! Results that are plain numbers. A `Vec` of them is a column already, so they need no builder.

use std::any::{Any, TypeId};
use std::sync::Arc;

use arrow::array::{ArrayRef, PrimitiveArray, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::{Float32Type, Float64Type, Int32Type, Int64Type, UInt32Type, UInt64Type};
use arrow::error::ArrowError;

macro_rules! numbers {
    ($($number:ty: $arrow:ty),*) => {
        #[inline(always)]
        pub(super) fn is_number<T: 'static>() -> bool {
            $(TypeId::of::<T>() == TypeId::of::<$number>())||*
        }

        fn to_array(values: &mut dyn Any) -> Option<ArrayRef> {
            $(if let Some(values) = values.downcast_mut::<Vec<$number>>() {
                let values = std::mem::take(values).into();
                return Some(Arc::new(PrimitiveArray::<$arrow>::new(values, None)));
            })*
            None
        }
    };
}

numbers!(
    i32: Int32Type, i64: Int64Type, u32: UInt32Type, u64: UInt64Type,
    f32: Float32Type, f64: Float64Type
);

/// The column of a `Vec` of numbers. It has a null in each of `null_rows`, which are in order.
pub(super) fn column(values: &mut dyn Any, null_rows: &[usize]) -> Result<ArrayRef, ArrowError> {
    let values = to_array(values).expect("`is_number` has said that they are numbers");
    if null_rows.is_empty() {
        return Ok(values);
    }
    let (mut nulls, mut positions) = (null_rows.iter().copied().peekable(), 0..);
    let position = |row| if nulls.next_if_eq(&row).is_some() { None } else { positions.next() };
    let rows = 0..values.len() + null_rows.len();
    take(&values, &rows.map(position).collect::<UInt64Array>(), None)
}
