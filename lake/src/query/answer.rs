//! What a query gives.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::Stream;

pub type Rows = SendableRecordBatchStream;

pub fn rows(
    schema: SchemaRef,
    batches: impl Stream<Item = datafusion::error::Result<RecordBatch>> + Send + 'static,
) -> Rows {
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}

pub struct Answer {
    pub rows: Rows,
    /// The datasets that it reads.
    pub sources: Vec<String>,
}
