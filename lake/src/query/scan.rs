//! A list of files as a table for DataFusion. It reads only the columns that a query uses.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, ScalarValue};
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{StreamExt, TryStreamExt, stream};

use crate::files::File;
use crate::{Error, Store, Table};

#[derive(Clone, Debug)]
pub struct Part {
    pub store: Store,
    pub file: File,
    /// Columns that have one value for the whole file.
    pub constants: Vec<(&'static str, ScalarValue)>,
}

#[derive(Debug)]
pub struct Scan {
    schema: SchemaRef,
    parts: Vec<Part>,
}

impl Part {
    pub fn all(table: &Table) -> impl Iterator<Item = Self> {
        table.files.iter().map(|file| Self { store: table.store.clone(), file: file.clone(), constants: Vec::new() })
    }

    fn fill(&self, batch: RecordBatch) -> crate::Result<RecordBatch> {
        if self.constants.is_empty() || batch.num_columns() == 0 {
            return Ok(batch);
        }
        let (schema, mut columns, rows) = batch.into_parts();
        for (name, value) in &self.constants {
            if let Ok(column) = schema.index_of(name) {
                columns[column] = value.to_array_of_size(rows)?;
            }
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}

impl Scan {
    pub fn new(schema: SchemaRef, parts: Vec<Part>) -> Self {
        Self { schema, parts }
    }
}

#[async_trait]
impl TableProvider for Scan {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema =
            projection.map_or(Ok(self.schema.clone()), |columns| self.schema.project(columns).map(Arc::new))?;
        // A small table is read in order.
        let size: u64 = self.parts.iter().map(|part| part.file.size).sum();
        let lanes = if size < 8 << 20 { 1 } else { session.config().target_partitions() };
        let lane = |lane: usize| {
            let parts = self.parts.iter().skip(lane).step_by(lanes).cloned().collect();
            Arc::new(Self::new(schema.clone(), parts)) as Arc<dyn PartitionStream>
        };
        Ok(Arc::new(StreamingTableExec::try_new(
            schema.clone(),
            (0..lanes).map(lane).collect(),
            None,
            [],
            false,
            limit,
        )?))
    }
}

impl PartitionStream for Scan {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = self.schema.clone();
        let files = stream::iter(self.parts.clone()).map(move |part| {
            let schema = schema.clone();
            async move {
                let batches = part.file.read(&part.store, schema, None).await?;
                Ok::<_, Error>(batches.map(move |batch| part.fill(batch?)))
            }
        });
        let batches = files.buffered(4).try_flatten().map_err(|error| DataFusionError::External(error.into()));
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}
