//! An aggregate of one column from which values can be taken out again.

use std::collections::BTreeMap;

use arrow::array::ArrayRef;

use super::calls::Call;
use crate::Result;

/// A row of the arguments, its group, and whether it leaves.
pub type Move = (usize, usize, bool);

/// One aggregate for all groups.
pub trait Cell: Send {
    fn apply(&mut self, arguments: &[ArrayRef], moves: &[Move]) -> Result<()>;
    fn values(&mut self, call: &Call, groups: &[usize]) -> Result<ArrayRef>;
    fn clear(&mut self, group: usize);
}

/// The state of a group, made if there is none.
pub fn grown<T: Default>(groups: &mut Vec<T>, group: usize) -> &mut T {
    if group >= groups.len() {
        groups.resize_with(group + 1, T::default);
    }
    &mut groups[group]
}

/// Counts a value in or out of a multiset. Tells whether it changed: what is not there cannot leave.
pub fn count<K: Ord>(counts: &mut BTreeMap<K, u32>, value: K, leaves: bool) -> bool {
    use std::collections::btree_map::Entry::{Occupied, Vacant};
    match (counts.entry(value), leaves) {
        (entry, false) => *entry.or_default() += 1,
        (Occupied(entry), true) if *entry.get() == 1 => drop(entry.remove()),
        (Occupied(mut entry), true) => *entry.get_mut() -= 1,
        (Vacant(_), true) => return false,
    }
    true
}
