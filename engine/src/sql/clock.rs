//! `now()` and its kin. DataFusion's own are folded into constants when a query is planned, which for a stream is once.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Signature, Volatility};

use super::dialect::Function;
use super::pseudonym;
use crate::protect::Key;
use crate::schema::timestamp;

/// What steps see besides their rows.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    /// In microseconds. Whoever runs the steps sets it before each batch.
    now: Arc<AtomicI64>,
    /// Of pseudonyms.
    key: Option<Key>,
    /// As [`StagePlan::rounds`](crate::plan::StagePlan::rounds).
    pub(super) rounds: bool,
}

impl Clock {
    pub fn new(key: Option<Key>, rounds: bool) -> Self {
        Self { now: Arc::default(), key, rounds }
    }

    pub fn set(&self, now: i64) {
        self.now.store(now, Relaxed);
    }

    pub fn now(&self) -> i64 {
        self.now.load(Relaxed)
    }

    pub(super) fn function(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        let kind = match name {
            pseudonym::PSEUDONYM => return Some(pseudonym::function(self.key.clone())),
            "now" | "current_timestamp" => timestamp(),
            "current_date" | "today" => DataType::Date32,
            "current_time" => DataType::Time64(TimeUnit::Microsecond),
            _ => return None,
        };
        let (clock, returned) = (self.clone(), kind.clone());
        let read = move |_| {
            let now = ScalarValue::TimestampMicrosecond(Some(clock.now()), Some("+00:00".into()));
            now.cast_to(&kind).map(ColumnarValue::Scalar)
        };
        let function = Function {
            name: name.into(),
            aliases: Vec::new(),
            signature: Signature::nullary(Volatility::Volatile),
            returns: Box::new(move |_| Ok(returned.clone())),
            invoke: Box::new(read),
        };
        Some(Arc::new(function.into()))
    }
}
