//! Hashes of values that stay the same in every release, because they decide which partition owns a key.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Int64Type};

use crate::Result;
use crate::schema::floats;

const SEED: u64 = 0xcbf2_9ce4_8422_2325;

/// The partition of each row, by the values in `columns`.
pub fn partitions(columns: &[ArrayRef], rows: usize, count: u32) -> Result<Vec<u32>> {
    let columns: Vec<_> = columns.iter().map(floats::as_key).collect();
    Ok(hashes(&columns, rows, SEED)?.into_iter().map(|hash| (hash % u64::from(count)) as u32).collect())
}

/// 128 bits that stand for each row.
pub fn identities(columns: &[ArrayRef], rows: usize) -> Result<(Vec<u64>, Vec<u64>)> {
    Ok((hashes(columns, rows, SEED)?, hashes(columns, rows, !SEED)?))
}

fn hashes(columns: &[ArrayRef], rows: usize, seed: u64) -> Result<Vec<u64>> {
    let mut hashes = vec![seed; rows];
    for column in columns {
        add(column, &mut hashes, seed)?;
    }
    Ok(hashes)
}

/// The finalizer of SplitMix64.
fn mix(hash: u64, word: u64) -> u64 {
    let mut x = (hash ^ word).wrapping_add(0x9e37_79b9_7f4a_7c15);
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

fn mix_bytes(hash: u64, bytes: &[u8]) -> u64 {
    let word = |chunk: &[u8]| chunk.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    bytes.chunks(8).map(word).fold(mix(hash, bytes.len() as u64), mix)
}

fn add(column: &ArrayRef, hashes: &mut [u64], seed: u64) -> Result<()> {
    let mut each = |value: &dyn Fn(u64, usize) -> u64| {
        for (row, hash) in hashes.iter_mut().enumerate() {
            *hash = if column.is_null(row) { hash.rotate_left(17) ^ SEED } else { value(*hash, row) };
        }
    };
    let mut nested = |offsets: &[i32], children: &[ArrayRef]| -> Result<()> {
        let items = self::hashes(children, children.first().map_or(0, |child| child.len()), seed)?;
        each(&|hash, row| {
            let items = &items[offsets[row] as usize..offsets[row + 1] as usize];
            items.iter().copied().fold(mix(hash, items.len() as u64), mix)
        });
        Ok(())
    };
    match column.data_type() {
        DataType::List(_) => {
            let list = column.as_list::<i32>();
            nested(list.value_offsets(), std::slice::from_ref(list.values()))?;
        }
        DataType::Map(..) => nested(column.as_map().value_offsets(), column.as_map().entries().columns())?,
        DataType::Struct(_) => nested(&(0..=column.len() as i32).collect::<Vec<_>>(), column.as_struct().columns())?,
        DataType::Binary => each(&|hash, row| mix_bytes(hash, column.as_binary::<i32>().value(row))),
        DataType::Float32 | DataType::Float64 => {
            let numbers = cast(column, &DataType::Float64)?;
            let numbers = numbers.as_primitive::<Float64Type>();
            each(&|hash, row| mix(hash, numbers.value(row).to_bits()));
        }
        DataType::Decimal128(..) => {
            let numbers = column.as_primitive::<arrow::datatypes::Decimal128Type>();
            each(&|hash, row| mix_bytes(hash, &numbers.value(row).to_be_bytes()));
        }
        DataType::Utf8 => {
            let texts = column.as_string::<i32>();
            each(&|hash, row| mix_bytes(hash, texts.value(row).as_bytes()));
        }
        _ => {
            let numbers = cast(column, &DataType::Int64)?;
            let numbers = numbers.as_primitive::<Int64Type>();
            each(&|hash, row| mix(hash, numbers.value(row) as u64));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{Decimal128Array, Float64Array, Int64Array, ListArray, StringArray};

    use super::*;

    /// The numbers come from a port to Python.
    #[test]
    fn each_kind_of_value_keeps_its_hash() {
        let cases: [(ArrayRef, u64); 6] = [
            (Arc::new(StringArray::from(vec!["a long key"])), 0xb980_7502_aa50_a34a),
            (Arc::new(Int64Array::from(vec![-1])), 0x30ef_66c3_e79d_da4e),
            (Arc::new(Float64Array::from(vec![1.5])), 0x7796_62c0_d2fc_6e39),
            (Arc::new(Decimal128Array::from(vec![7])), 0x15da_38dd_d9a7_f003),
            (Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>([Some([Some(7)])])), 0xec44_5e41_f0e4_aebd),
            (Arc::new(Int64Array::new_null(1)), 0xf23b_94a0_c269_b4c0),
        ];
        for (column, hash) in cases {
            assert_eq!(partitions(&[column], 1, u32::MAX).unwrap(), [(hash % u64::from(u32::MAX)) as u32]);
        }
    }
}
