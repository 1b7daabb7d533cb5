//! Two ways to find the keys that time has passed.

use std::{cmp::Reverse, collections::BinaryHeap, sync::Arc};

pub type Key = Arc<[u8]>;

/// Wakes keys on time. A key holds the time that its timer is set for, so one key needs about one timer, and a timer
/// that is no longer wanted need not be found and removed.
#[derive(Default)]
pub struct Timers(BinaryHeap<Reverse<(i64, Key)>>);

impl Timers {
    /// Makes sure that the key is woken at `due` or before.
    pub fn set(&mut self, key: &Key, armed: &mut Option<i64>, due: i64) {
        if armed.is_none_or(|armed| due < armed) {
            *armed = Some(due);
            self.0.push(Reverse((due, key.clone())));
        }
    }

    /// The next timer that is due. It counts only if its time is the one that the key holds.
    pub fn pop(&mut self, watermark: i64) -> Option<(i64, Key)> {
        self.0.peek().filter(|Reverse((due, _))| *due <= watermark)?;
        self.0.pop().map(|Reverse(timer)| timer)
    }
}

/// Says when a look at all keys pays, where forgetting a key late changes no result: halfway to the last expiry.
#[derive(Default)]
pub struct Sweep {
    last_expiry: Option<i64>,
    next: Option<i64>,
}

impl Sweep {
    pub fn note(&mut self, expiry: i64) {
        self.last_expiry = self.last_expiry.max(Some(expiry));
    }

    pub fn is_due(&mut self, watermark: i64) -> bool {
        let Some(last) = self.last_expiry else { return false };
        let due = self.next.is_none_or(|next| watermark >= next);
        if due {
            self.next = Some(watermark.midpoint(last));
        }
        if watermark >= last {
            *self = Self::default();
        }
        due || watermark >= last
    }
}
