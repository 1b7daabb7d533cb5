//! `now()` and its kin. DataFusion's own are folded into constants when a query is planned, which for a stream is once.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility};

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
        let signature = Signature::nullary(Volatility::Volatile);
        Some(Arc::new(Reading { name: name.into(), kind, signature, clock: self.clone() }.into()))
    }
}

#[derive(Debug)]
struct Reading {
    name: String,
    kind: DataType,
    signature: Signature,
    clock: Clock,
}

impl PartialEq for Reading {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Reading {}

impl Hash for Reading {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Reading {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.kind.clone())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let now = ScalarValue::TimestampMicrosecond(Some(self.clock.now()), Some("+00:00".into()));
        now.cast_to(&self.kind).map(ColumnarValue::Scalar)
    }
}
